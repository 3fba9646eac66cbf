import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import bayeslaplace as bl
from bayeslaplace.data.records import checked_records
from bayeslaplace.data.repair import refuse_ceilings, repaired
from bayeslaplace.data.rounding import detect_resolution
from tests.data.screening.test_screening import MARGINS, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

GUSTS = simulated(lambda e: np.rint(4 + 9 * e**0.5), days=4000)
RAIN = simulated(lambda e: (8 * np.maximum(e - 1, 0) ** 1.3).round(1), days=4000, range_km=400)
STORMIEST, CALMEST = int(GUSTS.mean("site").argmax("time")), int(GUSTS.mean("site").argmin("time"))
FACTORS = st.floats(-6, 3).map(lambda exponent: 10**exponent)


def with_values(records, rows, value):
    damaged = records.copy()
    damaged[rows, 3] = value
    return damaged


def assert_mends(damaged, expected, kind, site="s3"):
    before = damaged.copy()
    records, discounted = repaired(damaged, True)
    xr.testing.assert_equal(records, expected)
    xr.testing.assert_identical(damaged, before)
    assert set(zip(discounted["kind"], discounted["site"], strict=True)) == {(kind, site)}


@pytest.mark.parametrize("margin", MARGINS.values(), ids=MARGINS)
@pytest.mark.parametrize("sites", [1, 2, 12])
def test_sound_records_are_left_alone(margin, sites):
    for seed, range_km in enumerate([20, 200, 2000]):
        sound = simulated(margin, sites, range_km=range_km, seed=seed)
        records, discounted = repaired(sound, True)
        assert discounted.empty
        xr.testing.assert_identical(records, sound)
        for extremes in ("high", "low"):
            refuse_ceilings(sound, extremes)


@pytest.mark.parametrize(
    ("rows", "value", "kind"),
    [
        ([CALMEST], 80, "wild value"),
        ([STORMIEST], 333, "wild value"),
        ([10, 500, 900], [150, 420, 2000], "wild value"),
        ([77], -333, "wild value"),
        (slice(0, 3900, 300), 999.9, "missing-value code"),
        (slice(5, 400), -9999, "missing-value code"),
        (slice(0, None, 40), 555, "missing-value code"),
        (slice(7, None, 200), GUSTS[:, 3].max() + 1, "missing-value code"),
        (slice(1000, 1040), 0, "filled gap"),
        (slice(1000, 2000), 12.3, "filled gap"),
    ],
)
def test_false_values_count_as_missing(rows, value, kind):
    assert_mends(with_values(GUSTS, rows, value), with_values(GUSTS, rows, np.nan), kind)


def test_a_record_breaker_stays_if_its_neighbours_had_the_storm_or_cannot_tell():
    assert repaired(with_values(GUSTS, STORMIEST, 60), True).discounted.empty
    far_apart = simulated(lambda e: np.rint(4 + 9 * e**0.5), days=4000, range_km=1)
    far_apart = far_apart.copy(data=np.random.default_rng(0).permuted(far_apart.values, axis=0))
    assert repaired(with_values(far_apart, 100, 65), True).discounted.empty


def test_years_of_zeros_are_a_gap_but_dry_seasons_are_not():
    seasonal = RAIN.where(RAIN["time.month"] < 7, 0)
    assert repaired(seasonal, True).discounted.empty
    records, discounted = repaired(with_values(seasonal, slice(2000), 0), True)
    assert discounted[["kind", "site"]].to_numpy().tolist() == [["filled gap", "s3"]]
    assert records[:2000, 3].isnull().all()
    xr.testing.assert_equal(records[2200:], seasonal[2200:])


def test_a_river_that_dwindles_to_nothing_is_dry():
    seasons = 1.8 + np.sin(np.arange(4000) / 58)[:, None] + np.sin(np.arange(4000) / 400)[:, None]
    flows = (np.maximum(seasons, 0) * GUSTS).round(1)
    assert (flows == 0).sum("time").min() > 20
    assert repaired(flows, True).discounted.empty
    refuse_ceilings(flows, "low")


def test_blank_dry_days_are_filled_but_an_outage_is_not():
    first, last = np.flatnonzero(RAIN[:, 3] > 0)[[300, 400]]
    with_outage = with_values(RAIN, slice(first + 1, last), np.nan)
    blanked = with_values(with_outage, with_outage[:, 3].values == 0, np.nan)
    assert_mends(blanked, with_outage, "blank dry days")
    at_random = np.random.default_rng(0).random(len(RAIN)) < 0.6
    assert repaired(with_values(RAIN, at_random, np.nan), True).discounted.empty


def test_a_network_without_dry_days_is_refused_with_a_cure_that_works():
    wet = RAIN.where(RAIN > 0)
    with pytest.raises(ValueError, match=r"left blank: s0, .*data\.resample\(time='1D'\)\.sum\(\)"):
        bl.Model(wet)
    xr.testing.assert_equal(bl.Model(wet.resample(time="1D").sum()).data, bl.Model(RAIN).data)


