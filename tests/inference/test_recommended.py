"""The tail of peaks, pairs and local storms, together."""

import dataclasses

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from scipy import linalg, stats

import bayeslaplace as bl
from bayeslaplace.blocks.log_density import total as sum_of
from bayeslaplace.inference.likelihoods.margin_scores import MarginScores
from bayeslaplace.inference.likelihoods.pair_counts import PairCounts
from bayeslaplace.inference.likelihoods.pooling import Pooling
from bayeslaplace.maths.classes import CELLS
from bayeslaplace.maths.namespace import NUMPY
from studies.simulator import Truth, UnequalStations, as_sites, network
from tests.helpers import (
    ISOTROPIC,
    assert_recovers,
    central_difference,
    quick_fit,
    random_scale,
    with_values,
)

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

_RNG = np.random.default_rng(8)
WORLD = dataclasses.replace(
    UnequalStations.draw(_RNG.uniform(0, 250, (36, 2)), _RNG), local_share=0.2
)
STATIONS, POINTS = WORLD.take(slice(16)), WORLD.take(slice(16, None))
GUSTS, GRID = STATIONS.records(_RNG, winters=30), as_sites(POINTS.places, "g")
BY_DAYS = bl.GeneralisedWeibullTail(above="own", site_effects=True, shape_effects=True)


def quick(data, **options):
    model = bl.Model.recommended(data, "inland_km", **options)
    return model.fit(seed=1, method="map", chains=1, draws=300)


@pytest.fixture(scope="module")
def fit():
    return bl.Model.recommended(GUSTS, "inland_km").fit(seed=1, progressbar=False)


@pytest.fixture(scope="module")
def plain():
    return quick(GUSTS)


def assert_same_law(draws, others):
    """The medians agree to well within the intervals, whose widths are alike."""
    spread = others.std("sample").to_numpy()
    assert (abs(draws.median("sample").values - others.median("sample").values) < spread).all()
    np.testing.assert_allclose(draws.std("sample"), spread, rtol=0.4)


def in_sds(draws, truth):
    return np.abs(draws.mean("sample").squeeze() - truth) / draws.std("sample").squeeze()


def test_it_converges_and_recovers_the_field_and_the_levels(fit):
    assert fit.warnings == []
    field = {"range_km": 400, "smoothness": 0.5, "anisotropy_ratio": 1.6, "anisotropy_bearing": 60}
    assert_recovers(fit, field | {"local_share": 0.2, "tail_shape": STATIONS.curvature.mean()})
    assert fit.idata.posterior["local_share"].std() < 0.12
    for part, at in (STATIONS, None), (POINTS, GRID):
        for years in (1, 100):
            assert (
                in_sds(
                    fit.return_levels(years, at, draws=300, per="day"), part.site_level(years)
                ).max()
                < 3.3
            )
        assert (
            in_sds(fit.areal_return_levels(100, at, draws=60, per="day"), part.areal_level(100)) < 3
        )
    assert (
        fit.return_levels(1, GRID).std("sample").min()
        > 2 * fit.return_levels(1).std("sample").median()
    )
    assert fit.idata.posterior["storm_scale"].mean() > 1.5


def test_its_checks_allow_for_storms_that_last_and_its_backtest_holds(fit, tmp_path):
    table = fit.check(draws=100)
    assert table["passed"].all(), table
    backtest = fit.backtest()
    assert backtest["passed"].dropna().all(), backtest
    assert backtest.loc["stations, 1-year level", "expected"] == pytest.approx(16 * 30, rel=0.01)
    assert backtest.loc["regret, this model", "value"] < 1
    fit.save(tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.idata["backtest"], fit.idata["backtest"])
    assert loaded.simulate(GRID, GUSTS[9], seed=1).equals(fit.simulate(GRID, GUSTS[9], seed=1))


def test_the_papers_model_is_contradicted_by_the_same_records(fit):
    paper = quick_fit(GUSTS)
    (note,) = [note for note in paper.warnings if "contradict" in note]
    assert "Model.recommended" in note
    assert "of 16 stations passed" in note
    backtest = paper.backtest()
    assert not backtest.loc["hidden stations, inside 90%", "passed"]
    assert backtest.loc["regret, this model", "value"] > 1
    table = bl.compare({"paper": paper, "recommended": fit}, folds=4)
    assert list(table.index) == ["recommended", "paper"]
    assert (
        table.loc["recommended", ["margins", "dependence"]]
        > table.loc["paper", ["margins", "dependence"]]
    ).all()


