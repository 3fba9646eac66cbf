"""The likelihood of the field's summary statistics, whose mean is tabulated in its parameters."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from ...maths import additive_table
from ...maths.routine import as_argument
from ...messages.waiting import progress
from ..threads import in_threads

_KNOTS = np.arange(-8, 9)
_MEASURED = np.array([-8, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8])
_FALSE_BY = 10  # in χ²: the table makes such a peak 150 times too likely
_RULED_OUT = 100  # a fall of the log-likelihood from the anchor that no posterior draw reaches

type Mean = Callable[[NDArray], NDArray]


@dataclass(frozen=True)
class Summary:
    """The summary's mean less what was seen, in units of its error: the residuals.

    They are ``offset`` + ``slope``·(η − ``anchor``), plus each coordinate's ``departures`` from
    that tangent, tabulated at knots ``step`` apart. Where coordinates make up for each other along
    curved ridges, ``interactions`` adds the products of their effects. Each of the ``fences`` is
    a direction in which the table has a false peak, and adds a residual that shuts it out.
    """

    anchor: NDArray
    offset: NDArray
    slope: NDArray
    departures: NDArray
    step: NDArray
    interactions: NDArray
    fences: tuple[NDArray, ...] = ()

    @classmethod
    def tabulated(
        cls,
        mean: Mean,
        anchor: NDArray,
        offset: NDArray,
        slope: NDArray,
        step: NDArray,
        cores: int | None,
    ) -> Self:
        here, departures = mean(anchor), []
        for direction in progress(np.diag(step), "Tabulating the field"):
            moves = _MEASURED[:, None] * direction
            table = np.array(in_threads(mean, anchor + moves, cores)) - here - moves @ slope.T
            is_valid = np.isfinite(table).all(axis=1)  # a nugget under 0, say, is not
            departures.append(
                [np.interp(_KNOTS, _MEASURED[is_valid], c) for c in table[is_valid].T]
            )
        arrays = anchor, offset, slope, np.array(departures), step
        anchor, offset, slope, table, step = map(as_argument, arrays)
        return cls(anchor, offset, slope, table, step, np.zeros((len(anchor),) * 3))

    @property
    def size(self) -> int:
        return len(self.anchor)

    def _at(self, coordinates: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        tables = self.offset, self.slope, self.departures, self.step, self.interactions
        return additive_table.evaluate(coordinates - self.anchor, *tables)

    def __call__(self, coordinates: NDArray) -> tuple[float, NDArray]:
        """``log_likelihood``, with a gentler fall where it rules a point out anyway.

        A chain that starts high on a fence would turn that height into speed, and fly off.
        """
        value, gradient = self.log_likelihood(coordinates)
        edge = -self.offset @ self.offset / 2 - _RULED_OUT
        if value < edge:
            return edge * (1 + np.log(value / edge)), gradient * edge / value
        return value, gradient

    def log_likelihood(self, coordinates: NDArray) -> tuple[float, NDArray]:
        """With its gradient."""
        residuals, jacobian, _ = self._at(coordinates)
        value, gradient = -residuals @ residuals / 2, -residuals @ jacobian
        for fence in self.fences:
            beyond = max(fence @ (coordinates - self.anchor), 0.0)
            value, gradient = value - beyond**8 / 2, gradient - 4 * beyond**7 * fence
        return value, gradient

    def with_interactions(self, mean: Mean, covariance: NDArray) -> Self:
        """They are measured where each two coordinates move together."""
        size, here = len(self.anchor), mean(self.anchor)
        interactions, steps = np.zeros((size, size, size)), np.diag(self.step)
        for i, j in itertools.combinations(range(size), 2):
            move = steps[i] + np.copysign(steps[j], covariance[i, j])
            points = self.anchor + move, self.anchor - move
            unexplained = np.array([mean(p) - here + self.offset - self._at(p)[0] for p in points])
            products = np.array([self._at(p)[2][[i, j]].prod() for p in points])
            is_valid = np.isfinite(unexplained).all(axis=1)
            products, unexplained = products[is_valid], unexplained[is_valid]
            ridge = (0.1 * move[i] * move[j]) ** 2
            interactions[:, i, j] = products @ unexplained / (products @ products + ridge)
        return replace(self, interactions=interactions)

    def fenced(self, mean: Mean, centre: NDArray, penalty: float, starts: NDArray) -> Self:
        """Far from the anchor, several moves can cancel in the table and not in truth. So the
        peaks found from ``starts``, under a normal prior, are checked against the true ``mean``."""
        summary, here = self, mean(self.anchor) - self.offset

        def depth(point: NDArray) -> tuple[float, NDArray]:
            (value, gradient), move = summary.log_likelihood(point), point - centre
            return penalty * move @ move / 2 - value, penalty * move - gradient

        sound = [self.anchor]
        for start in starts:
            peak = optimize.minimize(depth, start, jac=True, method="L-BFGS-B", tol=1e-5).x
            if np.abs((peak - sound) / self.step).max(axis=1).min() < 1:
                continue
            excess = np.sum((mean(peak) - here) ** 2) + 2 * summary.log_likelihood(peak)[0]
            if excess > _FALSE_BY:
                steps = (peak - self.anchor) / self.step
                fence = excess ** (1 / 8) * steps / self.step / (steps @ steps)
                summary = replace(summary, fences=(*summary.fences, fence))
            else:
                sound.append(peak)
        return summary
