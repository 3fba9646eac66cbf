"""The default catalogue against simulated records whose storms last, and whose years differ."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

import bayeslaplace as bl
from bayeslaplace.predict.catalogue import _log_days
from bayeslaplace.predict.clustering import RARITIES, Clustering
from bayeslaplace.predict.storm_arrivals import Arrivals
from tests.helpers import with_values

YEARS, SITES = 80, 6
SIZES = xr.DataArray(np.linspace(1, 1.5, SITES), {"site": list("abcdef")})
ABOVE = 30 * SIZES


@pytest.fixture(scope="module")
def records():
    rng, time = np.random.default_rng(1), pd.date_range("1940-07-01", periods=365 * YEARS)
    x, y = rng.uniform(0, 100, (2, SITES))
    correlation = np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / 150)
    fresh = rng.multivariate_normal(np.zeros(SITES), correlation, len(time))
    weather = signal.lfilter([0.6], [1, -0.8], fresh, axis=0)
    stormy_year = np.repeat(rng.normal(0, 0.3, YEARS), 365)[:, None]
    calm_month = 0.01 * (time.month != 6)[:, None]  # so that years turn in July
    values = 10 * stats.weibull_min(2).isf(stats.norm.sf(weather + stormy_year + calm_month)) + 8
    coords = {"time": time, "site": SIZES["site"], "x": ("site", x), "y": ("site", y)}
    return xr.DataArray(values, coords, ("time", "site")) * SIZES


@pytest.fixture(scope="module")
def fit(records):
    return bl.Model(records).fit(seed=1, method="map", chains=1, draws=200)


@pytest.fixture(scope="module")
def storms(fit):
    return fit.catalogue(4000, above=ABOVE[::-1], seed=1).compute(scheduler="synchronous")


def storms_by_year(records):
    days = np.flatnonzero((records > ABOVE).any("site"))
    starts = days[np.diff(days, prepend=-9) > 3]
    return np.bincount(starts // 365, minlength=YEARS), len(days) / YEARS


def test_storms_come_as_often_and_as_unevenly_as_in_the_records(records, storms):
    recorded, days = storms_by_year(records)
    counts = storms["storms"].count("site").astype(bool).sum("storm")
    assert recorded.var() > 1.5 * recorded.mean()
    assert days > 1.8 * recorded.mean()
    assert counts.mean() == pytest.approx(recorded.mean(), rel=0.1)
    assert counts.var() == pytest.approx(recorded.var(), rel=0.2)


def test_each_storm_passes_some_sites_own_level(storms):
    excess = (storms["storms"] / ABOVE).max("site")
    assert 1 - 1e-6 < excess.min() < 1.001
    np.testing.assert_array_equal(storms["above"], ABOVE)
    assert "above" not in storms.attrs


def test_the_extremal_index_of_a_tail_of_days_is_inverted_exactly():
    curves = -np.outer([0.5, 1.5], np.exp(-0.2 * RARITIES))
    clustering = Clustering(curves, np.array([1, 0]))
    log_days = -np.random.default_rng(0).uniform(0.01, 30, (200, 2))
    np.testing.assert_allclose(
        _log_days(clustering, clustering.log_storms(log_days)), log_days, 1e-6
    )


@pytest.mark.parametrize("per", ["storm", "day"])
def test_every_site_keeps_its_return_levels(fit, per):
    fit, years, periods = with_values(fit), 2000, np.array([1, 10])
    storms = fit.catalogue(years, above=0.95 * ABOVE, draws=1, seed=2, per=per)
    levels = fit.return_levels(periods, per=per, draws=1).isel(sample=0, drop=True)
    counts = (storms["storms"] > levels).sum(["year", "storm"]).compute(scheduler="synchronous")
    expected = years / periods
    assert (abs(counts.transpose("site", "period") - expected) < 4 * np.sqrt(expected)).all()


def test_by_default_each_site_has_its_own_threshold(fit):
    relative = fit.catalogue(1, seed=1)["above"] / SIZES
    np.testing.assert_allclose(relative, float(relative.mean()), rtol=0.03)


def test_a_level_beyond_the_records_and_one_site_alone_are_served(fit):
    assert fit.catalogue(3, above=1000, seed=1)["storms"].count() == 0
    assert fit.catalogue(3, "a", above=ABOVE, seed=1)["storms"].min() > 30


def test_unclear_requests_are_refused_by_name(fit):
    with pytest.raises(ValueError, match="above has no finite number for f"):
        fit.catalogue(1, above=ABOVE[:-1])
    with pytest.raises(ValueError, match="per="):
        fit.catalogue(1, per="year")
    with pytest.warns(bl.BayesLaplaceWarning, match="run into each other"):
        fit.catalogue(1, above=12)


@pytest.mark.parametrize("dispersion", [-0.02, 0, 0.3])
def test_the_yearly_number_of_draws_has_its_two_moments(dispersion):
    draws = Arrivals(12.5, dispersion).draws(np.full(200_000, 365), np.random.default_rng(0))
    assert draws.mean() == pytest.approx(29.2, rel=0.005)
    assert draws.var() == pytest.approx(29.2 + dispersion * 29.2**2, rel=0.03)
