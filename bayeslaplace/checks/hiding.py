"""Stations as new sites, for a model whose effects cannot be left out one by one."""

import dataclasses

import numpy as np

from ..inference.posterior import Posterior
from ..messages import silenced
from ..model.spec import Spec
from ..model.user.predictors import LEFT_OUT
from .refit import refit_as

_FOLDS, _DRAWS = 5, 200


def with_hidden_stations(posterior: Posterior, rng: np.random.Generator) -> Posterior:
    """A user's own model is fitted again without a fifth of the stations at a time."""
    spec = posterior.spec
    if spec.user_model is None:
        return posterior
    count = len(spec.stations)
    hidden = {role: np.empty((len(posterior), count)) for role in spec.predictors.links}
    folds = rng.permutation(count) % _FOLDS
    for fold in np.unique(folds):
        records = spec.records.isel(site=folds != fold).dropna("time", how="all")
        options = spec.options.for_part(records, spec.records_per_year)
        if spec.censoring.own is None:  # rates are those of one threshold
            threshold = options.direction * spec.censoring.threshold
            tail = dataclasses.replace(options.margins, above=threshold)
            options = dataclasses.replace(options, margins=tail)
        with silenced():
            part = refit_as(
                posterior.method, Spec.of(records, options, spec.user_model), _DRAWS, rng
            )
        values = part.many(rng.integers(_DRAWS, size=len(posterior)))
        for role, linked in spec.predictors.at_stations(values).linked.items():
            whole = np.broadcast_to(linked, hidden[role].shape)
            hidden[role][:, folds == fold] = whole[:, folds == fold]
    return dataclasses.replace(posterior, more={LEFT_OUT + role: hidden[role] for role in hidden})
