"""Odd names and attributes in saved fits. The fits are a saved one, given other records."""

import dataclasses
import datetime
import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayeslaplace as bl
from bayeslaplace.data.records import as_observed, checked_records
from bayeslaplace.inference import checksum
from bayeslaplace.inference.storage import load_posterior, save_posterior

FIXTURE = Path(__file__).parent / "saved" / "format-1-default.nc"
ACTED_ON = {"scale_factor": 0.1, "add_offset": 3, "missing_value": 20.0, "_FillValue": 21.0}


@pytest.fixture(scope="module")
def base():
    return load_posterior(FIXTURE)


def with_records(posterior, records, formula=None):
    """With another formula, the same coefficients belong to its terms."""
    old = posterior.spec
    margins = dataclasses.replace(old.options.margins, scale=formula or old.options.margins.scale)
    options = dataclasses.replace(old.options, margins=margins)
    spec = old.replace(records=checked_records(records), options=options)
    draws = posterior.idata["posterior"].to_dataset().assign_coords(term=spec.coords["term"])
    groups = {"posterior": draws, "observed_data": as_observed(spec.records)}
    return dataclasses.replace(posterior, spec=spec, idata=xr.DataTree.from_dict(groups))


def reloaded(posterior, folder):
    save_posterior(posterior, folder / "fit.nc", True)
    return load_posterior(folder / "fit.nc")


TEXT = st.text(max_size=6)
RESERVED = ["records", "records_", "chain", "draw", "a b", "a_b", "m/s", ".", "", "é" * 300]
NAMES = (st.sampled_from(RESERVED) | TEXT).filter(lambda name: name not in ("x", "y"))
KEYS = TEXT | st.sampled_from(
    [*ACTED_ON, "units", "coordinates", "dtype", "calendar", "_Unsigned", "CLASS", "bounds"]
)
SCALARS = TEXT | st.integers() | st.floats() | st.booleans() | st.none() | st.binary(max_size=3)
SPECIAL = ["days since 2000-01-01", "bool", "x y", np.float32(0.1), np.arange(3), (1, "a")]
VALUES = SCALARS | st.sampled_from(SPECIAL) | st.dictionaries(TEXT, st.lists(TEXT), max_size=2)
ATTRS = st.dictionaries(KEYS, VALUES, max_size=4)
COLUMNS = st.lists(TEXT, min_size=5, max_size=5).map(np.array) | st.sampled_from(
    [
        np.array([0.1, np.nan, np.inf, -0.0, 9.969209968386869e36]),
        np.arange(5, dtype="f2"),
        np.arange(5, dtype="u1"),
        np.arange(5) > 2,
        np.array([b"a", b"\xff", b"", b"d", b"e"]),
        np.array([10, 2, None, "a", datetime.date(2000, 1, 2)], object),
        np.array(["1850-01-01", "NaT", "2000-01-01T00:00:00.000000001", "2001", "2002"], "M8[ns]"),
        np.arange(5).astype("m8[s]"),
        xr.date_range("2000", periods=5, calendar="360_day").to_numpy(),
        pd.Categorical(["z", "a", None, "z", "a"], ["z", "unused", "a"], ordered=True),
        pd.cut([1, 2, 5, 7, 9], [0, 4, 10]),
    ]
)


@settings(max_examples=25, derandomize=True, database=None, deadline=None, phases=[Phase.generate])
@given(
    on_site=st.dictionaries(NAMES, COLUMNS, max_size=4),
    on_time=st.tuples(NAMES, COLUMNS, ATTRS),
    name=st.none() | NAMES,
    attrs=ATTRS,
)
def test_any_names_and_attributes_come_back(base, tmp_path_factory, on_site, on_time, name, attrs):
    records = base.spec.records.copy().rename(name)
    records.attrs = attrs
    daily = ("time", on_time[1][np.arange(len(records)) % 5], on_time[2])
    coords = {key: ("site", values) for key, values in on_site.items()} | {on_time[0]: daily}
    posterior = with_records(base, records.assign_coords(coords))
    loaded = reloaded(posterior, tmp_path_factory.getbasetemp())
    before, after = posterior.spec.records, loaded.spec.records
    xr.testing.assert_identical(after, before)
    assert {k: c.dtype for k, c in after.coords.items()} == {
        k: c.dtype for k, c in before.coords.items()
    }
    assert repr(after.attrs) == repr(before.attrs)
    xr.testing.assert_identical(loaded.idata, posterior.idata)


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("`to sea`", np.arange(5.0)),
        ("C(`to sea`)", np.array([10, 2, 2, 10, 2], object)),
        ("`to sea`", pd.Categorical(list("zazza"), ["z", "a"])),
        ("`to sea`", pd.cut([1, 2, 5, 7, 9], [0, 4, 10])),
    ],
)
def test_odd_covariates_give_the_same_levels(formula, values, base, tmp_path):
    records = base.spec.records.assign_coords({"to sea": ("site", values)})
    posterior = with_records(base, records.assign_attrs(ACTED_ON), formula)
    levels = [bl.Fit(p).return_levels(100) for p in (posterior, reloaded(posterior, tmp_path))]
    xr.testing.assert_identical(*levels)


