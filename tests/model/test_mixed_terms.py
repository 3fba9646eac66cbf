"""Covariates that vary by site and day, against Weibull records whose scale is known."""

import numpy as np
import pytest

import bayeslaplace as bl
from studies.simulator import RECORDS_PER_YEAR, as_sites, network
from tests.helpers import ISOTROPIC, assert_recovers

TREND, SHELTER = 1e-4, -0.08
FORMULA = "1 + inland_km * year + shelter"


def log_factor(inland_km, year, shelter):
    return TREND * (inland_km - 125) * (year - 2011) + SHELTER * shelter


@pytest.fixture(scope="module")
def sheltered():
    records = network(3, ISOTROPIC, sites=6)
    shelter = np.random.default_rng(0).standard_normal(records.shape)
    records = records.assign_coords(shelter=(records.dims, shelter))
    return records * np.exp(
        log_factor(records["inland_km"], records["time.year"], shelter_of(records))
    )


def shelter_of(records):
    return records["shelter"].reset_coords(drop=True)


@pytest.fixture(scope="module")
def mixed_fit(sheltered):
    model = bl.Model.paper(sheltered, bl.WeibullTail(FORMULA), bl.Exponential(), inference="pairs")
    return model.fit(seed=1, method="map", chains=1, draws=200)


def test_both_kinds_of_term_are_recovered(mixed_fit):
    truth = {"weibull_log_scale[inland_km:year]": TREND, "weibull_log_scale[shelter]": SHELTER}
    assert_recovers(mixed_fit, truth | {"weibull_shape": ISOTROPIC.shape})
    table = mixed_fit.summary(kind="stats")
    assert all(table.loc[name, "sd"] < abs(value) / 4 for name, value in truth.items())


def test_levels_are_those_of_the_year_summed_day_by_day(mixed_fit, sheltered, tmp_path):
    mixed_fit.save(tmp_path / "fit.nc")
    loaded = bl.load(tmp_path / "fit.nc")
    levels = loaded.return_levels(100, when="records", draws=1, per="day").squeeze()
    posterior = mixed_fit._posterior
    values, predictors = posterior.draw(0), posterior.spec.predictors
    tail = predictors.at_stations(values).shifted(predictors.on_days(values))
    chances = np.exp(tail.log_survival(levels.to_numpy())).mean(axis=0)
    np.testing.assert_allclose(chances, 1 / (100 * RECORDS_PER_YEAR), rtol=0.02)


def test_a_new_site_needs_the_covariate_and_then_holds_the_truth(mixed_fit):
    places = np.array([[30.0, 100.0], [220.0, 100.0]])
    new = as_sites(places, "g")
    with pytest.raises(ValueError, match="shelter varies by site and day"):
        mixed_fit.return_levels(100, new)
    levels = mixed_fit.return_levels(
        100, new, when={"year": 2021, "shelter": 1}, per="day"
    ).squeeze()
    truth = ISOTROPIC.site_level(places, 100) * np.exp(log_factor(places[:, 0], 2021, 1))
    assert (np.abs(levels.mean("sample") - truth) < 3 * levels.std("sample")).all()
    stated = new.assign_coords(shelter=("site", [1.0, 1.0]))
    np.testing.assert_allclose(
        mixed_fit.return_levels(100, stated, when={"year": 2021}, per="day")[:, 0], levels
    )


def test_the_other_predictions_take_them(mixed_fit, sheltered):
    site = mixed_fit.return_levels(50, draws=4, per="day").max("site")
    areal = mixed_fit.areal_return_levels(50, draws=4, mc_samples=200, per="day")
    assert ((areal > 0.99 * site) & (areal < 1.2 * site)).all()
    day = sheltered.isel(time=int(sheltered.mean("site").argmax("time")))
    storm = mixed_fit.simulate(given=day[:4], draws=20, seed=0)
    assert (storm.median("sample")[4:] > sheltered.median("time")[4:]).all()


def test_a_gap_in_such_a_covariate_is_refused(sheltered):
    broken = sheltered.copy(deep=True)
    broken["shelter"].values[5, 2] = np.nan
    with pytest.raises(ValueError, match="'shelter' is missing on days with a record at s2"):
        bl.Model.paper(broken, bl.WeibullTail(FORMULA))
