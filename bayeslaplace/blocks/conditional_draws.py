"""Draws of the Laplace field given its values at some sites, as a PyTensor operation."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op

from ..maths.fields import LAPLACE
from ..maths.linalg import square_root
from ..maths.namespace import Array
from ..maths.simulation import condition
from .linking import cache_key, compiles
from .ops import as_double


def _draw(scale: np.ndarray, known: np.ndarray, seed: np.ndarray) -> np.ndarray:
    rng, sites = np.random.default_rng(int(seed)), known.shape[1]
    gaussian = rng.standard_normal((len(known), len(scale))) @ square_root(scale).T
    draws, new = np.empty((len(known), len(scale) - sites)), np.arange(sites, len(scale))
    for day, row in enumerate(known):
        seen = np.flatnonzero(~np.isnan(row))
        blocks = scale[np.ix_(seen, seen)], scale[np.ix_(seen, new)]
        free = gaussian[day, np.concatenate([seen, new])][None]
        draws[day] = condition(LAPLACE, free, *blocks, row[seen], rng)[0]
    return draws


class ConditionalDraws(Op):
    """One draw at the last sites of ``scale`` for each row of values at its first sites."""

    __props__ = ()

    def make_node(self, scale: Array, known: Array, seed: Array) -> Apply:
        return Apply(self, [as_double(value) for value in (scale, known, seed)], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list) -> None:
        storage[0][0] = _draw(*inputs)


@compiles(ConditionalDraws)
def _funcify(op: ConditionalDraws, **_: Any) -> tuple[Callable, str]:
    """PyTensor's own fallback to Python would warn the user, and could not be cached."""

    @numba.njit
    def draw(scale: np.ndarray, known: np.ndarray, seed: np.ndarray) -> np.ndarray:
        with numba.objmode(draws="float64[:, ::1]"):
            draws = _draw(scale, known, seed)
        return draws

    return draw, cache_key(ConditionalDraws)
