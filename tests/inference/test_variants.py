import dataclasses

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayeslaplace as bl
from studies.simulator import as_sites, network
from tests.helpers import ISOTROPIC, assert_recovers, known_values, places_of, quick_fit

pytestmark = [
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
    level = fit.return_levels(100, ["s0"], when={"year": 2015}, per="day")[0].item()
    assert level == pytest.approx(optimize.brentq(rate, 20, 100), rel=1e-5)
    alone = fit.areal_return_levels(100, ["s0"], when={"year": 2015}, draws=1, per="day").item()
    assert alone == pytest.approx(level, rel=1e-4)
    yearly = [
        fit.return_periods(level, ["s0"], when={"year": y}, per="day")[0].item()
        for y in (2012, 2013, 2014)
    ]
    risk = fit.exceedance_risk(level, 3, ["s0"], start=2012, per="day")[0].item()
    assert risk == pytest.approx(1 - np.exp(-np.sum(1 / np.array(yearly))), rel=1e-5)
    # Given that day's median at one station, another's median is that day's too.
    far = str(data["site"][np.hypot(*(places_of(data) - places_of(data)[0]).T).argmax()].item())
    medians = []
    for date in ("2003-07-02", "2014-01-01"):
        day = data.sel(time=date, site=["s0"])
        factor = np.exp(0.2 * (1 if "-01-" in date else -1) + 0.01 * (int(date[:4]) - 2008))
        middle = np.log(2) ** 0.5 * ISOTROPIC.scale(places_of(data)) * factor
        storms = fit.simulate([far], day.copy(data=middle[:1]), draws=400, seed=1)
        medians.append(float(storms.median()) / middle[list(data["site"]).index(far)])
    np.testing.assert_allclose(medians, 1, atol=0.06)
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


def test_shape_effects_find_each_stations_own_shape():
    chances = stats.weibull_min.sf(
        data := network(5, ISOTROPIC, sites=6, winters=120),
        2,
        scale=ISOTROPIC.scale(places_of(data)),
    )
    shapes = np.array([1.5, 1.7, 2.0, 2.0, 2.4, 2.8])
    # The stations differ in their decay, and pass 23 m/s equally often.
    data = data.copy(data=23 * (np.log(chances) / np.log(0.025)) ** (1 / shapes)).round()
    draws = quick_fit(data, bl.WeibullTail(shape_effects=True)).idata.posterior
    found = (draws["weibull_shape"] * np.exp(draws["shape_effect"])).stack(sample=["chain", "draw"])
    assert (abs(found.mean("sample") - shapes) < 3 * found.std("sample")).all()
    assert found.mean("sample")[-1] - found.mean("sample")[0] > 0.9


def with_pareto_tail(data, shape, log_scale, logit_rate):
    """The same storms, with a Pareto tail above 20 and a uniform bulk."""
    chances = stats.weibull_min.sf(data, 2, scale=ISOTROPIC.scale(places_of(data)))
    rate = special.expit(logit_rate)
    tail = stats.genpareto.isf(np.minimum(chances / rate, 1), shape, 20, np.exp(log_scale))
    return data.copy(data=np.where(chances < rate, tail, 20 * (1 - chances) / (1 - rate)))


def test_a_pareto_tail_with_site_effects_and_a_trend_is_recovered_and_predicted():
    data, rng = network(6, ISOTROPIC, sites=8, winters=40), np.random.default_rng(0)
    years = (data["time"].dt.year.to_numpy() - 2020)[:, None]
    on_scale, on_rate = rng.normal(0, 0.25, 8), rng.normal(0, 0.4, 8)
    data = with_pareto_tail(data, 0.1, 1 + on_scale + 0.01 * years, -3.3 + on_rate + 0.02 * years)
    tail = bl.ParetoTail("1 + year", resolution=0, above=20, site_effects=True)
    fit = quick_fit(data, tail)
    truth = {"pareto_shape": 0.1, "pareto_log_scale[year]": 0.01, "pareto_logit_rate[year]": 0.02}
    assert_recovers(fit, truth | {"range_km": 400})
    draws = fit.idata.posterior
    for name, effects in {"site_effect": on_scale, "rate_effect": on_rate}.items():
        assert np.corrcoef(draws[name].mean(["chain", "draw"]), effects)[0, 1] > 0.85
    chance = 1 / (18225 * special.expit(-3.3 + on_rate + 0.3))
    true_levels = stats.genpareto.isf(chance, 0.1, 20, np.exp(1.15 + on_scale))
    levels = fit.return_levels(100, when={"year": 2035}, per="day").squeeze()
    assert (abs(levels.mean("sample") - true_levels) < 3 * levels.std("sample")).all()

    # Over the record's own years, a few weighted days must stand for all.
    draw, year = draws.isel(chain=0, draw=0), data["time"].dt.year.to_numpy()
    scale = np.exp(np.polyval(draw["pareto_log_scale"][::-1], year) + float(draw["site_effect"][0]))
    rate = special.expit(
        np.polyval(draw["pareto_logit_rate"][::-1], year) + float(draw["rate_effect"][0])
    )
    daily = rate * stats.genpareto.sf(50, float(draw["pareto_shape"]), 20, scale)
    period = fit.return_periods(50, ["s0"], when="records", per="day")[0].item()
    assert period == pytest.approx(1 / (182.25 * daily.mean()), rel=1e-3)
    areal = fit.areal_return_periods(50, ["s0"], when="records", draws=1, per="day")
    assert areal.item() == pytest.approx(period, rel=1e-3)
    assert fit.check(draws=100).loc[["station_count", "station_tail"], "passed"].all()


def test_a_formula_for_the_shape_is_recovered_in_both_tails():
    data = network(7, ISOTROPIC, sites=8, winters=60)
    inland, scale = data["inland_km"].to_numpy(), ISOTROPIC.scale(places_of(data))
    weibull = data.copy(data=13 * (data / scale).to_numpy() ** (2 / np.exp(0.6 + 0.001 * inland)))
    fit = quick_fit(weibull, bl.WeibullTail(shape="1 + inland_km"))
    assert_recovers(
        fit, {"weibull_log_shape[Intercept]": 0.6, "weibull_log_shape[inland_km]": 0.001}
    )
    assert fit.summary().loc["weibull_log_shape[inland_km]", "sd"] < 0.0002
    pareto = with_pareto_tail(data, 0.3 - 0.002 * inland, 1.0, -3.3)
    fit = quick_fit(pareto, bl.ParetoTail(above=20, shape="1 + inland_km"))
    assert_recovers(fit, {"pareto_shape[Intercept]": 0.3, "pareto_shape[inland_km]": -0.002})
    assert fit.summary().loc["pareto_shape[inland_km]", "sd"] < 0.0005
