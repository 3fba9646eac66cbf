import gc
import os
from collections import OrderedDict
from pathlib import Path

import pytensor
import pytest
from hypothesis import settings

import bayeslaplace as bl
from bayeslaplace.inference import code, threads
from studies.simulator import network
from tests.helpers import ISOTROPIC, model_of

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")
# Compilers make millions of objects, and searching those for cycles takes a tenth of the time.
gc.set_threshold(100_000)
pytensor.config.traceback__limit = 0
if "PYTEST_XDIST_WORKER" in os.environ:  # the other core is busy, so threads would only queue
    threads._MOST_BY_DEFAULT = 1
_INTERPRETED_MODELS = OrderedDict()

SHARED_DATA = Path(
    os.getenv("BAYESLAPLACE_DATA") or Path(__file__).resolve().parents[2] / "shared/data"
)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the KNMI records are not in $BAYESLAPLACE_DATA")
    return SHARED_DATA


@pytest.fixture(scope="session")
def winter(shared_data):
    folder = shared_data / "knmi-winter"
    return bl.read_stations(folder / "gusts.csv", stations=folder / "stations.csv")


@pytest.fixture(scope="session")
def records():
    """Simulated and rounded, from a Laplace field with exponential correlation."""
    return network(1, ISOTROPIC, sites=10, rounded=True)


@pytest.fixture(scope="session")
def fit(records):
    return model_of(records).fit(seed=1, chains=2, draws=800, progressbar=False)


@pytest.fixture
def interpreted(monkeypatch):
    """Skip compilation, which takes longer than a quick fit of a model that is used once."""
    monkeypatch.setattr("bayeslaplace.inference.code._MODE", code.INTERPRETED)
    monkeypatch.setattr("bayeslaplace.inference.compiled._kept", _INTERPRETED_MODELS)
    monkeypatch.setattr("bayeslaplace.inference.likelihoods.ranks._RESAMPLES", 200)
