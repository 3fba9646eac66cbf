"""The mean of the field's summary, tabulated so that a graph can read it at any parameters."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...maths.namespace import NUMPY, Array, Namespace
from ...messages.waiting import progress
from ...model.inputs import Inputs
from ..threads import in_threads

_KNOTS = np.arange(-8, 9)
_CROSSED_STEPS = 5.0


@dataclass(frozen=True)
class Summary(Inputs):
    """How far the summary's mean lies from what was seen, in units of its error.

    It is ``miss`` + ``slope``·(η − ``anchor``), plus a bend along each coordinate. The bends are
    tabulated one under another, at knots ``step`` apart.

    Where coordinates make up for each other along curved ridges, ``crossings`` on (summary ×
    coordinate, coordinate) adds the products of their effects. An effect is a coordinate's move
    and its bend along its own slope, so it levels off on a plateau.
    """

    anchor: Array
    miss: Array
    slope: Array
    bends: Array
    step: Array
    middle_rows: Array
    crossings: Array | None = None

    @classmethod
    def of(
        cls, anchor: np.ndarray, miss: Array, slope: Array, bends: Array, step: Array
    ) -> "Summary":
        rows = len(_KNOTS) * (np.arange(len(anchor)) + 0.5) - 0.5
        return cls(
            anchor, miss, slope, np.reshape(bends, (len(rows) * len(_KNOTS), len(rows))), step, rows
        )

    @classmethod
    def blank(cls, anchor: np.ndarray, is_crossed: bool = False) -> "Summary":
        size = len(anchor)
        zeros = np.zeros((size, len(_KNOTS), size))
        blank = cls.of(anchor, np.zeros(size), np.eye(size), zeros, np.ones(size))
        return blank.replace(crossings=np.zeros((size**2, size))) if is_crossed else blank

    def _parts(self, coordinates: Array, xp: Namespace) -> tuple[Array, Array]:
        """Each coordinate's move, and its bend on (coordinate, summary).

        A bend goes on straight beyond its table. If it stopped, a plateau would turn into a slope.
        """
        move, reach = coordinates - self.anchor, _KNOTS[-1] - 1.001
        inside = xp.minimum(xp.maximum(move / self.step, -reach), reach)
        here, inner = (
            xp.cubic_lookup(self.bends, self.middle_rows + part * inside)
            for part in (1, 1 - 1 / reach)
        )
        return move, here + xp.abs(move / self.step - inside)[:, None] * (here - inner)

    def _effects(self, move: Array, bends: Array, xp: Namespace = NUMPY) -> Array:
        """Bounded, since far out their products would turn the mean back to a false peak."""
        effects = move + (bends * self.slope.T).sum(axis=1) / ((self.slope**2).sum(axis=0) + 1e-12)
        return _CROSSED_STEPS * self.step * xp.tanh(effects / (_CROSSED_STEPS * self.step))

    def misses(self, coordinates: Array, xp: Namespace) -> Array:
        move, bends = self._parts(coordinates, xp)
        found = self.miss + self.slope @ move + bends.sum(axis=0)
        if self.crossings is None:
            return found
        effects = self._effects(move, bends, xp)
        return found + (self.crossings @ effects).reshape(self.slope.shape) @ effects

    def crossed(self, mean: Callable, covariance: np.ndarray) -> "Summary":
        """With the crossings of ``mean``, measured where each two coordinates move together."""
        size, here = len(self.anchor), mean(self.anchor)
        crossings, steps = np.zeros((size, size, size)), np.diag(self.step)
        for i, j in itertools.combinations(range(size), 2):
            both = steps[i] + np.copysign(steps[j], covariance[i, j])
            points = self.anchor + both, self.anchor - both
            left = np.array([mean(p) - here + self.miss - self.misses(p, NUMPY) for p in points])
            products = np.array(
                [self._effects(*self._parts(p, NUMPY))[[i, j]].prod() for p in points]
            )
            valid = np.isfinite(left).all(axis=1)
            least = (0.1 * both[i] * both[j]) ** 2
            crossings[:, i, j] = (
                products[valid] @ left[valid] / ((products[valid] ** 2).sum() + least)
            )
        return self.replace(crossings=crossings.reshape(-1, size))


def bends_of(
    mean: Callable, anchor: np.ndarray, slope: np.ndarray, step: np.ndarray, cores: int | None
) -> np.ndarray:
    """On (coordinate, knot, summary): how far the mean leaves its tangent."""
    here, bends = mean(anchor), []
    for direction in progress(np.diag(step), "Tabulating the field"):
        moves = _KNOTS[:, None] * direction
        found = np.array(in_threads(mean, anchor + moves, cores)) - here - moves @ slope.T
        is_valid = np.isfinite(found).all(axis=1)  # a nugget under 0, say, is not
        bends.append([np.interp(_KNOTS, _KNOTS[is_valid], column) for column in found[is_valid].T])
    return np.transpose(bends, (0, 2, 1))
