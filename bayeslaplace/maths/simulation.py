"""Draws of the field for fixed parameters, free or given its values at some sites."""

import numpy as np
from scipy import linalg

from .censored import gap_patterns
from .correlation_matrix import Correlation
from .fields import Field
from .linalg import square_root
from .vecchia import vecchia_transform

MOST_DENSE_SITES = 1500


def draw_gaussian(
    correlation: Correlation, places: np.ndarray, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Rows of W at the places: exact up to ``MOST_DENSE_SITES``, Vecchia's beyond."""
    if len(places) > MOST_DENSE_SITES:
        return vecchia_transform(correlation, places, rng.standard_normal((len(places), size)))
    return rng.standard_normal((size, len(places))) @ square_root(correlation.among(places)).T


def coloured(correlation: Correlation, places: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The same from rows of standard normals, whose correlation between rows carries over."""
    if len(places) > MOST_DENSE_SITES:
        return vecchia_transform(correlation, places, noise.T.copy())
    return noise @ square_root(correlation.among(places)).T


def condition(
    field: Field,
    gaussian: np.ndarray,
    among_known: np.ndarray,
    known_to_new: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Turn rows of W at the known and then the new sites into Y·W at the new, given the known.

    Y is drawn from its law given the data; Matheron's rule then adds the kriged residual.
    """
    if not len(known):
        return field.draw_scale(len(gaussian), rng)[:, None] * gaussian
    factor = linalg.cho_factor(among_known, lower=True)
    q = np.full(len(gaussian), known @ linalg.cho_solve(factor, known))
    free = field.draw_scale_given(q, len(known), rng)[:, None] * gaussian
    residuals = known - free[:, : len(known)]
    return free[:, len(known) :] + linalg.cho_solve(factor, residuals.T).T @ known_to_new


def draw_field(
    field: Field,
    correlation: Correlation,
    places: np.ndarray,
    size: int,
    rng: np.random.Generator,
    known_places: np.ndarray | None = None,
    known: np.ndarray | None = None,
) -> np.ndarray:
    """Rows of Y·W at the places, given its values at other sites if there are any."""
    if known is None or known_places is None:
        known_places = np.empty((0, 2))
        known = np.empty(0)
    gaussian = draw_gaussian(correlation, np.concatenate([known_places, places]), size, rng)
    among = correlation.of_points.among(known_places)
    across = correlation.from_stations(known_places, places)
    return condition(field, gaussian, among, across, known, rng)


def kriged(
    correlation: Correlation, places: np.ndarray, known_places: np.ndarray, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and sd of W at each place on its own, given W at other sites."""
    across = correlation.from_stations(known_places, places)
    weights = linalg.solve(correlation.of_points.among(known_places), across, assume_a="pos")
    return known @ weights, np.sqrt(np.maximum(1 - (weights * across).sum(axis=0), 0))


def leave_one_out(matrix: np.ndarray, x: np.ndarray, constant_mean: bool = False) -> np.ndarray:
    """For each value given the rest of its row: the kriged mean, its variance, and x'Σ⁻¹x."""
    patterns, which = gap_patterns(~np.isnan(x))
    result = np.full((3, *x.shape), np.nan)
    for k, pattern in enumerate(patterns.astype(bool)):
        cells = np.ix_(which == k, pattern)
        precision = np.linalg.inv(matrix[np.ix_(pattern, pattern)])
        if constant_mean:
            precision -= np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
        solved = x[cells] @ precision
        variance = 1 / precision.diagonal()
        q = (solved * x[cells]).sum(axis=1, keepdims=True) - solved**2 * variance
        result[0][cells] = x[cells] - solved * variance
        result[1][cells] = variance
        result[2][cells] = q
    return result


def pick(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row of chances. With one column, no random number is used."""
    if chances.shape[1] == 1:
        return np.zeros(len(chances), int)
    return (chances.cumsum(axis=1)[:, :-1] < rng.random((len(chances), 1))).sum(axis=1)