def test_draws_lie_in_memory_as_those_of_a_loaded_fit(fit):
    """Or sums over them would round differently, and a seed give other last digits."""
    assert all(draws.values.flags.c_contiguous for draws in fit.idata.posterior.data_vars.values())


def test_areal_and_joint_levels_and_catalogues_agree_with_simulated_days(fit):
    fit = with_values(fit)
    storms = fit.catalogue(400, above=30, draws=1, seed=1, per="day")["storms"].compute()
    level = fit.areal_return_levels(0.5, draws=1, mc_samples=20_000, per="day").item()
    assert (storms.max("site") > level).sum() == pytest.approx(800, abs=100)
    levels = fit.return_levels(0.25, draws=1, per="day")[0, 0]
    anywhere = fit.catalogue(400, above=float(levels.min()), draws=1, seed=2, per="day")["storms"]
    seen = int(((anywhere > levels.drop_vars("sample")).sum("site") >= 3).sum())
    period = fit.joint_return_periods(
        levels, at_least=3, draws=1, mc_samples=20_000, per="day"
    ).item()
    assert seen == pytest.approx(400 / period, rel=0.07)


def test_a_lone_extreme_is_taken_for_a_local_storm(fit):
    """And its size, which stations cannot resolve, stays uncertain."""
    calm = GUSTS.median("time")
    lone = calm.where(calm["site"] != "s0", GUSTS[:, 0].max())
    weather = fit._posterior.spec.weather(fit._posterior.draw(0))
    x = np.random.default_rng(0).normal(0, 1.5, (2, 16))
    x[0, 0], x[1] = 7, 5 + 0.1 * x[1]
    chances = weather.shares_given(STATIONS.places, x)[:, 1]
    assert chances[0] > 0.9 > 0.01 > chances[1]
    near, far = fit.simulate(
        as_sites(STATIONS.places[:1] + np.array([[0.2, 0], [80, 0]]), "g"), lone, seed=1
    ).T
    assert near.median() > far.median() + 5
    assert np.log(fit.idata.posterior["local_range_km"]).std() > 0.3


def test_stations_a_hundredfold_apart_and_values_below_zero(plain):
    factors = 10 ** np.linspace(0, 2, 16)
    assert_same_law(quick(GUSTS * factors).return_levels(100) / factors, plain.return_levels(100))
    below = quick(GUSTS - 60)
    assert_same_law(below.return_levels(100) + 60, plain.return_levels(100))
    elsewhere = plain.return_levels(1, GRID).median("sample").squeeze().to_numpy()
    assert in_sds(below.return_levels(1, GRID), elsewhere - 60).max() < 1


@pytest.mark.usefixtures("few_draws")
def test_low_extremes_mirror_high_ones(tmp_path):
    few = GUSTS[:1500, :6]
    high, low = quick(few - 15), quick(15 - few, extremes="low")
    day = high.data[int(high.data.mean("site").argmax())]
    calls = [
        lambda f, s: s * f.return_levels([0.02, 100], GRID, draws=20),
        lambda f, s: s * f.predictive_return_levels(50),
        lambda f, s: f.return_periods(s * 25.0),
        lambda f, s: s * f.areal_return_levels(100, draws=2),
        lambda f, s: f.areal_return_periods(s * 40.0, draws=2),
        lambda f, s: f.joint_return_periods({"s0": s * 15.0, "s1": s * 15.0}, draws=2),
        lambda f, s: s * f.simulate(GRID, s * day, draws=3, seed=1),
        lambda f, s: s * f.catalogue(2, above=s * 15.0, seed=1)["storms"],
        lambda f, s: f.backtest()["value"],
    ]
    low.save(tmp_path / "low.nc")
    loaded = bl.load(tmp_path / "low.nc")
    for call in calls:
        np.testing.assert_allclose(call(loaded, -1), call(high, 1), rtol=1e-4)
    assert "values below" in repr(low)
    assert low.plot.return_levels().lines[0].get_ydata()[-1] < low.data.quantile(0.01)


