"""J, the variance of the field's summary, which is the score of its counts."""

import numpy as np
from scipy import linalg

from ...model.spec import Spec
from ..threads import in_threads
from . import sandwich
from .count_model import CountModel
from .pair_counts import PairCounts

_RESAMPLES = 300

# Each model, with the slopes of its log chances.
type Parts = list[tuple[CountModel, np.ndarray]]


def summary_of(parts: Parts, tally: PairCounts, day_weights: np.ndarray) -> np.ndarray:
    """The plain score, from each model's slopes. Ranks are estimates too, so it ranks afresh."""
    classes = tally.ranked(day_weights)
    scores = [model.recount(day_weights, classes) @ jacobian for model, jacobian in parts]
    return np.concatenate(scores)


def resampled_variance(
    spec: Spec,
    tally: PairCounts,
    parts: Parts,
    resamples: int,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """From blocks of days."""

    def score(repeats: np.ndarray) -> np.ndarray:
        return summary_of(parts, tally, repeats[spec.blocks].astype(float))

    scores = in_threads(score, sandwich.block_repeats(spec, resamples, rng), cores)
    widening = np.sqrt([model.enlargement for model, _ in parts for _ in model.start])
    return np.atleast_2d(np.cov(np.transpose(widening * scores)))


def summary_variance(
    spec: Spec,
    tally: PairCounts,
    parts: Parts,
    information: np.ndarray,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """``information`` holds the slopes of the summary's mean."""
    blocks = [information[model.estimated, model.estimated] for model, _ in parts]
    plain = linalg.block_diag(*blocks)
    if not spec.options.adjust:
        return plain
    measured = resampled_variance(spec, tally, parts, _RESAMPLES, rng, cores)
    return sandwich.shrunk(plain, measured, spec.stormy_blocks)
