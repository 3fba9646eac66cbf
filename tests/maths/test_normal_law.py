import numpy as np
from scipy import special, stats

from bayeslaplace.maths.normal_law import chances, logs, quantiles


def test_the_series_agree_with_scipy_from_the_far_tail_to_the_top():
    z = np.append(np.linspace(-36.9, 8, 4001), [0, -1e6, 1e6])
    density, chance, quantile = np.empty((3, len(z)))
    chances(z, density, chance)
    np.testing.assert_allclose(density, stats.norm.pdf(z), rtol=1e-12)
    np.testing.assert_allclose(chance, special.ndtr(z), rtol=1e-12)
    quantiles(chance, quantile)
    np.testing.assert_allclose(quantile[:-2], special.ndtri(chance[:-2]), atol=1e-12)


def test_logs_and_what_has_none():
    x = np.append(np.geomspace(1e-300, 1e300, 2001), [0, -1, np.nan, np.inf])
    logs(x, found := np.empty(len(x)))
    np.testing.assert_allclose(found[:-4], np.log(x[:-4]), rtol=1e-14, atol=1e-15)
    np.testing.assert_array_equal(found[-4:], [-np.inf, np.nan, np.nan, np.inf])