def test_dry_days_do_no_harm(plain):
    dry = GUSTS.where(GUSTS.values > np.quantile(GUSTS, 0.85, axis=0), 0)
    ours, wet = quick(dry), plain
    field = ["range_km", "smoothness", "anisotropy_ratio", "local_share"]
    # One draw in the range's long tail would decide its mean.
    medians = ([f.idata.posterior[name].median() for name in field] for f in (ours, wet))
    np.testing.assert_allclose(*medians, rtol=0.05)
    np.testing.assert_allclose(*(f.predictive_return_levels(100) for f in (ours, wet)), rtol=0.02)
    assert (ours.simulate(GRID, draws=300, seed=1) == 0).mean() > 0.7
    desert = GUSTS.where(GUSTS.values > np.quantile(GUSTS, 0.975, axis=0), 0)
    assert bl.Model.recommended(desert)._spec.options.threshold > 0.985
    with pytest.raises(ValueError, match="such as no rain"):
        bl.Model.recommended(desert, threshold=0.95)


def test_thresholds_by_label_are_the_stations_cuts():
    above = GUSTS.quantile(0.96, "time").round() + np.arange(16) % 3
    tail = bl.GeneralisedWeibullTail(
        "1 + inland_km", above=above, site_effects=True, shape_effects=True
    )
    fit, plain = (
        bl.Model(GUSTS, margins).fit(seed=1, method="map", chains=1, draws=300)
        for margins in (tail, dataclasses.replace(tail, above="own"))
    )
    np.testing.assert_allclose(fit._posterior.spec.censoring.cut, above + 0.5)
    assert_same_law(fit.return_levels([1, 100]), plain.return_levels([1, 100]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exceedance": "min", "inference": "pairs"}, "no other exceedance set"),
        ({"threshold": 0.6}, "from 0.8 to 0.999"),
        ({"threshold": 0.025, "extremes": "low"}, "give 0.975"),
        ({"extremes": "both"}, "extremes must be one of"),
        ({"inference": "pair"}, "inference must be one of"),
        ({"inference": "joint", "correlation": bl.Matern(local_storms=True)}, "local_storms needs"),
        (
            {"inference": "two-stage", "correlation": bl.Matern(local_storms=0.1)},
            "local_storms needs",
        ),
        ({"inference": "joint", "covariates": "year"}, "Time covariates"),
        ({"margins": bl.ParetoTail(), "covariates": "x"}, "your margins="),
        ({"margins": bl.ParetoTail(above={"s0": 20})}, "above has no level for s1"),
        ({"margins": bl.WeibullTail(above="own"), "extremes": "low"}, "positive threshold"),
    ],
)
def test_impossible_options_are_refused_before_any_sampling(options, message):
    with pytest.raises(ValueError, match=message):
        bl.Model.recommended(GUSTS, repair=False, **options)


def test_local_storms_are_never_wider_than_the_usual_ones():
    model = bl.Model(GUSTS, correlation=bl.Exponential(local_storms=True))
    prior = model.sample_prior(draws=300, seed=1)["prior"]
    shares = prior["local_range_km"] / prior["range_km"]
    assert 0.5 < shares.max() < 1


@pytest.mark.parametrize(("nugget", "bounds"), [(0.0, (0, 0.03)), (0.25, (0.17, 0.33))])
def test_the_nugget_is_found_even_where_the_records_ask_for_less_than_none(nugget, bounds):
    """An exponential correlation is too rough for this truth, and only a negative nugget helps."""
    records = network(3, Truth(range_km=200, power=1.8 if nugget == 0 else 1, nugget=nugget))
    model = bl.Model(records, correlation=bl.Exponential(anisotropic=True, nugget=True))
    draws = model.fit(seed=1, method="map", chains=1).idata.posterior["nugget"]
    assert bounds[0] < draws.median() < bounds[1]


def test_a_field_too_smooth_to_factor_is_fitted():
    fit = quick(GUSTS, correlation=bl.Matern(smoothness=50, range_km=200, local_storms=True))
    assert np.isfinite(fit.summary(kind="stats")).all(axis=None)


