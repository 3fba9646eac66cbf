"""Stations as new sites, for a model whose effects cannot be left out one by one."""

import dataclasses

import numpy as np

from ..inference.chains import Run
from ..inference.fitting import draw_parameters, sampler_of
from ..inference.likelihoods import problem_of
from ..inference.posterior import Posterior
from ..inference.threads import one_blas_thread
from ..messages import silenced
from ..model.own.predictors import LEFT_OUT
from ..model.prepare import settle

_FOLDS, _DRAWS = 5, 200


def with_hidden_stations(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """A user's own model is fitted again, quickly, without a fifth of the stations at a time."""
    problem = posterior.problem
    if problem.settled.own is None:
        return posterior
    count = len(problem.stations)
    hidden = {role: np.empty((len(posterior), count)) for role in problem.predictors.links}
    folds = rng.permutation(count) % _FOLDS
    for fold in np.unique(folds):
        records = problem.records.isel(site=folds != fold).dropna("time", how="all")
        options = problem.options.for_part(records, problem.settled.records_per_year)
        if (censoring := problem.settled.censoring).own is None:  # rates are those of one threshold
            tail = dataclasses.replace(
                options.margins, above=options.direction * censoring.threshold
            )
            options = dataclasses.replace(options, margins=tail)
        with silenced(), one_blas_thread():
            part = problem_of(records, options, settle(records, options, problem.settled.own))
            sampler = sampler_of(part.likelihood.calibrate(part, 1))
            refit = draw_parameters(sampler, "map", Run(_DRAWS, 0, 1, 1, 0.8, False), rng)[0]
        values = refit.many(rng.integers(_DRAWS, size=len(posterior)))
        for role, linked in problem.predictors.at_stations(values).linked.items():
            whole = np.broadcast_to(linked, hidden[role].shape)
            hidden[role][:, folds == fold] = whole[:, folds == fold]
    return dataclasses.replace(posterior, more={LEFT_OUT + r: each for r, each in hidden.items()})
