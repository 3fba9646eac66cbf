"""Periods per storm and per year, against long simulations.

Each level is matched to the simulation's level of the same daily chance, so that the errors of the
fitted margins drop out.
"""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayeslaplace as bl
from studies.simulator import as_sites, network, survival_chances
from tests.helpers import ISOTROPIC, places_of, quick_fit

MEMORY, DAYS, YEARS = 0.8, 182, 6000
GRID = as_sites(np.mgrid[40:220:60, 40:220:60].reshape(2, -1).T.astype(float), "g")
SAVED = Path(__file__).parents[1] / "inference" / "saved"


@pytest.fixture(scope="module")
def lasting():
    return quick_fit(network(3, ISOTROPIC, sites=10, winters=100, memory=MEMORY, missing=0.1))


def long_record(sites):
    places = places_of(sites)
    chances = survival_chances(ISOTROPIC, places, DAYS * YEARS, np.random.default_rng(0), MEMORY)
    return ISOTROPIC.scale(places) * (-np.log(chances)) ** (1 / ISOTROPIC.shape)


def true_periods(series, by_day):
    above = series > np.quantile(series, 1 - 1 / (DAYS * by_day))
    starts = above[3:] & ~(above[2:-1] | above[1:-2] | above[:-3])
    return {"storm": YEARS / starts.sum(), "year": 1 / above.reshape(YEARS, -1).any(axis=1).mean()}


def assert_matches(periods_of, series):
    """Close to the truth, or somewhat short of it, which is the safe side."""
    by_day = float(periods_of("day").median())
    for per, truth in true_periods(series, by_day).items():
        found = periods_of(per)
        assert found["per"] == per
        assert 0.8 < found.median() / truth < 1.04
        assert found.median() > 1.1 * by_day


@pytest.mark.parametrize("period", [0.5, 3])
def test_sites_match_brute_force(lasting, period):
    for site in (lasting.data[0, [2]], GRID.isel(site=[4])):
        level = lasting.return_levels(period, site, per="day").median().item()
        assert_matches(
            lambda per, z=level, at=site: lasting.return_periods(z, at, per=per),
            long_record(site)[:, 0],
        )


@pytest.mark.filterwarnings("ignore:Levels at or under the threshold")
def test_a_region_and_joint_events_match_brute_force(lasting):
    level = lasting.areal_return_levels(1, GRID, draws=5, per="day").median().item()
    assert_matches(
        lambda per: lasting.areal_return_periods(level, GRID, draws=60, per=per),
        long_record(GRID).max(axis=1),
    )
    levels = (
        lasting.return_levels(0.5, ["s0", "s1", "s2"], per="day").median("sample").squeeze("period")
    )
    assert_matches(
        lambda per: lasting.joint_return_periods(levels, 2, draws=60, per=per),
        np.median(long_record(levels) / levels.to_numpy(), axis=1),
    )


def test_independent_days_are_storms_of_their_own(fit):
    level = fit.return_levels(2, "s1", per="day").median().item()
    day, storm, year = (fit.return_periods(level, "s1", per=p) for p in ("day", "storm", "year"))
    np.testing.assert_allclose(storm.median(), day.median(), rtol=0.03)
    np.testing.assert_allclose(1 / year, 1 - (1 - 1 / (182.25 * storm)) ** 182.25)


def test_the_share_of_first_days_is_uncertain_and_rises_with_the_level(lasting):
    def shares(at):
        by_day, by_storm = (
            lasting.return_periods([32, 38, 45], at, per=p) for p in ("day", "storm")
        )
        return (by_day / by_storm).squeeze("site")

    assert (shares("s2").diff("level") > 0).all()
    assert (shares("s2") < 1).all()
    assert 0.01 < shares("s2")[:, 0].std() < shares(GRID.isel(site=[4]))[:, 0].std()


@pytest.mark.parametrize("per", ["storm", "year"])
def test_levels_periods_and_risks_agree(lasting, per):
    levels = lasting.return_levels([2, 50], GRID, per=per)
    assert (levels < lasting.return_levels([2, 50], GRID, per="day")).all()
    assert abs(levels - lasting.return_levels([2, 50], GRID, draws=7, per=per)).max() < 1e-9
    periods = lasting.return_periods(levels[7, :, 2], GRID, per=per)
    np.testing.assert_allclose(periods[7, :, 2], [2, 50])
    level = lasting.predictive_return_levels(2, "s3", per=per).item()
    assert (1 / lasting.return_periods(level, "s3", per=per)).mean() == pytest.approx(0.5)
    risk = lasting.exceedance_risk(levels[7, 1, 2], 50, GRID, per=per)[7, 0, 2]
    assert risk == pytest.approx(1 - 0.98**50 if per == "year" else 1 - np.exp(-1))
    areal = lasting.areal_return_levels([2, 50], GRID, draws=1, per=per)
    back = lasting.areal_return_periods(areal[0], GRID, draws=1, per=per)
    np.testing.assert_allclose(back[0], [2, 50], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
@pytest.mark.parametrize("name", ["format-2-low-trend", "format-1-variants"])
def test_low_extremes_trends_and_seasons(name):
    fit = bl.load(SAVED / f"{name}.nc")
    sign = 1 if fit.extremes == "high" else -1
    day, storm, year = (fit.return_levels(3, draws=5, per=p) for p in ("day", "storm", "year"))
    assert ((sign * day >= sign * storm) & (sign * storm > sign * year)).all()
    assert fit.return_periods(year[1, 0, 0], draws=5, per="year")[1, 0, 0] == pytest.approx(3)


def test_the_dots_of_a_curve_are_annual_maxima_or_storm_peaks(fit, records):
    def dots(per):
        ax = fit.plot.return_levels("s1", per=per, ax=Figure().subplots())
        assert f"per {per}" in ax.get_xlabel()
        return next(line for line in ax.lines if line.get_label() == "Records").get_xydata()

    series = records.sel(site="s1")
    winters = series.groupby(series["time.year"] - (series["time.month"] < 7)).max()
    np.testing.assert_allclose(dots("year")[:20, 1], np.sort(winters)[::-1][:20])
    np.testing.assert_allclose(dots("year")[:20, 0], 23 / np.arange(1, 21))
    assert dots("storm")[0] == pytest.approx([22, series.max().item()], rel=0.01)


def test_bad_requests_are_named(fit):
    with pytest.raises(ValueError, match='per is "day", "storm" or "year"'):
        fit.return_levels(50, per="month")
    with pytest.raises(ValueError, match="must exceed 1"):
        fit.areal_return_levels([1, 10], per="year")
