"""One small network and its fit, made once for the tests of plots and reports."""

import functools
import warnings

import numpy as np

import bayeslaplace as bl

MARKUP, MATHS, BROKEN_MATHS = "<b>A&B</b>", "$x_1$", r"$\nosuch{$"
UNITS = "$m$/<i>s</i>"
CENTRE = 5.0, 52.0


def in_degrees(sites):
    lon = CENTRE[0] + (sites.x - 100) / (111.3 * np.cos(np.radians(CENTRE[1])))
    return sites.assign_coords(lon=lon, lat=CENTRE[1] + (sites.y - 125) / 111.3).drop_vars(
        ["x", "y"]
    )


def outline():
    ring = [[3.4, 50.8], [6.6, 50.8], [6.6, 53.2], [3.4, 53.2], [3.4, 50.8]]
    return {"type": "Polygon", "coordinates": [ring]}


@functools.cache
def network():
    records, grid, _ = bl.simulated_network(sites=6, winters=10)
    labels = [MARKUP, MATHS, BROKEN_MATHS, "東京", "e", "f"]
    records = in_degrees(records).assign_coords(site=labels).assign_attrs(units=UNITS)
    records[:200, 4] = np.nan
    return records, in_degrees(grid)


def model_of(records, **options):
    defaults = {"margins": bl.WeibullTail("1 + dist_sea_km"), "threshold": 0.95}
    with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
        return bl.Model.paper(records, **defaults | options)


def quick_fit(model):
    with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
        return model.fit(method="map", draws=100, chains=2, seed=1, progressbar=False)


@functools.cache
def model():
    return model_of(network()[0], correlation=bl.Matern(anisotropic=True))


@functools.cache
def fit():
    return quick_fit(model())


@functools.cache
def lone_fit():
    """One station without coordinates, and not calibrated."""
    series = network()[0].isel(site=1).reset_coords(["lon", "lat"], drop=True)
    return quick_fit(model_of(series, margins=bl.WeibullTail(), adjust=False))


@functools.cache
def default_model(kind):
    """The recommended model: of a "network", of its "low" extremes, or of "one" station."""
    records = bl.simulated_network(sites=12, winters=16).records
    records = {"network": records, "low": 10 - records[:, :4], "one": records[:, 0]}[kind]
    with warnings.catch_warnings(action="ignore", category=bl.BayesLaplaceWarning):
        return bl.Model(records, extremes="low" if kind == "low" else "high")


@functools.cache
def default_fit(kind):
    return quick_fit(default_model(kind))
