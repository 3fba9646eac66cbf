import dask.array
import numpy as np
import pytest
import xarray as xr

import bayeslaplace as bl

PACKED = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32768}


@pytest.fixture
def storms():
    values = np.full((5, 2, 3), 35.47, "f4") + np.arange(5, dtype="f4")[:, None, None]
    values[:, 1] = np.nan
    return xr.Dataset(
        {"storms": (("year", "storm", "site"), dask.array.from_array(values, (2, 2, 3)))},
        {"year": np.arange(5), "site": ["a", "b", "c"], "lon": ("site", [4.0, 5, 6])},
        {"above": 30.0},
    )


@pytest.fixture
def write(tmp_path):
    return lambda data, name="c": bl.write_catalogue(data, tmp_path / name, client="synchronous")


def test_every_kind_of_variable_is_stored(storms, write):
    full = storms.assign(
        value=("site", [1.5, 2.5, 3.5]),
        homes=("year", np.arange(1, 6)),
        rate=0.03,
        is_severe=storms["storms"].max(["storm", "site"]) > 37,
    ).assign_coords(peak=storms["storms"].max(["storm", "site"]))
    for _ in range(2):
        xr.testing.assert_equal(write(full).drop_vars("written"), full)
    xr.testing.assert_equal(write(write(full), "again").drop_vars("written"), full)
    assert full.attrs == {"above": 30.0}


def test_packing_is_applied(storms, write):
    storms["storms"].encoding = dict(PACKED)
    stored = write(storms)["storms"]
    np.testing.assert_allclose(stored, storms["storms"], atol=0.005)
    assert stored.encoding["dtype"] == "int16"


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "encoding", [PACKED | {"scale_factor": 0.001}, {"dtype": "int16", "scale_factor": 0.01}]
)
def test_packing_that_spoils_values_is_refused(encoding, storms, write, tmp_path):
    storms["storms"].encoding = encoding
    with pytest.raises(ValueError, match="encoding of storms turns"):
        write(storms)
    unfinished = xr.open_zarr(tmp_path / "c", consolidated=False)
    assert not unfinished.attrs["complete"]
    with pytest.raises(ValueError, match="unfinished store"):
        write(unfinished, "again")


def test_a_scale_factor_among_the_attributes_is_refused(storms, write, tmp_path):
    storms["storms"].attrs["scale_factor"] = 0.01
    with pytest.raises(ValueError, match=r"move it to \.encoding"):
        write(storms)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda data: data.assign_coords(year=data["year"] + 2030), "year"),
        (lambda data: data.assign_coords(site=["c", "b", "a"]), "site"),
        (lambda data: data.drop_vars("lon"), "lon"),
        (lambda data: data.assign(value=("site", [1, 2, 4])), "value"),
        (lambda data: data.assign(storms=data["storms"].assign_attrs(units="kt")), "storms"),
        (lambda data: data.assign_attrs(above=25.0), "its attributes"),
    ],
)
def test_a_changed_catalogue_is_not_taken_for_the_stored_one(change, named, storms, write):
    write(original := storms.assign(value=("site", [1, 2, 3])))
    with pytest.raises(FileExistsError, match=f"differs in {named}"):
        write(change(original))
