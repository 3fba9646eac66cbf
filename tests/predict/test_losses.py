import warnings

import dask
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl

NAN = np.nan
VALUE = {"b": 10.0, "a": 100.0}


def catalogue(values, sites="ab", **coords):
    values = np.asarray(values, "f4")
    coords |= {"year": np.arange(len(values)), "site": list(sites)}
    return xr.Dataset({"storms": (("year", "storm", "site"), values)}, coords, {"above": 20.0})


def linear(gust):
    return ((gust - 20) / 100).clip(0, 1)


@pytest.fixture
def storms():
    calm = [NAN, NAN]
    return catalogue([[[30, 10], [25, 70]], [calm, calm], [[NAN, 40], calm]])


def poisson_years(rng, rates, years_each):
    """Storms at one site whose losses are standard exponential, at each draw's own rate."""
    counts = rng.poisson(np.repeat(rates, years_each))
    values = 20 + rng.standard_exponential((len(counts), counts.max(), 1))
    values[np.arange(counts.max()) >= counts[:, None]] = NAN
    draws = np.arange(len(counts)) // years_each
    return catalogue(values, "a", posterior_draw=("year", draws))


def test_losses_are_those_worked_by_hand(storms):
    result = bl.losses(storms, VALUE, linear)
    np.testing.assert_allclose(result["event_loss"], [[10, 5 + 5], [NAN, NAN], [2, NAN]])
    np.testing.assert_allclose(result["annual_loss"], [20, 0, 2])
    assert result["aal"] == pytest.approx(22 / 3)
    assert result["aal_mc_error"] == pytest.approx(stats.sem([20, 0, 2]))
    assert result["oep"].sel(period=2) == result["aep"].sel(period=2) == pytest.approx(2)


def test_nothing_is_computed_until_asked_and_chunks_change_nothing(storms):
    def refuse(*_, **__):
        raise AssertionError("computed too early")

    with dask.config.set(scheduler=refuse):
        lazy = bl.losses(storms.chunk(year=1, site=1), VALUE, linear)
    assert all(dask.is_dask_collection(variable) for variable in lazy.values())
    xr.testing.assert_identical(lazy.compute(), bl.losses(storms, VALUE, linear))


def test_values_and_damage_curves_match_sites_by_label(storms):
    value = xr.DataArray([10, 100], {"site": ["b", "a"]}, attrs={"units": "EUR"})
    start = xr.DataArray([60, 20], {"site": ["b", "a"]})
    result = bl.losses(storms, value, lambda gust: (-start + gust).clip(0) / 100)
    np.testing.assert_allclose(result["annual_loss"], [10 + 5 + 1, 0, 0])
    assert result["oep"].attrs["units"] == "EUR"
    from_table = bl.losses(
        storms, pd.Series(VALUE), lambda gust: np.interp(gust, [20, 120], [0, 1])
    )
    assert from_table["aal"] == pytest.approx(22 / 3)


def test_the_curves_are_those_of_a_compound_poisson_year():
    periods = np.array([2, 10, 100])
    storms = poisson_years(np.random.default_rng(1), [3.0], 40_000)
    result = bl.losses(storms, 100, linear, periods)
    worst = np.log(3 / -np.log1p(-1 / periods))
    total = stats.ncx2(1e-9, 6).isf(1 / periods) / 2  # a Poisson sum of exponentials
    for name, exact in {"aal": 3, "oep": worst, "aep": total}.items():
        assert (abs(result[name] - exact) < 3.5 * result[f"{name}_mc_error"]).all()
        assert result[f"{name}_posterior_sd"].isnull().all()  # one draw has no spread to show


def test_the_posteriors_spread_and_the_monte_carlo_error_are_told_apart():
    """Over 60 catalogues, whose rates of storms have a known lognormal posterior."""
    rng, posterior = np.random.default_rng(2), stats.lognorm(0.3, scale=2)
    catalogues = (poisson_years(rng, posterior.rvs(100, rng), 60) for _ in range(60))
    runs = [bl.losses(one, 100, linear, [10, 500]).drop_dims("year") for one in catalogues]
    results = xr.concat(runs, "run")
    assert results["oep_posterior_sd"].sel(period=500).isnull().all()
    results = results.sel(period=10)
    assert results["aal_posterior_sd"].mean() == pytest.approx(posterior.std(), rel=0.05)
    # A draw's own level is the log of its rate, plus a constant.
    assert results["oep_posterior_sd"].mean() == pytest.approx(0.3, rel=0.1)
    for name in ("aal", "oep", "aep"):
        assert results[f"{name}_mc_error"].mean() == pytest.approx(results[name].std(), rel=0.25)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": {"a": 1}}, "no finite number for b"),
        ({"value": VALUE | {"c": 1}}, "catalogue lacks.*: c"),
        ({"value": [1, 2, 3]}, "each of the 2 sites"),
        ({"value": {"a": -1, "b": 1}}, "negative at a"),
        ({"damage": lambda gust: (gust - 20) / 100}, "from 0 to 1"),
        ({"damage": lambda gust: linear(gust).sel(site=["a"])}, "gave nan .* at b"),
        ({"damage": lambda gust: 0.5}, "one share for each"),
        ({"periods": [1]}, "must exceed 1"),
    ],
)
def test_what_would_give_a_wrong_loss_is_refused(change, message, storms):
    with pytest.raises(ValueError, match=message):
        bl.losses(storms, **{"value": VALUE, "damage": linear} | change)


def test_an_unfinished_store_is_refused(storms):
    with pytest.raises(ValueError, match="unfinished store"):
        bl.losses(storms.assign(written=("year", [1, 0, 1])), VALUE, linear)


def test_doubtful_requests_warn(storms):
    with pytest.warns(bl.BayesLaplaceWarning, match="milder storms are missing at a, b"):
        bl.losses(storms, VALUE, lambda gust: linear(gust + 1))
    with pytest.warns(bl.BayesLaplaceWarning, match="shares over 1"):
        bl.losses(storms, VALUE, lambda gust: 100 * linear(gust))
    with pytest.warns(bl.BayesLaplaceWarning, match="3 years says nothing.*: 10"):
        assert bl.losses(storms, VALUE, linear, [2, 10])["oep"].isnull().values.tolist() == [0, 1]
    with warnings.catch_warnings(action="error"):
        bl.losses(storms, VALUE, lambda gust: gust >= 20)


def test_the_plot_sets_a_storm_at_its_period(request):
    fit = bl.load(request.config.rootpath / "tests/inference/saved/format-2-recommended.nc")
    storms = poisson_years(np.random.default_rng(3), [3.0], 5000)
    curves, ax = bl.losses(storms, 100, linear), matplotlib.figure.Figure().subplots()
    ten_year = curves["oep"].sel(period=10).item()
    with pytest.warns(bl.BayesLaplaceWarning, match="loss of Doom"):
        fit.plot.losses(curves, events={"Ann": ten_year + np.array([-1, 0, 1]), "Doom": 99}, ax=ax)
    (name,) = (text for text in ax.texts if text.get_text() == "Ann")
    assert name.xy == pytest.approx((10, ten_year), rel=0.01)
    (line,) = (line for line in ax.lines if "AEP" in line.get_label())
    np.testing.assert_array_equal(line.get_ydata(), curves["aep"])
