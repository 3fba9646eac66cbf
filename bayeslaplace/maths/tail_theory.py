"""The limits that govern a field's joint extremes."""

import numpy as np
from scipy import integrate, linalg, optimize

from . import two_scales
from .fields import Field

_ANGLES = np.linspace(0, np.pi / 2, 2001)
_HIGHEST_APART = 0.999999


def tail_correlation(field: Field, correlation: np.ndarray, quantile: float) -> np.ndarray:
    """λ_u = P(U₂ > u | U₁ > u), for u above a half.

    In polar form the joint tail is one integral over an angle, with no cancellation.
    """
    storm_scales, weights = field.quadrature()
    radii = field.quantile(quantile) / np.cos(_ANGLES)
    survival = np.exp(-0.5 * (radii[:, None] / storm_scales) ** 2) @ weights
    beyond = integrate.cumulative_trapezoid(survival[::-1], initial=0)[::-1]
    logs = np.log(np.maximum(beyond / beyond[0], 1e-300))
    return np.exp(np.interp(np.arccos(np.clip(correlation, -1, 1)) / 2, _ANGLES, logs))


def tail_correlation_apart(
    field: Field, correlation: np.ndarray, storm: np.ndarray, quantile: float
) -> np.ndarray:
    """The same, where the normals behind the two storm scales have the correlation ``storm``."""
    if quantile > _HIGHEST_APART:
        raise ValueError(f"With a storm size, quantiles can be at most {_HIGHEST_APART}.")
    level = np.atleast_1d(field.quantile(quantile))
    table = two_scales.joint_table(field, level, level)
    return (two_scales.look_up(table, correlation, storm)[..., 0] / table[0, 0]).clip(0, 1)


def residual_coefficient(
    field: Field, correlation: np.ndarray, storm: np.ndarray | float = 1.0
) -> np.ndarray:
    """ρ for a pair: both exceed a level of chance p with a chance of order p^(1/ρ).

    A ``storm`` correlation under 1 needs a Y that grows like its normal, as the gamma field's does.
    """
    return field.residual_coefficient(4 / ((1 + correlation) * (1 + storm)))


def joint_residual_coefficient(field: Field, correlation: np.ndarray) -> float:
    """ρ for all sites together, from the least x'Σ⁻¹x over x ≥ 1."""
    whiten = linalg.solve_triangular(
        np.linalg.cholesky(correlation), np.eye(len(correlation)), lower=True
    )
    _, distance = optimize.nnls(whiten, -whiten.sum(axis=1), maxiter=30 * len(whiten))
    return float(field.residual_coefficient(np.asarray(distance**2)))


def decay_rate(field: Field, correlation: np.ndarray, kind: str) -> float:
    """Raising every threshold by t on the Laplace scale multiplies P(set) by exp(−rate·t)."""
    if kind in ("site", "max"):
        return 1.0
    if kind == "min":
        return 1 / joint_residual_coefficient(field, correlation)
    if kind != "sum":
        raise ValueError(f'kind must be "site", "max", "min" or "sum"; got {kind!r}.')
    return field.sum_decay_rate(correlation)
