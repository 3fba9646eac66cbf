"""Compiled code for a model, from an earlier model whose log density is the same computation.

Compiling takes longer than sampling, even from PyTensor's cache on disk. A model holds its data in
shared variables, so the same options on other records need only other values of those.
"""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.compile import SharedVariable
from pytensor.graph.basic import equal_computations
from pytensor.graph.traversal import graph_inputs

_MOST_KEPT = 16


class Computation:
    """A model's log density, and the shared variables that it reads."""

    def __init__(self, model: pm.Model) -> None:
        self.logp, self.value_vars = model.logp(), model.value_vars
        self.shared = [v for v in graph_inputs([self.logp]) if isinstance(v, SharedVariable)]
        self.start = model.initial_point(random_seed=0)

    @property
    def data(self) -> dict[str, np.ndarray]:
        return {variable.name: variable.get_value(borrow=True) for variable in self.shared}

    @property
    def is_swappable(self) -> bool:
        """Whether each shared variable has a name of its own, by which to give it other data."""
        return len({variable.name for variable in self.shared} - {None}) == len(self.shared)

    def is_same(self, other: "Computation") -> bool:
        ours, theirs = self.value_vars + self.shared, other.value_vars + other.shared
        return (
            [(v.name, v.type) for v in ours] == [(v.name, v.type) for v in theirs]
            and self.is_swappable
            and all(np.array_equal(value, other.start[name]) for name, value in self.start.items())
            and equal_computations([self.logp], [other.logp], ours, theirs)
        )


class Compiled[Code]:
    """The latest computations, each with its code."""

    def __init__(self) -> None:
        self._kept: deque[tuple[Computation, Any]] = deque(maxlen=_MOST_KEPT)

    def get(self, computation: Computation, compile_anew: Callable[[], Code]) -> Code:
        for earlier, code in self._kept:
            if computation.is_same(earlier):
                return code
        self._kept.appendleft((computation, code := compile_anew()))
        return code
