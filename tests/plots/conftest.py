import matplotlib
import pytest

from tests.plots import fits

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def model():
    return fits.model()


@pytest.fixture
def fit():
    return fits.fit()


@pytest.fixture
def grid():
    return fits.network()[1]
