"""How well a model predicts days that it was not fitted to."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..data.calendar import has_dates, season_years
from ..inference.calibration import calibrate
from ..inference.fitting import fit_posterior
from ..inference.likelihood import daily_terms
from ..inference.newton import slopes
from ..inference.posterior import Posterior
from ..inference.sampling import Run
from ..maths.namespace import NUMPY
from ..model.parameters import Known
from ..model.problem import Problem

_DRAWS = 32
_JOINT_DRAWS = 12


@dataclass(frozen=True)
class HeldOut:
    """Each day's log predictive density, by part, and the largest move of a posterior, in sd."""

    daily: dict[str, np.ndarray]
    largest_shift: float


def assign_folds(problem: Problem, folds: int) -> np.ndarray:
    """Whole seasons where there are enough, so that a fold shares no weather with the rest."""
    if has_dates(problem.records["time"]):
        seasons = np.unique(season_years(problem.records), return_inverse=True)[1]
        if seasons.max() >= 4:
            return seasons % folds
    return np.unique(problem.blocks * folds // (problem.blocks.max() + 1), return_inverse=True)[1]


def held_out_scores(
    posterior: Posterior, fold_of_day: np.ndarray, refit: bool, client: Any, seed: int | None
) -> HeldOut:
    problem, rng = posterior.problem, np.random.default_rng(seed)
    masks = [fold_of_day == fold for fold in np.unique(fold_of_day)]
    count, shift = _JOINT_DRAWS if problem.joint else _DRAWS, 0.0
    if refit:
        method = "map" if posterior.method == "map" else "nutpie"
        tasks = [
            (problem.records, problem.options, problem.settled, m, method, count, s)
            for m, s in zip(masks, rng.spawn(len(masks)), strict=True)
        ]
        refits = (
            map(_refit, tasks)
            if client is None
            else client.gather([client.submit(_refit, t, pure=False) for t in tasks])
        )
        beliefs = [[problem.complete(draw) for draw in draws] for draws in refits]
    else:
        beliefs, shift = _shifted(posterior, masks, count)
    daily: dict[str, np.ndarray] = {}
    for mask, draws in zip(masks, beliefs, strict=True):
        for part, scores in _predictive(problem, draws, mask, rng).items():
            daily.setdefault(part, np.zeros(len(mask)))[mask] = scores[mask]
    return HeldOut(daily, shift)


def _refit(task: tuple) -> list[Known]:
    records, options, settled, held_out, method, count, rng = task
    settled = dataclasses.replace(settled, log_factor=settled.log_factor[~held_out])
    with threadpool_limits(1):
        calibration = calibrate(Problem(records.isel(time=~held_out), options, settled))
        posterior = fit_posterior(calibration, method, Run(500, 300, 2, 1, 0.9, False), rng, [])
    indices = posterior.spread_indices(4 * count)
    return [{name: values[i] for name, values in posterior.values.items()} for i in indices]


def _shifted(
    posterior: Posterior, masks: list[np.ndarray], count: int
) -> tuple[list[list[Known]], float]:
    """The posterior without each fold, by one Newton step from the full one."""
    problem, coordinates = posterior.problem, posterior.coordinates
    mean, covariance = coordinates.mean(axis=0), np.atleast_2d(np.cov(coordinates.T))
    spread = np.sqrt(covariance.diagonal()).clip(1e-4)

    def by_fold(point: np.ndarray) -> np.ndarray:
        return np.array(masks) @ daily_terms(problem, problem.read(point))

    scores, shares = (
        slopes(by_fold, mean, np.diag(0.05 * spread)),
        np.mean(masks, axis=1, keepdims=True),
    )
    moves = (
        -(scores - shares * scores.sum(axis=0))
        / (1 - shares)
        @ (covariance @ posterior.influence).T
    )
    indices = posterior.spread_indices(count // 2)
    # Mirrored pairs of draws cancel most of the Monte Carlo error.
    beliefs = [
        [
            posterior.draw(i) | problem.read(mean + move + sign * (coordinates[i] - mean))
            for i in indices
            for sign in (1, -1)
        ]
        for move in moves
    ]
    stationary = len(mean) - len(problem.margins.seasons)
    return beliefs, float(np.abs(moves / spread)[:, :stationary].max())


def _predictive(
    problem: Problem, draws: list[Known], mask: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    def log_mean(terms: list[np.ndarray]) -> np.ndarray:
        return np.logaddexp.reduce(terms) - np.log(len(terms))

    if problem.joint:
        return {"joint": log_mean([problem.joint.by_day(known, mask) for known in draws])}
    if seasons := len(problem.margins.seasons):
        normals = rng.standard_normal(len(draws))
        normals = (normals - normals.mean()) / normals.std()
        draws = [
            k | {"season_effect": np.full(seasons, k["season_sd"] * z)}
            for k, z in zip(draws, normals, strict=True)
        ]
    parts = {
        "margins": problem.margins.by_day(
            log_mean([problem.margins.cell_terms(k, NUMPY) for k in draws])
        )
    }
    if problem.dependence:
        parts["dependence"] = log_mean([problem.dependence.by_day(known) for known in draws])
    return parts
