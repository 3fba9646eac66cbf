"""Cholesky factors for likelihoods, where a matrix that is not positive definite gives NaN."""

import numpy as np
from scipy.linalg import lapack


def factor_and_inverse(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower Cholesky factor and its inverse; NaN lets a sampler reject the point."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed or not np.isfinite(factor).all():
        return np.full(matrix.shape, np.nan), np.full(matrix.shape, np.nan)
    return np.ascontiguousarray(factor), lapack.dtrtri(factor, lower=True)[0]


def cholesky_pullback(factor: np.ndarray, inverse: np.ndarray, cotangent: np.ndarray) -> np.ndarray:
    """The gradient in a symmetric matrix, from the gradient in its Cholesky factor."""
    inner = np.tril(factor.T @ np.tril(cotangent))
    inner.flat[:: len(inner) + 1] *= 0.5
    gradient = inverse.T @ inner @ inverse
    return 0.5 * (gradient + gradient.T)


def square_root(matrix: np.ndarray) -> np.ndarray:
    """A matrix A with A·A' = matrix, which may be singular, as it is for coincident sites."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if not failed:
        return factor
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -1e-6 * max(values[-1], 1.0):
        raise ValueError(
            f"The matrix has a negative eigenvalue ({values[0]:.3g}), so it is no covariance. "
            "Give a positive semi-definite matrix."
        )
    return vectors * np.sqrt(values.clip(0))
