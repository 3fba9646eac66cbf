"""Log densities that bring their own gradients, as one differentiable PyTensor operation."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import disconnected_type
from pytensor.graph import Apply, Variable

from .in_python import Arrays, InPython
from .ops import as_double


class Density(Protocol):
    @property
    def size(self) -> int:
        """The length of its argument."""

    def __call__(self, point: NDArray, /) -> tuple[float, NDArray]:
        """The log density and its gradient."""


@dataclass(frozen=True)
class At:
    """A density at the point that these scalars and vectors of a graph make up."""

    density: Density
    arguments: Sequence[Variable]


type Term = At | Variable


class LogDensity(InPython):
    """The sum of some densities, each of its own ``spans`` of one vector, and its gradient."""

    __props__ = ()  # its key is an input, so one compiled graph serves all of them
    is_cached = True

    def __init__(self, densities: Sequence[Density]) -> None:
        super().__init__(self._sum, ndims=(0, 1))
        edges = itertools.accumulate((density.size for density in densities), initial=0)
        self.densities = densities
        self.spans = list(itertools.starmap(slice, itertools.pairwise(edges)))

    def _sum(self, point: NDArray) -> Arrays:
        total, gradient = np.zeros(()), np.empty(len(point))
        for density, span in zip(self.densities, self.spans, strict=True):
            height, gradient[span] = density(point[span])
            total += height
        return total, gradient

    def evaluate(self, arrays: Arrays) -> tuple[NDArray, ...]:
        return tuple(self._sum(*arrays))

    def key_variable(self) -> Variable:
        """It is shared, since a constant would be part of the compiled code."""
        return pytensor.shared(np.int64(self.key), "log_density_key")

    def output_types(self, inputs: Sequence[Variable]) -> list[pt.TensorType]:
        return [pt.dscalar, inputs[0].type]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False, False], [True, False]]

    def pullback(
        self,
        inputs: Sequence[Variable],
        outputs: Sequence[Variable],
        cotangents: Sequence[Variable],
    ) -> list[Variable]:
        return [disconnected_type(), cotangents[0] * outputs[1]]


def joined(pieces: Sequence[Variable]) -> Variable:
    """Scalars and vectors as one vector."""
    parts: list[Variable] = []
    for ndim, run in itertools.groupby(map(as_double, pieces), lambda piece: piece.ndim):
        alike = list(run)
        parts += alike if ndim else [pt.stack(alike)]
    return pt.concatenate(parts or [np.zeros(0)])


def total(terms: Sequence[Term]) -> Variable:
    """The sum of the terms. The densities share one operation, so Python is entered once a step."""
    in_python = [term for term in terms if isinstance(term, At)]
    summands = [term for term in terms if not isinstance(term, At)]
    if in_python:
        point = joined([argument for term in in_python for argument in term.arguments])
        summands.append(LogDensity([term.density for term in in_python])(point)[0])
    return pt.add(*summands)
