"""What every tail, correlation and field must obey. A new class is found, and tested, by itself."""

import functools
import inspect

import cauchy_correlation  # noqa: F401
import lognormal_tail  # noqa: F401
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
import student_field  # noqa: F401
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate

import bayeslaplace as bl
from bayeslaplace.blocks.ops import TENSOR
from bayeslaplace.inference.posterior import Posterior
from bayeslaplace.maths.fields import LAPLACE
from bayeslaplace.maths.namespace import NUMPY
from bayeslaplace.model.fields import field_family
from bayeslaplace.model.layout import Layout
from studies.simulator import as_sites, network
from tests.helpers import subclasses

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


def concrete(base):
    for name in bl.__all__:  # the package loads its classes on first use
        getattr(bl, name)
    kinds = [k for k in subclasses(base) if not inspect.isabstract(k)]
    return sorted((k for k in kinds if not k.__module__.startswith("test")), key=str)


RECORDS = network(1, sites=4, winters=8, rounded=True, missing=0.05)
EVERYTHING = {"site_effects": True, "shape": "1 + inland_km", "shape_effects": True}
TAILS = {
    f"{kind.__name__}-{name}": {"margins": kind(*arguments, **options), "inference": "pairs"}
    for kind in concrete(bl.TailFamily)
    if not kind.fits_peaks  # it takes none of these options, and has tests of its own
    for name, arguments, options in [
        ("plain", (), {}),
        ("varying", ("inland_km + year",), EVERYTHING | {"season_effects": True}),
        ("own", ("inland_km",), {"above": "own", "site_effects": True}),
    ]
}
CORRELATIONS = {
    kind.__name__: {
        "correlation": kind(anisotropic=True, nugget=0.1, local_storms=True),
        "inference": "pairs",
    }
    for kind in concrete(bl.CorrelationFamily)
}
FIELDS = {name: {"field": name} for name in ("laplace", "gaussian", "gamma")} | {
    kind.__name__: {"field": kind()}
    for kind in concrete(bl.FieldFamily)
    if not kind.__name__.startswith("_")  # those go by the names above
}
ALL = TAILS | CORRELATIONS | FIELDS
seeds = st.integers(0, 2**32)


@functools.cache
def spec_of(name):
    return bl.Model.paper(RECORDS, **ALL[name])._spec


def point_of(spec, seed):
    return np.random.default_rng(seed).normal(spec.start, 0.12)


def test_the_examples_and_the_built_in_components_are_all_found():
    assert {"LogNormalTail-own", "ParetoTail-plain", "Cauchy", "Matern", "StudentField"} <= set(ALL)


@pytest.mark.parametrize("name", TAILS)
@given(seed=seeds, rarity=st.floats(4.5, 16))
def test_a_tails_level_survival_and_density_agree(name, seed, rarity):
    spec = spec_of(name)
    values = spec.read(point_of(spec, seed))
    days = {key: shift[:1] for key, shift in spec.predictors.on_days(values).items()}
    tail = spec.predictors.at_stations(values).shifted(days)
    level = tail.level(np.array(-rarity))
    np.testing.assert_allclose(tail.log_survival(level), -rarity, rtol=1e-7)
    step = 1e-7 * level
    fall = np.exp(tail.log_survival(level - step)) - np.exp(tail.log_survival(level + step))
    np.testing.assert_allclose(np.exp(tail.log_density(level)), fall / (2 * step), rtol=1e-3)


@pytest.mark.parametrize("name", [name for name in TAILS if name.endswith("plain")])
@given(seed=seeds, factor=st.floats(0.5, 2))
def test_the_scale_stretches_a_tail(name, seed, factor):
    spec = spec_of(name)
    tail = spec.predictors.at_stations(spec.read(point_of(spec, seed)))
    pivot, chance = tail.threshold if spec.terms.has_rate else 0, np.array(-9.0)
    stretched = tail.shifted({"scale": np.log(factor)}).level(chance)
    np.testing.assert_allclose(stretched - pivot, factor * (tail.level(chance) - pivot))


@pytest.mark.parametrize("name", FIELDS)
@given(seed=seeds, rarity=st.floats(0.01, 25))
def test_a_fields_level_survival_and_density_agree(name, seed, rarity):
    spec = spec_of(name)
    values = spec.read(point_of(spec, seed))
    field, chance = spec.weather(values).field, np.array([-rarity])
    level = field.level(chance)
    np.testing.assert_allclose(field.log_survival(level), chance, rtol=1e-4)
    model = spec.options.spatial.field
    stored = model.storage.level(np.maximum(chance, LAPLACE.log_survival(17.0)))
    ours = model.levels(stored, values, NUMPY)
    np.testing.assert_allclose(
        field.log_survival(ours), model.storage.log_survival(stored), rtol=1e-3
    )
    np.testing.assert_allclose(
        model.log_margin_density(stored, values, NUMPY), field.log_kernel(ours**2, 1), atol=2e-3
    )


