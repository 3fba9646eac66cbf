"""What every likelihood must be able to do, and what its calibration gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ...blocks.log_density import Term
from ...model.layout import Layout
from ...model.spec import Spec
from ...model.unknowns import Values


@dataclass(frozen=True)
class Calibration:
    """What the days say of some coordinates, allowing for their dependence in space and time.

    The likelihood builds its log density from ``adjustment``. About ``centre`` that density has
    this ``precision``, and ``influence`` turns a change of the plain score into one of its score.
    ``spec`` may have more integration points than the one that was calibrated, and its first fit.
    """

    spec: Spec
    adjustment: Any
    centre: NDArray
    precision: NDArray
    influence: NDArray
    integration_shift: float = 0.0

    @classmethod
    def of_nothing(cls, spec: Spec) -> "Calibration":
        """For a part whose parameters are all fixed."""
        return cls(spec, None, np.empty(0), np.empty((0, 0)), np.empty((0, 0)))


@dataclass(frozen=True)
class Effort:
    """The sampler's defaults."""

    draws: int
    tune: int
    target_accept: float


class Likelihood(ABC):
    """``is_event`` marks its stormy days."""

    is_event: NDArray[np.bool_]

    parts: ClassVar[tuple[str, ...]]  # the names of its daily terms
    # How many draws per chain get a daily log-likelihood, if not all: some are slow.
    scored_draws: ClassVar[int | None] = None
    # If True its intervals rest on no assumption that days are independent, so checks need none.
    allows_lasting_storms: ClassVar[bool] = False
    # If True it scores any model's dependence, so it can be the yardstick of a comparison.
    scores_any_field: ClassVar[bool] = False
    # If True it fits ``lasting``, ``drift`` and ``range_formula``.
    takes_storm_options: ClassVar[bool] = False
    # If True its margins may be a ``PeakTail``.
    takes_peaks: ClassVar[bool] = False

    def __init__(self, spec: Spec) -> None:
        self.spec = spec

    @property
    def marginalises_effects(self) -> bool:
        """If so the PyMC model holds no effects, and ``recover_effects`` draws them."""
        return False

    @abstractmethod
    def effort(self) -> Effort:
        """How long to sample."""

    @abstractmethod
    def calibrate(self, cores: int | None) -> Calibration:
        """Find the peak, and the adjustment that the options ask for."""

    @abstractmethod
    def log_density(
        self, calibration: Calibration, layout: Layout, values: Values, approximate: bool
    ) -> list[Term]:
        """The calibrated log-likelihood's terms. Latent variables go into the current PyMC model.

        If ``approximate``, a normal density stands in for any part that is slow or has latents.
        """

    @abstractmethod
    def daily_parts(self, values: Values, days: NDArray | None = None) -> dict[str, NDArray]:
        """The plain log-likelihood of each day, by part. It need be right only on ``days``."""

    @abstractmethod
    def grouped_scores(self, point: NDArray, groups: NDArray) -> NDArray:
        """The plain score of each group of days, with the ranks held fixed."""

    def describe_events(self) -> str:
        return f"{self.is_event.sum():,} days"

    def recover_effects(
        self, calibration: Calibration, draws: Values, rng: np.random.Generator, cores: int | None
    ) -> Values:
        """The marginalised effects, from their conditional given each of these draws."""
        return {}

    def draw_storm_scales(
        self, draws: Sequence[Values], rng: np.random.Generator, cores: int | None
    ) -> NDArray | None:
        """Y on (draw, event), where there is one and the PyMC model does not hold it."""
        return None

    def conflict(self, other: "Likelihood", columns: NDArray) -> str:
        """Why its dependence cannot be scored against that of another, whose stations in this
        order are its own; or nothing."""
        return ""

    def daily_terms(self, values: Values) -> NDArray:
        return np.sum(list(self.daily_parts(values).values()), axis=0)

    def scores_without(self, point: NDArray, groups: NDArray) -> NDArray:
        """How the calibrated score changes without each group, if the other days make up for it."""
        influence = self.calibrate(None).influence
        return changes_without(self.grouped_scores(point, groups), groups) @ influence.T


def changes_without(scores: NDArray, groups: NDArray) -> NDArray:
    """The same for the plain score, which is a sum over the groups."""
    shares = np.bincount(groups)[:, None] / len(groups)
    return (shares * scores.sum(axis=0) - scores) / (1 - shares)
