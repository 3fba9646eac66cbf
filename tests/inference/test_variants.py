import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import bayeslaplace as bl
from bayeslaplace.inference.sampling import Sampler
from studies.simulator import as_sites, network
from tests.helpers import ISOTROPIC, assert_recovers, known_values, model_of, quick_fit

pytestmark = [
    pytest.mark.usefixtures("interpreted"),
    pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning"),
]
POOLED = bl.WeibullTail("1 + inland_km", site_effects=True)


@pytest.mark.parametrize("shape", [1.0, 5.0])
def test_the_gamma_field_learns_its_shape(shape):
    data = network(1, dataclasses.replace(ISOTROPIC, storm_shape=shape), rounded=True)
    fit = quick_fit(data, field="gamma")
    assert_recovers(fit, {"storm_shape": shape, "range_km": 400})
    assert fit.idata.posterior["storm_shape"].std() < 0.4 * shape


def test_site_effects_are_found_and_predicted_with_their_uncertainty():
    data, effects = network(2, ISOTROPIC), np.random.default_rng(0).normal(0, 0.06, 15)
    data = (data * np.exp(effects)).round()
    data[200:, 0] = np.nan
    fit = quick_fit(data, POOLED)
    levels = fit.return_levels(100).squeeze()
    truth = ISOTROPIC.site_level(np.column_stack([data["x"], data["y"]]), 100) * np.exp(effects)
    assert (abs(levels.mean("sample") - truth) < 3 * levels.std("sample")).all()
    assert 0.03 < fit.idata.posterior["exposure_sd"].median() < 0.1
    new = fit.return_levels(100, as_sites(np.array([[float(data["x"][1]), 100.0]]), "g"))
    assert new.std() > 1.3 * levels[:, 1].std()
    # The short record is known better than a site without any.
    assert fit.idata.posterior["site_effect"].std(["chain", "draw"])[0] < 0.07
    assert fit.check(draws=100).loc["station_count", "passed"]
    assert bl.compare({"pooled": fit, "plain": quick_fit(data)}).loc["plain", "verdict"] == "worse"


def test_no_site_effects_are_found_where_there_are_none():
    draws = quick_fit(network(3, ISOTROPIC, rounded=True), POOLED).idata.posterior
    assert draws["exposure_sd"].median() < 0.015
    assert abs(draws["site_effect"].mean(["chain", "draw"])).max() < 0.02


def test_the_standardised_effects_keep_their_exact_prior(records):
    from scipy import stats

    sampler = Sampler(model_of(records, POOLED)._calibrated())
    names, rng, misses = sampler.functions.reported, np.random.default_rng(0), []
    for _ in range(3):
        position = sampler._position(rng.normal(size=len(sampler.functions.start)))

        def effects(free, position=position):
            return sampler.prior(np.append(position[: sampler.size], free))[
                2 + names.index("site_effect")
            ]

        log_prior, _, *values = sampler.prior(position)
        draw, free = dict(zip(names, values, strict=True)), position[sampler.size :]
        matrix = draw["site_effect_sd"] ** 2 * np.exp(
            -sampler.inputs["distances"] / draw["site_effect_range_km"]
        )
        exact = stats.multivariate_normal.logpdf(
            draw["site_effect"], cov=matrix + draw["exposure_sd"] ** 2 * np.eye(10)
        )
        jacobian = np.linalg.slogdet([effects(free + step) - effects(free) for step in np.eye(10)])[
            1
        ]
        # Without a likelihood to standardise by, the free variables are plain standard normals.
        flat = sampler.functions.prior(
            sampler.inputs | {"likelihood_precision": np.zeros((14, 14))}
        )
        rest = flat(position)[0] - stats.norm.logpdf(free).sum()
        misses.append(log_prior - rest - exact - jacobian)
    np.testing.assert_allclose(misses, 0, atol=1e-4)


def seasonal_records(amplitude, trend, season_sd):
    data = network(4, ISOTROPIC, sites=6, winters=16, all_year=True)
    time, rng = data["time"].dt, np.random.default_rng(0)
    wave = np.cos(2 * np.pi * (time.dayofyear - 0.5) / time.days_in_year)
    seasons = rng.normal(0, season_sd, 18)[time.year - 1999 - (time.month < 7)]
    return (data * np.exp(amplitude * wave + trend * (time.year - 2008) + seasons)).round()


def test_seasons_and_trends_are_recovered_and_aggregated_over_the_year():
    data = seasonal_records(0.2, 0.01, 0)
    fit = quick_fit(data, bl.WeibullTail("1 + inland_km + harmonics(1) + year"))
    terms = {"harmonics(1)[cos1]": 0.2, "harmonics(1)[sin1]": 0, "year": 0.01}
    assert_recovers(
        fit, {f"weibull_log_scale[{t}]": v for t, v in terms.items()} | {"range_km": 400}
    )
    draw, time = fit.idata.posterior.isel(chain=0, draw=0), data["time"].dt
    a, b, cos, sin, trend = draw["weibull_log_scale"].to_numpy()
    angle = 2 * np.pi * ((time.dayofyear - 0.5) / time.days_in_year).to_numpy()
    scales = np.exp(
        a + b * float(data["x"][0]) + cos * np.cos(angle) + sin * np.sin(angle) + trend * 2015
    )
    rate = lambda z: 36525 * np.exp(-((z / scales) ** float(draw["weibull_shape"]))).mean() - 1  # noqa: E731
    level = fit.return_levels(100, ["s0"], when={"year": 2015})[0].item()
    assert level == pytest.approx(optimize.brentq(rate, 20, 100), rel=1e-5)
    alone = fit.areal_return_levels(100, ["s0"], when={"year": 2015}, draws=1).item()
    assert alone == pytest.approx(level, rel=1e-4)
    yearly = [
        fit.return_periods(level, ["s0"], when={"year": y})[0].item() for y in (2012, 2013, 2014)
    ]
    risk = fit.exceedance_risk(level, 3, ["s0"], start=2012)[0].item()
    assert risk == pytest.approx(1 - np.exp(-np.sum(1 / np.array(yearly))), rel=1e-5)
    day = data.sel(time="2007-01-18")
    xr.testing.assert_allclose(fit.simulate(given=day, draws=2, seed=1)[0].variable, day.variable)
    with pytest.warns(bl.BayesLaplaceWarning, match="extrapolated"):
        fit.return_levels(100, when={"year": 2100})


@pytest.mark.parametrize("season_sd", [0.0, 0.12])
def test_season_effects_are_found_only_where_they_are(season_sd):
    margins = bl.WeibullTail("1 + inland_km + harmonics(1) + year", season_effects=True)
    fit = quick_fit(seasonal_records(0.1 if season_sd else 0, 0, season_sd), margins)
    found = float(fit.idata.posterior["season_sd"].median())
    assert found == pytest.approx(season_sd, abs=0.04)
    expected = {
        "weibull_log_scale[year]": 0,
        "weibull_log_scale[harmonics(1)[cos1]]": 0.1 if season_sd else 0,
    }
    assert_recovers(fit, expected | {"weibull_shape": known_values()["weibull_shape"]})
