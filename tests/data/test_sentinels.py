import numpy as np
import pytest

from bayeslaplace.data.sentinels import find_sentinels

rng = np.random.default_rng(0)
GUSTS = np.rint(12 * rng.weibull(2, 20_000))
PRESSURES = rng.normal(1010, 10, 20_000).round(1)
TEMPERATURES = np.rint(rng.normal(5, 8, 20_000))


@pytest.mark.parametrize(
    ("values", "extra", "sure", "doubtful"),
    [
        (GUSTS, [-9999, 999.9, 9.97e36], [-9999, 999.9, 9.97e36], []),
        (GUSTS, [999.9, 900], [999.9], []),
        (GUSTS, [-9], [-9], []),
        (GUSTS, [99.9] * 5, [99.9], []),
        (GUSTS, [99.9], [], [99.9]),
        (GUSTS, [-1], [], [-1]),
        (np.rint(GUSTS * 3.6), [99], [], []),
        (np.rint(GUSTS * 3.6), [99] * 2000, [], [99]),
        (PRESSURES, [999.9, 9999.9], [9999.9], []),
        (TEMPERATURES, [-1, -9, -99.9], [-99.9], []),
        (np.array([np.nan]), [-9999], [-9999], []),
    ],
)
def test_a_code_must_stand_apart(values, extra, sure, doubtful):
    found = find_sentinels(np.append(values, extra))
    assert (sorted(found[0]), found[1]) == (sure, doubtful)
