import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.predict.today import design_life
from studies.simulator import Truth, as_sites
from tests.helpers import model_of, places_of, quick_fit

GRID = as_sites(np.mgrid[40:220:60, 40:220:60].reshape(2, -1).T.astype(float), "g")


def truth_of(fit, index):
    draw = fit.idata.posterior.to_dataset().stack(sample=("chain", "draw")).isel(sample=index)
    intercept, slope = draw["weibull_log_scale"].to_numpy()
    return Truth(float(draw["weibull_shape"]), intercept, slope, float(draw["range_km"]), ratio=1)


def test_site_levels_are_the_closed_form_and_periods_their_inverse(fit):
    levels = fit.return_levels([10, 10_000], at=GRID, per="day")
    assert levels.dims == ("sample", "period", "site")
    assert levels.attrs["units"] == "m/s"
    np.testing.assert_allclose(levels[7, 1], truth_of(fit, 7).site_level(places_of(GRID), 10_000))
    assert fit.return_periods(levels[7, 0, 2], at=GRID, per="day")[7, 0, 2] == pytest.approx(10)


def test_the_predictive_level_has_the_right_mean_rate(fit):
    level = fit.predictive_return_levels(1000, at="s3").item()
    assert (1 / fit.return_periods(level, at="s3")).mean() == pytest.approx(1e-3)
    assert level > fit.return_levels(1000, at="s3").median()


def test_low_levels_come_from_the_bulk_and_say_so(fit, records):
    with pytest.warns(bl.BayesLaplaceWarning, match="own distribution"):
        levels = fit.return_levels([2 / 182.25, 10], per="day")
    assert levels["from_bulk"].all("site").values.tolist() == [True, False]
    np.testing.assert_allclose(levels[:, 0].mean("sample"), records.median("time"), atol=0.6)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_the_bulk_joins_the_tail_continuously_at_new_sites(fit):
    cut = fit._posterior.spec.censoring.cut[0]
    periods = fit.return_periods([cut - 1e-7, cut + 1e-7], at=GRID, per="day")
    np.testing.assert_allclose(periods[:, 0], periods[:, 1], rtol=1e-4)


def test_records_per_year_can_be_overridden(records):
    twice = quick_fit(records, records_per_year=364.5)
    expected = truth_of(twice, 0).site_level(places_of(records), 100)
    np.testing.assert_allclose(twice.return_levels(50, per="day")[0, 0], expected)


def test_sites_match_by_label_and_not_by_position(fit, records):
    levels = fit.return_levels(100)
    np.testing.assert_allclose(
        fit.return_levels(100, at=records[:, ::-1]).sel(site=levels["site"]), levels
    )
    # A grid point that merely shares a station's label keeps its own place.
    namesake = GRID.assign_coords(site=[f"s{j}" for j in range(9)])
    np.testing.assert_allclose(
        fit.return_levels(100, at=namesake, per="day"), fit.return_levels(100, at=GRID, per="day")
    )


def test_bad_requests_are_named(fit):
    with pytest.raises(ValueError, match="needs the covariate 'inland_km'"):
        fit.return_levels(100, at=GRID.drop_vars("inland_km"))
    with pytest.raises(ValueError, match=r"not among the fit's stations, .*: nowhere"):
        fit.return_levels(100, at=["s1", "nowhere"])
    with pytest.raises(ValueError, match="in years"):
        fit.return_levels(0)
    with pytest.raises(ValueError, match="time covariates"):
        fit.return_levels(100, when={"year": 2050})
    with pytest.warns(bl.BayesLaplaceWarning, match="far outside"):
        fit.return_levels(100, at=GRID.assign_coords(inland_km=GRID["inland_km"] + 400))


def test_areal_levels_match_brute_force_within_their_error(fit):
    levels = fit.areal_return_levels([1, 100], over=GRID, draws=1, mc_samples=40_000, per="day")
    expected = [truth_of(fit, 0).areal_level(places_of(GRID), years) for years in (1, 100)]
    assert (levels["mc_error"] < 0.02).all()
    assert (abs(levels[0] - expected) < 3 * levels["mc_error"][0] + 0.02).all()
    periods = fit.areal_return_periods(levels[0], over=GRID, draws=1, mc_samples=40_000, per="day")
    np.testing.assert_allclose(periods[0], [1, 100], rtol=1e-4)


def test_the_areal_error_is_the_spread_between_seeds(fit):
    runs = [
        fit.areal_return_levels(10_000, GRID, draws=1, mc_samples=300, seed=s, per="day")
        for s in range(50)
    ]
    assert np.std(runs) == pytest.approx(np.mean([run["mc_error"] for run in runs]), rel=0.3)


