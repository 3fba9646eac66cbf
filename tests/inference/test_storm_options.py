"""``lasting``, ``drift`` and ``range_formula`` as options of a model."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.checks import held_out
from bayeslaplace.inference.likelihoods.field_summary import Summary
from bayeslaplace.inference.likelihoods.lag_counts import LAGS, LagCounts
from bayeslaplace.inference.likelihoods.pair_counts import Counts, PairCounts
from bayeslaplace.maths.classes import CELLS
from studies.storm_coverage import LASTING
from studies.storm_simulator import Storms, network
from tests.helpers import assert_recovers, central_difference, places_of, with_values

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

MOVING = dataclasses.replace(LASTING, drift_east_km=250)
GUSTS, SEASONAL = network(1, MOVING, sites=7), network(2, Storms(summer=1.0), sites=7)
WINTER, SUMMER = {"year_phase": 0.01}, {"year_phase": 0.5}


def model_of(records, margins=None, **options):
    options = {"inference": "pairs"} | options
    return bl.Model.paper(records, margins or bl.WeibullTail(), bl.Exponential(), **options)


def quick(records, margins=None, **options):
    return model_of(records, margins, **options).fit(seed=1, method="map", chains=1, draws=200)


@pytest.fixture(scope="module")
def lasting():
    return quick(GUSTS, lasting=True, drift=True)


@pytest.fixture(scope="module")
def seasonal():
    return quick(SEASONAL, range_formula="harmonics(1)")


def test_memories_and_drift_are_recovered_and_beat_independent_days(lasting):
    truth = dataclasses.asdict(MOVING)
    assert_recovers(
        lasting, {name: truth[name] for name in truth.keys() - {"summer", "storm_size_km"}}
    )
    assert lasting.idata["posterior"]["drift_east_km"].quantile(0.05) > 0
    table = bl.compare({"plain": quick(GUSTS), "lasting": lasting}, part="dependence")
    assert table["verdict"].to_dict() == {"lasting": "best", "plain": "worse"}


def test_one_step_without_a_fold_goes_where_a_refit_does(lasting):
    posterior, spec = lasting._posterior, lasting._posterior.spec
    folds, own = held_out.assign_folds(spec, 4), spec.layout.of_field
    centres, largest = held_out._stepped(posterior, [folds == fold for fold in range(4)])
    settings = spec, "map"
    refit = held_out._refit((*settings, folds == 0, np.random.default_rng(0)))
    stepped, refitted = (spec.coordinates(spec.complete(c)) for c in (centres[0], refit))
    draws = posterior.coordinates[:, own]
    with_step, without = (
        np.linalg.norm((guess - refitted[own]) / draws.std(axis=0))
        for guess in (stepped[own], draws.mean(axis=0))
    )
    assert largest < 2.5
    assert with_step < 0.85 * without


@pytest.mark.parametrize("point", [(0.3, -0.7), (3.0, 1.0), (9.0, -6.0), (-20.0, 20.0)])
def test_the_summary_keeps_a_plateau_and_a_slope_beyond_its_table(point):
    def mean(point):
        return np.array([np.tanh(point[0]) - point[1], 2 * point[1]])

    zeros, slope, step = np.zeros(2), np.array([[1.0, -1], [0, 2]]), np.full(2, 0.5)
    summary, point = Summary.tabulated(mean, zeros, zeros, slope, step, 1), np.array(point)
    residual = np.sqrt(-2 * summary.log_likelihood(point)[0])
    assert residual == pytest.approx(np.linalg.norm(mean(point)), abs=0.15)
    crossed = dataclasses.replace(summary, interactions=np.arange(8.0).reshape(2, 2, 2) / 10)
    numeric = central_difference(lambda p: crossed(p)[0], point + 0.01)
    np.testing.assert_allclose(crossed(point + 0.01)[1], numeric, rtol=1e-5, atol=1e-6)


def test_a_peak_that_only_the_table_has_is_shut_out():
    def additive(point):
        return np.array([point[0] - point[1], point[1] * (1 - point[1] / 3)])

    def true(point):
        return additive(point) + np.array([0, 1]) * max(point.min() - 1.5, 0) * 4

    zeros, slope, step = np.zeros(2), np.array([[1.0, -1], [0, 1]]), np.full(2, 0.6)
    table = Summary.tabulated(true, zeros, zeros, slope, step, 1)
    false_peak, near, starts = np.full(2, 3.0), np.array([0.8, 0.5]), np.array([[4.0, 4], [-1, 1]])
    fenced = table.fenced(true, zeros, 0.01, starts)
    assert table(false_peak)[0] > -0.1 > -15 > fenced(false_peak)[0]
    assert fenced(near)[0] == pytest.approx(table(near)[0], abs=1e-3)
    numeric = central_difference(lambda point: fenced(point)[0], false_peak - 0.1)
    np.testing.assert_allclose(fenced(false_peak - 0.1)[1], numeric, rtol=1e-5)
    assert not table.fenced(additive, zeros, 0.01, starts).fences


def test_a_fence_is_gentle_only_where_no_draw_goes():
    zeros, ones = np.zeros(2), np.ones(2)
    table = Summary.tabulated(lambda point: point, zeros, 3 * ones, np.eye(2), ones, 1)
    fenced = dataclasses.replace(table, fences=(ones / 2,))
    line = np.linspace(0, 10, 200)[:, None] * ones
    heights, exact = (np.array([f(p)[0] for p in line]) for f in (fenced, fenced.log_likelihood))
    is_possible = exact > exact.max() - 80
    np.testing.assert_array_equal(heights[is_possible], exact[is_possible])
    assert (np.diff(heights) < 0).all()
    assert exact[-1] < -1e7 < -2000 < heights[-1]


def test_the_range_follows_the_seasons(seasonal):
    cos, sin = (name for name in seasonal.summary().index if name.startswith("log_range"))
    assert_recovers(seasonal, {cos: 1.0, sin: 0.0, "range_km": 500})
    winter, summer = (seasonal.theory.correlation(when=w, draws=9).mean() for w in (WINTER, SUMMER))
    assert winter > seasonal.theory.correlation(draws=9).mean() > summer
    assert seasonal.leave_one_station_out(draws=4).loc["model", "coverage_90"] > 0.85
    table = bl.compare({"plain": quick(SEASONAL), "seasonal": seasonal}, part="dependence")
    assert table["verdict"].to_dict() == {"seasonal": "best", "plain": "worse"}


def test_areal_levels_mix_the_ranges_as_simulated_years_do(seasonal):
    fit = with_values(seasonal, log_range=[2.0, 0.0])
    periods = [
        fit.areal_return_periods(27, when=when, draws=1, mc_samples=20_000, per="day").item()
        for when in (WINTER, None, SUMMER)
    ]
    assert periods[0] > 1.2 * periods[1] > 1.44 * periods[2]
    days = fit.catalogue(300, above=27, draws=1, seed=1, per="day")
    storms = days["storms"].isel(site=0).count().compute()
    assert abs(storms - 300 / periods[1]) < 4 * np.sqrt(storms)


def test_catalogues_hold_whole_storms_as_often_as_periods_per_storm_say(lasting):
    fit = with_values(lasting)
    catalogue = fit.catalogue(200, above=27, draws=1, seed=1).compute()
    count = int(catalogue["duration"].count())
    per_storm, per_day = (
        200 / fit.areal_return_periods(27, draws=1, mc_samples=20_000, per=per).item()
        for per in ("storm", "day")
    )
    assert abs(count - per_storm) < 4 * np.sqrt(count) + 0.02 * count < per_day - per_storm
    assert catalogue["duration"].max() > 3
    assert (catalogue["storms"].max("site") > 27).sum() == count


def test_consecutive_days_have_the_margins_and_the_storms_of_the_levels(lasting):
    fit, site = with_values(lasting), GUSTS["site"].values[:1]
    days = fit.simulate(site, days=4000, draws=40, seed=1)
    assert days.dims == ("sample", "day", "site")
    is_high = days.to_numpy()[..., 0] > 25
    starts = is_high & ~np.any([np.roll(is_high, lag, axis=1) for lag in (1, 2, 3)], axis=0)
    for per, events in {"day": is_high, "storm": starts}.items():
        period = fit.return_periods(25, site, per=per, draws=1).item()
        assert events.mean() * 365.25 * period == pytest.approx(1, abs=0.08)


def test_simulated_days_pass_through_several_days_of_records_and_go_on(lasting):
    peak = int(GUSTS.mean("site").argmax("time"))
    given = GUSTS.isel(time=[peak - 2, peak]).copy()
    given[0, 1] = np.nan
    days = lasting.simulate(given=given, days=30, draws=30, seed=1)
    assert days["time"].values[2] == given["time"].values[1]
    np.testing.assert_array_equal(days[0, 2].where(given[1].notnull().values), given[1])
    assert days[:, 0, 1].std() > 0
    means = days.mean(["sample", "site"])
    assert min(means[1], means[3]) > means[-1] + 3
    assert lasting.simulate(given=given, draws=2).sizes["day"] == 3
    with pytest.raises(ValueError, match="spans 3 days"):
        lasting.simulate(given=given, days=2)


def test_a_large_grid_takes_a_storm_given_one_site(lasting):
    x, y = np.mgrid[0:600:40j, 0:600:40j].reshape(2, -1)
    grid = xr.Dataset(
        coords={"site": np.arange(1600).astype(str), "x": ("site", x), "y": ("site", y)}
    )
    storms = lasting.simulate(grid, {"S00": 40.0}, draws=8, seed=1).mean("sample")
    km = np.hypot(*(places_of(grid) - places_of(GUSTS)[0]).T)
    assert storms[km < 30].mean() > 35 > 30 > storms[km > 400].mean()


def test_a_saved_fit_simulates_the_same(lasting, seasonal, tmp_path):
    for fit, days in ((lasting, 5), (seasonal, None)):
        fit.save(tmp_path / "fit.nc", overwrite=True)
        again = bl.load(tmp_path / "fit.nc")
        xr.testing.assert_identical(*(f.simulate(days=days, draws=3, seed=1) for f in (fit, again)))


def test_run_length_judges_the_fits_own_memory(lasting):
    forgetful = with_values(lasting, field_memory=0.0, scale_memory=0.0, slow_share=1e-3)
    assert not forgetful.check(draws=100).loc["run_length", "passed"]


def test_days_apart_are_counted_across_gaps_and_missing_dates():
    rng = np.random.default_rng(0)
    values, numbers = rng.normal(size=(400, 3)), np.sort(rng.choice(480, 400, replace=False))
    values[rng.random(values.shape) < 0.1] = np.nan
    tally = PairCounts(values, GUSTS.indexes["site"][:3], 0.8)
    lagged, classes = LagCounts(tally, numbers, places_of(GUSTS)[:3]), np.full((500, 3), -1)
    ranks = tally.classes.toarray().reshape(400, 4, 3).transpose(0, 2, 1) @ [1, 2, 3, 4]
    classes[numbers] = np.where(np.isnan(values), -1, ranks)
    expected = [
        (CELLS[:, None] == np.sort([classes[:-lag, a], classes[lag:, b]], axis=0).T).all(-1).sum(-1)
        for lag in LAGS
        for a, b in zip(lagged.first, lagged.second, strict=True)
    ]
    counts = lagged.counts(np.ones(400), tally.classes)
    np.testing.assert_allclose(counts.pairs, lagged.weights[:, None] * expected)
    terms = Counts(rng.normal(size=counts.pairs.shape), rng.normal(size=2))
    total = (terms.pairs * counts.pairs).sum() + terms.days @ counts.days
    assert lagged.by_day(terms, tally.classes).sum() == pytest.approx(total)


def test_a_calm_season_does_not_pass_for_a_local_one():
    steady = network(3, Storms(), sites=7)
    records = steady * (1 + 0.15 * np.cos(2 * np.pi * steady["time"].dt.dayofyear / 365.25))
    with pytest.warns(bl.BayesLaplaceWarning, match="same terms into the margins"):
        fit = quick(records, range_formula="harmonics(1)")
    assert_recovers(fit, {name: 0 for name in fit.summary().index if name.startswith("log_range")})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lasting": True, "inference": "two-stage"}, "lasting.* only with"),
        ({"field": "regimes", "inference": "two-stage"}, "regimes.* needs"),
        ({"field": "regimes", "lasting": True}, "regimes.* needs"),
        ({"drift": True}, "needs lasting=True"),
        ({"smallest_scale_km": -3}, "a distance from 0"),
        ({"range_formula": "x"}, "varies by site"),
        ({"range_formula": "1"}, "needs a term"),
        ({"range_formula": "nao"}, "needs the covariate 'nao'"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        model_of(GUSTS, **options)


def test_what_cannot_be_predicted_is_refused(seasonal):
    with pytest.raises(ValueError, match="two or more stations"):
        model_of(GUSTS.isel(site=[0]), lasting=True)
    with pytest.raises(ValueError, match="lasting=True"):
        seasonal.simulate(days=3)
