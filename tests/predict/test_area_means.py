import numpy as np
import pytest
import shapely

from bayeslaplace.maths.correlation import exponential, storm
from bayeslaplace.maths.correlation_matrix import Correlation
from bayeslaplace.maths.fields import GAUSSIAN, LAPLACE, Gamma
from bayeslaplace.maths.weather import Kind, Weather
from bayeslaplace.maths.weighted_days import weighted_days
from tests.helpers import with_values

PLACES = np.random.default_rng(0).uniform(0, 200, (6, 2))
USUAL, LOCAL = Correlation(exponential, 300.0), Correlation(exponential, 20.0)


def chance_of_a_sum(weather, level):
    logs, log_weights = weighted_days(weather, PLACES, 60_000, np.random.default_rng(1))
    terms = np.exp(log_weights) * (weather.field.level(logs).sum(axis=1) > level)
    return terms.mean(), terms.std() / np.sqrt(len(terms))


@pytest.mark.parametrize("field", [LAPLACE, GAUSSIAN])
@pytest.mark.parametrize("log_chance", [-1.0, -7.0, -14.0])
def test_weighted_days_give_the_closed_form_for_a_sum(field, log_chance):
    level = field.level(np.array(log_chance)) * np.sqrt(USUAL.among(PLACES).sum())
    chance, error = chance_of_a_sum(Weather(field, (Kind(1.0, USUAL),)), level)
    assert chance == pytest.approx(np.exp(log_chance), abs=4 * error)
    assert error < 0.1 * chance


def test_weighted_days_match_plain_days_of_two_kinds_whose_scale_varies_in_space():
    size = Correlation(storm, 150.0, nugget=1e-6, is_rough=False)
    weather = Weather(Gamma(2.0), (Kind(0.7, USUAL), Kind(0.3, LOCAL)), size)
    level = np.quantile(weather.draw(PLACES, 400_000, np.random.default_rng(2)).sum(axis=1), 0.99)
    assert chance_of_a_sum(weather, level)[0] == pytest.approx(0.01, rel=0.08)


def test_the_mean_of_one_site_is_its_own_level(fit):
    mean = fit.areal_return_levels([2, 1000], ["s3"], of="mean", draws=3, per="day")
    own = fit.return_levels([2, 1000], "s3", draws=3, per="day").squeeze("site")
    np.testing.assert_allclose(mean, own, rtol=0.005)


def test_levels_of_the_mean_are_those_of_simulated_days_and_periods_their_inverse(fit):
    fit = with_values(fit)
    days = fit.catalogue(1000, above=0, draws=1, seed=1, per="day")
    means = days["storms"].mean("site").to_numpy()
    options = {"of": "mean", "per": "day"}
    levels = fit.areal_return_levels([0.5, 3], draws=10, **options)
    counted = np.sort(means[np.isfinite(means)])[[-2000, -333]]
    np.testing.assert_allclose(levels.mean("sample"), counted, rtol=0.01)
    assert (
        levels.median("sample") < fit.areal_return_levels([0.5, 3], draws=5).min("sample")
    ).all()
    assert levels["of"].attrs["long_name"] == "mean over the region"
    one = options | {"draws": 1}
    periods = fit.areal_return_periods(fit.areal_return_levels([2, 50], **one)[0], **one)
    np.testing.assert_allclose(periods[0], [2, 50])


def test_the_error_of_a_mean_is_about_the_spread_between_seeds(fit):
    runs = [fit.areal_return_levels(100, of="mean", draws=1, seed=s, per="day") for s in range(40)]
    assert np.std(runs) == pytest.approx(np.mean([run["mc_error"] for run in runs]), rel=0.4)


def test_means_come_by_polygon_and_per_year(fit):
    basins = {"all": shapely.box(-1e3, -1e3, 1e3, 1e3)}
    yearly = fit.areal_return_levels(2, of="mean", by=basins, per="year", draws=4)
    assert (yearly.sel(region="all") < fit.areal_return_levels(2, of="mean", draws=4)).all()
    with pytest.raises(ValueError, match='of is "max" or "mean"'):
        fit.areal_return_levels(2, of="sum")
