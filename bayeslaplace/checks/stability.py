"""Estimates on a ladder of thresholds, for choosing one.

Standard errors come from blocks of days, since neighbouring stations and days share their storms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..inference.newton import slopes
from ..maths.tails import Pareto, Tail, Weibull, censoring_point
from ..model.margins import FEWEST_EXCEEDANCES
from ..model.problem import Problem


class Rung(NamedTuple):
    threshold: float
    estimate: float
    error: float


def _ladder(problem: Problem, columns: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Thresholds from the 0.85 quantile up, each with the stations' rounding edges above it."""
    values, censoring = problem.records.to_numpy()[:, columns], problem.settled.censoring
    steps = censoring.resolution[columns]
    offset = censoring.cut[columns] - steps / 2  # a point of each station's lattice
    levels = 1 - np.geomspace(0.15, 0.001, 16)
    for threshold in np.unique(np.nanquantile(values, levels, method="lower")):
        cut = offset + censoring_point(threshold - offset, steps)
        exceeds = values > cut
        if exceeds.any(axis=1).sum() >= FEWEST_EXCEEDANCES and np.ptp(values[exceeds]) > 0:
            yield float(threshold), cut


def mean_excesses(problem: Problem, columns: np.ndarray) -> list[Rung]:
    values, rungs = problem.records.to_numpy()[:, columns], []
    for threshold, cut in _ladder(problem, columns):
        exceeds = values > cut
        excess = (values - cut)[exceeds]
        misses = np.bincount(problem.blocks[exceeds.nonzero()[0]], excess - excess.mean())
        rungs.append(Rung(threshold, excess.mean(), float(np.linalg.norm(misses)) / len(excess)))
    return rungs


def shapes(problem: Problem, columns: np.ndarray) -> list[Rung]:
    """The tail's shape by maximum likelihood, with the scale's site covariates."""
    is_weibull = problem.options.margins._family == "weibull"
    return [
        Rung(threshold, *found)
        for threshold, cut in _ladder(problem, columns)
        if (cut.min() > 0 or not is_weibull)
        and (found := _shape(problem, columns, cut, is_weibull))
    ]


def _shape(
    problem: Problem, columns: np.ndarray, cut: np.ndarray, is_weibull: bool
) -> tuple[float, float] | None:
    values = problem.records.to_numpy()[:, columns]
    # The Pareto's shape owes nothing to the days under the threshold.
    day, site = (~np.isnan(values) if is_weibull else values > cut).nonzero()
    cells, which, counts = np.unique(
        site + 1j * np.maximum(values, cut)[day, site], return_inverse=True, return_counts=True
    )
    site, value = cells.real.astype(int), cells.imag
    steps, edge = problem.settled.censoring.resolution[columns][site], cut[site]
    regressors = problem.margins.regressors[f"{problem.options.margins._family}_log_scale"]
    design = linalg.orth(regressors.sites.matrix[columns][site]) * np.sqrt(len(cells))
    excess = (values - cut)[values > cut]
    hazard = np.log(len(day) / len(excess))

    def terms(x: np.ndarray) -> np.ndarray:
        """In coordinates that are free of the data's units, and 0 at a rough estimate."""
        tail: Tail = Pareto(x[0], np.log(excess.mean()) + design @ x[1:], np.inf, edge)
        if is_weibull:
            shape = np.exp(x[0]) * cut.mean() / (hazard * excess.mean())
            tail = Weibull(shape, np.log(cut.mean()) + (design @ x[1:] - np.log(hazard)) / shape)
        return tail.log_likelihood(value, edge, steps)

    def loss(x: np.ndarray) -> float:
        return -counts @ terms(x) / len(excess)

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, np.zeros(design.shape[1] + 1), jac="3-point").x
        probes = 1e-4 * np.eye(len(best))
        curvature = slopes(lambda x: slopes(loss, x, probes), best, probes) * len(excess)
        scores = slopes(terms, best, probes).T
    is_regular = np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 1e-3
    # Under ξ = −0.5 the estimate has no standard error.
    if not is_regular or (best[0] < -0.5 and not is_weibull):
        return None
    influence = np.linalg.solve(curvature, scores)[0]
    error = float(np.linalg.norm(np.bincount(problem.blocks[day], influence[which])))
    if not is_weibull:
        return best[0], error
    shape = np.exp(best[0]) * cut.mean() / (hazard * excess.mean())
    return shape, shape * error
