"""The tail of peaks, against brute force and closed forms, without any sampler."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods.peak_margins import calibrate_peaks
from bayeslaplace.maths.namespace import NUMPY
from bayeslaplace.model.peaks.estimates import Estimates, correlation_of_errors
from bayeslaplace.model.peaks.events import is_peak
from bayeslaplace.model.peaks.excesses import Peaks, growth, moments_at
from bayeslaplace.model.peaks.tail import log_days, log_peaks
from studies.simulator import as_sites

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


def simulated(memory=0.0, years=30, sites=6, seed=0):
    """Standard exponential on each day, with correlated stations."""
    rng, dates = np.random.default_rng(seed), pd.date_range("1980", periods=365 * years)
    news = 0.9 * rng.normal(size=(len(dates), 1)) + 0.19**0.5 * rng.normal(size=(len(dates), sites))
    normal = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], news, axis=0)
    coords = {"time": dates, **as_sites(rng.uniform(0, 100, (sites, 2))).coords}
    return xr.DataArray(-stats.norm.logsf(normal), dims=("time", "site"), coords=coords)


RECORDS = simulated()


def spec_of(records, **options):
    return bl.Model(records, repair=False, **options)._spec


def unpooled_levels(spec, years=50):
    """From each station's own three numbers."""
    estimates = spec.peaks.size, spec.peaks.scale, spec.peaks.shape
    values = spec.margin_layout.all.read(np.hstack([e.value for e in estimates]), {}, NUMPY)
    return spec.predictors.at_stations(values).level(-np.log(spec.records_per_year * years))


@given(st.integers(0, 1000), st.integers(1, 9))
def test_a_peak_is_the_highest_of_its_window(seed, separation):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(80) < 0.1, np.nan, rng.random(80))
    windows = [values[max(day - separation, 0) : day + separation + 1] for day in range(80)]
    expected = [value == np.nanmax([*w, 0]) for value, w in zip(values, windows, strict=True)]
    np.testing.assert_array_equal(is_peak(values[:, None], separation)[:, 0], expected)


@pytest.mark.parametrize("shape", [-0.5, 1.0, 2.5])
def test_the_tabulated_moments_and_their_variances_are_those_of_samples(shape):
    rng, moments, count = np.random.default_rng(1), moments_at(4.5), 400
    excesses = growth(rng.standard_exponential((2000, count)), shape, 4.5)
    means, spreads = stats.lmoment(excesses, [1, 2], axis=1)
    l_cv = np.interp(shape, moments.shape, moments.l_cv)
    assert np.mean(spreads / means) == pytest.approx(l_cv, abs=0.002)
    assert means.mean() == pytest.approx(moments.at(l_cv, moments.mean), rel=0.005)
    columns = moments.log_mean_variance, moments.l_cv_variance
    measured = count * np.var([np.log(means), spreads / means], axis=1)
    np.testing.assert_allclose(measured, [moments.at(l_cv, c) for c in columns], rtol=0.12)
    peaks = Peaks.of(np.append(excesses[0], 0), np.zeros(count + 1, int), 0, count)
    assert peaks.l_cv == pytest.approx(spreads[0] / means[0])


@given(st.floats(-25, -0.1), st.floats(1, 30), st.floats(0, 1))
def test_days_and_peaks_convert_both_ways(log_chance, duration, shortening):
    values = {"rate": 0.005, "duration": duration, "shortening": shortening}
    peaks = log_peaks(log_chance, values, NUMPY)
    assert log_days(peaks, values, NUMPY) == pytest.approx(log_chance, abs=1e-8)


def test_one_more_peak_hardly_moves_a_tail_whose_rounding_changed():
    values = 20 + np.random.default_rng(0).exponential(3, 2000)
    values = np.append(values[:1000].round(), values[1000:].round(1))
    l_cvs = [Peaks.of(values, np.zeros(2000, int), 1.0, count).l_cv for count in range(300, 500)]
    assert np.abs(np.diff(l_cvs)).max() < 0.01
    assert np.mean(l_cvs) == pytest.approx(0.5, abs=0.02)


def test_yearly_lows_that_make_a_bell_keep_only_its_tail():
    records = simulated(0.99, years=60)
    flows = records.copy(data=np.exp(-stats.norm.isf(np.exp(-records))))
    assert spec_of(flows, extremes="low").peaks.rate < 1 <= spec_of(flows).peaks.rate


def test_longer_events_get_fewer_peaks_further_apart():
    brief, lasting = spec_of(RECORDS).peaks, spec_of(simulated(0.95)).peaks
    assert (brief.separation, round(brief.rate)) == (3, 5)
    assert lasting.separation > 10
    assert lasting.rate < 2


@pytest.mark.parametrize("memory", [0.0, 0.95])
def test_daily_levels_are_those_of_the_days(memory):
    levels = unpooled_levels(spec_of(simulated(memory, years=200, sites=3)), years=2)
    assert levels.mean() == pytest.approx(np.log(2 * 365), abs=0.25)


@settings(max_examples=5)
@given(st.floats(1e-5, 1e3), st.floats(-300, 300), st.permutations(range(6)))
def test_units_offsets_and_the_order_of_stations_change_nothing(factor, offset, order):
    changed = unpooled_levels(spec_of(factor * (RECORDS[:, order] + offset)))
    expected = unpooled_levels(spec_of(RECORDS))[order]
    np.testing.assert_allclose(changed / factor - offset, expected, rtol=1e-5)


