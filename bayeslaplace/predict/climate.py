"""How the margins vary from day to day, when they have time covariates or seasons.

A year is the record's own mix of days, with any covariates that ``when`` names set to its values,
and with a fresh season effect. A few weighted days stand for all of those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..inference.posterior import Posterior
from ..maths.quadrature import few_columns, gauss_rule
from ..messages import listed
from ..model.problem import Problem
from ..model.regressors import Regressors
from ..model.unknowns import Values

type When = Mapping[str, ArrayLike] | None

_NODES = 10
_SEASON_NODES, _MOST_NODES = 7, 20
_PROBE_DRAWS, _PROBE_RARITIES = 16, np.array([3.5, 5.0, 7.0, 9.5, 12.0, 15.0])


@dataclass(frozen=True)
class Climate:
    """What each node adds to the tail's linked values, and its share of days, on (draw, node)."""

    shifts: Values
    shares: np.ndarray

    @property
    def nodes(self) -> int:
        return self.shares.shape[1]

    @property
    def is_stationary(self) -> bool:
        return not self.shifts

    def of_node(self, node: int) -> Values:
        """For all draws, as a column."""
        return {key: shift[:, node, None] for key, shift in self.shifts.items()}

    def of_draw(self, row: int, nodes: int | slice | np.ndarray = slice(None)) -> Values:
        """For some nodes, as a column."""
        return {key: shift[row, nodes, None] for key, shift in self.shifts.items()}


def day_designs(
    problem: Problem, when: When, days: pd.DataFrame | None = None
) -> list[tuple[np.ndarray | None, ...]]:
    """Each formula's design on the record's days, or on others, for each step along ``when``."""
    formulas = list(problem.terms.regressors.values())
    covariates = sorted({name for r in formulas if r.days for name in r.days.covariates})
    if not isinstance(when, Mapping | None):
        raise TypeError(f'when= is a dict, such as {{"year": 2050}}; got {when!r}.')
    if unknown := sorted(set(when or {}) - set(covariates)):
        raise ValueError(
            f"when= names {listed(unknown)}, but the model's time covariates are: "
            f"{listed(covariates) or 'none'}."
        )
    settings = {name: np.atleast_1d(values) for name, values in (when or {}).items()}
    length = max(map(len, settings.values()), default=1)
    if any(len(values) not in (1, length or 1) for values in settings.values()):
        raise ValueError("Each covariate in when= needs one value, or as many as the others have.")

    def steps(regressors: Regressors) -> Sequence[np.ndarray | None]:
        if regressors.days is None:
            return [None] * length
        table = regressors.days.table if days is None else days
        tables = [
            table.assign(**{name: values[step % len(values)] for name, values in settings.items()})
            for step in range(length)
        ]
        return np.split(regressors.day_design(regressors.days.at(pd.concat(tables))), length)

    return list(zip(*map(steps, formulas), strict=True))


def _distinct(designs: Sequence[np.ndarray | None]) -> tuple[tuple, np.ndarray]:
    """The distinct days of some designs, and the share of each."""
    if not (given := [design for design in designs if design is not None]):
        return tuple(designs), np.ones(1)
    _, first, counts = np.unique(
        np.hstack(given).round(12), axis=0, return_index=True, return_counts=True
    )
    return tuple(None if d is None else d[first] for d in designs), counts / counts.sum()


def climate(posterior: Posterior, indices: np.ndarray, when: When) -> Climate:
    problem, steps = posterior.problem, day_designs(posterior.problem, when)
    if not problem.terms.varies_in_time:
        return Climate({}, np.ones((len(indices), 1)))
    keys = list(problem.predictors.on_classes(posterior.draw(0)))
    if len(keys) == 1:
        return _along_one_value(posterior, indices, steps, keys[0])
    whole = [None if parts[0] is None else np.vstack(parts) for parts in zip(*steps, strict=True)]
    return _along_several(posterior, indices, *_distinct(whole))


def _along_one_value(posterior: Posterior, indices: np.ndarray, steps: list, key: str) -> Climate:
    """Each draw gets the Gauss rule of its own shifts."""
    predictors, values, rules = posterior.problem.predictors, posterior.many(indices), []
    for designs, weights in map(_distinct, steps):
        shifts = predictors.time_shifts(values, designs).get(key, np.zeros((len(indices), 1)))
        rules.append(gauss_rule(shifts, weights, _NODES))
    nodes, shares = (np.hstack(part) for part in zip(*rules, strict=True))
    for effect in predictors.season_effects:
        normal, weights = special.roots_hermitenorm(_NODES)
        seasons = np.reshape(values[effect.sd.name], (-1, 1, 1)) * normal
        nodes = (nodes[..., None] + seasons).reshape(len(indices), -1)
        shares = (shares[..., None] * weights).reshape(len(indices), -1)
    nodes, shares = gauss_rule(nodes, shares / shares.sum(axis=1, keepdims=True), _NODES)
    return Climate({key: nodes}, np.maximum(shares, 1e-300))


def _along_several(
    posterior: Posterior, indices: np.ndarray, designs: tuple, weights: np.ndarray
) -> Climate:
    """All draws share some days and seasons, weighted to give the year's chances of exceedance."""
    predictors = posterior.problem.predictors
    seasons = predictors.season_effects
    normal, heights = special.roots_hermitenorm(_SEASON_NODES)
    grid = np.indices((len(weights), *[_SEASON_NODES] * len(seasons))).reshape(1 + len(seasons), -1)
    weights = weights[grid[0]] * np.prod(heights[grid[1:]] / heights.sum(), axis=0)

    def shifts(values: Values, columns: np.ndarray) -> Values:
        days = tuple(None if design is None else design[columns[0]] for design in designs)
        found = predictors.time_shifts(values, days)
        for effect, nodes in zip(seasons, columns[1:], strict=True):
            fresh = np.asarray(values[effect.sd.name])[..., None] * normal[nodes]
            found[effect.key] = found.get(effect.key, 0.0) + fresh
        return found

    chances = []
    for values in map(posterior.draw, posterior.spread_indices(_PROBE_DRAWS)):
        zeros = np.zeros(len(posterior.problem.stations))
        tail = predictors.at_stations(values).taken(np.zeros(1, int), zeros)
        levels = tail.level(-_PROBE_RARITIES[:, None])
        chances.append(np.exp(np.fmin(tail.shifted(shifts(values, grid)).log_survival(levels), 0)))
    weights = few_columns(np.vstack(chances) + 1e-200, weights, _MOST_NODES)
    shape = len(indices), int(np.count_nonzero(weights))
    kept = shifts(posterior.many(indices), grid[:, weights > 0])
    return Climate(
        {key: np.broadcast_to(shift, shape) for key, shift in kept.items()},
        np.broadcast_to(weights[weights > 0], shape),
    )
