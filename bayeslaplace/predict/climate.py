"""How the scale varies from day to day, when the margins have time covariates or seasons.

A day's values are those of a stationary model times one factor. A year is the record's own mix
of days, with any covariates that ``when`` names set to its values, and with a fresh season effect.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..inference.posterior import Posterior
from ..maths.quadrature import gauss_rule
from ..messages import listed
from ..model.problem import Problem

type When = Mapping[str, ArrayLike] | None

_NODES = 10


@dataclass(frozen=True)
class Climate:
    """Factors and their shares of the days, on (draw, node)."""

    factors: np.ndarray
    shares: np.ndarray

    @property
    def is_stationary(self) -> bool:
        return self.factors.shape[1] == 1


def day_designs(
    problem: Problem, when: When, days: pd.DataFrame | None = None
) -> Iterator[np.ndarray]:
    """The design of the record's days, or of others, for each combination of values in ``when``."""
    regressors = next(iter(problem.margins.regressors.values()))
    covariates = regressors.days.covariates if regressors.days else []
    if unknown := sorted(set(when or {}) - set(covariates)):
        raise ValueError(
            f"when= names {listed(unknown)}, but the model's time covariates are: "
            f"{listed(covariates) or 'none'}."
        )
    if regressors.days is None:
        yield np.zeros((1, len(regressors.names)))
        return
    settings = {name: np.atleast_1d(values) for name, values in (when or {}).items()}
    if not all(map(len, settings.values())):
        raise ValueError("when= needs at least one value for each covariate that it names.")
    table = regressors.days.table if days is None else days
    tables = [
        table.assign(**dict(zip(settings, values, strict=True)))
        for values in itertools.product(*settings.values())
    ]
    design = regressors.day_design(regressors.days.at(pd.concat(tables)))
    yield from np.split(design, len(tables))


def climate(posterior: Posterior, indices: np.ndarray, when: When) -> Climate:
    designs = list(day_designs(posterior.problem, when))
    if not posterior.problem.margins.varies_in_time:
        return Climate(np.ones((len(indices), 1)), np.ones((len(indices), 1)))
    known, rules = posterior.many(indices), []
    for design in designs:
        rows, counts = np.unique(design.round(12), axis=0, return_counts=True)
        rules.append(gauss_rule(known["weibull_log_scale"] @ rows.T, counts / counts.sum(), _NODES))
    nodes, shares = (np.hstack(part) for part in zip(*rules, strict=True))
    if "season_sd" in known:
        normal, weights = special.roots_hermitenorm(_NODES)
        seasons = np.reshape(known["season_sd"], (-1, 1, 1)) * normal
        nodes = (nodes[..., None] + seasons).reshape(len(indices), -1)
        shares = (shares[..., None] * weights).reshape(len(indices), -1)
    nodes, shares = gauss_rule(nodes, shares / shares.sum(axis=1, keepdims=True), _NODES)
    return Climate(np.exp(nodes), np.maximum(shares, 1e-300))