def test_a_categorical_sets_the_reference_at_new_sites_too(base):
    kinds = pd.Categorical(list("zazza"), ["z", "a"])
    records = base.spec.records.assign_coords(kind=("site", kinds))
    fit = bl.Fit(with_records(base, records, "kind"))
    assert fit.idata["posterior"]["term"].values.tolist() == ["Intercept", "kind[T.a]"]
    place = {name: ("site", records[name].values[:2] + 5) for name in ("x", "y")}
    new = xr.Dataset(coords={"site": ["n1", "n2"], "kind": ("site", ["z", "a"]), **place})
    np.testing.assert_allclose(
        fit.return_levels(100, new, per="day"), fit.return_levels(100, per="day")[..., :2]
    )
    np.testing.assert_allclose(
        fit.return_levels(100, ["sim2"]), fit.return_levels(100).sel(site=["sim2"])
    )


def test_names_that_would_merge_are_refused(base):
    twins = {name: ("site", np.arange(5)) for name in ("m/s", "m_per_s")}
    with pytest.raises(ValueError, match="both be named 'm_per_s'"):
        checked_records(base.spec.records.assign_coords(twins))


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_other_programs_read_the_true_numbers(engine, base, tmp_path):
    records = base.spec.records
    save_posterior(with_records(base, records.assign_attrs(ACTED_ON)), tmp_path / "fit.nc", False)
    with xr.open_datatree(tmp_path / "fit.nc", engine=engine) as tree:
        xr.testing.assert_equal(tree["observed_data"]["records"], records)
        xr.testing.assert_equal(tree["posterior"].dataset, base.idata["posterior"].dataset)
        assert tree["observed_data"]["records"].units == "m/s"


def test_groups_that_a_user_added_come_back(base, tmp_path):
    idata = base.idata.copy()
    idata["mine/deeper"] = xr.DataTree(xr.Dataset({"a b": 1.5}))
    idata.attrs["project"] = ["dike", 7]
    loaded = reloaded(dataclasses.replace(base, idata=idata), tmp_path)
    xr.testing.assert_identical(loaded.idata, idata)


def as_format_1(path, records, formula, terms):
    """The fixture with other records, written as that format was: straight into NetCDF."""
    tree = xr.load_datatree(FIXTURE, engine="h5netcdf")
    header = json.loads(tree.attrs["bayeslaplace"])
    header["options"]["arguments"]["margins"]["arguments"]["scale"] = formula
    tree.attrs["bayeslaplace"] = json.dumps(header)
    tree["observed_data"] = records.to_dataset(name="records").drop_encoding()
    tree["posterior"] = tree["posterior"].to_dataset().assign_coords(term=terms)
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        tree.to_netcdf(path, engine="h5netcdf")
    return path


def test_format_1_opens_with_spaces_and_packing_attributes(base, tmp_path):
    records = base.spec.records.rename(dist_sea_km="to sea").assign_attrs(ACTED_ON)
    records.coords["an index"] = "time", np.arange(len(records)) / 2, {"scale_factor": 2.0}
    records.coords["is high"] = "site", np.arange(5) > 2
    records.coords["built"] = "site", pd.date_range("1990", periods=5)
    records.coords["lag"] = "site", pd.to_timedelta(np.arange(5), "h")
    fit = bl.load(as_format_1(tmp_path / "old.nc", records, "`to sea`", ["Intercept", "to sea"]))
    xr.testing.assert_identical(fit.data, records)
    np.testing.assert_array_equal(fit.return_levels(100), bl.Fit(base).return_levels(100))


def test_format_1_keeps_the_order_of_categories_that_became_text(base, tmp_path):
    records = base.spec.records.assign_coords(kind=("site", ["10", "2", "2", "10", "2"]))
    path = as_format_1(tmp_path / "old.nc", records, "kind", ["Intercept", "kind[T.10]"])
    design = load_posterior(path).spec.predictor_data.columns[0].sites
    assert design[:, 1].tolist() == [1, 0, 0, 1, 0]
    with pytest.raises(ValueError, match=r"saved with the terms Intercept, other, but"):
        bl.load(as_format_1(path, records, "x", ["Intercept", "other"]))


def test_a_formula_in_a_file_can_neither_run_code_nor_hang(base, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for formula in ("I(open('MARK', 'w'))", "I((9+(x is x))**(9+(x is x))**(9+(x is x)))"):
        with pytest.raises(ValueError, match="may not contain"):
            bl.load(as_format_1("old.nc", base.spec.records, formula, ["Intercept", "x"]))
    assert not Path("MARK").exists()


# h5netcdf complains as it cleans up after a file that it could not open.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_no_damage_goes_unnoticed(base, tmp_path):
    save_posterior(base, path := tmp_path / "fit.nc", False)
    whole = path.read_bytes()
    blocks = (slice(start, start + 4096) for start in range(0, len(whole), 4096))
    zeroed = [whole[: b.start] + bytes(len(whole[b])) + whole[b.stop :] for b in blocks]
    for damaged in {*zeroed, whole[:-1], whole[:-86], whole + b"\n"} - {whole}:
        (tmp_path / "bad.nc").write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            bl.load(tmp_path / "bad.nc")
    assert checksum.is_intact(Path(shutil.copy(path, tmp_path / "copy.nc")))
