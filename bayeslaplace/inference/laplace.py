"""The normal (Laplace) approximation of a PyMC model's posterior, in its unconstrained values.

The search takes a few hundred gradients, so the graph runs in NumPy: compiling would take longer.
"""

import functools
import threading
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import join_nonshared_inputs
from pytensor.compile.mode import get_mode
from pytensor.graph import (
    Apply,
    FunctionGraph,
    Variable,
    graph_replace,
    node_rewriter,
    rewrite_graph,
)
from pytensor.graph.rewriting.basic import in2out
from scipy import optimize

from ..blocks.lock import pytensor_lock
from ..maths.newton import find_peak, from_gradients, matrix_power
from ..messages.waiting import step
from .draws import evaluate
from .reuse import Compiled, Computation
from .sampling import Trace

_TOLERANCE_IN_SD = 0.2
_MOST_OPERANDS = 30  # of one elementwise operation in PyTensor's Python mode
_AFTER_ALL_REWRITES = 100.0
_compiled = Compiled[Callable]()


@node_rewriter([pt.add])
def _split_long_sums(_: FunctionGraph, node: Apply) -> list[Variable] | None:
    """The log density of a model with many variables is one long sum."""
    if len(node.inputs) <= _MOST_OPERANDS:
        return None
    return [functools.reduce(pt.add, node.inputs)]


def _with_gradient(computation: Computation) -> Callable:
    """The log density and its gradient, of one flat vector and then the shared data."""
    data = [variable.type() for variable in computation.shared]
    logp = graph_replace(computation.logp, dict(zip(computation.shared, data, strict=True)))
    (logp,), point = join_nonshared_inputs(computation.start, [logp], computation.value_vars)
    # As PyMC does before it differentiates, so that log(sigmoid(x)) and the like stay finite.
    logp = rewrite_graph(logp, include=("canonicalize", "stabilize"), exclude=("local_view_op",))
    outputs = [logp, pt.grad(logp, point)]
    mode = get_mode("FAST_COMPILE").register((in2out(_split_long_sums), _AFTER_ALL_REWRITES))
    function = compile_graph([point, *data], outputs, mode=mode, on_unused_input="ignore")
    lock = threading.Lock()

    def one_at_a_time(*arguments: NDArray) -> list[NDArray]:
        with lock:  # a PyTensor function keeps its arguments in itself
            return function(*arguments)

    return one_at_a_time


class LaplaceApproximation:
    @step("Finding the peak")
    def __init__(self, model: pm.Model) -> None:
        with pytensor_lock:
            computation = Computation(model)
            compiled = _compiled.get(computation, lambda: _with_gradient(computation))
        data = [variable.get_value(borrow=True) for variable in computation.shared]
        start = np.concatenate([computation.start[v.name].ravel() for v in model.value_vars])
        self._model, self._start = model, computation.start

        def function(point: NDArray) -> tuple[float, NDArray]:
            height, gradient = compiled(np.ascontiguousarray(point), *data)
            return float(height), gradient

        def negated(point: NDArray) -> tuple[float, NDArray]:
            height, gradient = function(point)
            return (-height, -gradient) if np.isfinite(height) else (np.inf, 0 * point)

        with np.errstate(all="ignore"):
            near = optimize.minimize(negated, start, jac=True, method="BFGS", tol=0.1)
            self.peak = find_peak(
                lambda point: function(point)[0],
                from_gradients(lambda point: function(point)[1]),
                near.x,
                np.linalg.inv(near.hess_inv),
                _TOLERANCE_IN_SD,
            )

    def draw(self, count: int, rng: np.random.Generator, widening: float = 1.0) -> Trace:
        model, root = self._model, widening * matrix_power(self.peak.curvature, -0.5)
        points = self.peak.point + rng.standard_normal((count, len(root))) @ root
        starts = [self._start[variable.name] for variable in model.value_vars]
        columns = np.split(points, np.cumsum([start.size for start in starts])[:-1], axis=1)
        unconstrained = {
            variable: column.reshape(count, *start.shape)
            for variable, column, start in zip(model.value_vars, columns, starts, strict=True)
        }
        values = evaluate(model.replace_rvs_by_values(model.free_RVs), unconstrained)
        return Trace({rv.name: column for rv, column in zip(model.free_RVs, values, strict=True)})
