import dataclasses

import numpy as np

import bayeslaplace as bl
from bayeslaplace.inference.posterior import Posterior
from studies.simulator import Truth

ISOTROPIC = Truth(ratio=1.0)
AS_IN_THE_PAPER = {"inference": "two-stage", "field": "laplace", "block_days": 30}


def equicorrelated(sites, r):
    return np.full((sites, sites), float(r)) + (1 - r) * np.eye(sites)


def random_scale(sites, rng):
    loadings = rng.normal(0.3, 1, (sites, sites + 3))
    return loadings @ loadings.T / sites


def brute_force_laplace(scale, size, rng):
    gaussian = rng.multivariate_normal(np.zeros(len(scale)), scale, size)
    return rng.rayleigh(size=(size, 1)) * gaussian


def central_difference(function, point, step=1e-6):
    steps = step * np.eye(len(point))
    return np.array([(function(point + h) - function(point - h)) / (2 * step) for h in steps])


def model_of(records, margins=None, correlation=None, **options):
    """By default the one structure that most tests share, so that it compiles once."""
    margins = margins or bl.WeibullTail("1 + inland_km")
    return bl.Model.paper(records, margins, correlation or bl.Exponential(), **options)


def cap_draws(patch, most=20):
    """For tests of what runs, not of its values: a prediction takes few of the draws asked for."""
    spread = Posterior.spread_indices
    patch.setattr(
        Posterior, "spread_indices", lambda self, n, *rest: spread(self, n and min(n, most), *rest)
    )


def with_values(fit, **values):
    """A fit whose draws all are its first, but for these values."""
    tree = fit.idata.copy(deep=True)
    for name, draws in tree["posterior"].items():
        draws.values[:] = values.get(name, draws.values[0, 0])
    return bl.Fit(dataclasses.replace(fit._posterior, idata=tree))


def quick_fit(records, *args, **options):
    return model_of(records, *args, **options).fit(seed=1, method="map", chains=1, draws=400)


def assert_recovers(fit, truth, sds=3.0):
    table = fit.summary(kind="stats")
    for name, value in truth.items():
        assert abs(table.loc[name, "mean"] - value) < sds * table.loc[name, "sd"], (name, table)


def known_values(truth=ISOTROPIC):
    return {
        "weibull_shape": truth.shape,
        "weibull_log_scale[Intercept]": truth.intercept,
        "weibull_log_scale[inland_km]": truth.slope,
        "range_km": truth.range_km,
    }


def places_of(sites):
    return np.column_stack([sites["x"], sites["y"]])


def subclasses(base):
    return [kind for child in base.__subclasses__() for kind in (child, *subclasses(child))]
