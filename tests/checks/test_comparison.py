import dataclasses

import numpy as np
import pytest

import bayeslaplace as bl
from bayeslaplace.inference.likelihoods import likelihood_of
from studies.simulator import network
from tests.helpers import ISOTROPIC, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")


@pytest.mark.parametrize(("true", "shape"), [("laplace", 1.0), ("gaussian", np.inf)])
def test_the_true_field_wins(true, shape):
    data = network(1, dataclasses.replace(ISOTROPIC, storm_shape=shape), sites=10, rounded=True)
    table = bl.compare({field: quick_fit(data, field=field) for field in ("laplace", "gaussian")})
    assert table.index[0] == true
    assert list(table["verdict"]) == ["best", "worse"]


def test_one_newton_step_stands_in_for_a_refit(records):
    fit = quick_fit(records)
    quick, refitted = (
        bl.compare({"a": fit}, folds=4, refit=refit).loc["a", "score"] for refit in (False, True)
    )
    spec = fit._posterior.spec
    in_sample = (
        likelihood_of(spec).daily_terms(spec.read(fit._posterior.coordinates.mean(axis=0))).sum()
    )
    assert quick < in_sample - 2
    assert abs(quick - refitted) < 0.4 * (in_sample - refitted)


def test_the_order_of_stations_does_not_matter(records):
    table = bl.compare({"a": quick_fit(records), "b": quick_fit(records[:, ::-1])})
    assert abs(table["difference"]).max() < 3


def test_incomparable_fits_are_refused(records, fit):
    others = {
        "different records": quick_fit(records[100:]),
        "different stations": quick_fit(records[:, 1:]),
        "threshold or rounding": quick_fit(records, threshold=0.95),
        'part="dependence"': quick_fit(records, bl.WeibullTail("1 + inland_km", resolution=0)),
    }
    for message, other in others.items():
        with pytest.raises(ValueError, match=message):
            bl.compare({"a": fit, "b": other})
    with pytest.raises(ValueError, match="censor different days"):
        bl.compare({"a": fit, "b": others["threshold or rounding"]}, part="dependence")
    assert len(bl.compare({"a": fit, "b": others['part="dependence"']}, part="dependence")) == 2