def test_the_counts_of_pairs_are_those_of_the_resample():
    rng = np.random.default_rng(0)
    values = np.where(rng.random((3000, 4)) < [0, 0.3, 0.5, 0], np.nan, rng.normal(size=(3000, 1)))
    values += rng.normal(0, 0.5, values.shape)
    tally = PairCounts(values, GUSTS.indexes["site"][:4], 0.9)
    kept = rng.random(3000) < 0.7
    ranks = stats.rankdata(-values[kept], axis=0, nan_policy="omit")
    edges = np.multiply.outer(tally.chances, np.isfinite(ranks).sum(0)) + (np.arange(4) + 0.5) / 4
    classes = np.where(np.isnan(ranks), -1, (ranks <= edges[:, None]).sum(axis=0))
    pairs = np.sort(classes[:, np.transpose(np.triu_indices(4, 1))], axis=-1)
    expected = (pairs[:, :, None] == CELLS).all(axis=-1).sum(axis=0)
    counts = tally.counts(1.0 * kept)
    np.testing.assert_array_equal(counts.pairs, expected)
    hit = (classes[..., None] > np.arange(4)).sum(axis=1)
    np.testing.assert_array_equal(counts.days[..., 1], [(hit >= k).sum(0) for k in (1, 2, 4)])
    terms = rng.normal(size=expected.shape)
    assert tally.by_day(terms).sum() == pytest.approx((terms * tally.counts().pairs).sum())


@pytest.mark.parametrize("kind", [bl.WeibullTail, bl.GeneralisedWeibullTail])
def test_the_margins_scores_are_the_likelihoods_slopes(kind):
    tail = kind("inland_km + year", above="own", site_effects=True, shape_effects=True)
    spec = bl.Model.recommended(GUSTS[:1500, :4], margins=tail)._spec
    margins = MarginScores(spec)
    point = margins.peak().point + 0.01
    scores, _ = margins.expand(point, spec.margins.by_group(spec.blocks))

    def by_block(point):
        terms = spec.cell_terms(margins.layout.all.read(point, {}, NUMPY))
        return np.bincount(spec.blocks, spec.margins.by_day(terms))

    np.testing.assert_allclose(scores, central_difference(by_block, point).T, atol=2e-3)


def test_the_integrated_effects_have_the_posterior_that_sampling_them_gives():
    """An event of history makes the model hold its effects. This one says next to nothing."""
    spreads = {"site_effect_sd": 0.1, "exposure_sd": 0.1, "site_effect_range_km": 100}
    tail = bl.ParetoTail(above="own", site_effects=True, effect_priors=spreads)
    options = {"field": "gaussian", "inference": "pairs"}
    history = dict(site=GUSTS["site"].item(0), first_year=1900, last_year=1900, level=90, count=0)
    pairs, sampled = (
        bl.Model.paper(
            GUSTS[:, :5], tail, bl.Exponential(range_km=400), history=events, **options
        ).fit(seed=1, chains=2, draws=1000, progressbar=False)
        for events in (None, history)
    )
    ours, theirs = pairs.summary(), sampled.summary()
    rows = ours.index.str.contains(r"effect\[|pareto")
    assert (abs(ours["mean"] - theirs["mean"]) < 0.35 * theirs["sd"])[rows].all()
    np.testing.assert_allclose(ours["sd"][rows], theirs["sd"][rows], rtol=0.2)


def test_its_pymc_model_and_its_prior_are_usable():
    model = bl.Model.recommended(GUSTS[:, :5], "inland_km")
    assert isinstance(model.pymc, pm.Model)
    assert {"exposure_sd", "range_km", "local_share"} <= set(model.pymc.named_vars)
    levels = model.sample_prior(draws=100, seed=1).prior["return_level"].sel(period=100)
    low, high = levels.quantile([0.03, 0.97], ["chain", "draw"]).to_numpy()
    assert ((low < STATIONS.site_level(100)[:5]) & (STATIONS.site_level(100)[:5] < high)).all()
    assert "PeakTail" in repr(model)
    for plot in (model.plot.threshold_stability, model.plot.mean_excess):
        assert len(plot().lines[0].get_xdata()) > 5


