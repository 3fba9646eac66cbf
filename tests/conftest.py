import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

import bayeslaplace as bl
from bayeslaplace.inference import threads
from studies.simulator import network
from tests.helpers import ISOTROPIC, cap_draws, model_of

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=30)
settings.load_profile("seeded")
# Compilers make millions of objects, and searching those for cycles takes a tenth of the time.
gc.set_threshold(100_000)
if "PYTEST_XDIST_WORKER" in os.environ:  # the other core is busy, so threads would only queue
    threads._MOST_BY_DEFAULT = 1

SHARED_DATA = Path(
    os.getenv("BAYESLAPLACE_DATA") or Path(__file__).resolve().parents[2] / "shared/data"
)


def pytest_collection_modifyitems(items):
    """The docs' long file goes first and short files last, so that both workers end together."""
    places = {"tests": -1, "maths": 1, "data": 2}
    items.sort(key=lambda item: places.get(item.path.parent.name, 0))
    gc.freeze()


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
def few_draws(monkeypatch):
    cap_draws(monkeypatch)
