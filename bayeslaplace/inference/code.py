"""A PyMC model's graphs as compiled functions of one flat vector."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numba
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.compile.mode import Mode, get_mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import FunctionGraph, graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.link.numba import NumbaLinker

from ..maths.namespace import Array
from ..messages.waiting import step
from ..model.graph import LATENT, GraphInputs, typed
from .interpreter import INTERPRETED, without_c
from .rewrites import FOR_A_QUICK_COMPILE
from .unrolled import Program, unroll


class _ParallelLinker(NumbaLinker):
    """Its functions release the GIL, so that chains in threads use a core each."""

    def jit_compile(self, fn_and_cache: tuple) -> Callable:
        function, key = fn_and_cache
        return numba.njit(function.py_func, cache=key is not None, nogil=True)


# Those two search for structured matrices: a quarter of the rewriting, and they find none.
# Leaving out "inplace" would save more, but PyTensor then gets the gamma field's gradient wrong.
_MODE = (
    Mode(_ParallelLinker(), get_mode("NUMBA").provided_optimizer)
    .excluding("dot_diag_to_elemwise", "selection_dot_to_indexing")
    .register(*FOR_A_QUICK_COMPILE)
)
_ROWS_AT_ONCE = 200


def without_fastmath() -> AbstractContextManager:
    """With it, fresh and cached code round differently, and a seed would not repeat."""
    return pytensor.config.change_flags(numba__fastmath=False)


@dataclass(frozen=True)
class Space:
    """Where each free variable lies in a position: the parameters first, then the latent ones."""

    start: np.ndarray
    spans: dict[str, slice]
    shapes: dict[str, tuple[int, ...]]

    @property
    def parameter_count(self) -> int:
        latent = [self.spans[name].start for name in LATENT if name in self.spans]
        return min(latent, default=len(self.start))

    @property
    def kept(self) -> int:
        """A posterior keeps all but the joint model's latent field."""
        return self.spans.get("field_latent", slice(len(self.start), None)).start

    def scattered(self, rng: np.random.Generator) -> np.ndarray:
        """A chain's start, with its parameters standardised."""
        spread = np.where(np.arange(len(self.start)) < self.parameter_count, 2.0, 0.5)
        point = spread * rng.uniform(-1, 1, len(self.start))
        point[self.spans.get("storm_scale", slice(0))] += 0.7
        return point


@dataclass(frozen=True)
class Function:
    """Compiled, and waiting for its data."""

    compiled: Callable
    input_names: list[str]

    def _data(self, space: Space, inputs: GraphInputs | None) -> list[np.ndarray]:
        given = inputs.arrays() if inputs else {}
        edges = np.array([0, *(span.stop for span in space.spans.values())])
        return [edges, *(typed(given[name]) for name in self.input_names)]

    def bound(self, space: Space, inputs: GraphInputs | None, varying: str = "") -> Callable:
        """A function of the position. For one call, ``others=`` gives other inputs, and
        ``varied=`` the one that ``varying`` names."""
        function, names, given = self.compiled, self.input_names, inputs.arrays() if inputs else {}
        edges, *arrays = self._data(space, inputs)

        def call(
            *arguments: np.ndarray, others: GraphInputs | None = None, varied: Array = None
        ) -> tuple:
            data = arrays
            if others is not None:
                new, pairs = others.arrays(), zip(names, arrays, strict=True)
                data = [a if new[n] is given[n] else typed(new[n]) for n, a in pairs]
            if varied is not None:
                data = list(data)
                data[names.index(varying)] = np.ascontiguousarray(varied)
            return function(*arguments, edges, *data)

        return call


@dataclass(frozen=True)
class SmallFunction(Function):
    """Of the position alone. It is unrolled for its data, where another would be compiled."""

    graph: FunctionGraph

    def bound(self, space: Space, inputs: GraphInputs | None, varying: str = "") -> Program:
        data = self._data(space, inputs)
        return unroll(self.graph, [space.start, *data], lambda x: self.compiled(x, *data))


