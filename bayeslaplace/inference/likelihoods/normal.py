"""A normal log-likelihood with its gradient."""

from dataclasses import dataclass

from numpy.typing import NDArray


@dataclass(frozen=True)
class Normal:
    """Its log density is 0 at the ``centre``."""

    centre: NDArray
    precision: NDArray

    @property
    def size(self) -> int:
        return len(self.centre)

    def __call__(self, point: NDArray) -> tuple[float, NDArray]:
        residual = self.centre - point
        score = self.precision @ residual
        return -residual @ score / 2, score
