"""Storms in space and time, against a simulator that shares no code with them."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from bayeslaplace.maths import classes, tail_theory, two_scales
from bayeslaplace.maths.correlation import exponential, storm
from bayeslaplace.maths.correlation_matrix import Correlation
from bayeslaplace.maths.exceedance import count_sampler
from bayeslaplace.maths.fields import LAPLACE, Gamma
from bayeslaplace.maths.memory import Memory, Persistence
from bayeslaplace.maths.regimes import Regimes
from bayeslaplace.maths.scale_mixture import ScaleMixture
from bayeslaplace.maths.smooth_probability import sobol_normals
from bayeslaplace.maths.spells import StormStarts, draw_spell_given, draw_spells
from bayeslaplace.maths.union import log_mean
from bayeslaplace.maths.weather import Kind, Weather
from studies.storm_simulator import Storms, laplace_days

PLACES = np.array([[0.0, 0.0], [60, 20], [250, -90], [420, 200]])
TRUTH = Storms(500, 300, 0.6, 0.8, 0.2, 10, 200, -100)
USUAL, STORM = Correlation(exponential, 500), Correlation(storm, 300, nugget=1e-6, is_rough=False)
MEMORY = Memory(*(Persistence(fast, np.exp(-0.1), 0.2, (200, -100)) for fast in (0.6, 0.8)))
WEATHER = Weather(LAPLACE, (Kind(1.0, USUAL),), STORM, MEMORY)
TWO_KINDS = Kind(0.7, USUAL), Kind(0.3, Correlation(exponential, 20))
LEVELS = np.array([2.0, 2.5, 3.0, 4.0])


@pytest.fixture(scope="module")
def days():
    return laplace_days(TRUTH, PLACES, 300_000, np.random.default_rng(1))


def assert_share(events, expected, error=0.0):
    """Within four standard errors of the mean of 100 blocks."""
    means = events.reshape(100, -1).mean(axis=1)
    assert abs(means.mean() - expected) < 4 * np.hypot(means.std() / 10, error)


@pytest.mark.parametrize(
    "field",
    [
        Gamma(0.7),
        Gamma(30.0),
        Regimes(4.0, 0.1),
        ScaleMixture(lambda y, xp: xp.log(y) - y**2 / 2, np.sqrt),
    ],
)
def test_a_mapped_normal_gives_the_fields_own_margin(field):
    normals = np.linspace(-8, 12, 4001)
    tails = stats.norm.sf(field.quantile([[0.9], [1 - 1e-6]]) / field.scale_map(normals))
    np.testing.assert_allclose(tails @ stats.norm.pdf(normals) / 200, [0.1, 1e-6], rtol=0.02)


def test_two_scales_reduce_to_one_and_to_independence():
    field, r = Gamma(2.0), np.array([-0.3, 0.2, 0.8, 0.98])
    table, one = two_scales.cell_table(field, LEVELS), classes.cell_table(field, LEVELS)
    expected = classes.pair_chances(one, r)
    np.testing.assert_allclose(two_scales.look_up(table, r, 1.0), expected, 1e-3, 1e-7)
    singles = -np.diff(np.exp(field.log_survival(LEVELS)), prepend=1, append=0)
    np.testing.assert_allclose(
        two_scales.look_up(table, 0, 0), singles[classes.CELLS].prod(1), 1e-3
    )


@pytest.mark.parametrize(("first", "second", "lag"), [(0, 1, 0), (0, 2, 1), (2, 0, 1), (1, 1, 2)])
def test_the_chances_of_pairs_match_brute_force(days, first, second, lag):
    pair = PLACES, np.array([first]), np.array([second])
    r, rho = (
        persistence.across(lambda step, c=correlation: c.of_pairs(*pair, step), np.array(lag))
        for persistence, correlation in ((MEMORY.field, USUAL), (MEMORY.scale, STORM))
    )
    both = (days[:, first] > 3) & (np.roll(days[:, second], -lag) > 3)
    quantile = stats.laplace.cdf(3)
    assert_share(
        both, (1 - quantile) * tail_theory.tail_correlation_apart(LAPLACE, r, rho, quantile)
    )


def test_the_chances_of_any_and_of_all_sites_match_brute_force(days):
    matrices, rng = (USUAL.among(PLACES), STORM.among(PLACES)), np.random.default_rng(0)
    integration = np.zeros((2048, 4)), sobol_normals(2048, 8)
    smooth = two_scales.any_chances(LAPLACE, LEVELS, *matrices, *integration)
    for level, chance in zip(LEVELS, smooth, strict=True):
        assert_share(days.max(axis=1) > level, chance)
    levels = np.array([3.0, 2.0, 3.5, 2.5])
    for count in (1, 2, 4):
        log, error = log_mean(
            count_sampler(LAPLACE, matrices[0], levels, count, matrices[1])(8000, rng)
        )
        assert error < 0.03
        assert_share((days > levels).sum(axis=1) >= count, np.exp(log), np.exp(log) * error)


def test_the_chance_that_a_storm_goes_on_matches_brute_force(days):
    def over_two_days(correlation, persistence):
        across = persistence.across(lambda step: correlation.displaced(PLACES, step), np.array(1))
        return np.block(
            [[correlation.among(PLACES), across], [across.T, correlation.among(PLACES)]]
        )

    matrices = over_two_days(USUAL, MEMORY.field), over_two_days(STORM, MEMORY.scale)
    integration = np.zeros((4096, 8)), sobol_normals(4096, 16)
    one, both = two_scales.one_and_both(LAPLACE, 3.0, *matrices, *integration)
    is_stormy = days.max(axis=1) > 3
    assert_share(is_stormy, one)
    assert_share(is_stormy & np.roll(is_stormy, 1), both)


def test_consecutive_days_have_the_simulators_law_from_the_first_day_on(days):
    ours = draw_spells(WEATHER, PLACES, np.zeros((3, 40_000)), np.random.default_rng(2))
    assert stats.kstest(ours[0, :, 0], "laplace").pvalue > 0.01
    for lag in range(3):
        for feature in (np.sign, np.abs):
            theirs = np.corrcoef(feature(days).T, feature(np.roll(days, -lag, axis=0)).T)
            found = np.corrcoef(feature(ours[0]).T, feature(ours[lag]).T)
            np.testing.assert_allclose(found, theirs, atol=0.025)


@pytest.mark.parametrize("memory", [None, MEMORY])
def test_each_day_has_its_own_range(memory):
    ranges = np.tile([[-1.5], [1.0]], (1, 20_000))
    weather = dataclasses.replace(WEATHER, memory=memory)
    signs = np.sign(draw_spells(weather, PLACES, ranges, np.random.default_rng(3)))
    for day, log_factor in zip(signs, ranges[:, 0], strict=True):
        expected = 2 / np.pi * np.arcsin(USUAL.stretched(log_factor).among(PLACES))
        np.testing.assert_allclose(np.corrcoef(day.T), expected, atol=0.025)


def test_storm_starts_match_brute_force(days):
    starts = StormStarts(WEATHER, PLACES, np.ones(4), 3, 20_000, np.random.default_rng(4))
    log_any, share = starts(stats.laplace.logsf(3.5))
    is_hit = days.max(axis=1) > 3.5
    follows = np.any([np.roll(is_hit, lag) for lag in (1, 2, 3)], axis=0)
    assert_share(is_hit, np.exp(log_any))
    assert_share(is_hit & ~follows, is_hit.mean() * share)


@pytest.mark.parametrize("storm", [STORM, None])
def test_hidden_values_of_great_storms_fall_evenly_among_their_conditional_draws(storm):
    """A draw given some values must be as good as the truth, here also for what was hidden."""
    weather, rng = Weather(LAPLACE, TWO_KINDS, storm, MEMORY), np.random.default_rng(5)
    free = draw_spells(weather, PLACES, np.zeros((3, 12_000)), rng).swapaxes(0, 1)
    truths = free[free[:, 0, 0] > 3][:150]
    hidden = np.array([[0, 0, 0], [1, 0, 1], [1, 1, 1]], bool)
    spells = np.array(
        [
            draw_spell_given(
                weather, PLACES[3:], PLACES[:3], np.where(hidden, np.nan, x[:, :3]), rng
            )
            for x in truths
        ]
    )
    np.testing.assert_allclose(spells[..., :3][:, ~hidden], truths[..., :3][:, ~hidden], 1e-4, 1e-4)
    for day, site in [(0, 3), (1, 0), (1, 2), (2, 1)]:
        ours, theirs = spells[:, day, site], truths[:, day, site]
        assert stats.ks_2samp(ours, theirs).pvalue > 0.01
        for feature in (lambda v: v * truths[:, 1, 1], lambda v: np.abs(v - truths[:, 1, 1])):
            assert stats.wilcoxon(feature(ours), feature(theirs)).pvalue > 0.002
