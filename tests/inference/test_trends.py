"""Terms on time in the tail of peaks, today's climate, and attribution."""

import dataclasses

import matplotlib.pyplot
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import bayeslaplace as bl
from bayeslaplace.checks.trend import TrendTest
from bayeslaplace.model.peaks.quantile_regression import QuantileRegression
from bayeslaplace.predict.today import in_words
from studies.trends import FIRST, LAST, SUMMER_DAYS, margins_fit, warming_summers
from tests.helpers import with_values

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

HEAT = warming_summers(np.random.default_rng(1), 5, warming=0.08)
THEN = {"year": FIRST}
NEW_SITE = xr.Dataset(coords={"site": ["new"], "x": ("site", [150.0]), "y": ("site", [150.0])})


@pytest.fixture(scope="module")
def fit():
    return margins_fit(HEAT, "year")


def all_year(values):
    """Forty years at three stations, from a function of the years gone by, as a column."""
    days = pd.date_range(f"{FIRST}-01-01", f"{LAST}-12-31")
    age = np.arange(len(days))[:, None] / 365.25
    return xr.DataArray(
        values(age), {"time": days, **HEAT[0, :3].drop_vars("time").coords}, HEAT.dims
    )


def test_the_regression_agrees_with_an_unsmoothed_one():
    column = (HEAT["time.year"].to_numpy()[:, None] - 2000) / 10
    (slopes,) = QuantileRegression.of(HEAT, 1, column, 0.94, False).slopes

    def check_loss(line):
        residuals = HEAT[:, 0].to_numpy() - line[0] - line[1] * column[:, 0]
        return residuals @ (0.94 - (residuals < 0))

    exact = optimize.minimize(check_loss, [28, 0], method="Nelder-Mead").x[1]
    assert slopes.value[0] == pytest.approx(exact, abs=0.05)


def test_years_that_lack_their_summer_make_no_trend():
    noise = np.random.default_rng(0).normal(0, 3, (14610, 3))
    records = all_year(lambda age: 15 - 10 * np.cos(2 * np.pi * age) + noise)
    gappy = records.where((records["time.year"] > 1992) | ~records["time.month"].isin(range(5, 10)))
    assert abs(TrendTest.of(gappy, 1, 365.25).change) < 0.15


def test_the_test_for_a_trend_allows_for_shared_years():
    steady = (warming_summers(np.random.default_rng(seed), 3, 0.0) for seed in range(40))
    tests = [TrendTest.of(records, 1, SUMMER_DAYS) for records in steady]
    spread, errors = np.std([t.change for t in tests]), np.mean([t.error for t in tests])
    assert errors == pytest.approx(spread, rel=0.25)
    assert TrendTest.of(HEAT, 1, SUMMER_DAYS).p_value < 0.01


def test_levels_are_todays_and_move_by_the_trend(fit):
    slopes = fit.idata["posterior"]["station_time_coefficients"][0, :, :, 0].to_numpy()
    assert (np.abs(slopes.mean(axis=0) - HEAT["slope"]) < 3 * slopes.std(axis=0)).all()
    today, then = fit.return_levels([0.05, 50]), fit.return_levels([0.05, 50], when=THEN)
    assert (today["climate"], then["climate"]) == (f"year {LAST}", f"year {FIRST}")
    for rise in (today - then).transpose("period", ...):  # in the bulk, and in the tail
        np.testing.assert_allclose(rise, slopes * (LAST - FIRST), rtol=1e-6)


@pytest.mark.parametrize(("when", "first"), [("records", FIRST), (None, LAST)])
def test_a_risk_sums_the_rates_of_its_years(fit, when, first):
    options = {"at": "s0", "draws": 5}
    level, years = HEAT["mean"][0].item() + 11, range(first, first + 40)
    rates = sum(1 / fit.return_periods(level, when={"year": y}, **options) for y in years)
    risk = fit.exceedance_risk(level, 40, when=when, **options)
    np.testing.assert_allclose(risk, -np.expm1(-rates), rtol=0.01)


