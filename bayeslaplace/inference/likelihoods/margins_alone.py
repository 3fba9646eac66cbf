"""The likelihood of the margins, with every record an independent fact."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
import pymc as pm

from ...blocks.ops import TENSOR
from ...maths.newton import Peak, find_peak, from_gradients, probes_for
from ...model.graph import GraphInputs
from ...model.likelihood import Ingredients, Likelihood
from ...model.problem import Data, Layout, Problem
from ...model.unknowns import Values
from ..compiled import compiled
from .sandwich import RIDGE, of_blocks
from .stretched import Stretch, Stretched


def plain_likelihood(problem: Problem) -> Callable[..., tuple[float, np.ndarray]]:
    """(coordinates, other data or None) → the compiled likelihood, up to a constant, and score."""
    functions, pinned = compiled(problem), Stretch.pinned_at(problem.start)
    evaluate = functions.posterior(GraphInputs(problem.data, pinned))

    def at(point: np.ndarray, data: Data | None = None) -> tuple[float, np.ndarray]:
        inputs = GraphInputs(data or problem.data, pinned.replace(anchor=point))
        height, _, score = evaluate(functions.start, inputs)
        return height, score

    return at


def ridge(point: np.ndarray, start: np.ndarray) -> float:
    return -RIDGE / 2 * np.sum((point - start) ** 2)


class MarginsAlone(Stretched):
    """All that one station has."""

    parts: ClassVar[tuple[str, ...]] = ("margins",)
    scored_draws = None

    def __init__(self, ingredients: Ingredients) -> None:
        self.data, self.is_event = None, ingredients.margins.exceeds.any(axis=1)

    @property
    def structure(self) -> object:
        return None

    def describe_events(self) -> str:
        return f"{self.is_event.sum():,} days"

    def add_plain_terms(self, layout: Layout, values: Values) -> None:
        terms = layout.cell_terms(values, TENSOR)
        pm.Potential("margins", (terms * layout.data.margins.count).sum())

    def daily_parts(
        self, problem: Problem, values: Values, days: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        return {"margins": problem.margins.by_day(problem.layout.cell_terms(values))}

    def peak(self, problem: Problem, near: Peak | None = None) -> Peak:
        at, start = plain_likelihood(problem), problem.start
        return find_peak(
            lambda point: at(point)[0] + ridge(point, start),
            from_gradients(lambda point: at(point)[1] - RIDGE * (point - start)),
            *((near.point, near.curvature) if near else (start,)),
        )

    def score_variance(self, problem: Problem, peak: Peak, cores: int | None) -> np.ndarray:
        probes = probes_for(peak.curvature)
        return of_blocks(self.grouped_scores(problem, peak.point, problem.blocks, probes))

    def without_bias(
        self, problem: Problem, peak: Peak, spread: np.ndarray, cores: int | None
    ) -> tuple[np.ndarray, np.ndarray]:
        return peak.point, peak.curvature

    def calm_totals(
        self, problem: Problem, values: Values, points: Sequence[np.ndarray]
    ) -> np.ndarray:
        return np.zeros(len(points))

    def draw_storm_scales(
        self, problem: Problem, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> np.ndarray | None:
        return None

    def conflict(self, other: Likelihood, columns: np.ndarray) -> str:
        return ""
