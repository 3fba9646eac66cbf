"""Moving and widening the plain likelihood until it tells the truth about its own error.

The plain likelihood peaks at η̂ with curvature H, but its score has the variance J. The adjusted
likelihood at η is the plain one at η̂ + C·(η − η*), where C'HC = H·J⁻¹·H and η* is η̂ without its
bias (Chandler and Bate). Priors are left alone, so they keep their proper weight.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from ..messages import warn
from ..model.graph import likelihood_inputs
from ..model.parameters import Known
from ..model.problem import Problem
from .audit import MOST_POINTS, TOLERANCE, integration_shift
from .likelihood import RIDGE, Likelihood
from .newton import Peak, matrix_power
from .rank_bias import remove_rank_bias

_SEED = 0  # fixed, so that the calibrated model is a function of the data alone
FEW_BLOCKS = 25


@dataclass(frozen=True)
class Calibration:
    """``influence`` turns a change of the plain score into one of the adjusted score."""

    problem: Problem
    peak: Peak
    centre: np.ndarray
    precision: np.ndarray
    influence: np.ndarray
    integration_shift: float

    @property
    def inputs(self) -> Known:
        root, inverse_root = (matrix_power(self.peak.curvature, power) for power in (0.5, -0.5))
        stretch = (
            inverse_root @ matrix_power(inverse_root @ self.precision @ inverse_root, 0.5) @ root
        )
        return likelihood_inputs(self.centre, self.peak.point, stretch, self.precision)


def calibrate(problem: Problem, cores: int | None = 1) -> Calibration:
    """Find the peak, tighten the integration if it matters, and adjust if the options ask."""
    likelihood, peak = _first_peak(problem)
    problem, variance = likelihood.problem, peak.curvature
    if problem.options.adjust:
        _check_blocks(problem)
        variance = _steadied(
            problem, peak, likelihood.score_variance(peak, np.random.default_rng(_SEED), cores)
        )
    inverse = np.linalg.inv(peak.curvature)
    spread = np.sqrt(np.diag(inverse @ variance @ inverse))
    while (shift := integration_shift(problem, peak, spread)) > TOLERANCE:
        if problem.settled.points >= MOST_POINTS:
            warn(
                f"Even with {MOST_POINTS:,} points, the integration error of the calm-day "
                f"probability could move the posterior by {shift:.2f} sd. Allow for that."
            )
            break
        problem = _resettled(problem, points=2 * problem.settled.points)
    if problem is not likelihood.problem:
        likelihood = Likelihood(problem)
        peak = likelihood.peak(peak)
    if not peak.converged:
        warn(
            "The search for the likelihood's peak did not converge, so the intervals may be wrong. "
            "Fix or drop a parameter that these data cannot identify."
        )
    centre, slope = peak.point, peak.curvature
    if problem.options.adjust:
        centre, slope = remove_rank_bias(likelihood, peak, spread, _SEED, cores)
    influence = np.linalg.solve(variance if problem.options.adjust else slope, slope).T
    precision = influence @ slope
    return Calibration(problem, peak, centre, (precision + precision.T) / 2, influence, shift)


def _resettled(problem: Problem, **changes: object) -> Problem:
    settled = dataclasses.replace(problem.settled, **changes)  # type: ignore[arg-type]
    return Problem(problem.records, problem.options, settled)


def _first_peak(problem: Problem) -> tuple[Likelihood, Peak]:
    likelihood = Likelihood(problem)
    peak = likelihood.peak()
    if problem.margins.varies_in_time:
        log_factor = problem.margins.log_factor(problem.read(peak.point))
        likelihood = Likelihood(_resettled(problem, log_factor=log_factor))
        peak = likelihood.peak(peak)
    return likelihood, peak


def _check_blocks(problem: Problem) -> None:
    stormy, size = problem.stormy_blocks, problem.shared_size
    if stormy < size + 2 or problem.blocks.max() < size + len(problem.margins.seasons) + 2:
        raise ValueError(
            f"Only {stormy} blocks of {problem.options.block_days} days hold an exceedance: too "
            f"few to calibrate {size} parameters. Use longer records or a smaller block_days=, "
            "or accept intervals that are too narrow with adjust=False."
        )
    if stormy < FEW_BLOCKS:
        warn(
            f"Only {stormy} blocks of {problem.options.block_days} days hold an exceedance, so the "
            "width of the intervals is itself uncertain, and may be too small."
        )


def _small_sample_factor(problem: Problem) -> float:
    """A few stormy blocks carry J, and a record that lacks them underestimates it.

    The coverage lost is inversely proportional to Kish's effective number of blocks. The constant
    restored 90% for return levels on simulated records of 10 to 22 winters.
    """
    counts = np.bincount(problem.blocks, problem.margins.exceeds.sum(axis=1))
    effective = counts.sum() ** 2 / (counts**2).sum()
    return (1 + 10 / effective) * len(counts) / (len(counts) - len(problem.margins.seasons))


def _steadied(problem: Problem, peak: Peak, variance: np.ndarray) -> np.ndarray:
    """J, enlarged for a short record, and pooled over effects.

    A hundred blocks cannot estimate a full J for dozens of effects. Within each group, J is
    shrunk towards a multiple of H: wholly for seasons, which own only a few blocks each.
    """
    size, blocks = len(peak.point), problem.blocks.max() + 1
    first = problem.shared_size
    root = np.linalg.cholesky(peak.curvature)
    whiten = np.linalg.inv(root)
    ridge = RIDGE * whiten @ whiten.T
    white = whiten @ variance @ whiten.T * _small_sample_factor(problem)
    for group in problem.effects:
        own = slice(first, first := first + group.size)
        values, vectors = np.linalg.eigh(np.eye(group.size) - ridge[own, own])
        informed = vectors * values.clip(0) @ vectors.T
        target = np.zeros((size, size))
        target[own, own] = informed * np.trace(white[own, own]) / np.trace(informed)
        weight = 1.0 if group.name == "season_effect" else group.size / (group.size + blocks)
        kept = np.ones(size)
        kept[own] = np.sqrt(1 - weight)
        white = white * np.outer(kept, kept) + weight * target
    return root @ (white + ridge) @ root.T
