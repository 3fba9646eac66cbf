"""What every likelihood must be able to do. The likelihoods themselves are in ``inference``."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ..maths.namespace import Array
from ..maths.newton import slopes
from .censoring import Censoring
from .day_range import DayRange
from .detrending import Detrending
from .inputs import Inputs
from .margins import Margins
from .options import Options
from .problem import Layout, Problem
from .terms import Terms
from .unknowns import Values


@dataclass(frozen=True)
class Ingredients:
    """What a likelihood prepares its data from."""

    values: np.ndarray
    labels: pd.Index
    options: Options
    censoring: Censoring
    terms: Terms
    margins: Margins
    detrending: Detrending
    points: int
    day_numbers: np.ndarray
    places: np.ndarray
    day_range: DayRange | None


@dataclass(frozen=True)
class Calibration:
    """``adjustment`` makes the graph's likelihood honest: about ``centre``, in the working
    coordinates, it then has this ``precision``. ``influence`` turns a change of the plain score
    into one of the adjusted score."""

    problem: Problem
    adjustment: Inputs
    centre: np.ndarray
    precision: np.ndarray
    influence: np.ndarray
    integration_shift: float


@dataclass(frozen=True)
class Effort:
    """The sampler's defaults. With a ``field_thinning``, the field can be sampled apart from the
    margins, for that many times as long."""

    draws: int
    tune: int
    target_accept: float
    field_thinning: int | None = None


class Likelihood(ABC):
    """``data`` is what it reads beyond the margins, and ``is_event`` marks its stormy days."""

    data: Inputs | None
    is_event: np.ndarray

    parts: ClassVar[tuple[str, ...]]  # the names of its daily terms
    # If True the graph holds no effects, and ``draw_effects`` supplies them.
    integrates_effects: ClassVar[bool]
    # If True its intervals rest on no assumption that days are independent, so checks need none.
    allows_lasting_storms: ClassVar[bool]
    # If True it scores any model's dependence, so it can be the yardstick of a comparison.
    scores_any_field: ClassVar[bool]
    # If True it fits ``lasting``, ``drift``, ``storm_size_km`` and ``range_formula``.
    takes_storm_options: ClassVar[bool] = False
    # How many draws per chain get a daily log-likelihood, if not all: some are slow.
    scored_draws: ClassVar[int | None]

    @abstractmethod
    def __init__(self, ingredients: Ingredients) -> None:
        """Prepare the data, and refuse the options that this likelihood cannot take."""

    @property
    @abstractmethod
    def structure(self) -> object:
        """Whatever shapes its graph and is in no option, as plain data."""

    @abstractmethod
    def describe_events(self) -> str:
        """Its stormy days, in a few words."""

    @abstractmethod
    def effort(self, problem: Problem) -> Effort:
        """How long to sample."""

    @abstractmethod
    def calibrate(self, problem: Problem, cores: int | None) -> Calibration:
        """Find the peak, and the adjustment that the options ask for."""

    @abstractmethod
    def placeholder(self, problem: Problem) -> Inputs:
        """An adjustment of the right shape, for a graph whose likelihood is not yet needed."""

    @abstractmethod
    def add_terms(
        self, layout: Layout, values: Values, coordinates: Array, adjustment: Inputs
    ) -> tuple[Values, Array]:
        """Put the effects and the likelihood into the current PyMC model.

        ``values`` and ``coordinates`` are the shared unknowns'; both come back with the effects'.
        """

    @abstractmethod
    def log_density(self, layout: Layout, coordinates: Array, adjustment: Inputs) -> Array:
        """The calibrated log-likelihood of all coordinates, as a graph.

        Any latent variables of its own go into the current PyMC model.
        """

    @abstractmethod
    def compiled_density(self, calibration: Calibration) -> Callable | None:
        """coordinates → (that density, its gradient), if this needs no more compiling."""

    @abstractmethod
    def draw_effects(
        self,
        calibration: Calibration,
        draws: Values,
        points: np.ndarray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> Values:
        """The effects that the graph does not hold, and their raw forms, for many ``draws`` whose
        coordinates are ``points``."""

    @abstractmethod
    def draw_storm_scales(
        self, problem: Problem, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> np.ndarray | None:
        """Y on (draw, event), where there is one and the graph does not hold it."""

    @abstractmethod
    def daily_parts(
        self, problem: Problem, values: Values, days: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The plain log-likelihood of each day, by part. It need be right only on ``days``."""

    @abstractmethod
    def conflict(self, other: "Likelihood", columns: np.ndarray) -> str:
        """Why its dependence cannot be scored against that of another of its class, whose
        stations in this order are its own; or nothing."""

    def daily_terms(self, problem: Problem, values: Values) -> np.ndarray:
        return np.sum(list(self.daily_parts(problem, values).values()), axis=0)

    def grouped_scores(
        self, problem: Problem, point: np.ndarray, groups: np.ndarray, probes: np.ndarray
    ) -> np.ndarray:
        """The plain score of each group of days, with the ranks held fixed."""

        def by_group(coordinates: np.ndarray) -> np.ndarray:
            return np.bincount(groups, self.daily_terms(problem, problem.read(coordinates)))

        return slopes(by_group, point, probes)

    def pulls_without(
        self,
        problem: Problem,
        point: np.ndarray,
        groups: np.ndarray,
        probes: np.ndarray,
        influence: np.ndarray,
    ) -> np.ndarray:
        """How the calibrated score changes without each group, if the other days make up for it."""
        scores = self.grouped_scores(problem, point, groups, probes)
        return changes_without(scores, groups) @ influence.T


def changes_without(scores: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The same for the plain score, which is a sum over the groups."""
    shares = np.bincount(groups)[:, None] / len(groups)
    return (shares * scores.sum(axis=0) - scores) / (1 - shares)