def test_an_areal_level_is_not_held_down_by_the_end_of_a_calm_seasons_tail():
    wave = np.cos(2 * np.pi * GUSTS["time"].dt.dayofyear / 365)
    data = (20 * np.tanh(GUSTS[:, :4] / 25) + 1.5 * wave).round(2)
    tail = bl.ParetoTail("1 + harmonics(1)", above="own", shape=-0.45)
    fit = bl.Model.recommended(data, margins=tail).fit(seed=1, method="map", chains=1, draws=50)
    areal = fit.areal_return_levels(100, draws=2, per="day")
    sites = fit.return_levels(100, draws=2, per="day")
    assert (areal >= sites.max("site") - 1e-3).all()


def test_low_extremes_are_screened_and_plotted_at_the_low_end():
    cold = 15 - GUSTS
    cold[700, 2] = -90
    with pytest.warns(bl.BayesLaplaceWarning, match="reads -90"):
        low = bl.Model.recommended(cold, extremes="low")
    curves = [
        m.plot.tail_correlation().lines[0].get_ydata() for m in (low, bl.Model.recommended(-cold))
    ]
    np.testing.assert_allclose(*curves)


def test_a_station_that_forces_differences_on_unlike_sizes_is_named():
    flows = GUSTS * 10 ** np.linspace(0, 2, 16)
    flows[::40, 0] = -0.001
    assert "compared by ratios" in repr(bl.Model(flows, BY_DAYS, repair=False))
    flows[::40, 0] = -5
    with pytest.warns(bl.BayesLaplaceWarning, match="pass 0 at s0"):
        assert "compared by differences" in repr(bl.Model(flows, BY_DAYS, repair=False))


def test_blocks_grow_where_whole_seasons_are_extreme():
    spells = np.random.default_rng(0).normal(0, 0.25, 31)[np.arange(len(GUSTS)) // 182, None]
    blocks = [
        bl.Model.recommended(d)._spec.options.block_days for d in (GUSTS, GUSTS * np.exp(spells))
    ]
    assert blocks[0] == 30
    assert blocks[1] >= 120


def test_effects_are_integrated_out_and_drawn_as_the_whole_normal_model_says():
    records = network(3, ISOTROPIC, sites=4, winters=6)
    layout, rng = bl.Model(records, BY_DAYS)._spec.layout, np.random.default_rng(0)
    spreads = {h.name: 0.3 for effect in layout.effects for h in effect.hyperparameters}
    values = spreads | {"site_effect_range_km": 80.0, "weibull_shape": 1.0}
    size = len(layout.all) - len(layout.field)
    errors, miss = 0.02 * random_scale(size, rng), rng.normal(0, 0.3, size)
    root = linalg.block_diag(*(effect.root(values, NUMPY) for effect in layout.effects))
    root = np.pad(root, ((size - len(root), 0), (0, 0)))
    pooling, total = Pooling(layout, np.linalg.inv(errors), miss[-12:]), errors + root @ root.T
    shared = [miss[:-12], -2 * miss[:-12]]
    heights = [
        sum_of(pooling.log_density(layout, values, list(m))).eval(mode="FAST_COMPILE")
        - stats.multivariate_normal.logpdf(np.append(m, miss[-12:]), cov=total)
        for m in shared
    ]
    assert heights[0] == pytest.approx(heights[1])
    drawn = pooling.draw(layout, values, np.tile(shared[0], (20_000, 1)), rng, 2)
    effects = np.hstack([drawn[effect.name] for effect in layout.effects])
    prior = root @ root.T
    gain = prior[-12:] @ np.linalg.inv(total)
    np.testing.assert_allclose(effects.mean(axis=0), gain @ miss, atol=0.005)
    np.testing.assert_allclose(np.cov(effects.T), (prior[-12:] - gain @ prior)[:, -12:], atol=0.002)


def test_a_map_of_medians_has_no_speckle(plain):
    line = as_sites(np.column_stack([np.linspace(100, 101, 30), np.full(30, 100.0)]), "g")
    medians = plain.return_levels(50, line, draws=50).median("sample").squeeze()
    assert np.abs(np.diff(medians, 2)).max() < 0.02  # the line passes a station, so it has a slope
