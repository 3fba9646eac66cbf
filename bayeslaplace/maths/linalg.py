"""Cholesky factors for likelihoods, where a matrix that is not positive definite gives NaN."""

import math
import sys

import numba
import numpy as np

from .compiling import kernel
from .routine import as_argument, from_scipy

_potrf = from_scipy("linalg.cython_lapack", "dpotrf", numba.void(*[numba.types.voidptr] * 5))
_potri = from_scipy("linalg.cython_lapack", "dpotri", numba.void(*[numba.types.voidptr] * 5))
_trtri = from_scipy("linalg.cython_lapack", "dtrtri", numba.void(*[numba.types.voidptr] * 6))
_UPPER, _NOT_UNIT = b"UN"
# With the low bytes first, a small 64-bit integer also reads as the same 32-bit one.
_INTEGER = np.int64 if sys.byteorder == "little" else np.int32


@kernel(nogil=True, error_model="numpy")
def _for_lapack(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """LAPACK reads columns, so its upper triangle is our lower one."""
    if not 0 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError("A dispersion matrix must be square, with a row for each site.")
    upper, not_unit = np.full(1, _UPPER, np.uint8), np.full(1, _NOT_UNIT, np.uint8)
    return upper, not_unit, np.full(1, len(matrix), _INTEGER), np.full(1, 0, _INTEGER)


@kernel(nogil=True, error_model="numpy")
def factor_in_place(matrix: np.ndarray) -> float:
    """The lower triangle becomes the Cholesky factor. Returns the matrix's log determinant."""
    upper, _, size, failed = _for_lapack(matrix)
    _potrf(upper.ctypes, size.ctypes, matrix.ctypes, size.ctypes, failed.ctypes)
    log_det = 0.0
    for i in range(len(matrix)):
        log_det += 2 * math.log(matrix[i, i])
    if failed[0] or not log_det < np.inf:
        matrix.fill(np.nan)
        return np.nan
    return log_det


@kernel(nogil=True, error_model="numpy")
def invert_factored(factor: np.ndarray) -> None:
    """A Cholesky factor becomes the lower triangle of its matrix's inverse."""
    upper, _, size, failed = _for_lapack(factor)
    _potri(upper.ctypes, size.ctypes, factor.ctypes, size.ctypes, failed.ctypes)


@kernel(nogil=True, fastmath={"reassoc"}, error_model="numpy")
def solve_lower(factor: np.ndarray, x: np.ndarray) -> None:
    """x becomes factor⁻¹·x."""
    for i in range(len(factor)):
        total = x[i]
        for j in range(i):
            total -= factor[i, j] * x[j]
        x[i] = total / factor[i, i]


@kernel(nogil=True, error_model="numpy")
def solve_upper(factor: np.ndarray, x: np.ndarray) -> None:
    """The same with the factor's transpose."""
    for i in range(len(factor) - 1, -1, -1):
        x[i] = solution = x[i] / factor[i, i]
        for j in range(i):
            x[j] -= factor[i, j] * solution


@kernel(nogil=True, error_model="numpy")
def _factor(matrix: np.ndarray) -> np.ndarray:
    factor = matrix.copy()
    if not math.isnan(factor_in_place(factor)):
        for i in range(len(factor)):
            factor[i, i + 1 :] = 0.0
    return factor


@kernel(nogil=True, error_model="numpy")
def factor_and_inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower Cholesky factor and its inverse; NaN lets a sampler reject the point."""
    factor = _factor(matrix)
    if math.isnan(factor[0, 0]):
        return factor, factor.copy()
    inverse = factor.copy()
    upper, not_unit, size, failed = _for_lapack(factor)
    _trtri(upper.ctypes, not_unit.ctypes, size.ctypes, inverse.ctypes, size.ctypes, failed.ctypes)
    return factor, inverse


@kernel(nogil=True, error_model="numpy")
def cholesky_pullback(factor: np.ndarray, inverse: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
    """The gradient in a symmetric matrix, from the gradient in its Cholesky factor."""
    inner = factor.T @ cotangent  # its lower triangle depends on the cotangent's alone
    for i in range(len(inner)):
        for j in range(i + 1):
            inner[i, j] = inner[j, i] = 0.5 * inner[i, j]
    return inverse.T @ inner @ inverse


def square_root(matrix: np.ndarray) -> np.ndarray:
    """A matrix A with A·A' = matrix, which may be singular, as it is for coincident sites."""
    if not len(matrix):
        return np.empty((0, 0))
    # SciPy's would hold the GIL.
    factor = _factor(as_argument(matrix))
    if not math.isnan(factor[0, 0]):
        return factor
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * max(values[-1], 1.0):
        raise ValueError(
            f"The matrix has a negative eigenvalue ({values[0]:.3g}), so it is no covariance. "
            "Give a positive semi-definite matrix."
        )
    return vectors * np.sqrt(values.clip(0))
