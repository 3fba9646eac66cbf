import numpy as np
import pytest
from scipy import special, stats

from bayeslaplace import exceedance_probability
from bayeslaplace.maths.censored import ExceedanceSet, gap_patterns
from bayeslaplace.maths.fields import GAUSSIAN, LAPLACE
from bayeslaplace.maths.smooth_probability import sobol_normals
from tests.helpers import brute_force_laplace, equicorrelated, random_scale

REFERENCE = [
    (2, 0.5, 3, 4.267806e-02, 7.109005e-03),
    (5, 0, 8, 8.263315e-04, 1.809884e-11),
    (30, 0.8, np.log(20), 9.948603e-02, 1.817661e-03),
    (30, 0.2, np.log(20), 2.644800e-01, 1.804674e-08),
    (345, 0.8, 14, 1.623861e-05, 1.392197e-10),
    (345, 0.3, 14, 9.265911e-05, 7.133474e-23),
]


@pytest.mark.parametrize(("sites", "r", "u", "any_site", "all_sites"), REFERENCE)
def test_reference_probabilities(sites, r, u, any_site, all_sites):
    for kind, expected in (("max", any_site), ("min", all_sites)):
        estimate = exceedance_probability(equicorrelated(sites, r), u, kind, rtol=0.01)
        assert estimate.error <= 0.01 * float(estimate)
        assert abs(float(estimate) - expected) <= 3.5 * estimate.error


@pytest.mark.parametrize("kind", ["max", "min"])
def test_a_thousand_sites_far_in_the_tail(kind):
    y, z = np.linspace(0.01, 16, 1600)[:, None], np.linspace(-10, 16, 1300)
    margin = (25 / y - np.sqrt(0.7) * z) / np.sqrt(0.3)
    given = -np.expm1(1000 * special.log_ndtr(margin))
    given = given if kind == "max" else special.ndtr(-margin) ** 1000
    expected = (given * stats.rayleigh.pdf(y) * stats.norm.pdf(z)).sum() * 0.01 * 26 / 1299
    estimate = exceedance_probability(equicorrelated(1000, 0.7), 25, kind, rtol=0.04)
    assert abs(float(estimate) - expected) <= 3.5 * estimate.error


@pytest.mark.parametrize("seed", range(3))
def test_any_matrix_and_thresholds_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    scale, u = random_scale(4, rng), rng.uniform(-1, 2, 4)
    x = brute_force_laplace(scale, 400_000, rng)
    hits = {"max": (x > u).any(1), "min": (x > u).all(1), "sum": x.sum(1) > u.sum()}
    for kind, hit in hits.items():
        estimate = exceedance_probability(scale, u, kind)
        assert abs(float(estimate) - hit.mean()) < 4 * np.hypot(estimate.error, stats.sem(hit))


def test_the_stated_error_is_the_spread_between_seeds():
    runs = [exceedance_probability(equicorrelated(8, 0.6), 9, rtol=1, seed=s) for s in range(60)]
    assert 0.7 < np.std([float(run) for run in runs]) / runs[0].error < 1.3


@pytest.mark.parametrize(
    ("scale", "threshold", "kind", "message"),
    [
        ([[1, 2], [0, 1]], 1, "max", "symmetric"),
        ([[1, 2], [2, 1]], 1, "max", "negative eigenvalue"),
        (np.eye(2), [1, 2, 3], "max", "each of 2 sites"),
        (np.eye(2), 1, "mean", "kind must be"),
    ],
)
def test_bad_input_is_named(scale, threshold, kind, message):
    with pytest.raises(ValueError, match=message):
        exceedance_probability(scale, threshold, kind)


@pytest.mark.parametrize(("sites", "r", "u", "expected", "_"), REFERENCE)
def test_smooth_probability_matches_reference(sites, r, u, expected, _):
    args = np.full(sites, float(u)), np.ones((1, sites)), np.ones(1), sobol_normals(4096, sites)
    value = ExceedanceSet().probability(LAPLACE, equicorrelated(sites, r), *args)
    assert value[0] == pytest.approx(expected, rel=0.005 if u < 5 else 0.05)


@pytest.mark.parametrize("field", [LAPLACE, GAUSSIAN])
@pytest.mark.parametrize(
    ("kind", "site"), [("max", None), ("min", None), ("sum", None), ("site", 2)]
)
def test_smooth_probability_with_gaps_matches_brute_force(field, kind, site):
    rng = np.random.default_rng(5)
    scale, u = random_scale(5, rng) + 0.5, rng.uniform(0.5, 2, 5)
    x = rng.multivariate_normal([0] * 5, scale, 300_000)
    x *= rng.rayleigh(size=(len(x), 1)) if field is LAPLACE else 1
    present = np.array([[1, 1, 1, 1, 1], [1, 0, 1, 0, 1], [0, 0, 0, 1, 0]], bool)
    patterns, which = gap_patterns(present)
    region = ExceedanceSet(kind, site)
    values = region.probability(field, scale, u, patterns, np.ones(3), sobol_normals(16384, 5))
    in_set = {
        "max": lambda row: (x > u)[:, row].any(axis=1),
        "min": lambda row: (x > u)[:, row].all(axis=1),
        "sum": lambda row: x[:, row].sum(axis=1) > u[row].sum(),
        "site": lambda row: (x[:, 2] > u[2]) & row[2],
    }
    expected = [in_set[kind](row).mean() for row in present]
    np.testing.assert_allclose(values[which], expected, atol=0.003)
