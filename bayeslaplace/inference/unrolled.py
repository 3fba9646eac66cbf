"""A small graph as a list of operations on single numbers: quick to run, with nothing to compile.

The graph is run once on its data. What does not depend on the position is then known for good, and
so is every shape. Each number that does depend on it gets a place in one flat memory, so slicing,
joining and broadcasting only rearrange places, and cost nothing afterwards. An operation that
the list lacks is called as it is, between two stretches of the list.
"""

import functools
import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.graph import Apply, Constant, FunctionGraph, Variable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, blas, subtensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from ..blocks.ops import RoutineOp
from ..maths import scalar_program as codes
from ..maths.routine import as_argument
from .interpreter import operation

_CODES: dict[type, int] = {
    scalar.Add: codes.ADD,
    scalar.Mul: codes.MULTIPLY,
    scalar.Sub: codes.SUBTRACT,
    scalar.TrueDiv: codes.DIVIDE,
    scalar.Neg: codes.NEGATE,
    scalar.Switch: codes.CHOOSE,
    scalar.Exp: codes.EXP,
    scalar.Log: codes.LOG,
    scalar.Pow: codes.POWER,
    scalar.Sqr: codes.SQUARE,
    scalar.Sqrt: codes.SQRT,
    scalar.Abs: codes.ABS,
    scalar.Sign: codes.SIGN,
    scalar.Maximum: codes.MAXIMUM,
    scalar.Minimum: codes.MINIMUM,
    scalar.Log1p: codes.LOG1P,
    scalar.Expm1: codes.EXPM1,
    scalar.Sigmoid: codes.SIGMOID,
    scalar.Softplus: codes.SOFTPLUS,
    scalar.Tanh: codes.TANH,
    scalar.Sin: codes.SIN,
    scalar.Cos: codes.COS,
    scalar.ArcTan2: codes.ARCTAN2,
}
_TRUTH_CODES: dict[type, int] = {
    scalar.LT: codes.LESS,
    scalar.LE: codes.AT_MOST,
    scalar.GT: codes.MORE,
    scalar.GE: codes.AT_LEAST,
    scalar.EQ: codes.EQUAL,
    scalar.NEQ: codes.UNEQUAL,
    scalar.IsNan: codes.IS_NAN,
    scalar.Invert: codes.NOT,
    scalar.AND: codes.MINIMUM,
    scalar.OR: codes.MAXIMUM,
}
_CHAINED = (codes.ADD, codes.MULTIPLY, codes.MINIMUM, codes.MAXIMUM)
# These rearrange their first input, in a way that the others decide.
_MOVES = (
    DimShuffle,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
    Reshape,
    SpecifyShape,
    basic.Alloc,
    basic.Split,
    basic.ExtractDiag,
)
_COPIES = DeepCopyOp, ViewOp, CheckAndRaise, basic.ScalarFromTensor, basic.TensorFromScalar
_MOST_PRODUCTS = 20_000  # beyond that, BLAS is worth its call
_MOST_COPIED = 256**2  # a routine with a larger operand is called, and keeps that out of the memory


@dataclass(eq=False)
class Call:
    """An operation that is not unrolled. ``arguments`` are its inputs when the graph was traced."""

    function: Callable
    arguments: list
    reads: list[tuple[int, np.ndarray]]
    writes: list[np.ndarray]

    def on(self, memory: np.ndarray) -> bool:
        """False if its results have other shapes than when it was traced."""
        arguments = self.arguments.copy()
        for index, places in self.reads:
            arguments[index] = memory[places]
        for places, found in zip(self.writes, self.function(*arguments), strict=True):
            if found.shape != places.shape:
                return False
            memory[places] = found
        return True


@dataclass
class Program:
    """Stretches of the list, each followed by the calls that it has made ready.

    Where a shape turns out to depend on the position, the whole graph is run ``slowly``.
    """

    memory: np.ndarray
    arrays: np.ndarray
    stretches: list[tuple[np.ndarray, list[Call]]]
    outputs: list[np.ndarray]
    slowly: Callable

    def __call__(self, position: np.ndarray) -> list[np.ndarray]:
        memory = self.memory.copy()  # so that threads can share the program
        memory[: len(position)] = position
        for rows, calls in self.stretches:
            codes.run(rows, self.arrays, memory)
            for call in calls:
                if not call.on(memory):
                    return self.slowly(position)
        return [memory[places] for places in self.outputs]

    @property
    def calls(self) -> list[Call]:
        return [call for _, calls in self.stretches for call in calls]

    def replacing(self, functions: dict[Call, Callable]) -> "Program":
        stretches = [
            (rows, [replace(c, function=functions.get(c, c.function)) for c in calls])
            for rows, calls in self.stretches
        ]
        return replace(self, stretches=stretches)


