"""The threshold ladders, against known answers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.checks import stability
from tests.plots.fits import model_of


def ladder(estimate, values, tail):
    time = pd.date_range("1950-01-01", periods=len(values))
    records = xr.DataArray(values, coords={"time": time})
    return np.array(estimate(model_of(records, margins=tail)._spec, np.array([0]))).T


def test_pareto_shapes_are_scipys():
    values = stats.genpareto.rvs(0.1, size=8000, random_state=1)
    thresholds, shapes, _ = ladder(stability.shapes, values, bl.ParetoTail())
    assert len(thresholds) > 8
    for threshold, shape in zip(thresholds[:8], shapes, strict=False):
        excess = values[values > threshold] - threshold
        assert shape == pytest.approx(stats.genpareto.fit(excess, floc=0)[0], abs=0.002)


def test_rounding_does_not_bias_the_weibull_shape():
    values = (6 * np.random.default_rng(1).weibull(2, 25_000)).round()
    _, shapes, errors = ladder(stability.shapes, values, bl.WeibullTail())
    assert errors[0] < 0.04
    assert (np.abs(shapes - 2) < 3 * errors).all()


def test_an_exponential_has_a_flat_mean_excess():
    values = np.random.default_rng(1).exponential(3, 20_000)
    thresholds, means, errors = ladder(stability.mean_excesses, values, bl.ParetoTail())
    assert (np.abs(means - 3) < 3 * errors).all()
    assert errors[0] == pytest.approx(3 / np.sqrt((values > thresholds[0]).sum()), rel=0.15)


@pytest.mark.parametrize("estimate", [stability.shapes, stability.mean_excesses])
def test_repeated_days_add_no_precision(estimate):
    values = 6 * np.random.default_rng(1).weibull(2, 5000)
    once, thrice = (ladder(estimate, v, bl.WeibullTail()) for v in (values, values.repeat(3)))
    assert thrice[2, 0] == pytest.approx(once[2, 0], rel=0.15)


def test_the_dutch_shape_is_the_reference(shared_data):
    folder = shared_data / "knmi-winter"
    spec = model_of(bl.read_stations(folder / "gusts.csv", folder / "stations.csv"))._spec
    rung = next(r for r in stability.shapes(spec, np.arange(35)) if r.threshold == 23)
    assert rung.estimate == pytest.approx(2.045, abs=0.002)
    assert rung.error == pytest.approx(0.108, rel=0.15)  # by block bootstrap
