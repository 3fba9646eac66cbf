"""A model's graph as fast functions of plain vectors, compiled once for all data sets."""

import functools
import json
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.link.numba import NumbaLinker
from pytensor.link.numba.dispatch.basic import numba_njit

from ..maths.namespace import Array
from ..model.graph import LATENT, build_graph, likelihood_inputs, typed
from ..model.options import to_plain
from ..model.parameters import Known, start_of
from ..model.problem import Problem


class _ParallelLinker(NumbaLinker):
    """Its functions release the GIL, so that chains in threads use a core each."""

    def jit_compile(self, fn_and_cache: tuple) -> Callable:
        function, key = fn_and_cache
        return numba_njit(function.py_func, final_function=True, cache=key is not None, nogil=True)


# Those two search for structured matrices: a quarter of the rewriting, and they find none.
_MODE = Mode(_ParallelLinker(), get_mode("NUMBA").provided_optimizer).excluding(
    "dot_diag_to_elemwise", "selection_dot_to_indexing"
)
_MOST_KEPT = 24
_kept: OrderedDict[str, "Compiled"] = OrderedDict()


def without_fastmath() -> AbstractContextManager:
    """With it, fresh and cached code round differently, and a seed would not repeat."""
    return pytensor.config.change_flags(numba__fastmath=False)


def pinned_at(coordinates: np.ndarray) -> Known:
    """Inputs under which the likelihood is evaluated at these coordinates, whatever the prior."""
    nothing = np.zeros((len(coordinates), len(coordinates)))
    return likelihood_inputs(coordinates, coordinates, nothing, nothing)


class Compiled:
    """Functions of a position: the parameters' unconstrained values, then the latent variables."""

    def __init__(self, problem: Problem) -> None:
        self._options = problem.options  # keeps alive the priors whose ids are in the cache key
        self._graph = build_graph(problem, pinned_at(start_of(problem.parameters)))
        model = self._graph.model
        variables = sorted(
            model.free_RVs, key=lambda rv: LATENT.index(rv.name) if rv.name in LATENT else -1
        )
        point = model.initial_point(random_seed=0)
        self._position, self._slices, self.spans = pt.dvector("position"), {}, {}
        starts: list[np.ndarray] = []
        for rv in variables:
            value, first = model.rvs_to_values[rv], sum(map(len, starts))
            starts.append(point[value.name].ravel())
            self.spans[rv.name] = slice(first, first + len(starts[-1]))
            piece = self._position[self.spans[rv.name]].reshape(point[value.name].shape)
            self._slices[value] = pt.specify_shape(piece, value.type.shape) if value.ndim else piece
        self.start = np.concatenate(starts)
        self.value_names = [value.name for value in self._slices]
        latent = [self.spans[name].start for name in LATENT if name in self.spans]
        self.parameter_count = min(latent, default=len(self.start))
        self.reported = list(problem.reported)
        self._priors = [rv for rv in variables if rv.name not in LATENT[1:]]

    def _compile(self, outputs: list[Array]) -> tuple[Callable, list[str]]:
        used = set(ancestors(outputs))
        shared = {name: value for name, value in self._graph.inputs.items() if value in used}
        explicit = {value: value.type(name) for name, value in shared.items()}
        outputs = graph_replace(outputs, self._slices | explicit, strict=False)
        with without_fastmath():
            function = compile_pymc(
                [self._position, *explicit.values()], outputs, mode=_MODE, trust_input=True
            )
        # Numba's own function keeps no state between calls, so chains can share it.
        return (function.vm.jit_fn if isinstance(_MODE, Mode) else function), list(shared)

    @functools.cached_property
    def _posterior(self) -> tuple[Callable, list[str]]:
        logp = rewrite_graph(self._graph.model.logp(), include=("canonicalize", "stabilize"))
        *gradients, score = pt.grad(logp, [*self._slices, self._graph.inputs["likelihood_anchor"]])
        gradient = pt.concatenate([part.ravel() for part in gradients])
        return self._compile([logp, gradient, score])

    @functools.cached_property
    def _prior(self) -> tuple[Callable, list[str]]:
        model = self._graph.model
        potentials = [p for p in model.potentials if p.name == "effects_prior"]
        values = model.replace_rvs_by_values(
            [self._graph.coordinates, *(model[n] for n in self.reported)]
        )
        return self._compile([model.logp([*self._priors, *potentials]), *values])

    def posterior(self, inputs: Known) -> Callable:
        """position → (log density, its gradient, the likelihood's score in the coordinates).

        Keywords replace inputs for one call.
        """
        return _bind(*self._posterior, inputs)

    def prior(self, inputs: Known) -> Callable:
        """position → (log prior, coordinates, each reported variable)."""
        return _bind(*self._prior, inputs)


def _bind(function: Callable, names: list[str], inputs: Known) -> Callable:
    arrays = [typed(inputs[name]) for name in names]

    def bound(position: np.ndarray, **changes: Array) -> tuple:
        if not changes:
            return function(position, *arrays)
        pairs = zip(names, arrays, strict=True)
        return function(position, *(typed(changes[n]) if n in changes else a for n, a in pairs))

    return bound


def compiled(problem: Problem) -> Compiled:
    """The compiled functions for this problem, shared by all that differ only in their data."""
    options = to_plain(problem.options, lambda prior: str(id(prior)))["arguments"]
    for name in ("threshold", "adjust", "records_per_year", "block_days", "exceedance_site"):
        del options[name]
    for name in ("above", "resolution"):
        del options["margins"]["arguments"][name]
    shapes = [
        [len(parameter.start) for parameter in problem.parameters],
        [regressors.names for regressors in problem.margins.regressors.values()],
        sorted(problem.inputs),
        problem.dependence and problem.dependence.region.site,
        problem.joint and problem.inputs["event_cell"].shape,
    ]
    key = json.dumps([options, shapes])
    _kept[key] = _kept.pop(key) if key in _kept else Compiled(problem)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)
    return _kept[key]
