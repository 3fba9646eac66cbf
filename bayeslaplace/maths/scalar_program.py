"""A list of operations on single numbers, run by one loop that is compiled once for all lists."""

import math

import numpy as np

from .compiling import kernel
from .lookup import CUBIC_LOOKUP
from .pooled import POOLED_DENSITY

# fmt: off
(
    ADD, MULTIPLY, SUBTRACT, DIVIDE, NEGATE, CHOOSE, EXP, LOG, POWER, SQUARE, SQRT, ABS, SIGN,
    MAXIMUM, MINIMUM, LESS, AT_MOST, MORE, AT_LEAST, EQUAL, UNEQUAL, NOT, IS_NAN, LOG1P, EXPM1,
    SIGMOID, SOFTPLUS, TANH, SIN, COS, ARCTAN2, COPY, _FIRST_ROUTINE,
) = range(33)
# fmt: on
# Those of every likelihood of pairs. Called from Python, they would make chains queue for the GIL.
_lookup, _lookup_backward = CUBIC_LOOKUP.forward, CUBIC_LOOKUP.backward
_pooled, _pooled_backward = POOLED_DENSITY.forward, POOLED_DENSITY.backward
ROUTINES = {
    function: _FIRST_ROUTINE + j
    for j, function in enumerate([_lookup, _lookup_backward, _pooled, _pooled_backward])
}


@kernel(nogil=True)
def _store(found: np.ndarray, memory: np.ndarray, place: int) -> int:
    for value in found.flat:
        memory[place] = value
        place += 1
    return place


@kernel(nogil=True)
def _matrix(memory: np.ndarray, array: np.ndarray) -> np.ndarray:
    return memory[array[0] : array[0] + array[1] * array[2]].reshape((array[1], array[2]))


@kernel(nogil=True)
def _vector(memory: np.ndarray, array: np.ndarray) -> np.ndarray:
    return memory[array[0] : array[0] + array[1]]


@kernel(nogil=True)
def _call(routine: int, place: int, arrays: np.ndarray, memory: np.ndarray) -> None:
    """Its results go one after another."""
    m, a = memory, arrays
    if routine == 0:
        _store(_lookup(_matrix(m, a[0]), _vector(m, a[1]))[0], m, place)
    elif routine == 1:
        by_table, by_places = _lookup_backward(_matrix(m, a[0]), _matrix(m, a[1]), _vector(m, a[2]))
        _store(by_places, m, _store(by_table, m, place))
    else:
        k = routine - 2
        miss = _vector(m, a[k + 1]), _vector(m, a[k + 2]), _matrix(m, a[k + 3])
        fixed = _matrix(m, a[k + 4]), _matrix(m, a[k + 5]), _matrix(m, a[k + 6])
        inputs = (_matrix(m, a[k]), *miss, *fixed)
        if routine == 2:
            height, by_spreads, by_shift = _pooled(*inputs)
            place = _store(height, m, place)
        else:
            every = (_vector(m, a[0]), *inputs, _matrix(m, a[8]), _vector(m, a[9]))
            by_spreads, by_shift = _pooled_backward(*every)
        _store(by_shift, m, _store(by_spreads, m, place))


@kernel(nogil=True, error_model="numpy")
def run(program: np.ndarray, arrays: np.ndarray, memory: np.ndarray) -> None:
    """A row of ``program`` is an operation, its result's place in ``memory``, and its operands'.

    A routine's operands are rows of ``arrays``, from the one that its own row ends with. Each is a
    first place, a number of rows and a number of columns.
    """
    for row in range(len(program)):
        code, x, y = program[row, 0], memory[program[row, 2]], memory[program[row, 3]]
        if code == ADD:
            found = x + y
        elif code == MULTIPLY:
            found = x * y
        elif code == SUBTRACT:
            found = x - y
        elif code == DIVIDE:
            found = x / y
        elif code == NEGATE:
            found = -x
        elif code == CHOOSE:
            found = y if x != 0 else memory[program[row, 4]]
        elif code == EXP:
            found = math.exp(x)
        elif code == LOG:
            found = math.log(x)
        elif code == POWER:
            found = x**y
        elif code == SQUARE:
            found = x * x
        elif code == SQRT:
            found = math.sqrt(x)
        elif code == ABS:
            found = abs(x)
        elif code == SIGN:
            found = 1.0 if x > 0 else -1.0 if x < 0 else x
        elif code == MAXIMUM:
            found = x if x > y or x != x else y
        elif code == MINIMUM:
            found = x if x < y or x != x else y
        elif code == LESS:
            found = 1.0 if x < y else 0.0
        elif code == AT_MOST:
            found = 1.0 if x <= y else 0.0
        elif code == MORE:
            found = 1.0 if x > y else 0.0
        elif code == AT_LEAST:
            found = 1.0 if x >= y else 0.0
        elif code == EQUAL:
            found = 1.0 if x == y else 0.0
        elif code == UNEQUAL:
            found = 1.0 if x != y else 0.0
        elif code == NOT:
            found = 1.0 - x
        elif code == IS_NAN:
            found = 1.0 if x != x else 0.0
        elif code == LOG1P:
            found = math.log1p(x)
        elif code == EXPM1:
            found = math.expm1(x)
        elif code == SIGMOID:
            found = 1 / (1 + math.exp(-x))
        elif code == SOFTPLUS:
            found = (x if x > 0 else 0.0) + math.log1p(math.exp(-abs(x)))
        elif code == TANH:
            found = math.tanh(x)
        elif code == SIN:
            found = math.sin(x)
        elif code == COS:
            found = math.cos(x)
        elif code == ARCTAN2:
            found = math.atan2(x, y)
        elif code == COPY:
            found = x
        else:
            routine, place = np.int64(code - _FIRST_ROUTINE), np.int64(program[row, 1])
            _call(routine, place, arrays[program[row, 4] :], memory)
            continue
        memory[program[row, 1]] = found
