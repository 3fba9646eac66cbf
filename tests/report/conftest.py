import pytest

from tests.plots import fits


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = {"at": fits.network()[1], "outline": fits.outline(), "title": fits.MARKUP}
    fits.fit().report(path, **options)
    return path