def test_neighbours_tell_what_a_station_missed():
    clean, mended, alone = [], [], []
    for records in (simulated(seed=seed) for seed in range(4)):
        stormiest = records.mean("site") > records.mean("site").quantile(0.99)
        clean.append(unpooled_levels(spec_of(records), 5))
        for j in range(6):
            gappy = records.where(~stormiest | (records["site"] != f"s{j}"))
            mended.append(unpooled_levels(spec_of(gappy), 5)[j])
            alone.append(unpooled_levels(spec_of(gappy[:, j : j + 1]), 5)[0])
    assert np.mean(mended) == pytest.approx(np.mean(clean), rel=0.03)
    assert np.mean(alone) < 0.85 * np.mean(clean)


def test_a_short_record_is_corrected_by_its_neighbours_years():
    rng, exposure = np.random.default_rng(2), np.ones((40, 5))
    exposure[5:, 0] = 0
    errors = []
    for _ in range(200):
        yearly = 0.9 * rng.normal(size=(40, 1)) + 0.19**0.5 * rng.normal(size=(40, 5))
        means = np.average(yearly, axis=0, weights=exposure)
        anomalies = (yearly - means) * exposure
        found = Estimates.over_years(means, np.ones(5), anomalies, exposure, 1 - np.eye(5))
        errors.append([means[0], found.value[0], found.covariance[0, 0] ** 0.5])
    plain, corrected, stated = np.sqrt(np.mean(np.square(errors), axis=0))
    assert corrected < 0.65 * plain
    assert corrected == pytest.approx(stated, rel=0.15)


def test_the_recovered_surfaces_follow_the_whole_normal_model():
    summit = RECORDS * np.array([1, 1, 1, 1, 1, 2.5])
    spec, rng = spec_of(summit), np.random.default_rng(0)
    estimate = calibrate_peaks(spec).adjustment
    fixed = {h.name: 0.05 for s in spec.layout.effects for h in s.hyperparameters}
    draws = {n: np.full(20_000, 40.0 if "range" in n else v) for n, v in fixed.items()}
    drawn, observed = estimate.draw_surfaces(spec, draws, rng, 1), estimate.observed[0]
    assert observed.outlying_variance.argmax() == 5
    effects = 0.05**2 * (np.exp(-spec.geometry.distances / 40) + np.eye(6))
    noise = observed.sampling_covariance
    gain = noise @ np.linalg.inv(observed.errors + effects)
    sds = np.sqrt(np.diag(noise - gain @ noise))
    standard = (drawn["station_size"] - spec.peaks.size.value + gain @ observed.residuals) / sds
    np.testing.assert_allclose(standard.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(standard.std(axis=0), 1, atol=0.03)


def test_a_levels_spread_is_that_of_its_estimates_over_many_records():
    """The errors of size and scale add up: drawn apart, a 2-year level is a fifth too sure."""
    rng, alike = np.random.default_rng(0), simulated(years=20, sites=250)
    spec = spec_of(alike.copy(data=rng.standard_exponential(alike.shape)))
    estimates = spec.peaks.size, spec.peaks.scale, spec.peaks.shape
    between_records = np.corrcoef([each.value for each in estimates])
    np.testing.assert_allclose(correlation_of_errors(estimates), between_records, atol=0.15)
    unpooled = {h.name: np.ones(100) for s in spec.layout.effects for h in s.hyperparameters}
    drawn = calibrate_peaks(spec).adjustment.draw_surfaces(spec, unpooled, rng, 1)
    stated = spec.predictors.at_stations(drawn).level(-np.log(365 * 2)).std(axis=0)
    assert stated.mean() == pytest.approx(unpooled_levels(spec, 2).std(), rel=0.1)


def test_two_years_do_not_tie_the_errors_together():
    of_years = [Estimates(np.zeros(1), np.eye(1), np.array([[x], [-x]])) for x in (1.0, -3.0, 0.0)]
    expected = [[1, -0.5, 0], [-0.5, 1, 0], [0, 0, 1]]
    np.testing.assert_allclose(correlation_of_errors(of_years), expected)


def test_independent_stations_keep_a_range_above_zero():
    spec = spec_of(RECORDS, correlation=bl.Matern(smoothness=1e-3))
    field = spec.layout.field
    values = field.read(np.array(field.start) + 4, {}, NUMPY)
    np.testing.assert_allclose(spec.weather(values).kinds[0][1].among(spec.places), np.eye(6))


def test_dry_rivers_and_stations_with_only_days_of_records_are_fitted():
    normal = stats.norm.isf(np.exp(-simulated(0.95)))
    flows = RECORDS.copy(data=np.exp(-normal) * [1, 10, 100, 1, 1, 1])
    flows[:, 0] = (flows[:, 0] - 0.7).clip(0)  # dry on over a third of the days
    flows[40:, 5] = np.nan
    model = bl.Model(flows, extremes="low", repair=False)
    fit = model.fit(seed=1, method="map", chains=1, draws=200)
    levels = fit.return_levels([2, 1000], per="year")
    assert levels.min() == 0
    assert levels.sel(site="s0", period=2).median() < 0.01
    widths = np.log1p(levels.sel(period=2)).std("sample")
    assert widths.sel(site="s5") > widths.sel(site="s4")
    assert fit.simulate(draws=50, seed=1).min() >= 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bl.PeakTail(shape=1.0), "takes no shape"),
        (lambda: bl.PeakTail(above=20), "takes no above"),
        (lambda: bl.Model(RECORDS, bl.PeakTail(), inference="joint"), "need a tail of days"),
        (lambda: bl.Model(RECORDS[:400], bl.PeakTail()), "2 years"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(make, message):
    with pytest.raises(ValueError, match=message):
        make()
