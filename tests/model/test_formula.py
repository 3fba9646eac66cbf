import numpy as np
import pandas as pd
import pytest

import bayeslaplace as bl
from bayeslaplace.model.formula import PHASE, Design, parse


def days(*numbers):
    return pd.DataFrame({PHASE: np.array(numbers) / 365.25})


def test_a_winters_cycle_warns_of_summer_alone():
    design = Design(parse("1 + harmonics(1)"), days(*range(90), *range(274, 365)), "days")
    np.testing.assert_allclose(design.at(days(0, 100))[0], [1, 1, 0])
    with pytest.warns(bl.BayesLaplaceWarning, match="lies 91 days from any that was fitted"):
        design.at(days(0, 180))
