"""The three examples of a component from outside the package."""

import dataclasses
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from cauchy_correlation import Cauchy
from lognormal_tail import LogNormalTail
from scipy import stats
from student_field import StudentField

import bayeslaplace as bl
from studies.simulator import as_sites, network
from tests.helpers import ISOTROPIC, assert_recovers, places_of, quick_fit

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning"),
]
MODELS = Path(__file__).parents[2] / "models"
DAYS = network(1, ISOTROPIC, sites=8, winters=20)
DISTANCES = np.linalg.norm(places_of(DAYS)[:, None] - places_of(DAYS), axis=-1)
GRID = as_sites(np.array([[100.0, 100], [120, 130]]), "g")


def gaussian(matrix, rng):
    return rng.multivariate_normal(np.zeros(len(matrix)), matrix, len(DAYS))


def as_gusts(chances):
    return DAYS.copy(data=stats.weibull_min.isf(chances, 2, scale=ISOTROPIC.scale(places_of(DAYS))))


def assert_works_as_any_other(fit, true_level, tmp_path):
    levels = fit.return_levels(100, GRID, per="day").isel(site=0)
    assert abs(levels.mean() - true_level) < 3 * levels.std()
    areal = fit.areal_return_levels(100, GRID, draws=20, per="day")
    assert levels.median() < areal.median() < 1.15 * levels.median()
    storm = fit.simulate(GRID, fit.data[int(fit.data.mean("site").argmax())], seed=1)
    assert storm.median() > fit.data.quantile(0.99)
    table = fit.check()
    assert table["passed"].all(), table
    fit.save(tmp_path / "fit.nc")
    assert bl.load(tmp_path / "fit.nc").simulate(GRID, seed=1).equals(fit.simulate(GRID, seed=1))


@pytest.mark.parametrize("name", ["lognormal_tail", "cauchy_correlation", "student_field"])
def test_the_examples_are_short_and_use_public_names(name):
    source = (MODELS / f"{name}.py").read_text()
    assert len(source.splitlines()) < 40
    assert set(re.findall(r"bl\.(\w+)", source)) <= set(bl.__all__)
    assert not re.search(r"\._[a-z]|bayeslaplace\.", source)


def test_a_lognormal_tail(tmp_path):
    chances = stats.weibull_min.sf(DAYS, 2, scale=ISOTROPIC.scale(places_of(DAYS)))
    data = DAYS.copy(
        data=stats.lognorm.isf(chances, 0.4, scale=np.exp(2.3 - 0.001 * DAYS.x.values))
    )
    fit = quick_fit(data.round(1), LogNormalTail("1 + inland_km"))
    slope = {"lognormal_log_scale[inland_km]": -0.001, "lognormal_log_scale[Intercept]": 2.3}
    assert_recovers(fit, slope | {"lognormal_shape": 0.4, "range_km": 400})
    assert_works_as_any_other(fit, stats.lognorm.isf(1 / 18225, 0.4, scale=np.exp(2.2)), tmp_path)

    script = "import sys, bayeslaplace as bl\ntry: bl.load('fit.nc')\n"
    script += "except ValueError as e: print(e, 'lognormal_tail' in sys.modules)"
    (tmp_path / "lognormal_tail.py").write_text((MODELS / "lognormal_tail.py").read_text())
    said = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert re.search(r"lognormal_tail\.LogNormalTail, which is not defined.*False", said.stdout)


def test_a_cauchy_correlation(tmp_path):
    rng, matrix = np.random.default_rng(2), 1 / (1 + (DISTANCES / 80) ** 1.6)
    data = as_gusts(stats.laplace.sf(rng.rayleigh(size=(len(DAYS), 1)) * gaussian(matrix, rng)))
    fit = quick_fit(data, correlation=Cauchy())
    assert_recovers(fit, {"range_km": 80, "smoothness": 1.6})
    np.testing.assert_allclose(fit.theory.correlation().mean("sample"), matrix, atol=0.05)
    assert_works_as_any_other(fit, ISOTROPIC.site_level(places_of(GRID), 100)[0], tmp_path)


def test_a_student_field(tmp_path):
    rng, matrix = np.random.default_rng(3), np.exp(-DISTANCES / 200)
    x = gaussian(matrix, rng) / np.sqrt(rng.chisquare(5, (len(DAYS), 1)) / 5)
    fit = quick_fit(as_gusts(stats.t.sf(x, 5)), field=StudentField())
    assert_recovers(fit, {"degrees_of_freedom": 5, "range_km": 200})
    assert (fit.theory.residual_coefficient() == 1).all()
    assert (fit.theory.joint_residual_coefficient() == 1).all()
    # The limit of the tail correlation has a closed form.
    r, degrees = (
        fit.theory.correlation(draws=1)[0, 0, 1],
        fit.idata.posterior["degrees_of_freedom"][0, 0],
    )
    limit = 2 * stats.t.sf(np.sqrt((degrees + 1) * (1 - r) / (1 + r)), degrees + 1)
    assert fit.theory.tail_correlation(1 - 1e-9, draws=1)[0, 0, 0, 1] == pytest.approx(
        limit, abs=0.01
    )
    levels = fit.return_levels(100, ["s0", "s1"], draws=1, per="day").isel(period=0)
    both = fit.joint_return_periods(levels, draws=1, per="day").item()
    assert both == pytest.approx(100 / limit, rel=0.08)
    assert_works_as_any_other(fit, ISOTROPIC.site_level(places_of(GRID), 100)[0], tmp_path)


def test_an_empty_subclass_is_its_parent_and_a_changed_formula_is_used_throughout(
    records, tmp_path
):
    class Same(bl.WeibullTail):
        pass

    class Halved(bl.Matern):
        def formula(self, h, values, xp):
            return xp.exp(-2 * h)

    plain = quick_fit(records)
    own = quick_fit(records, Same("1 + inland_km"), Halved(smoothness=0.5))
    ratio = own.idata.posterior["range_km"].mean() / plain.idata.posterior["range_km"].mean()
    assert ratio == pytest.approx(2, rel=0.03)
    matrices = [fit.theory.correlation().mean("sample") for fit in (own, plain)]
    np.testing.assert_allclose(*matrices, atol=0.01)
    own.save(tmp_path / "fit.nc")
    assert "Same(scale=" in repr(bl.load(tmp_path / "fit.nc"))


def test_an_unfinished_component_is_refused_at_once():
    class NoFormula(bl.CorrelationFamily):
        def parameters(self):
            return []

    class NoScale(LogNormalTail):
        def parameters(self, anchor):
            return {"shape": bl.Parameter("shape", typical=1)}

    @dataclasses.dataclass(frozen=True)
    class Unsavable(StudentField):
        table: object = None

    class NoDataclass(bl.Exponential):
        def __init__(self, power):
            super().__init__()
            self.power = power

    with pytest.raises(TypeError, match="power is no dataclass field"):
        bl.Model.paper(DAYS, correlation=NoDataclass(0.5))
    with pytest.raises(TypeError, match="formula"):
        NoFormula()
    with pytest.raises(ValueError, match='needs the role "scale"'):
        NoScale()
    with pytest.raises(TypeError, match="must be a number, text"):
        Unsavable(table=np.ones(3))
    with pytest.raises(ValueError, match="no rate to give effects"):
        LogNormalTail(site_effects=["rate"])
