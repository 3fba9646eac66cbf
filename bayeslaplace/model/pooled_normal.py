"""A normal estimate with the effects of stations and seasons marginalised."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable

from ..blocks.log_density import At
from ..maths import pooled
from ..maths.pooled import Block
from ..maths.routine import as_argument

type Gradients = tuple[float, NDArray, NDArray]


class PooledNormal:
    """The density of the residuals ``start + slopes·shift``, as a function of the shift and of the
    effects' hyperparameters. Its covariance is ``errors`` plus the effects' prior.

    While a large network is sampled, a checked ``table`` stands in for the exact density.
    """

    def __init__(
        self, start: NDArray, slopes: NDArray, errors: NDArray, distances: NDArray
    ) -> None:
        self.start, self.slopes = as_argument(start), as_argument(slopes)
        self.errors, self.distances = as_argument(errors), as_argument(distances)
        self.forms = np.empty((0, 2))
        self.table: Callable[[NDArray, NDArray], Gradients] | None = None

    @property
    def size(self) -> int:
        return self._spreads + self.slopes.shape[1]

    @property
    def _spreads(self) -> int:
        return 3 * len(self.forms)

    def at(self, blocks: Sequence[Block], shift: Sequence[TensorVariable] = ()) -> At:
        """As a term of a graph, under these priors of the effects."""
        self.forms = pooled.forms_of(blocks)
        return At(self, [*(spread for block in blocks for spread in block.spreads), *shift])

    def split(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The spreads on (..., block, spread), and the shifts."""
        spreads = points[..., : self._spreads].reshape(*points.shape[:-1], -1, 3)
        return spreads, points[..., self._spreads :]

    def __call__(self, point: NDArray) -> tuple[float, NDArray]:
        spreads, shift = self.split(point.copy())  # a read-only array would compile the kernel anew
        if self.table:
            height, by_spreads, by_shift = self.table(spreads, shift)
        else:
            height, by_spreads, by_shift = pooled.log_density(
                spreads, shift, self.start, self.slopes, self.errors, self.distances, self.forms
            )
        return height, np.concatenate([by_spreads.ravel(), by_shift])