@pytest.mark.parametrize("name", FIELDS)
def test_a_fields_draws_follow_its_density(name):
    spec, rng = spec_of(name), np.random.default_rng(0)
    field = spec.weather(spec.read(spec.start)).field
    x = field.draw_scale(400_000, rng) * rng.standard_normal(400_000)
    beyond = integrate.quad(lambda x: np.exp(field.log_kernel(np.array(x**2), 1)), 2, np.inf)[0]
    assert (x > 2).mean() == pytest.approx(beyond, rel=0.04)
    assert np.exp(field.log_survival(np.array(2.0))) == pytest.approx(beyond, rel=1e-4)


@pytest.mark.parametrize("name", ["laplace", "gamma"])
def test_closed_forms_agree_with_the_sum_over_the_scales_density(name):
    family, values, x = field_family(name), {"storm_shape": 2.5}, np.array([0.5, 3.0, 9.0])
    summed = bl.FieldFamily.at(family, values)
    np.testing.assert_allclose(summed.log_survival(x), family.at(values).log_survival(x), 1e-4)


@functools.cache
def as_tensors(name):
    spec, point = spec_of(name), pt.dvector()
    layout = Layout(
        spec.terms, spec.options.spatial, spec.predictor_data.shared(), spec.geometry.shared()
    )
    return pytensor.function(
        [point],
        formulas(spec, layout, layout.all.read(point, {}, TENSOR), TENSOR),
        "FAST_COMPILE",
    )


def formulas(spec, layout, values, xp):
    spatial, stored = spec.options.spatial, xp.asarray(np.array([-2.0, 0.3, 5.0]))
    tail = layout.predictors.at_stations(values, xp)
    cells = spec.margins.data if xp is NUMPY else spec.margins.data.shared()
    return [
        cells.terms(cells.tails(layout.predictors, values, xp), xp),
        tail.level(xp.asarray(-9.0), xp),
        *([] if spatial.has_local_storms else [spatial.matrix(values, layout.geometry, xp)]),
        spatial.field.levels(stored, values, xp),
        spatial.field.log_margin_density(stored, values, xp),
        spatial.field.at(values).log_kernel(stored**2, xp.asarray(4.0), xp),
    ]


@pytest.mark.parametrize("name", ALL)
@settings(max_examples=8)
@given(seed=seeds)
def test_numpy_and_pytensor_agree(name, seed):
    spec = spec_of(name)
    point = point_of(spec, seed)
    numbers = formulas(spec, spec.layout, spec.read(point), NUMPY)
    for tensor, number in zip(as_tensors(name)(point), numbers, strict=True):
        np.testing.assert_allclose(tensor, number, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ALL)
@given(seed=seeds)
def test_working_coordinates_round_trip_through_what_the_posterior_holds(name, seed):
    spec = spec_of(name)
    point = point_of(spec, seed)
    draw = {name: value for name, value in spec.read(point).items() if name in spec.reported}
    np.testing.assert_allclose(spec.coordinates(spec.complete(draw)), point, atol=1e-6)


@pytest.mark.parametrize("name", CORRELATIONS)
@given(seed=seeds)
def test_a_correlation_is_positive_definite(name, seed):
    spec, places = spec_of(name), np.random.default_rng(seed).uniform(0, 250, (30, 2))
    for _, correlation in spec.weather(spec.read(point_of(spec, seed))).kinds:
        assert np.linalg.eigvalsh(correlation.among(places)).min() > 0.099  # the nugget


@pytest.mark.parametrize("name", ALL)
def test_a_saved_fit_predicts_the_same(name, tmp_path):
    """Any draws will do, so nothing is sampled."""
    spec = spec_of(name)
    tree = bl.Model.paper(RECORDS, **ALL[name]).sample_prior(draws=3, seed=1)
    tree["posterior"] = tree["prior"].to_dataset()[list(spec.reported)]
    for index in range(3):
        for variable, value in spec.read(point_of(spec, index)).items():
            if variable in spec.reported:
                tree["posterior"][variable][0, index] = value
    fit = bl.Fit(Posterior(spec, tree.drop_nodes("prior"), "map", ()))
    fit.save(tmp_path / "fit.nc")
    grid = as_sites(np.array([[50.0, 50], [150, 100]]), "g")

    def predictions(fit):
        return [
            fit.return_levels(100, grid),
            fit.areal_return_levels(100, grid, draws=1, mc_samples=100),
            fit.simulate(grid, RECORDS[5], draws=2, seed=1),
        ]

    for before, after in zip(
        predictions(fit), predictions(bl.load(tmp_path / "fit.nc")), strict=True
    ):
        assert np.isfinite(before).all()
        np.testing.assert_array_equal(before, after)
