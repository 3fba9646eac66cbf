"""One small, made-up network, written out in many ways."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

SITES = ["007", "225", "NA"]


@pytest.fixture
def wide():
    values = np.random.default_rng(1).uniform(3, 30, (40, 3)).round(1)
    return pd.DataFrame(values, pd.date_range("2003-01-01", periods=40, name="date"), SITES)


@pytest.fixture
def long(wide):
    return wide.rename_axis(columns="station").stack().rename("value").reset_index()


@pytest.fixture
def stations():
    return pd.DataFrame(
        {
            "station": SITES,
            "name": ["Île Verte", "Den Oever", "Nes"],
            "lon": [-4.555, 4.781, 5.125],
            "lat": [52.463, 52.928, 53.25],
            "dist_sea_km": [0.0, 21.892, 7.5],
        }
    )


@pytest.fixture
def clean(wide):
    """The expected result, made without the readers."""
    return xr.DataArray(wide.to_numpy(), {"time": wide.index.to_numpy(), "site": SITES})


@pytest.fixture
def placed(clean, stations):
    return clean.assign_coords({c: ("site", stations[c].tolist()) for c in stations.columns[1:]})


@pytest.fixture
def file(tmp_path):
    def write(content, name="records.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
