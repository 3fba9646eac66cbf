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


@pytest.fixture(scope="session", params=["network", "low", "one"])
def default_report(request, tmp_path_factory):
    """The kind of default fit, and its report. Its notes are as long as a sheet may get."""
    path = tmp_path_factory.mktemp("report") / "report.html"
    notes = ["The rounding changed: set resolution=1.", "Try bl.screen."]
    notes += [f"{start} {'gauge ' * 60}{n}." for n in range(5) for start in ("Left out:", "Mind")]
    with pytest.MonkeyPatch.context() as patch:
        cap_draws(patch)
        fits.default_fit(request.param).report(path, periods=[10, 50], per="year", notes=notes)
    return request.param, path
