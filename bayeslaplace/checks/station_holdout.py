"""Each station on storm days, predicted from the others as if it were a new site."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from ..inference.posterior import Posterior
from ..maths.censored import gap_patterns
from ..maths.namespace import NUMPY
from ..model.effects import SPREADS, covariance
from ..model.parameters import Known
from ..model.problem import Problem
from ..predict.bulk import Bulk
from ..predict.margins import SiteMargins, margins_of_draw
from ..predict.sites import resolve

_MEMBERS_PER_DRAW = 4


def leave_one_station_out(posterior: Posterior, draws: int, seed: int | None) -> pd.DataFrame:
    problem, rng = posterior.problem, np.random.default_rng(seed)
    if len(problem.stations) < 3:
        raise ValueError("Leaving a station out needs at least three stations.")
    exceeds, present = problem.margins.exceeds, problem.margins.present
    # A day counts only if another station exceeds: picking on the hidden value would bias it.
    scored = present & (exceeds.sum(axis=1, keepdims=True) > exceeds)
    days = np.flatnonzero(scored.any(axis=1))
    values, scored = problem.records.to_numpy()[days], scored[days]
    members = _ensemble(posterior, days, draws, rng)[:, scored]
    observed, distances = values[scored], problem.inputs["distances"]
    nearby = _inverse_distance(values, distances)[scored]
    mean, sd = (part[scored] for part in _ordinary_kriging(values, distances))
    scores = {
        "model": _ensemble_scores(members, observed),
        "inverse distance": _normal_scores(
            nearby, np.sqrt(np.mean((nearby - observed) ** 2)), observed
        ),
        "ordinary kriging": _normal_scores(mean, sd, observed),
    }
    blocks, rows = np.unique(problem.blocks[days][scored.nonzero()[0]], return_inverse=True)[1], {}
    for name, columns in scores.items():
        misses = np.bincount(blocks, columns["crps"] - columns["crps"].mean())
        means = {column: np.mean(each) for column, each in columns.items()}
        rows[name] = {
            "crps": means["crps"],
            "crps_se": np.linalg.norm(misses) / len(blocks),
        } | means
    return (
        pd.DataFrame.from_dict(rows, orient="index")
        .assign(values=len(observed))
        .rename_axis("method")
    )


def _without_each(matrix: np.ndarray, x: np.ndarray, constant_mean: bool = False) -> np.ndarray:
    """For each value given the rest of its row: the kriged mean, its variance, and x'Σ⁻¹x."""
    patterns, which = gap_patterns(~np.isnan(x))
    result = np.full((3, *x.shape), np.nan)
    for k, pattern in enumerate(patterns.astype(bool)):
        cells = np.ix_(which == k, pattern)
        precision = np.linalg.inv(matrix[np.ix_(pattern, pattern)])
        if constant_mean:
            precision -= np.outer(precision.sum(0), precision.sum(0)) / precision.sum()
        solved, variance = x[cells] @ precision, 1 / precision.diagonal()
        q = (solved * x[cells]).sum(axis=1, keepdims=True) - solved**2 * variance
        result[0][cells] = x[cells] - solved * variance
        result[1][cells] = variance
        result[2][cells] = q
    return result


def _as_new_sites(
    problem: Problem, known: Known, bulk: Bulk, rng: np.random.Generator
) -> SiteMargins:
    effects = {}
    for group in problem.effects:
        if SPREADS[group.name][0]:
            matrix = covariance(group.name, known["distances"], known, NUMPY)
            matrix += (known[SPREADS[group.name][1]] ** 2 + 1e-12) * np.eye(group.size)
            mean, variance, _ = _without_each(matrix, known[group.name][None])[:, 0]
            effects[group.name] = rng.normal(mean, np.sqrt(variance))
    return SiteMargins(problem.options.margins._at(known | effects, NUMPY), bulk)


def _ensemble(
    posterior: Posterior, days: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    problem, members = posterior.problem, []
    sites, values = resolve(problem.stations, problem), problem.records.to_numpy()[days]
    own, borrowed = Bulk(problem, sites), Bulk(problem, sites, without_own=True)
    seen, step = ~np.isnan(values), problem.settled.censoring.resolution
    others = np.repeat(seen.sum(axis=1) - 1, seen.sum(axis=1))
    for known in map(posterior.draw, posterior.spread_indices(draws)):
        field = problem.field(known)
        factor = np.exp(np.broadcast_to(problem.margins.log_factor(known), len(problem.records)))[
            days, None
        ]
        logs = margins_of_draw(problem, known, sites, own, rng).log_survival_of_record(
            np.nan_to_num(values) / factor
        )
        x = np.where(seen, field.level(logs), np.nan)
        mean, variance, q = _without_each(problem.correlation(known).among(problem.places), x)[
            :, seen
        ]
        for _ in range(_MEMBERS_PER_DRAW):
            x = np.zeros(values.shape)
            x[seen] = rng.normal(mean, field.draw_scale_given(q, others, rng) * np.sqrt(variance))
            levels = _as_new_sites(problem, known, borrowed, rng).level(field.log_survival(x))
            members.append(factor * levels + step * rng.uniform(-0.5, 0.5, values.shape))
    return np.array(members)


def _inverse_distance(values: np.ndarray, distances: np.ndarray) -> np.ndarray:
    weights = (1 - np.eye(len(distances))) / np.maximum(distances, 1e-3) ** 2
    return np.nan_to_num(values) @ weights / (~np.isnan(values) @ weights)


def _ordinary_kriging(values: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With an exponential variogram and a nugget, fitted to the storm days."""
    seen, filled = 1.0 * ~np.isnan(values), np.nan_to_num(values)
    squares, counts = (filled**2).T @ seen, seen.T @ seen
    pairs = np.triu(counts > 0, 1)
    halves = (squares + squares.T - 2 * filled.T @ filled)[pairs] / (2 * counts[pairs])
    unit, width = halves.mean(), distances.max()

    def miss(p: np.ndarray) -> np.ndarray:
        return (p[0] - p[1] * np.expm1(-distances[pairs] / width / p[2]) - halves / unit) * np.sqrt(
            counts[pairs]
        )

    nugget, sill, reach = optimize.least_squares(miss, [0.2, 1, 0.5], bounds=(1e-4, 100)).x
    matrix = unit * (sill * np.exp(-distances / width / reach) + nugget * np.eye(len(distances)))
    mean, variance, _ = _without_each(matrix, values, constant_mean=True)
    return mean, np.sqrt(variance)


def _ensemble_scores(members: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    size = len(members)
    spread = (2 * np.arange(size) + 1 - size) @ np.sort(members, axis=0) / (size * (size - 1))
    quantiles = np.quantile(members, [0.05, 0.5, 0.95], axis=0, method="weibull")
    return _scores(np.abs(members - observed).mean(axis=0) - spread, quantiles, observed)


def _normal_scores(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    z = (observed - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    return _scores(crps, stats.norm.ppf([[0.05], [0.5], [0.95]], mean, sd), observed)


def _scores(crps: np.ndarray, quantiles: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    low, median, high = quantiles
    return {
        "crps": crps,
        "mae": np.abs(median - observed),
        "coverage_90": (low <= observed) & (observed <= high),
        "width_90": high - low,
    }
