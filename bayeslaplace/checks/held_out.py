"""How well a model predicts days that it was not fitted to.

A fold is scored at the mean of the posterior without it. Averaging the density over draws instead
would let one lucky draw decide an outlying day, and with it the ranking.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..data.calendar import has_dates, season_years
from ..inference.likelihoods import likelihood_of
from ..inference.posterior import Posterior
from ..inference.sampling import Run
from ..inference.threads import one_blas_thread
from ..messages import silenced
from ..model.spec import Spec
from ..model.unknowns import Values
from .refit import refit as fit_again

_POINTS = 8192
_LEAST_ERROR = 0.7  # what that many points leave in the score of a few thousand calm days


@dataclass(frozen=True)
class HeldOut:
    """Each day's log score, and each part's numerical error.

    ``largest_shift`` is the most that leaving out one fold moves a parameter, in posterior sd.
    """

    daily: dict[str, np.ndarray]
    errors: dict[str, float]
    largest_shift: float


def assign_folds(spec: Spec, folds: int) -> np.ndarray:
    """Whole seasons where there are enough, so that a fold shares no weather with the rest."""
    if has_dates(spec.records["time"]):
        seasons = np.unique(season_years(spec.upward), return_inverse=True)[1]
        if seasons.max() >= 4:
            return seasons % folds
    return np.unique(spec.blocks * folds // (spec.blocks.max() + 1), return_inverse=True)[1]


def held_out_scores(
    posterior: Posterior,
    fold_of_day: np.ndarray,
    refit: bool,
    client: Any,
    seed: int | None,
    yardstick: Spec | None = None,
) -> HeldOut:
    """``yardstick`` is the same model with the censoring and the likelihood to score it by."""
    spec = posterior.spec
    judge = yardstick or posterior.spec
    judge = judge.replace(points=max(_POINTS, judge.points))
    masks = [fold_of_day == fold for fold in np.unique(fold_of_day)]
    if refit:
        posterior.warn_before_refit()
        method = "map" if posterior.method == "map" else "nutpie"
        streams = np.random.default_rng(seed).spawn(len(masks))
        tasks = [(spec, method, *fold) for fold in zip(masks, streams, strict=True)]
        if client is None:
            centres = list(map(_refit, tasks))
        else:
            centres = client.gather([client.submit(_refit, task, pure=False) for task in tasks])
        unknown = {e.name: np.zeros(e.size) for e in spec.predictors.season_effects}
        centres = [spec.complete(centre | unknown) for centre in centres]
        shift = 0.0
    else:
        centres, shift = _stepped(posterior, masks)
    daily: dict[str, np.ndarray] = {}
    for mask, centre in zip(masks, centres, strict=True):
        for part, scores in _scores(judge, centre, mask).items():
            daily.setdefault(part, np.zeros(len(mask)))[mask] = scores[mask]
    full = _centre(posterior, posterior.coordinates.mean(axis=0))
    in_sample = _scores(judge, full, np.ones(len(fold_of_day), bool))
    # What holding out costs is proportional to a covariance that the draws only estimate.
    costs = {part: (in_sample[part] - scores).sum() for part, scores in daily.items()}
    errors = {p: np.hypot(_LEAST_ERROR, 2 * c / np.sqrt(len(posterior))) for p, c in costs.items()}
    return HeldOut(daily, errors, shift)


def _centre(posterior: Posterior, coordinates: np.ndarray) -> Values:
    means = {name: values.mean(axis=0) for name, values in posterior.values.items()}
    return posterior.spec.complete(means) | posterior.spec.read(coordinates)


def _refit(task: tuple) -> Values:
    spec, method, held_out, rng = task
    part = spec.on_days(~held_out)
    posterior = fit_again(part, method, Run(500, 300, 4, 1, 0.9, False), rng)
    centre = _centre(posterior, posterior.coordinates.mean(axis=0))
    return {name: centre[name] for name in posterior.values}


def _stepped(posterior: Posterior, masks: list[np.ndarray]) -> tuple[list[Values], float]:
    """The posterior mean without each fold, by one Newton step from the full one."""
    spec, coordinates = posterior.spec, posterior.coordinates
    mean = coordinates.mean(axis=0)
    covariance = np.atleast_2d(np.cov(coordinates.T))
    spread = np.sqrt(covariance.diagonal()).clip(1e-4)
    with silenced(), one_blas_thread():  # the fit has already warned of its calibration
        moves = likelihood_of(spec).scores_without(mean, np.argmax(masks, axis=0)) @ covariance
    stationary = len(mean) - sum(map(len, spec.predictors.season_effects))
    largest = float(np.abs(moves / spread)[:, :stationary].max(initial=0))
    return [_centre(posterior, mean + move) for move in moves], largest


def _scores(spec: Spec, values: Values, mask: np.ndarray) -> dict[str, np.ndarray]:
    parts = likelihood_of(spec).daily_parts(values, mask)
    if not (seasons := spec.predictors.season_effects):
        return parts
    # A held-out season's effect is unknown, so it is averaged over.
    normals, weights = special.roots_hermitenorm(9)
    terms, shares = [], []
    for nodes in itertools.product(range(len(normals)), repeat=len(seasons)):
        fresh = {
            effect.name: np.full(effect.size, values[effect.sd.name] * normals[node])
            for effect, node in zip(seasons, nodes, strict=True)
        }
        terms.append(spec.cell_terms(values | fresh))
        shares.append(np.prod(weights[list(nodes)] / weights.sum()))
    cells = special.logsumexp(terms, axis=0, b=np.array(shares)[:, None])
    return parts | {"margins": spec.margins.by_day(cells)}
