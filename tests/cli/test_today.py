import argparse

import numpy as np
import pytest

from bayeslaplace.cli import today
from studies.trends import LAST, margins_fit, warming_summers

pytestmark = pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")

UNSET = dict.fromkeys(["tune", "cores", "target_accept", "progressbar", "extremes", "repair"])


@pytest.mark.parametrize("warming", [0.15, -0.15, 0.0])
def test_todays_levels_replace_the_stationary_ones_only_if_they_are_higher(warming):
    records = warming_summers(np.random.default_rng(1), 1, warming)
    args = argparse.Namespace(periods=[50], method="map", chains=1, draws=100, seed=1, **UNSET)
    stationary = margins_fit(records, None)
    fit, medians, notes = today.choose_climate(stationary, records, None, args)
    if warming > 0:
        assert fit.return_levels(50)["climate"] == f"year {LAST}"
    else:
        assert fit is stationary
        assert stationary.check(draws=100).loc["trend", "passed"] == (warming == 0)
    assert len(notes) == (warming != 0)
    if warming:
        assert np.sign(medians["today"] - medians["stationary"]) == np.sign(warming)
