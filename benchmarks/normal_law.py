"""The kernels that use ``maths/normal_law.py``: with its series, and with the C library's calls."""

import ctypes
import math
import os
import tempfile
import timeit

import numpy as np

DAYS, SITES = 400, 35


def kernels_with_series() -> dict:
    from bayeslaplace.maths.correlation import exponential
    from bayeslaplace.maths.correlation_matrix import Correlation
    from bayeslaplace.maths.fields import LAPLACE
    from bayeslaplace.maths.smooth_probability import EXTREME_PROBABILITY, sobol_normals
    from bayeslaplace.maths.truncated_chain import BOX_WEIGHT

    rng = np.random.default_rng(0)
    grid = rng.uniform(0, 250, (339, 2))
    correlation = Correlation(exponential, 400.0)
    matrix = correlation.among(grid[:SITES])
    lower, free = rng.standard_normal((2, DAYS, SITES)) / 4
    quadrature = LAPLACE.quadrature()
    one_pattern = np.ones(1), np.ones((1, SITES)), np.ones(1), sobol_normals(1024, SITES)
    kernels = {
        "box weights": lambda: BOX_WEIGHT(matrix, lower - 1, lower + 1, free),
        "smooth probability": lambda: EXTREME_PROBABILITY(matrix / 9, *quadrature, *one_pattern),
        "correlation matrix": lambda: correlation.among(grid),
    }
    seconds = {
        name: min(timeit.repeat(call, number=1, repeat=200)) for name, call in kernels.items()
    }
    milliseconds = {f"{name}, ms": 1000 * value for name, value in seconds.items()}
    return {"seconds": sum(seconds.values()), **milliseconds}


def kernels_with_library() -> dict:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder  # these kernels must not reach the real cache
        _replace_series()
        return kernels_with_series()


def _replace_series() -> None:
    import numba
    from numba.extending import get_cython_function_address

    from bayeslaplace.maths import normal_law

    address = get_cython_function_address("scipy.special.cython_special", "ndtri")
    ndtri = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double, ctypes.c_int)(address)
    jit = numba.njit(**normal_law.FUSED)

    @jit
    def densities(z, out):
        for i in range(len(z)):
            out[i] = math.exp(-0.5 * z[i] ** 2) / math.sqrt(2 * math.pi)

    @jit
    def chances(z, density, out):
        densities(z, density)
        for i in range(len(z)):
            out[i] = 0.5 * math.erfc(-z[i] / math.sqrt(2))

    @jit
    def logs(x, out):
        for i in range(len(x)):
            out[i] = np.log(x[i])

    @jit
    def quantiles(p, out):
        for i in range(len(p)):
            out[i] = ndtri(p[i], 0)

    for function in (densities, chances, logs, quantiles):
        setattr(normal_law, function.__name__, function)