def in_parts(function: Callable, positions: np.ndarray, space: Space) -> list[np.ndarray]:
    """A function ``for_many``, on positions that may end before the latent variables."""
    parts, rest = [], space.start[positions.shape[1] :]
    for rows in np.array_split(positions, len(positions) // _ROWS_AT_ONCE + 1):
        parts.append(function(np.hstack([rows, np.tile(rest, (len(rows), 1))])))
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


class Code:
    """The vectors that ``lengths`` names may have other lengths on other data."""

    def __init__(self, model: pm.Model, inputs: GraphInputs | None, lengths: Mapping[str, int]):
        if discrete := [value.name for value in model.discrete_value_vars]:
            raise ValueError(f"NUTS cannot sample the discrete {discrete}: sum them out.")
        self.model, self._inputs = model, inputs.arrays() if inputs else {}
        # Those of fixed length come first, so that the graph knows where they lie.
        late = [*lengths, *LATENT]
        self.variables = sorted(
            model.free_RVs, key=lambda rv: late.index(rv.name) if rv.name in late else -1
        )
        self.values = [model.rvs_to_values[rv] for rv in self.variables]
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            self._point = model.initial_point(random_seed=0)
        self._position, self._edges, self._pieces = pt.dvector(), pt.lvector(), {}
        end: Array = 0
        for j, (rv, value) in enumerate(zip(self.variables, self.values, strict=True)):
            start, shape = end, self._point[value.name].shape
            end = self._edges[j + 1] if rv.name in lengths else start + math.prod(shape)
            piece = self._position[start:end] if value.ndim else self._position[start]
            if value.ndim and rv.name not in lengths:
                piece = pt.specify_shape(piece.reshape(shape) if value.ndim > 1 else piece, shape)
            self._pieces[value] = piece.astype(value.dtype)

    def space(self, lengths: Mapping[str, int]) -> Space:
        starts = {
            rv.name: np.zeros(lengths[rv.name]) if rv.name in lengths else self._point[value.name]
            for rv, value in zip(self.variables, self.values, strict=True)
        }
        ends = np.cumsum([start.size for start in starts.values()]).tolist()
        return Space(
            np.concatenate([start.ravel() for start in starts.values()]),
            dict(zip(starts, map(slice, [0, *ends], ends), strict=False)),
            {name: start.shape for name, start in starts.items()},
        )

    def gradient(self, height: Array, *others: Array) -> list[Array]:
        """In the position, and then in each of the others."""
        parts = pt.grad(height, [*self.values, *others], disconnected_inputs="ignore")
        count = len(self.values)
        return [pt.concatenate([part.ravel() for part in parts[:count]]), *parts[count:]]

    @step("Rewriting the graph")
    def _explicit(self, outputs: list[Array]) -> tuple[list[Array], dict[str, Array]]:
        """In terms of the position and of plain inputs. A user's ``pm.Data`` become constants."""
        used = set(ancestors(outputs))
        shared = {name: v for name, v in self._inputs.items() if v in used}
        explicit = {value: value.type(name) for name, value in shared.items()}
        frozen = {
            v: pt.constant(v.get_value())
            for v in used - set(explicit)
            if isinstance(v, SharedVariable) and isinstance(v.type, pt.TensorType)
        }
        outputs = graph_replace(outputs, self._pieces | explicit | frozen, strict=False)
        return outputs, dict(zip(shared, explicit.values(), strict=True))

    def compile(
        self, outputs: list[Array], *arguments: Array, mode: Mode | None = None
    ) -> Function:
        """Of the position and any more ``arguments``."""
        outputs, inputs = self._explicit(outputs)
        return self._function([self._position, *arguments], inputs, outputs, mode or _MODE)[0]

    def small(self, outputs: list[Array]) -> SmallFunction:
        """The same without the wait for a compiler, for a graph of a few thousand numbers."""
        outputs, inputs = self._explicit(outputs)
        slow, graph = self._function([self._position], inputs, outputs, INTERPRETED)
        return SmallFunction(slow.compiled, slow.input_names, graph)

    def interpret(self, outputs: list[Array], *arguments: Array) -> Function:
        """The same in NumPy, for a graph of any size that is called only a few hundred times."""
        return self.compile(outputs, *arguments, mode=INTERPRETED)

    def for_many(self, outputs: list[Array]) -> Function:
        """Of rows of positions, which NumPy takes faster than a compiler could get ready."""
        (outputs, inputs), positions = self._explicit(outputs), pt.dmatrix()
        moved = vectorize_graph(outputs, {self._position: positions})
        moved = [
            new if new.ndim > old.ndim else pt.broadcast_to(new, (positions.shape[0], *new.shape))
            for new, old in zip(moved, outputs, strict=True)
        ]
        return self._function([positions], inputs, moved, INTERPRETED)[0]

    def _function(
        self, arguments: list[Array], inputs: dict[str, Array], outputs: list[Array], mode: Mode
    ) -> tuple[Function, FunctionGraph]:
        every = [*arguments, self._edges, *inputs.values()]
        is_compiled = isinstance(mode.linker, NumbaLinker)
        with without_fastmath() if is_compiled else without_c():
            function = compile_pymc(
                every, outputs, mode=mode, trust_input=True, on_unused_input="ignore"
            )
        if is_compiled:
            # Numba's own function keeps no state between calls, so chains can share it.
            return Function(function.vm.jit_fn, list(inputs)), function.maker.fgraph
        lock = threading.Lock()

        def one_at_a_time(*values: np.ndarray) -> list[np.ndarray]:
            with lock, np.errstate(all="ignore"):
                return function(*values)

        return Function(one_at_a_time, list(inputs)), function.maker.fgraph
