"""The variance J of the plain score, from blocks of days, and the stretch that allows for it."""

from collections.abc import Sequence

import numpy as np

from ...maths.newton import matrix_power
from ...messages import warn
from ...model.effects import Effect
from ...model.spec import Spec

RIDGE = 1 / 9  # a faint pull to the start, so that a peak exists where the data say nothing
_FEWEST_BLOCKS, FEW_BLOCKS = 4, 25
SEED = 0  # fixed, so that the calibrated model is a function of the data alone


def check_blocks(spec: Spec) -> None:
    stormy = spec.stormy_blocks
    if stormy < _FEWEST_BLOCKS or spec.blocks.max() < spec.terms.seasonal_freedom + _FEWEST_BLOCKS:
        raise ValueError(
            f"Only {stormy} blocks of {spec.options.block_days} days hold an exceedance: too "
            "few to calibrate the intervals. Use longer records or a smaller block_days=, "
            "or accept intervals that are too narrow with adjust=False."
        )
    if stormy < FEW_BLOCKS:
        warn(
            f"Only {stormy} blocks of {spec.options.block_days} days hold an exceedance, so the "
            "width of the intervals is itself uncertain, and may be too small."
        )


def warn_of_no_peak() -> None:
    warn(
        "The search for the likelihood's peak did not converge, so the intervals may be wrong. "
        "Fix or drop a parameter that these data cannot identify."
    )


def of_blocks(scores: np.ndarray) -> np.ndarray:
    """J from the score of each block."""
    return len(scores) * np.atleast_2d(np.cov(scores.T, ddof=0))


def block_repeats(spec: Spec, count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each block counts in each of that many resamples."""
    blocks = spec.blocks.max() + 1
    return rng.multinomial(blocks, np.full(blocks, 1 / blocks), count)


def effective_blocks(spec: Spec, by_day: np.ndarray | None = None) -> float:
    """Kish's number: a few stormy blocks carry J. ``by_day`` counts what the score is made of, by
    default the exceedances."""
    by_day = spec.margins.exceeds.sum(axis=1) if by_day is None else by_day
    counts = np.bincount(spec.blocks, by_day)
    return max(counts.sum() ** 2 / max((counts**2).sum(), 1), 1.0)


def small_sample_factor(blocks: float, parameters: int) -> float:
    """The inverse of a J from B blocks is too large, by about 1 + (k + 2)/B for k parameters: the
    mean of an inverse Wishart, or the variance of the Student law that goes with it."""
    return 1 + (parameters + 2) / blocks


def shrunk(curvature: np.ndarray, variance: np.ndarray, blocks: int) -> np.ndarray:
    """J, moved towards a multiple of H by as much as one block for each parameter.

    With fewer blocks than parameters J is singular, and would claim certainty in some direction.
    """
    size = len(curvature)
    both = np.linalg.solve(curvature + RIDGE * np.eye(size), [variance, curvature])
    multiple = np.trace(both[0]) / max(np.trace(both[1]), 1e-9)
    return (blocks * variance + size * multiple * curvature) / (blocks + size)


def steadied(
    spec: Spec,
    curvature: np.ndarray,
    variance: np.ndarray,
    effects: Sequence[Effect],
    common: int | None = None,
) -> np.ndarray:
    """J, enlarged for a short record, and pooled over the effects, whose coordinates come last.

    A hundred blocks cannot estimate a full J for dozens of effects. Within each group, J is
    shrunk towards a multiple of the curvature H. If that many first coordinates are ``common`` to
    all stations, the covariances between those, the other shared ones and each group are dropped:
    through them, a prior that pools the stations would shift the level of the whole network.
    """
    size, blocks = len(curvature), spec.blocks.max() + 1
    first = size - sum(map(len, effects))
    root = np.linalg.cholesky(curvature)
    whiten = np.linalg.inv(root)
    ridge = RIDGE * whiten @ whiten.T
    enlargement = small_sample_factor(effective_blocks(spec), first)
    enlargement *= blocks / (blocks - spec.terms.seasonal_freedom)
    kept = np.where(np.arange(size) < first, spec.stormy_blocks / (spec.stormy_blocks + first), 1)
    shared = shrunk(curvature[:first, :first], variance[:first, :first], spec.stormy_blocks)
    # Whiten first: the effects sum to the intercept, and a J that forgot it would explode.
    white = whiten @ variance @ whiten.T * np.sqrt(np.outer(kept, kept))
    white[:first, :first] = whiten[:first, :first] @ shared @ whiten[:first, :first].T
    white *= enlargement
    if common is not None:
        white[common:, :common] = white[:common, common:] = 0
    for group in effects:
        own = slice(first, first := first + group.size)
        values, vectors = np.linalg.eigh(np.eye(group.size) - ridge[own, own])
        informed = vectors * values.clip(0) @ vectors.T
        target = np.zeros((size, size))
        target[own, own] = informed * np.trace(white[own, own]) / max(np.trace(informed), 1e-9)
        weight = group.pooling(blocks)
        kept = np.ones(size)
        kept[own] = np.sqrt(1 - weight)
        white = white * np.outer(kept, kept) + weight * target
        if common is not None:
            white[own, : own.start] = white[: own.start, own] = 0
    return root @ (white + ridge) @ root.T


def stretch_between(curvature: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The C that is nearest the identity, such that C'·curvature·C = precision."""
    root, inverse_root = (matrix_power(curvature, power) for power in (0.5, -0.5))
    return inverse_root @ matrix_power(inverse_root @ precision @ inverse_root, 0.5) @ root