@pytest.mark.parametrize(("extremes", "sign"), [("high", 1), ("low", -1)])
def test_a_ceiling_is_refused_by_name(extremes, sign):
    own = GUSTS[:, 3]
    clipped = sign * with_values(GUSTS, slice(None), own.clip(max=float(own.quantile(0.996))))
    with pytest.raises(ValueError, match=r"ceiling.*: s3 \(.*drop_sel\(site=\['s3'\]\)"):
        bl.Model(clipped, extremes=extremes)
    assert bl.Model(clipped, extremes=extremes, repair=False).discounted.empty


def test_a_copy_and_a_station_with_only_days_are_left_out():
    copy = GUSTS[:, [3]].assign_coords(site=["again"])
    assert_mends(xr.concat([GUSTS, copy], "site"), GUSTS, "copy of a station", "again")
    brief = with_values(GUSTS, slice(12, None), np.nan)
    assert_mends(brief, GUSTS.drop_sel(site="s3"), "too few records")


def test_a_famous_storm_from_before_the_records_is_no_ordinary_day():
    later = with_values(GUSTS, slice(2000), np.nan)
    assert_mends(with_values(later, 100, 35), later, "lone days")


def damaged_twice():
    damaged = with_values(GUSTS, [CALMEST], 333)
    damaged[1000:2000, 5], damaged[::40, 7] = 12, 555
    return damaged


@settings(max_examples=10)
@given(FACTORS, st.floats(-300, 300), st.permutations(range(10)))
def test_repairs_are_the_same_in_any_unit_and_order(factor, offset, order):
    damaged = damaged_twice()
    expected = repaired(damaged, True).records.isnull()[:, order]
    assert expected.sum() >= 1101
    converted = factor * (damaged[:, order] + offset)
    xr.testing.assert_equal(repaired(converted, True).records.isnull(), expected)


@given(FACTORS, st.sampled_from([0, 32, 273.15]), st.sampled_from([0.1, 0.254, 2.54, 1852 / 3600]))
def test_the_rounding_is_the_same_in_any_unit(factor, offset, step):
    stored = (np.rint(20 * np.random.default_rng(0).weibull(2, (3000, 3)) / step) * step).round(1)
    np.testing.assert_allclose(detect_resolution(factor * (stored + offset)), factor * step, 1e-6)


def test_levels_are_the_same_in_any_unit_and_order():
    def levels(records):
        fit = bl.Model(records).fit(seed=1, method="map", chains=1, draws=2000, progressbar=False)
        return fit.return_levels(50).median("sample")

    rain = RAIN[:, :5]
    in_mm = levels(rain)
    for factor in (1 / 25.4, 1 / 86400):
        xr.testing.assert_allclose(levels(factor * rain) / factor, in_mm, rtol=0.01)
    xr.testing.assert_allclose(levels(rain[:, ::-1]).sel(site=rain["site"]), in_mm, rtol=0.01)


@pytest.mark.usefixtures("few_draws")
def test_the_changes_are_said_kept_saved_and_reported(tmp_path):
    damaged = with_values(GUSTS[:, :4], [CALMEST], 333).assign_coords(site=[*"abc", "<d>"])
    with pytest.warns(bl.BayesLaplaceWarning, match="Station <d> reads 333 on"):
        model = bl.Model.paper(damaged, correlation=bl.Exponential(), repair=True)
    model.fit(seed=1, method="map", chains=1, draws=20).save(tmp_path / "fit.nc")
    fit = bl.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(fit.discounted, model.discounted)
    day = str(GUSTS["time"].values[CALMEST])[:10]
    assert fit.discounted.iloc[0, :5].tolist() == ["wild value", "<d>", day, day, 1]
    assert np.isnan(fit.data[CALMEST, 3])
    fit.report(tmp_path / "report.html", periods=10, backtest=False)
    section = (tmp_path / "report.html").read_text().split('id="discounted"')[1]
    assert f"Station &lt;d&gt; reads 333 on {day}" in section
    assert bl.Model(damaged, repair=False).data.max() == 333


def test_no_shared_network_is_refused_or_loses_a_real_record(shared_data):
    lost = {}
    for about in sorted(shared_data.glob("*/about.json")):
        facts, folder = json.loads(about.read_text()), about.parent
        path = folder / facts.get("records", "records.csv.gz")
        as_read = checked_records(bl.read_stations(path, folder / "stations.csv"))
        records = repaired(as_read, True).records
        refuse_ceilings(records, facts["extreme"])
        highest = (as_read.max("time") - records.max("time")).to_series()
        assert len(highest) == as_read.sizes["site"]
        lost |= {folder.name: list(highest.index[highest > 0])} if highest.any() else {}
    assert lost == {"knmi-winter": ["315"]}
