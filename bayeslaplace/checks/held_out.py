"""How well a model predicts days that it was not fitted to.

A fold is scored at the mean of the posterior without it. Averaging the density over draws instead
would let one lucky draw decide an outlying day, and with it the ranking.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from ..data.calendar import has_dates, season_years
from ..inference.calibration import calibrate
from ..inference.fitting import fit_posterior
from ..inference.likelihood import daily_terms
from ..inference.newton import slopes
from ..inference.posterior import Posterior
from ..inference.sampling import Run
from ..maths.namespace import NUMPY
from ..maths.smooth_probability import sobol_normals
from ..model.parameters import Known
from ..model.problem import Problem

_POINTS = 8192
_LEAST_ERROR = 0.7  # what that many points leave in the score of a few thousand calm days


@dataclass(frozen=True)
class HeldOut:
    """Each day's log score and each part's numerical error; and the most that leaving out one
    fold moves a parameter, in posterior sd."""

    daily: dict[str, np.ndarray]
    errors: dict[str, float]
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
    problem = posterior.problem
    masks = [fold_of_day == fold for fold in np.unique(fold_of_day)]
    if refit:
        method = "map" if posterior.method == "map" else "nutpie"
        shared = problem.records, problem.options, problem.settled, method
        streams = np.random.default_rng(seed).spawn(len(masks))
        tasks = [(*shared, *own) for own in zip(masks, streams, strict=True)]
        if client is None:
            centres = list(map(_refit, tasks))
        else:
            centres = client.gather([client.submit(_refit, task, pure=False) for task in tasks])
        centres, shift = [problem.complete(centre) for centre in centres], 0.0
    else:
        centres, shift = _stepped(posterior, masks)
    daily: dict[str, np.ndarray] = {}
    for mask, known in zip(masks, centres, strict=True):
        for part, scores in _scores(problem, known, mask).items():
            daily.setdefault(part, np.zeros(len(mask)))[mask] = scores[mask]
    full = _centre(posterior, posterior.coordinates.mean(axis=0))
    in_sample = _scores(problem, full, np.ones(len(fold_of_day), bool))
    # What holding out costs is proportional to a covariance that the draws only estimate.
    costs = {part: (in_sample[part] - scores).sum() for part, scores in daily.items()}
    errors = {p: np.hypot(_LEAST_ERROR, 2 * c / np.sqrt(len(posterior))) for p, c in costs.items()}
    return HeldOut(daily, errors, shift)


def _centre(posterior: Posterior, coordinates: np.ndarray) -> Known:
    means = {name: values.mean(axis=0) for name, values in posterior.values.items()}
    return posterior.problem.complete(means) | posterior.problem.read(coordinates)


def _refit(task: tuple) -> Known:
    records, options, settled, method, held_out, rng = task
    settled = dataclasses.replace(settled, log_factor=settled.log_factor[~held_out])
    with threadpool_limits(1):
        calibration = calibrate(Problem(records.isel(time=~held_out), options, settled))
        posterior = fit_posterior(calibration, method, Run(500, 300, 4, 1, 0.9, False), rng, [])
    centre = _centre(posterior, posterior.coordinates.mean(axis=0))
    return {name: centre[name] for name in posterior.values}


def _stepped(posterior: Posterior, masks: list[np.ndarray]) -> tuple[list[Known], float]:
    """The posterior mean without each fold, by one Newton step from the full one."""
    problem, coordinates = posterior.problem, posterior.coordinates
    mean, covariance = coordinates.mean(axis=0), np.atleast_2d(np.cov(coordinates.T))
    spread = np.sqrt(covariance.diagonal()).clip(1e-4)

    def by_fold(point: np.ndarray) -> np.ndarray:
        return np.array(masks) @ daily_terms(problem, problem.read(point))

    scores = slopes(by_fold, mean, np.diag(0.05 * spread))
    shares = np.mean(masks, axis=1, keepdims=True)
    pulls = (scores - shares * scores.sum(axis=0)) / (1 - shares)
    moves = -pulls @ (covariance @ posterior.influence).T
    stationary = len(mean) - len(problem.margins.seasons)
    largest = float(np.abs(moves / spread)[:, :stationary].max(initial=0))
    return [_centre(posterior, mean + move) for move in moves], largest


def _scores(problem: Problem, known: Known, mask: np.ndarray) -> dict[str, np.ndarray]:
    known = known | {
        "points": sobol_normals(max(_POINTS, problem.settled.points), len(problem.places))
    }
    if problem.joint:
        return {"joint": problem.joint.by_day(known, mask)}
    # A held-out season's effect is unknown, so it is averaged over.
    seasons = len(problem.margins.seasons)
    normals, weights = special.roots_hermitenorm(9 if seasons else 1)
    effects = [np.full(seasons, known.get("season_sd", 0.0) * normal) for normal in normals]
    terms = [problem.margins.cell_terms(known | {"season_effect": e}, NUMPY) for e in effects]
    cells = special.logsumexp(terms, axis=0, b=weights[:, None] / weights.sum())
    parts = {"margins": problem.margins.by_day(cells)}
    return parts | ({"dependence": problem.dependence.by_day(known)} if problem.dependence else {})