def test_areal_levels_simulations_and_catalogues_follow_the_climate(fit):
    results = [
        lambda when: fit.areal_return_levels(20, when=when, draws=8, mc_samples=200),
        lambda when: fit.simulate(when=when, draws=20, seed=1),
        lambda when: fit.return_levels(20, NEW_SITE, when=when, draws=20),
    ]
    trend = fit.idata["posterior"]["time_coefficients"].mean().item() * (LAST - FIRST)
    for result in results:
        assert result(None)["climate"] == f"year {LAST}"
        assert (result(None) - result(THEN)).mean() == pytest.approx(trend, abs=0.6)
    now, then = (fit.catalogue(10, above=30, when=when, seed=1) for when in (None, THEN))
    assert now.attrs["climate"] == f"year {LAST}"
    assert now["storms"].count() > 2 * then["storms"].count()
    assert now["storms"].data.name != then["storms"].data.name


def test_attribution_compares_the_two_climates(fit):
    levels = fit.return_levels(20, per="year", draws=30)
    event = fit.attribution(levels, then=THEN, per="year", draws=30)
    np.testing.assert_allclose(event["return_period_now"], 20, rtol=1e-4)
    earlier = fit.return_levels(20, when=THEN, per="year", draws=30)
    np.testing.assert_allclose(event["intensity_change"], (levels - earlier)[:, 0], rtol=1e-4)
    then, now = (fit.return_periods(32, NEW_SITE, when=w, draws=30)[:, 0] for w in (THEN, None))
    ratio = fit.attribution(32, NEW_SITE, then=THEN, draws=30)["probability_ratio"]
    np.testing.assert_allclose(ratio, then / now)


def test_a_level_that_was_impossible(fit):
    bounded = with_values(fit, station_shape=0.3)
    end = bounded.return_levels(1e12, "s0", draws=1).item()
    event = bounded.attribution(end - 0.1, "s0", then=THEN, draws=1).squeeze()
    assert event["probability_ratio"] == event["return_period_then"] == np.inf
    never = bounded.attribution(end + 5, "s0", then=THEN, draws=1).squeeze()
    assert np.isnan(never["probability_ratio"])
    assert never["intensity_change"] == pytest.approx(event["intensity_change"].item())


def test_a_saved_fit_keeps_its_answers_and_its_default_climate(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(*(f.return_levels([0.05, 50], draws=9) for f in (fit, loaded)))
    earlier = dataclasses.replace(fit._posterior.spec, is_for_today=False)
    assert in_words(earlier, None) == "the records' average over year"


def test_the_plot_shows_the_maxima_and_the_moving_levels(fit):
    matplotlib.use("agg")
    _, fifty, maxima = fit.plot.trend("s1").get_lines()
    np.testing.assert_array_equal(maxima.get_ydata(), HEAT[:, 1].groupby("time.year").max())
    today = fit.return_levels(50, "s1", per="year").median()
    assert fifty.get_ydata()[-1] == pytest.approx(today.item(), abs=0.05)
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize("extremes", ["high", "low"])
def test_amounts_move_by_a_factor_with_seasons_and_a_covariate(extremes):
    noise = np.random.default_rng(0).normal(0, 0.5, (14610, 3))
    flow = all_year(lambda age: np.exp(0.01 * age + 0.4 * np.cos(2 * np.pi * age) + noise))
    flow = flow.assign_coords(warming=("time", (flow["time.year"].to_numpy() - FIRST) / 40))
    fit = margins_fit(flow, "warming + harmonics(1)", extremes=extremes)
    coefficients = fit.idata["posterior"]["time_coefficients"].mean(["chain", "draw"])
    np.testing.assert_allclose(coefficients, [0.4, 0.4, 0], atol=0.07)
    levels = fit.return_levels(5, per="day", draws=40)
    assert levels["climate"] == "warming 0.975"
    sign = 1 if extremes == "high" else -1
    means = 0.395 + 0.4 * np.cos(np.arange(365) / 365 * 2 * np.pi)
    true = optimize.brentq(lambda z: stats.norm.sf(sign * (z - means) / 0.5).sum() - 1 / 5, -5, 5)
    errors = np.log(levels) - true
    assert (abs(errors.mean("sample")) < 3 * errors.std("sample")).all()
    assert errors.std("sample").max() < 0.1


def test_what_cannot_be_done_is_refused_by_name(fit):
    with pytest.raises(ValueError, match="vary by both site and day"):
        bl.Model(HEAT, bl.PeakTail("1 + x * year"))
    with pytest.raises(ValueError, match="leave out at="):
        fit.attribution({"s0": 35}, "s0", then=THEN)
    with pytest.raises(ValueError, match="when= names warming"):
        fit.attribution(35, then={"warming": 0})
