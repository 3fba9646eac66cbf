import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayeslaplace as bl
from studies.simulator import network
from tests.helpers import model_of


def with_coordinate(records, name, row, value):
    values = records[name].to_numpy().copy()
    values[row] = value
    return records.assign_coords({name: ("site", values)})


FAULTS = {
    "no coordinates: s2": lambda r: with_coordinate(r, "x", 2, np.nan),
    "have no coordinates": lambda r: r.drop_vars(["x", "y"]),
    "one point: s0 and s1": lambda r: with_coordinate(
        with_coordinate(r, "x", [0, 1], 5), "y", [0, 1], 5
    ),
    "constant.*s3": lambda r: r.where(r["site"] != "s3", 7.0),
    "no values.*s3": lambda r: r.where(r["site"] != "s3"),
    "infinite": lambda r: r.where(r < r.max(), np.inf),
    "Too few exceedances": lambda r: r[:100],
    "repeat a day": lambda r: r.assign_coords(time=pd.date_range("2000", periods=len(r), freq="h")),
    "labels repeat": lambda r: r.assign_coords(site=["a"] * 10),
    "dimension named 'site'": lambda r: r.rename(site="station"),
    "needs the covariate 'inland_km'": lambda r: r.drop_vars("inland_km"),
    "'inland_km' is missing at s4": lambda r: with_coordinate(r, "inland_km", 4, np.nan),
    "cannot be told apart": lambda r: with_coordinate(r, "inland_km", slice(None), 3),
    "positive threshold": lambda r: r - 100,
    "outside the globe": lambda r: r.rename(x="lon", y="lat"),
    "no extreme at s0": lambda r: r.where(r["site"] != "s0", r * 3.6),
}


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
@pytest.mark.parametrize("message", FAULTS)
def test_bad_records_are_refused_by_name(records, message):
    threshold = 0.9 if "extreme" in message else 0.975
    with pytest.raises(ValueError, match=message):
        model_of(FAULTS[message](records), threshold=threshold)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 1.0}, "between 0 and 1"),
        ({"threshold": 25}, "above="),
        ({"threshold": {"s0": 0.97}}, "no level for s1"),
        ({"field": "student"}, "field must be one of"),
        ({"exceedance": "site"}, "give both"),
        ({"exceedance": "site", "exceedance_site": "nowhere"}, "none of the stations"),
        ({"inference": "joint", "exceedance": "sum"}, "no other"),
        ({"records_per_year": 0}, "from 1 to 366"),
    ],
)
def test_bad_options_are_refused_by_name(records, options, message):
    with pytest.raises(ValueError, match=message):
        model_of(records, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: bl.Stable(smoothness=2.5),
        lambda: bl.Matern(range_km=-1),
        lambda: bl.Matern(range_km=pm.Normal.dist(0, 1)),
        lambda: bl.Matern(anisotropy_ratio=2),
        lambda: bl.Matern(anisotropic=True, anisotropy_ratio=0.5),
        lambda: bl.WeibullTail(resolution=-1),
        lambda: bl.WeibullTail("0 + x"),
        lambda: bl.WeibullTail("gust ~ x"),
        lambda: bl.WeibullTail("1 + (x"),
    ],
)
def test_impossible_parameters_are_refused(make):
    with pytest.raises(ValueError, match=r"must|need|formula"):
        make()


@pytest.mark.parametrize(
    "formula",
    [
        "1 + {open('MARK', 'w')}",
        "1 + I(__import__('pathlib').Path('MARK').touch())",
        "1 + np.save('MARK', x)",
        "1 + I(x.tofile('MARK'))",
        "1 + I([y for y in x])",
        "1 + C(x, contr.treatment)",
        "1 + I(x + 9**9**9)",
    ],
)
def test_a_formula_cannot_run_code(formula, tmp_path, monkeypatch, records):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="may not contain"):
        bl.Model.paper(records, bl.WeibullTail(formula))
    assert not list(tmp_path.iterdir())


def test_formulas_transform_new_sites_as_they_did_the_stations(records):
    kinds = np.where(np.arange(10) % 2, "dune", "town")
    data = records.assign_coords({"kind": ("site", kinds), "alt m": ("site", np.arange(10.0) ** 2)})
    spec = bl.Model.paper(data, bl.WeibullTail("np.log1p(`alt m`) + center(x) + kind"))._spec
    design = spec.terms.regressors["scale"].sites
    expected = [1, np.log1p(9), float(data["x"][3] - data["x"].mean()), 0]
    np.testing.assert_allclose(design.at(spec.stations.iloc[[3]])[0], expected)
    with pytest.raises(ValueError, match="forest"):
        design.at(spec.stations.iloc[[3]].assign(kind="forest"))


def test_any_layout_of_the_records_gives_the_same_model(records):
    shuffled = records.isel(time=np.random.default_rng(0).permutation(len(records))).T.astype(int)
    xr.testing.assert_equal(model_of(shuffled).data, model_of(records).data)


def test_a_spike_is_warned_of_and_kept(records):
    spiked = records.copy()
    spiked[500, 3] = 99
    with pytest.warns(bl.BayesLaplaceWarning, match="s3"):
        assert model_of(spiked).data.max() == 99


def test_reprs_show_labels_as_text(records):
    model = model_of(records.assign_attrs(source="<b>A&B</b>"))
    assert "10 stations" in repr(model)
    assert "&lt;b&gt;A&amp;B" in model._repr_html_()


def test_rounding_that_changed_gets_the_coarse_step():
    exact = network(1, sites=4)
    mixed = exact.round().where(exact["time"] < exact["time"][3200], exact.round(1))
    with pytest.warns(bl.BayesLaplaceWarning, match="rounding changed"):
        assert (model_of(mixed)._spec.censoring.resolution == 1).all()


def test_small_integer_covariates_do_not_overflow(records):
    data = records.assign_coords(alt=("site", np.arange(200, 300, 10, dtype="int16")))
    (columns,) = bl.Model.paper(data, bl.WeibullTail("I(alt**2)"))._spec.predictor_data.columns
    assert columns.sites[5, 1] == 62500


def test_formulas_that_would_mean_something_else_are_refused(records):
    with pytest.raises(ValueError, match=r"I\(x\*\*2\)"):
        bl.WeibullTail("1 + x + x**2")
    with pytest.raises(ValueError, match="both a site and a time"):
        bl.Model.paper(records.assign_coords(year=records["x"]), bl.WeibullTail("year"))


def test_zoned_times_keep_their_day_and_byte_labels_their_text(records):
    zoned = records.indexes["time"].tz_localize("Asia/Tokyo")
    odd = records.assign_coords(time=zoned, site=records["site"].astype("S"))
    xr.testing.assert_equal(model_of(odd).data, model_of(records).data)


def test_dates_that_mislead_about_the_year_are_told(records):
    with pytest.raises(ValueError, match="count as days"):
        model_of(records.assign_coords(time=86400 * np.arange(len(records))), records_per_year=182)
    with pytest.warns(bl.BayesLaplaceWarning, match="dry or calm days"):
        model_of(records[records.mean("site") > records.quantile(0.3)])
    all_year = network(1, sites=4, winters=8, all_year=True)
    with pytest.warns(bl.BayesLaplaceWarning, match="never report in some months.*s1"):
        model_of(all_year.where((all_year["site"] != "s1") | (all_year["time"].dt.month < 7)))
