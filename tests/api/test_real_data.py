"""The README's example on KNMI's records, against independent maximum-likelihood values."""

import numpy as np
import pytest

import bayeslaplace as bl
from studies.simulator import long_gaps

pytestmark = pytest.mark.filterwarnings("ignore:Station 315", "ignore:These stations exceed")


def dutch_model(records, resolution="auto"):
    margins = bl.WeibullTail(scale="1 + dist_sea_km", resolution=resolution)
    return bl.Model.paper(records, margins=margins, correlation=bl.Matern(anisotropic=True))


@pytest.fixture(scope="module")
def dutch(winter):
    return dutch_model(winter).fit(seed=1, progressbar=False)


def test_it_converges_on_the_reference(dutch):
    table = dutch.summary()
    assert table["r_hat"].max() <= 1.01
    assert table["ess_bulk"].min() >= 1000
    assert not dutch.idata.sample_stats["diverging"].any()
    reference = [2.045, 2.587, -0.001754, 20794, 0.202, 1.523, np.degrees(1.03)]
    assert (abs(table["mean"] - reference) < table["sd"] * [0.2, 0.2, 0.2, 1, 1, 0.3, 0.3]).all()


def test_its_spread_is_the_block_bootstraps(dutch):
    coast = dutch.return_levels([10, 100, 10_000], at="225", per="day").squeeze()
    # The reference is a plug-in level, which the mean of a skewed posterior lies above.
    np.testing.assert_allclose(coast.median("sample"), [35.6, 40.6, 49.0], atol=0.3)
    ratios = [*dutch.summary()["sd"][:3], *coast.std("sample")] / np.array(
        [0.108, 0.0366, 0.000092, 0.81, 1.16, 1.83]
    )
    assert ((ratios > 0.7) & (ratios < 1.4)).all()


def test_areal_levels_and_kyrill(dutch, winter, shared_data):
    grid = bl.read_sites(shared_data / "knmi-winter" / "grid.csv")
    levels = dutch.areal_return_levels([1, 10, 100, 1000, 10_000], over=grid, draws=60, per="day")
    np.testing.assert_allclose(levels.mean("sample"), [33.4, 39.0, 43.8, 48.0, 51.9], atol=1.5)
    kyrill = dutch.simulate(at=grid, given=winter.sel(time="2007-01-18"), draws=50, seed=1)
    assert kyrill.mean() == pytest.approx(32.3, abs=1)


def test_ignoring_the_rounding_gives_the_papers_shape(winter):
    table = dutch_model(winter, resolution=0).fit(seed=1, method="map", chains=1).summary()
    assert table.loc["weibull_shape", "mean"] == pytest.approx(1.796, abs=0.02)


def test_a_fifth_removed_in_long_runs_changes_little(dutch, winter):
    gappy = winter.where(~long_gaps(winter.shape, 0.2, np.random.default_rng(1)))
    assert gappy.notnull().all("site").mean() < 0.01
    table = dutch.summary()
    means = dutch_model(gappy).fit(seed=1, method="map", chains=1).summary()["mean"]
    assert (abs(means - table["mean"]) < 2 * table["sd"]).all()


def test_the_papers_model_is_warned_of_on_the_dutch_winters(winter):
    model = bl.Model.paper(
        winter.where(winter < 64), bl.WeibullTail("1 + dist_sea_km"), bl.Matern(anisotropic=True)
    )
    with pytest.warns(
        bl.BayesLaplaceWarning, match="20-year level over all stations was passed on [78] days"
    ):
        model.fit(seed=1, method="map", draws=100)
