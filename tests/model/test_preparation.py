import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods import likelihood_of
from bayeslaplace.maths.fields import LAPLACE, Gamma
from bayeslaplace.maths.namespace import NUMPY
from bayeslaplace.model.censoring import Censoring
from bayeslaplace.model.fields import field_family
from bayeslaplace.model.ranks import Ranks
from tests.helpers import model_of


def test_weighted_ranks_are_the_ranks_of_the_resample():
    rng = np.random.default_rng(0)
    values = np.where(
        rng.random((200, 4)) < [0, 0.3, 0.3, 0], np.nan, rng.integers(0, 15, (200, 4))
    )
    repeats = rng.integers(0, 4, 200)
    resample = np.repeat(values, repeats, axis=0)
    expected = stats.rankdata(resample, axis=0, nan_policy="omit") / (
        (~np.isnan(resample)).sum(0) + 1
    )
    ours = np.repeat(Ranks(values).probabilities(1.0 * repeats), repeats, axis=0)
    np.testing.assert_allclose(ours, expected)


@pytest.mark.parametrize("exceedance", ["max", "sum"])
def test_resampled_and_simulated_events_are_those_of_the_whole_record(records, exceedance):
    rng = np.random.default_rng(0)
    gappy = records.round().where(rng.random(records.shape) > 0.1)
    spec = model_of(gappy, exceedance=exceedance)._spec
    dependence, known = likelihood_of(spec), spec.read(spec.start)

    def assert_events(events, probabilities, weights):
        x = stats.laplace.ppf(probabilities)
        excess = x - stats.laplace.ppf(0.975)
        is_event = (getattr(np, f"nan{exceedance}")(excess, axis=1) > 1e-12) & (weights > 0)
        np.testing.assert_allclose(events.ranks + events.gaps, x[is_event], atol=1e-9)
        np.testing.assert_equal(events.weights, weights[is_event])
        assert events.calm_days.sum() == weights[~is_event].sum()

    weights = rng.poisson(1.0, len(spec.records)).astype(float)
    assert_events(dependence.resampled(weights), dependence.ranks.probabilities(weights), weights)
    x = dependence.simulated(known, rng)
    tied, exact = dependence.tied_and_exact(x, known)
    places = np.argsort(np.argsort(x, axis=0), axis=0)
    rearranged = np.take_along_axis(np.sort(dependence.probabilities, axis=0), places, axis=0)
    assert_events(tied, rearranged, np.ones(len(x)))
    assert_events(exact, stats.laplace.cdf(x), np.ones(len(x)))


def test_to_laplace_uses_average_ranks(records):
    ranks = stats.rankdata(records, axis=0) / (len(records) + 1)
    np.testing.assert_allclose(bl.to_laplace(records), stats.laplace.ppf(ranks), atol=1e-10)


@pytest.mark.parametrize(
    ("offset", "above", "cut"), [(0, 23, 23.5), (0, 23.7, 23.5), (0.5, 23.5, 24)]
)
def test_the_cut_is_an_edge_of_the_rounding_lattice(offset, above, cut):
    values = offset + np.arange(40.0)[:, None]
    censoring = Censoring.of(
        values, ["a"], bl.WeibullTail(resolution=1, above=above), np.array([0.9])
    )
    assert censoring.cut[0] == pytest.approx(cut)


@pytest.mark.parametrize("shape", [0.7, 1.0, 3.0, 400.0])
def test_tabulated_gamma_margins_are_the_direct_ones(shape):
    stored, field, known = np.linspace(-8.3, 8.3, 40), Gamma(shape), {"storm_shape": shape}
    levels = field.level(LAPLACE.log_survival(stored))
    np.testing.assert_allclose(
        field_family("gamma").levels(stored, known, NUMPY), levels, atol=2e-4
    )
    densities = field_family("gamma").log_margin_density(stored, known, NUMPY)
    np.testing.assert_allclose(densities, field.log_margin_density(levels), atol=2e-4)


def test_coordinates_and_natural_values_are_inverses(records):
    margins = bl.WeibullTail("inland_km + year", site_effects=True, shape_effects=True)
    correlation = bl.Matern(anisotropic=True, nugget=True)
    spec = model_of(records, margins, correlation, field="gamma")._spec
    point = np.random.default_rng(0).normal(spec.start, 0.3)
    np.testing.assert_allclose(spec.coordinates(spec.read(point)), point, atol=1e-6)


@pytest.mark.parametrize(("lon", "lat"), [(5, 52), (180, -17), (-70, -54), (20, 84)])
def test_distances_and_bearings_hold_anywhere(lon, lat):
    import pyproj

    bearings = np.array([30.0, 120, 210, 300])
    lons, lats, _ = pyproj.Geod(ellps="WGS84").fwd([lon] * 4, [lat] * 4, bearings, [1e5] * 4)
    sites = xr.Dataset(coords={"site": list("abcd"), "lon": ("site", lons), "lat": ("site", lats)})
    east, north = bl.project(sites).T
    np.testing.assert_allclose(np.hypot(east, north), 100, rtol=1e-3)
    np.testing.assert_allclose(np.degrees(np.arctan2(east, north)) % 360, bearings, atol=0.05)


def test_counts_on_the_real_records_are_the_reference(winter):
    with pytest.warns(bl.BayesLaplaceWarning, match="315"):
        spec = bl.Model.paper(winter)._spec
    assert spec.censoring.threshold == 23
    assert spec.margins.exceeds.sum() == 3079
    assert likelihood_of(spec).is_event.sum() == 377
    assert spec.records_per_year == 182.25


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
@pytest.mark.parametrize(
    ("family", "field", "ratio", "bearing", "range_km", "smoothness", "expected"),
    [
        # By SciPy's Bessel function and 20 million plain draws: 25236.39 ± 0.15.
        (bl.Exponential, "laplace", 1, 0, 424, None, 25236.4),
        (bl.Exponential, "gaussian", 1.397, 0.760, 510, None, 25285.0),
        (bl.Stable, "laplace", 1.523, 1.030, 15884, 0.423, 26177.8),
        (bl.Matern, "laplace", 1.496, 0.966, 6647, 0.25, 26150.5),
        (bl.Matern, "gaussian", 1.410, 1.023, 7606, 0.25, 26232.3),
    ],
)
def test_log_likelihoods_on_the_real_records_are_the_reference(
    winter, family, field, ratio, bearing, range_km, smoothness, expected
):
    spec = bl.Model.paper(winter, correlation=family(anisotropic=True), field=field)._spec
    spec = spec.replace(points=2**15)
    known = {
        "anisotropy_ratio": ratio,
        "anisotropy_bearing": np.degrees(bearing),
        "range_km": range_km,
        "smoothness": smoothness or 1,
        "nugget": 0,
    }
    known = spec.read(spec.start) | known
    assert likelihood_of(spec).daily_parts(known)["dependence"].sum() == pytest.approx(
        expected, abs=2
    )