def test_areal_levels_do_not_depend_on_the_cores(fit, monkeypatch):
    def levels(cores):
        monkeypatch.setattr("os.cpu_count", lambda: cores)
        monkeypatch.setattr("bayeslaplace.inference.threads._MOST_BY_DEFAULT", cores)
        return fit.areal_return_levels([2, 100], GRID, draws=6, mc_samples=12_000, per="year")

    xr.testing.assert_identical(levels(1), levels(3))


def test_large_grids_give_the_areal_level_of_the_exact_method(fit, monkeypatch):
    grid = as_sites(np.mgrid[20:230:8, 20:230:8].reshape(2, -1).T.astype(float), "g")
    exact = fit.areal_return_levels(100, grid, draws=6, per="day")
    for module in ("maths.simulation", "predict.any_site"):
        monkeypatch.setattr(f"bayeslaplace.{module}.MOST_DENSE_SITES", 10)
    scalable = fit.areal_return_levels(100, grid, draws=6, seed=1, per="day")
    assert abs((scalable - exact).mean()) < 3 * exact["mc_error"].mean() * np.sqrt(2 / 6)


@pytest.mark.parametrize("at_least", [1, 2, 3])
def test_joint_exceedances_match_brute_force(fit, records, at_least):
    from studies.simulator import survival_chances

    truth, places, levels = truth_of(fit, 0), places_of(records)[:3], np.array([27.0, 28, 26])
    chances = survival_chances(truth, places, 1_000_000, np.random.default_rng(0))
    hits = (chances < np.exp(-((levels / truth.scale(places)) ** truth.shape))).sum(
        axis=1
    ) >= at_least
    given = dict(zip(["s0", "s1", "s2"], levels, strict=True))
    result = fit.joint_return_periods(given, at_least, draws=1, mc_samples=40_000, per="day")
    assert result["daily_probability"].item() == pytest.approx(hits.mean(), abs=4 * stats.sem(hits))
    assert result.item() == pytest.approx(1 / 182.25 / result["daily_probability"].item())


def test_theory_follows_each_draw(fit, records):
    truth, pair = truth_of(fit, 0), {"site": "s0", "other_site": "s1", "sample": 0}
    r = truth.correlation(places_of(records))[0, 1]
    assert fit.theory.correlation().sel(pair) == pytest.approx(r)
    assert fit.theory.residual_coefficient().sel(pair) == pytest.approx(rho := np.sqrt((1 + r) / 2))
    assert fit.theory.conditional_limit(2, 3).sel(pair) == pytest.approx(6 ** (-0.5 / rho))
    assert fit.theory.extrapolation_factor(2, "min", ["s0", "s1"])[0] == pytest.approx(
        np.exp(-2 / rho)
    )
    assert (fit.theory.tail_correlation([0.9, 0.999]).sel(pair).diff("quantile_level") < 0).all()
    level = fit.return_levels(100, "s0", draws=5, per="day").squeeze("period")
    z = fit.theory.log_laplace(level, draws=5)
    np.testing.assert_allclose(z, 18225 / 2)
    np.testing.assert_allclose(fit.theory.in_data_units(np.log(z)), level)


def test_results_with_different_draws_line_up(fit):
    difference = fit.return_levels(100) - fit.return_levels(100, draws=7)
    assert difference.sizes["sample"] == 7
    assert (difference == 0).all()


def test_what_a_site_says_of_itself_is_never_overruled_by_a_station(fit, records):
    moved = records[0, [2, 5]].assign_coords(inland_km=100.0)
    np.testing.assert_allclose(*fit.return_levels(100, at=moved, per="day").transpose("site", ...))
    elsewhere = xr.Dataset(coords={"site": ["s1"], "easting": ("site", [3.0])})
    with pytest.raises(ValueError, match="no coordinates: s1"):
        fit.return_levels(100, at=elsewhere)
    with pytest.warns(bl.BayesLaplaceWarning, match="slightly other coordinates"):
        fit.return_levels(100, at=records.assign_coords(x=records["x"] + 0.05))


def test_a_formula_that_misses_the_stations_is_warned_of(records):
    shuffled = records.assign_coords(inland_km=("site", np.arange(10.0) % 2))
    with pytest.warns(bl.BayesLaplaceWarning, match="site_effects=True"):
        assert quick_fit(shuffled).warnings


def test_a_risk_under_a_trend_needs_the_years_of_the_design_life(records):
    days = np.arange(len(records))
    indices = {"warming": ("time", days / len(days)), "swing": ("time", np.sin(days / 50))}
    margins = bl.WeibullTail("1 + year + warming + swing")
    spec = model_of(records.assign_coords(indices), margins)._spec
    last = int(records["time.year"].max())
    assert design_life(spec, 2, None, {"warming": 1})["year"].tolist() == [last, last + 1]
    with pytest.raises(ValueError, match=r"trend in warming, .* Give when="):
        design_life(spec, 50, 2030, None)
    assert design_life(spec, 2, 2030, {"warming": 1})["year"].tolist() == [2030, 2031]
