"""One estimate per station, with their covariance: stations share their stormy years."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

_HIGHEST_CORRELATION = 0.95
_RANGES = 2.0 ** np.arange(-4, 6)  # in median distances


@dataclass(frozen=True)
class Estimates:
    """``influence`` is what each year adds to each ``value``, on (year, station)."""

    value: NDArray
    covariance: NDArray
    influence: NDArray

    @classmethod
    def over_years(
        cls, value: NDArray, sd: NDArray, anomalies: NDArray, exposure: NDArray, distances: NDArray
    ) -> Self:
        """Generalised least squares, so that neighbours tell how a station's years compare with
        all years. ``sd`` is that of a whole year's anomaly."""
        standard = anomalies / sd
        between = correlation_of_years(standard, exposure, distances)
        precision, scores = np.zeros_like(distances), np.zeros_like(anomalies)
        for year, shares in enumerate(exposure):
            reporting = np.flatnonzero(shares)
            block, share = np.ix_(reporting, reporting), shares[reporting]
            covariance = between[block] * np.minimum.outer(share, share)
            weights = share[:, None] * np.linalg.inv(covariance)
            precision[block] += weights * share
            scores[year, reporting] = weights @ standard[year, reporting]
        covariance = np.linalg.inv(precision)
        value = value + sd * (covariance @ scores.sum(axis=0))
        return cls(value, covariance * np.outer(sd, sd), anomalies / exposure.sum(axis=0))

    def among(self, is_estimated: NDArray, vague_sd: float) -> Self:
        """With the other stations put in, of which nothing is known."""
        value = np.full(len(is_estimated), self.value.mean())
        value[is_estimated] = self.value
        covariance = np.diag(np.full(len(value), vague_sd**2))
        covariance[np.ix_(is_estimated, is_estimated)] = self.covariance
        influence = np.zeros((len(self.influence), len(value)))
        influence[:, is_estimated] = self.influence
        return type(self)(value, covariance, influence)


def correlation_of_errors(numbers: Sequence[Estimates]) -> NDArray:
    """Between different numbers of one station, from their years, pooled over the stations.

    One further year counts as uncorrelated, since two years alone would always lie on a line.
    """
    influences = np.array([each.influence for each in numbers])
    norms = np.linalg.norm(influences, axis=1, keepdims=True)
    years = np.maximum((influences != 0).any(axis=0).sum(axis=0) - 1, 0)
    standard = np.sqrt(years) * influences / np.maximum(norms, 1e-300)
    products = np.einsum("ays,bys->ab", standard, standard) + np.eye(len(numbers))
    return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))


def correlation_of_years(anomalies: NDArray, exposure: NDArray, distances: NDArray) -> NDArray:
    """a·exp(−distance/range), by least squares on the correlations of pairs over shared years.

    The anomalies should have a variance of 1 a year. A record that lacks great storms shows less.
    What it lacks is taken to be shared, since the stations' disagreement is what is measured well.
    """
    if len(distances) == 1:
        return np.eye(1)
    pairs = np.triu_indices(len(distances), 1)
    shared_years = sum(np.minimum.outer(year, year)[pairs] for year in exposure)
    squares = (anomalies**2).sum(axis=0)
    standard = anomalies / np.sqrt(np.maximum(squares / exposure.sum(axis=0), 1e-300))
    measured = (standard.T @ standard)[pairs] / np.maximum(shared_years, 1e-9)
    shown = min(squares.sum() / max(exposure.sum() - len(distances), 1), 1)
    correlations, weights = 1 - shown * (1 - measured), np.sqrt(shared_years)
    fits = []
    for range_km in _RANGES * (np.median(distances[distances > 0]) if distances.any() else 1.0):
        decay = weights * np.exp(-distances[pairs] / range_km)
        height = decay @ (weights * correlations) / max(decay @ decay, 1e-300)
        height = np.clip(height, 0, _HIGHEST_CORRELATION)
        fits.append((np.linalg.norm(height * decay - weights * correlations), range_km, height))
    _, range_km, height = min(fits)
    return height * np.exp(-distances / range_km) + (1 - height) * np.eye(len(distances))
