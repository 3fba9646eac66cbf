"""How the scale varies from day to day, when the margins have time covariates or seasons.

A day's values are those of a stationary model times one factor. A year is the record's own mix
of days, with any covariates that ``when`` names set to its values, and with a fresh season effect.
"""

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
    """The design of the record's days, or of others, for each step along the values in ``when``."""
    regressors = next(iter(problem.margins.regressors.values()))
    covariates = regressors.days.covariates if regressors.days else []
    if not isinstance(when, Mapping | None):
        raise TypeError(f'when= is a dict, such as {{"year": 2050}}; got {when!r}.')
    if unknown := sorted(set(when or {}) - set(covariates)):
        raise ValueError(
            f"when= names {listed(unknown)}, but the model's time covariates are: "
            f"{listed(covariates) or 'none'}."
        )
    if regressors.days is None:
        yield np.zeros((1, len(regressors.names)))
        return
    settings = {name: np.atleast_1d(values) for name, values in (when or {}).items()}
    length = max(map(len, settings.values()), default=1)
    if any(len(values) not in (1, length or 1) for values in settings.values()):
        raise ValueError("Each covariate in when= needs one value, or as many as the others have.")
    table = regressors.days.table if days is None else days
    tables = [
        table.assign(**{name: values[step % len(values)] for name, values in settings.items()})
        for step in range(length)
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