@dataclass
class _Tracer:
    """``depth`` counts the calls that must come before what is being written."""

    size: int
    depth: int = 0
    arrays: list[tuple[int, ...]] = field(default_factory=list)
    constants: dict[bytes, np.ndarray] = field(default_factory=dict)
    rows: dict[int, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    calls: dict[int, list[Call]] = field(default_factory=lambda: defaultdict(list))

    def fresh(self, dims: tuple[int, ...]) -> np.ndarray:
        first = self.size
        self.size += int(np.prod(dims))
        return np.arange(first, self.size).reshape(dims)

    def constant(self, value: Any) -> np.ndarray:
        value = np.asarray(value, float)
        if (key := value.tobytes()) not in self.constants:
            self.constants[key] = self.fresh((value.size,))
        return self.constants[key].reshape(value.shape)

    def write(self, code: int, *operands: np.ndarray) -> np.ndarray:
        results = self.fresh(np.broadcast(*operands).shape)
        rows = np.zeros((*results.shape, 5), np.uint32)
        for column, each in enumerate((np.array(code), results, *operands)):
            rows[..., column] = each
        self.rows[self.depth].append(rows.reshape(-1, 5))
        return results

    def reduce(self, code: int, places: np.ndarray, identity: float) -> np.ndarray:
        """Along the first axis."""
        if not len(places):
            return np.broadcast_to(self.constant(identity), places.shape[1:])
        while len(places) > 1:
            half = len(places) // 2
            both = self.write(code, places[:half], places[half : 2 * half])
            places = np.concatenate([both, places[2 * half :]])
        return places[0, ...]

    def routine(self, code: int, operands: list[np.ndarray], shapes: list) -> list[np.ndarray]:
        first = len(self.arrays)
        for places in operands:
            if (np.diff(places.ravel()) != 1).any():
                places = self.write(codes.COPY, places)
            self.arrays.append((places.flat[0] if places.size else 0, *places.shape, 1)[:3])
        self.rows[self.depth].append(np.array([[code, self.size, 0, 0, first]], np.uint32))
        return list(map(self.fresh, shapes))

    def program(self, outputs: list[np.ndarray], slowly: Callable) -> Program:
        memory = np.zeros(self.size + 1)
        for key, places in self.constants.items():
            memory[places] = np.frombuffer(key)
        depths = range(max([0, *self.rows, *self.calls]) + 1)
        none = np.zeros((0, 5), np.uint32)
        stretches = [(np.concatenate([none, *self.rows[d]]), self.calls[d]) for d in depths]
        return Program(
            memory, np.array(self.arrays, int).reshape(-1, 3), stretches, outputs, slowly
        )


def _code(node: Apply) -> int | None:
    """Memory holds doubles, so whole numbers are left to NumPy."""
    kind, dtype = type(node.op.scalar_op), node.outputs[0].type.dtype
    if dtype == "bool":
        return _TRUTH_CODES.get(kind)
    return _CODES.get(kind) if dtype.startswith("float") or kind is scalar.Switch else None


def _elementwise(tracer: _Tracer, node: Apply, operands: list[np.ndarray]) -> np.ndarray | None:
    op = node.op.scalar_op
    is_exact = node.outputs[0].type.dtype == "float64" or node.inputs[0].type.dtype == "bool"
    if isinstance(op, scalar.Second | scalar.Identity) or (
        isinstance(op, scalar.Cast) and is_exact
    ):
        return np.broadcast_arrays(*operands)[-1]
    if (code := _code(node)) is None:
        return None
    if code in _CHAINED:
        return functools.reduce(functools.partial(tracer.write, code), operands)
    return tracer.write(code, *operands)


def _reduced(tracer: _Tracer, node: Apply, places: np.ndarray) -> np.ndarray | None:
    if (code := _code(node)) not in _CHAINED:
        return None
    axes = tuple(range(places.ndim)) if node.op.axis is None else node.op.axis
    moved = np.moveaxis(places, axes, range(len(axes)))
    rows = moved.reshape(int(np.prod(moved.shape[: len(axes)])), *moved.shape[len(axes) :])
    return tracer.reduce(code, rows, node.op.scalar_op.identity)


def _product(tracer: _Tracer, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    terms = tracer.write(codes.MULTIPLY, left.T[:, :, None], right[:, None, :])
    return tracer.reduce(codes.ADD, terms, 0.0)


def _incremented(
    tracer: _Tracer, function: Callable, whole: np.ndarray, part: np.ndarray, rest: list
) -> np.ndarray:
    """Where each number of the part goes is found by trying it."""
    found = whole.copy()
    for index in np.ndindex(part.shape):
        unit = np.zeros(part.shape)
        unit[index] = 1
        times = function(np.zeros(whole.shape), unit, *rest)
        for done in range(int(times.max(initial=0))):
            found[times > done] = tracer.write(codes.ADD, found[times > done], part[index])
    return found


def _unrolled(
    tracer: _Tracer, node: Apply, function: Callable, values: list, known: list, shapes: list
) -> np.ndarray | list | None:
    """The places of the node's outputs, if it can do without a call. ``known`` are its inputs'."""

    def places(count: int = len(values)) -> list[np.ndarray]:
        given = zip(values[:count], known, strict=False)
        return [tracer.constant(value) if own is None else own for value, own in given]

    op, last = node.op, max(j for j, own in enumerate(known) if own is not None)
    if isinstance(op, Elemwise):
        return _elementwise(tracer, node, places())
    if isinstance(op, RoutineOp) and op.function in codes.ROUTINES:
        if max(map(np.size, values)) > _MOST_COPIED:
            return None
        found = tracer.routine(codes.ROUTINES[op.function], places(), shapes)
        return found if len(found) > 1 else found[0]
    if isinstance(op, CAReduce):
        return _reduced(tracer, node, known[0])
    if isinstance(op, _COPIES) and last == 0:
        return known[0]
    if isinstance(op, _MOVES) and last == 0:
        return function(np.array(known[0]), *values[1:])
    if isinstance(op, basic.MakeVector):
        return np.array(places())
    if isinstance(op, basic.Join):
        return np.concatenate(places(), op.axis)
    if isinstance(op, Dot | blas.Dot22) and values[0].size * values[1].shape[1] <= _MOST_PRODUCTS:
        return _product(tracer, *places())
    if isinstance(op, subtensor.IncSubtensor | subtensor.AdvancedIncSubtensor) and last <= 1:
        whole, part = places(2)
        if op.set_instead_of_inc:
            return function(whole.astype(float), part.astype(float), *values[2:])
        return _incremented(tracer, function, whole, part, values[2:])
    return None


def _listed(node: Apply, found: Any) -> list:
    return list(found) if len(node.outputs) > 1 else [found]


def _on_doubles(node: Apply, function: Callable, varying: list[int]) -> Callable:
    """PyTensor's own functions want their own types, and one thread at a time."""
    lock = threading.Lock()

    def call(*arguments: Any) -> list:
        typed = list(arguments)
        for j in varying:
            typed[j] = np.asarray(typed[j], node.inputs[j].type.dtype)
        with lock, np.errstate(all="ignore"):
            return [np.asarray(each) for each in _listed(node, function(*typed))]

    return call


def _call(node: Apply, function: Callable, values: list, known: list, writes: list) -> Call:
    reads = [(j, np.array(own, order="C")) for j, own in enumerate(known) if own is not None]
    if isinstance(node.op, RoutineOp) and all(own.ndim for _, own in reads):
        return Call(node.op.function, list(map(as_argument, values)), reads, writes)
    return Call(_on_doubles(node, function, [j for j, _ in reads]), values, reads, writes)


def unroll(graph: FunctionGraph, inputs: Sequence[np.ndarray], slowly: Callable) -> Program:
    """As a function of its first input, a vector, with the others fixed."""
    values: dict[Variable, Any] = {v: v.data for v in graph.variables if isinstance(v, Constant)}
    values |= dict(zip(graph.inputs, inputs, strict=True))
    tracer, depths = _Tracer(len(inputs[0])), defaultdict[Variable, int](int)
    places = {graph.inputs[0]: np.arange(len(inputs[0]))}
    for node in graph.toposort():
        function, given = operation(node), [values[v] for v in node.inputs]
        with np.errstate(all="ignore"):
            values.update(zip(node.outputs, _listed(node, function(*given)), strict=True))
        known = [places.get(v) for v in node.inputs]
        if all(own is None for own in known) or isinstance(node.op, Shape | Shape_i):
            continue
        tracer.depth = depth = max(depths[v] for v in node.inputs)
        shapes = [np.shape(values[v]) for v in node.outputs]
        if (found := _unrolled(tracer, node, function, given, known, shapes)) is None:
            new, depth = list(map(tracer.fresh, shapes)), depth + 1
            tracer.calls[tracer.depth].append(_call(node, function, given, known, new))
        else:
            new = [np.asarray(each, int) for each in _listed(node, found)]
        places.update(zip(node.outputs, new, strict=True))
        depths.update(dict.fromkeys(node.outputs, depth))
    outputs = [places[v] if v in places else tracer.constant(values[v]) for v in graph.outputs]
    return tracer.program(outputs, slowly)
