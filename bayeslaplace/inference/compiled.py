"""A model's graph as fast functions of plain vectors, compiled once for all data sets."""

import functools
import json
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import graph_replace, rewrite_graph

from ..maths.namespace import Array
from ..model.component import to_plain
from ..model.graph import LATENT, OpenGraph, build_graph, build_open_graph
from ..model.problem import Problem
from .code import Code, Function

_NOT_IN_THE_GRAPH = {
    "threshold",
    "adjust",
    "records_per_year",
    "block_days",
    "exceedance_site",
    "extremes",
    "history",
}
_NO_RAISING = "local_check_parameter_to_ninf_switch"  # PyMC adds it only to a compiler's rewrites
_MOST_KEPT = 24
_kept: OrderedDict[str, "Compiled | CompiledOpen"] = OrderedDict()


def _stable(logp: Array) -> Array:
    return rewrite_graph(logp, include=("canonicalize", "stabilize", _NO_RAISING))


class Compiled:
    """The functions of a model's quickest form."""

    def __init__(self, problem: Problem) -> None:
        self._kept_alive = problem.options  # the ids of its priors and classes are in the cache key
        self._graph = graph = build_graph(problem)
        self.code = Code(graph.model, graph.inputs, problem.layout.shared.lengths)
        self._field = problem.layout.field
        # With its effects integrated out, a posterior reads no record and has few operations.
        self._function = (
            self.code.small if problem.likelihood.integrates_effects else self.code.compile
        )
        self.named = [
            variable.name
            for variable in graph.model.free_RVs + graph.model.deterministics
            if variable.name not in LATENT
        ]

    def _with_gradient(self, logp: Array) -> list[Array]:
        anchor = self._graph.inputs.arrays().get("adjustment_anchor")
        return [logp, *self.code.gradient(logp, *([] if anchor is None else [anchor]))]

    @functools.cached_property
    def posterior(self) -> Function:
        """position → (log density, its gradient, a stretched likelihood's score at its anchor)"""
        return self._function(self._with_gradient(_stable(self._graph.model.logp())))

    @functools.cached_property
    def of_field(self) -> set[str]:
        """The names of the field's priors, and of a likelihood that holds nothing else."""
        with pm.Model(model=None) as priors:
            self._field.add_prior({})
        return {*priors.named_vars, "dependence"}

    @functools.cached_property
    def margins_and_field(self) -> list[Function]:
        """The two terms of ``posterior``, for a likelihood that keeps them apart."""
        model = self._graph.model
        terms = model.basic_RVs + model.potentials
        parts = [[t for t in terms if (t.name in self.of_field) == own] for own in (False, True)]
        return [self._function(self._with_gradient(_stable(model.logp(p)))) for p in parts]

    @functools.cached_property
    def without_priors(self) -> Function:
        """The same for a stretched likelihood alone, at its anchor. It compiles sooner."""
        graph, centre = self._graph, self._graph.inputs.arrays()["adjustment_centre"]
        height = graph_replace(graph.model["records"], {graph.coordinates: centre})
        (height,) = graph.model.replace_rvs_by_values([height])
        return self.code.compile(self._with_gradient(_stable(height)))

    @functools.cached_property
    def normal(self) -> Function:
        """(position, centre, precision) → (the log prior plus a normal log-likelihood of the
        coordinates, its gradient)"""
        model, centre, precision = self._graph.model, pt.dvector(), pt.dmatrix()
        priors = [rv for rv in model.free_RVs if rv.name not in LATENT[1:]]
        potentials = [p for p in model.potentials if p.name in ("effects_prior", "thresholds")]
        miss = model.replace_rvs_by_values([self._graph.coordinates])[0] - centre
        height = model.logp([*priors, *potentials]) - miss @ precision @ miss / 2
        return self.code.interpret([height, *self.code.gradient(height)], centre, precision)

    @functools.cached_property
    def values(self) -> Function:
        """positions → (coordinates, each ``named`` variable)"""
        model = self._graph.model
        outputs = [self._graph.coordinates, *(model[name] for name in self.named)]
        return self.code.for_many(model.replace_rvs_by_values(outputs))


