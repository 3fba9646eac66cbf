"""No draw of the tail of peaks rules out what a station has measured."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods.station_records import allowing_records
from studies.simulator import as_sites

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


def bounded(record=None, rise=0.0, years=12):
    """Simulated days with an end point of 1, and one ``record`` at the first station."""
    rng, dates = np.random.default_rng(3), pd.date_range("1990", periods=365 * years)
    values = rng.beta(2, 2.5, (len(dates), 5))
    if record:
        values[2000, 0] = record
    values += rise * np.linspace(0, 1, len(dates))[:, None]
    coords = {"time": dates, **as_sites(rng.uniform(0, 100, (5, 2))).coords}
    return xr.DataArray(values, dims=("time", "site"), coords=coords)


def quick_fit(records, covariates=None):
    model = bl.Model.recommended(records, covariates, repair=False)
    return model.fit(seed=1, method="map", chains=1, draws=1000, progressbar=False)


def test_a_measured_record_has_a_finite_period_there_and_beside_it():
    records = bounded(record=1.005)
    fit = quick_fit(records)
    beside = as_sites(np.array([[records["x"][0], records["y"][0]]]) + 0.01)
    beside = beside.assign_coords(site=["beside"])
    assert np.isfinite(fit.return_periods(1.005, at=["s0"])).all()
    assert np.isfinite(fit.return_periods(1.005, at=beside, seed=1)).mean() > 0.95
    assert not any("far beyond" in note for note in fit.warnings)


def test_a_trend_is_no_freak_record():
    assert not any("far beyond" in note for note in quick_fit(bounded(rise=0.5), "year").warnings)


def test_a_record_that_no_draw_allows_is_named_and_leaves_an_interval():
    fit = quick_fit(bounded(record=1.2, years=60))
    assert any("At s0, the most extreme record lies far beyond" in note for note in fit.warnings)
    assert len(np.unique(fit.return_levels(100, at=["s0"]))) >= 20


def test_draws_are_weighted_by_the_chance_of_the_record():
    """Half of the draws put the first station's exponential tail where its record has the chance
    1/4,000. That is a weight of a quarter, so a fifth of them remain."""
    spec, count = bl.Model(bounded(), repair=False)._spec, 40_000
    peaks = spec.peaks
    numbers = np.stack([np.tile(e.value, (count, 1)) for e in (peaks.size, peaks.scale)] * 2)[:3]
    numbers[2] = 0.5
    threshold, log_scale, shape = (x[0] for x in peaks.tail(*numbers[:, 0]))
    assert shape == pytest.approx(1, abs=0.01)
    rarity = np.log(4000 * peaks.rate * len(spec.values) / spec.records_per_year)
    shift = spec.values[:, 0].max() - rarity * np.exp(log_scale) - threshold
    numbers[0, ::2, 0] = peaks.sizes.size(peaks.sizes.level(numbers[0, 0, 0]) + shift)
    allowed = allowing_records(spec, numbers, np.random.default_rng(0))
    assert np.mean(allowed[0, :, 0] == numbers[0, 0, 0]) == pytest.approx(0.2, abs=0.015)
    np.testing.assert_array_equal(allowed[:, 1::2], numbers[:, 1::2])
    np.testing.assert_array_equal(allowed[..., 1:], numbers[..., 1:])
