"""Events from before the records, against the plain posterior weighted by their Poisson chance."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.blocks.ops import TENSOR
from studies.simulator import RECORDS_PER_YEAR

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
EVENT = {"site": "s0", "first_year": 1851, "last_year": 1950, "level": 36, "count": 3}


def height(records, history, tail=None, **options):
    spec = bl.Model.paper(records, tail, history=history, **options)._spec
    values = spec.read(spec.start + 0.01)
    zeros = np.zeros(len(spec.stations))
    tensors = {name: TENSOR.asarray(value) for name, value in values.items()}
    found = spec.history.log_density(spec.predictors, tensors, zeros)
    return float(found.eval(mode="FAST_COMPILE")), values, spec.history


def test_the_posterior_is_the_plain_one_weighted_by_the_events(records, tmp_path):
    one, run = records[:1800, :1], {"seed": 1, "method": "map", "progressbar": False, "chains": 2}
    plain = (
        bl.Model.paper(one)
        .fit(**run, draws=10_000)
        .return_periods(36, per="day")
        .to_numpy()
        .ravel()
    )
    model = bl.Model.paper(one, history=[EVENT])
    share = model._spec.history.storms[0] / (100 * RECORDS_PER_YEAR)
    model.fit(**run, draws=1500).save(tmp_path / "fit.nc")
    fit = bl.load(tmp_path / "fit.nc")
    logs, weights = (
        np.log(fit.return_periods(36, per="day")),
        stats.poisson.pmf(3, 100 * share / plain),
    )
    mean = np.average(np.log(plain), weights=weights)
    sd = np.sqrt(np.average((np.log(plain) - mean) ** 2, weights=weights))
    assert abs(mean - np.log(plain).mean()) > 0.5 * sd
    assert float(logs.mean()) == pytest.approx(mean, abs=0.15 * sd)
    assert float(logs.std()) == pytest.approx(sd, rel=0.12)
    assert "3 storms above 36 at s0 in 1851-1950" in repr(fit)


def test_fits_that_share_compiled_code_keep_their_own_labels(records):
    for term in ("x", "y"):
        model = bl.Model.paper(
            records[:1800], bl.WeibullTail(f"1 + {term}"), bl.Exponential(), history=[EVENT]
        )
        fit = model.fit(seed=1, method="map", chains=1, draws=20, progressbar=False)
        assert list(fit.idata.posterior["term"]) == ["Intercept", term]


def test_nested_levels_count_between_them_and_a_trend_reaches_back(records):
    history = pd.DataFrame([EVENT, EVENT | {"level": 40, "count": 1}])
    found, values, data = height(records, history, bl.WeibullTail("1 + year"))
    intercept, slope = values["weibull_log_scale"]
    scales = np.exp(intercept + slope * np.arange(1851, 1951))
    above = stats.weibull_min.sf([[36], [40]], values["weibull_shape"], scale=scales).mean(axis=1)
    means = data.storms[0] * np.array([above[0] - above[1], above[1]])
    assert found == pytest.approx(stats.poisson.logpmf([2, 1], means).sum() + np.log(2), rel=0.01)


def test_stations_with_the_same_years_count_as_one_and_low_extremes_turn_round(records):
    alone, twice = (height(records, h)[0] for h in ([EVENT], [EVENT, EVENT | {"site": "s1"}]))
    assert twice == pytest.approx(alone, rel=0.15)
    tail = bl.GeneralisedWeibullTail()
    low = height(-records, [EVENT | {"level": -36}], tail, extremes="low")[0]
    assert low == pytest.approx(height(records, [EVENT], tail)[0])


def test_floods_that_last_give_fewer_storms_per_day(records):
    lasting = records.copy(data=np.repeat(records.to_numpy()[::3], 3, axis=0)[: len(records)])
    storms = [height(each, [EVENT])[2].storms[0] for each in (records, lasting)]
    assert storms[1] / storms[0] == pytest.approx(1 / 3, abs=0.08)


@pytest.mark.parametrize(
    ("history", "message"),
    [
        ([{"site": "s0"}], "exactly site, first_year"),
        ([EVENT | {"count": 1.5}], "whole number from 0"),
        ([EVENT | {"site": "elsewhere"}], "no station"),
        ([EVENT | {"level": 5}], "not beyond that station's threshold"),
        ([EVENT | {"last_year": 2003}], "count twice"),
        ([EVENT, EVENT | {"first_year": 1900}], "overlap"),
        ([EVENT, EVENT | {"level": 40, "count": 4}], "overlap"),
    ],
)
def test_events_that_cannot_be_are_refused(records, history, message):
    with pytest.raises(ValueError, match=message):
        bl.Model.paper(records, history=history)


def test_a_lone_old_day_is_warned_of(records):
    old = records[:1].assign_coords(time=pd.to_datetime(["1953-02-01"])) + 20
    with pytest.warns(bl.BayesLaplaceWarning, match="1953-02-01. Give such events as history="):
        bl.Model.paper(xr.concat([old, records], "time"))