class CompiledOpen:
    """The functions of a model that may hold anything. ``left_out`` is its observed variable for
    the records, if it has one: the graph's ``density`` stands in for that."""

    def __init__(self, graph: OpenGraph, left_out: Array = None, kept_alive: object = None) -> None:
        self._graph, self._kept_alive, model = graph, kept_alive, graph.model
        self.code = Code(model, graph.inputs, {})
        self._others = [v for v in model.basic_RVs + model.potentials if v is not left_out]
        self._named = [v for v in model.free_RVs + model.deterministics if v.name not in LATENT]
        self._named += [v for v in graph.values.values() if v not in self._named]
        self.named = [variable.name for variable in self._named]

    def _of_values(self, *outputs: Array) -> list[Array]:
        return self._graph.model.replace_rvs_by_values(list(outputs))

    @functools.cached_property
    def coordinates(self) -> Function:
        """position → (coordinates,)"""
        return self.code.compile(self._of_values(self._graph.coordinates))

    @functools.cached_property
    def values(self) -> Function:
        """positions → each ``named`` variable"""
        return self.code.for_many(self._of_values(*self._named))

    @functools.cached_property
    def pulled_back(self) -> Function:
        """(position, the likelihood's gradient in the coordinates) → (the log density without
        that likelihood, the gradient with it)"""
        graph, pull = self._graph, pt.dvector("pull")
        coordinates, evidence = self._of_values(graph.coordinates, graph.evidence)
        others = [v for v in self._others if v.name not in LATENT]
        rest = graph.model.logp(others) + evidence
        rest, both = _stable([rest, rest + (pull * coordinates).sum()])
        return self.code.compile([rest, *self.code.gradient(both)], pull)

    @functools.cached_property
    def posterior(self) -> Function:
        """position → (log density, its gradient)"""
        (likelihood,) = self._of_values(self._graph.density + self._graph.evidence)
        logp = _stable(self._graph.model.logp(self._others) + likelihood)
        return self.code.compile([logp, *self.code.gradient(logp)])


def compiled(problem: Problem) -> Compiled:
    """The compiled functions for this problem, shared by all that differ only in their data."""
    return _cached(_key(problem), lambda: Compiled(problem))


def compiled_open(problem: Problem) -> CompiledOpen:
    """The same for its open form."""
    given = problem.terms.given
    sizes = [len(part) for part in [*problem.layout.shared.members, *problem.layout.effects]]
    return _cached(
        f"{id(given)} {sizes} {sorted(problem.data.arrays())} {_key(problem)}",
        lambda: CompiledOpen(
            build_open_graph(problem, for_all_data=True), None, (given, problem.options)
        ),
    )


def _cached(key: str, make: Callable) -> Any:
    _kept[key] = _kept.pop(key) if key in _kept else make()
    if len(_kept) > _MOST_KEPT:
        _kept.popitem(last=False)
    return _kept[key]


def _key(problem: Problem) -> str:
    """All that shapes the graph. A formula does not, unless its terms have settings."""
    options = to_plain(problem.options, lambda prior: str(id(prior)), lambda kind: str(id(kind)))
    options = {n: v for n, v in options["arguments"].items() if n not in _NOT_IN_THE_GRAPH}
    tail, regressors = options["margins"]["arguments"], problem.terms.regressors
    names = regressors["scale"].names if tail["coefficients"]["items"] else None
    options["margins"]["arguments"] = {
        name: v for name, v in tail.items() if name not in {*regressors, "above", "resolution"}
    }
    reads_cells = not problem.likelihood.integrates_effects
    sized = problem.layout.effects if reads_cells else problem.predictors.season_effects
    shapes = [
        [effect.name for effect in problem.layout.effects],
        list(map(len, sized)),
        [list(regressors), names, problem.terms.has_own, problem.is_spatial],
        sorted(problem.data.replace(history=None).arrays()) if reads_cells else None,
        problem.settled.censoring.sign,
        type(problem.likelihood).__name__,
        problem.likelihood.structure,
        problem.layout.field.coordinate_names,
    ]
    return json.dumps([options, shapes])
