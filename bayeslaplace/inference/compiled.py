"""A model's graph as fast functions of plain vectors, compiled once for all data sets."""

import functools
import json
from collections import OrderedDict
from collections.abc import Callable
from contextlib import AbstractContextManager

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.compile.mode import Mode, get_mode
from pytensor.graph import graph_replace, rewrite_graph
from pytensor.graph.traversal import ancestors
from pytensor.link.numba import NumbaLinker

from ..maths.namespace import Array
from ..model.component import to_plain
from ..model.graph import LATENT, GraphInputs, build_graph, typed
from ..model.problem import Problem


class _ParallelLinker(NumbaLinker):
    """Its functions release the GIL, so that chains in threads use a core each."""

    def jit_compile(self, fn_and_cache: tuple) -> Callable:
        function, key = fn_and_cache
        return numba.njit(function.py_func, cache=key is not None, nogil=True)


# Those two search for structured matrices: a quarter of the rewriting, and they find none.
_MODE = Mode(_ParallelLinker(), get_mode("NUMBA").provided_optimizer).excluding(
    "dot_diag_to_elemwise", "selection_dot_to_indexing"
)
_MOST_KEPT = 24
_kept: OrderedDict[str, "Compiled"] = OrderedDict()


def without_fastmath() -> AbstractContextManager:
    """With it, fresh and cached code round differently, and a seed would not repeat."""
    return pytensor.config.change_flags(numba__fastmath=False)


class Compiled:
    """Functions of a position: the parameters' unconstrained values, then the latent variables."""

    def __init__(self, problem: Problem) -> None:
        self._options = (
            problem.options
        )  # keeps alive the priors and classes whose ids are in the cache key
        self._graph = build_graph(problem)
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
        self.reported = [name for name in problem.reported if name in model.named_vars]
        self._priors = [rv for rv in variables if rv.name not in LATENT[1:]]

    def _compile(self, outputs: list[Array]) -> tuple[Callable, list[str]]:
        used = set(ancestors(outputs))
        shared = {name: v for name, v in self._graph.inputs.arrays().items() if v in used}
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
        anchor = self._graph.inputs.arrays().get("adjustment_anchor")
        gradients = pt.grad(logp, [*self._slices, *([] if anchor is None else [anchor])])
        gradient = pt.concatenate([part.ravel() for part in gradients[: len(self._slices)]])
        return self._compile([logp, gradient, *gradients[len(self._slices) :]])

    @functools.cached_property
    def _prior(self) -> tuple[Callable, list[str]]:
        model = self._graph.model
        potentials = [p for p in model.potentials if p.name in ("effects_prior", "thresholds")]
        values = model.replace_rvs_by_values(
            [self._graph.coordinates, *(model[n] for n in self.reported)]
        )
        return self._compile([model.logp([*self._priors, *potentials]), *values])

    def posterior(self, inputs: GraphInputs) -> Callable:
        """position → (log density, its gradient, and a stretched likelihood's score at its anchor).

        Other inputs can be given after the position, for one call.
        """
        return _bind(*self._posterior, inputs)

    def prior(self, inputs: GraphInputs) -> Callable:
        """position → (log prior, coordinates, each reported variable)."""
        return _bind(*self._prior, inputs)


def _bind(function: Callable, names: list[str], inputs: GraphInputs) -> Callable:
    given = inputs.arrays()
    arrays = [typed(given[name]) for name in names]

    def bound(position: np.ndarray, others: GraphInputs | None = None) -> tuple:
        if others is None:
            return function(position, *arrays)
        new, pairs = others.arrays(), zip(names, arrays, strict=True)
        return function(position, *(a if new[n] is given[n] else typed(new[n]) for n, a in pairs))

    return bound


def compiled(problem: Problem) -> Compiled:
    """The compiled functions for this problem, shared by all that differ only in their data."""
    options = to_plain(problem.options, lambda prior: str(id(prior)), lambda kind: str(id(kind)))
    options = options["arguments"]
    for name in (
        "threshold",
        "adjust",
        "records_per_year",
        "block_days",
        "exceedance_site",
        "extremes",
    ):
        del options[name]
    tail = options["margins"]["arguments"]
    for name in ("above", "resolution"):
        del tail[name]
    names = {role: regressors.names for role, regressors in problem.terms.regressors.items()}
    if not tail["coefficients"]["items"]:  # formulas then matter only by their numbers of terms
        options["margins"]["arguments"] = {k: v for k, v in tail.items() if k not in names}
        names = {role: [str(len(terms))] for role, terms in names.items()}
    is_sized = not problem.likelihood.integrates_effects
    sized = problem.layout.effects if is_sized else problem.predictors.season_effects
    shapes = [
        [len(part) for part in [*problem.layout.shared.members, *sized]],
        names,
        sorted(problem.data.arrays()),
        problem.settled.censoring.sign,
        [len(regressors.sites.names) for regressors in problem.terms.regressors.values()],
        type(problem.likelihood).__name__,
        problem.likelihood.structure,
    ]
    key = json.dumps([options, shapes])
    _kept[key] = _kept.pop(key) if key in _kept else Compiled(problem)
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)
    return _kept[key]
