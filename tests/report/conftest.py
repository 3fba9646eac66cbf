import pytest

from tests.helpers import cap_draws
from tests.plots import fits


@pytest.fixture(scope="session")
def report(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    options = {"at": fits.network()[1], "outline": fits.outline(), "title": fits.MARKUP}
    with pytest.MonkeyPatch.context() as patch:
        cap_draws(patch)
        fits.fit().report(path, **options)
    return path
