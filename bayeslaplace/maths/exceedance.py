"""Probabilities of the exceedance sets, far into the tail, each with its error."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..messages import warn
from .fields import LAPLACE, Field
from .linalg import square_root
from .orthant import OrthantApart, OrthantSampler
from .union import Draws, UnionSampler, log_mean

_BATCH = 2000
_MOST_VALUES = 4e8
_QUADRATURE_ERROR = 1e-6


@dataclass(frozen=True)
class Estimate:
    """A probability and its Monte Carlo standard error. ``float()`` gives the probability."""

    value: float
    error: float

    def __float__(self) -> float:
        return self.value


def exceedance_probability(
    scale: ArrayLike,
    threshold: ArrayLike,
    kind: str = "max",
    *,
    rtol: float = 0.005,
    seed: int | np.random.Generator | None = 0,
) -> Estimate:
    """The probability that a Laplace vector lies in an exceedance set.

    Parameters
    ----------
    scale
        The dispersion matrix Σ; the covariance is 2Σ.
    threshold
        One number, or one per site. For ``"sum"``, one number is the threshold of the sum
        itself, and a vector is added up.
    kind
        ``"max"``: some site exceeds. ``"min"``: all do. ``"sum"``: their sum does (exact).
    rtol
        Sampling goes on until the standard error is this share of the estimate.
    seed
        The seed of the sampling.
    """
    matrix = np.atleast_2d(np.asarray(scale, float))
    levels = np.asarray(threshold, float)
    sites = len(matrix)
    if matrix.shape != (sites, sites) or not np.allclose(matrix, matrix.T):
        raise ValueError(f"scale must be a finite, symmetric matrix; its shape is {matrix.shape}.")
    if (matrix.diagonal() <= 0).any():
        raise ValueError("scale must have a positive diagonal: leave out sites that do not vary.")
    if levels.shape not in ((), (sites,)) or not np.isfinite(levels).all():
        raise ValueError(f"threshold must be one finite number, or one for each of {sites} sites.")
    if not rtol > 0:
        raise ValueError(f"rtol must be positive, such as 0.01; got {rtol}.")
    if kind not in ("max", "min", "sum"):
        raise ValueError(f'kind must be "max", "min" or "sum"; got {kind!r}.')
    square_root(matrix)  # refuses a matrix that is no covariance
    if kind == "sum" or sites == 1:
        level = levels.sum() / np.sqrt(matrix.sum())
        return Estimate(float(np.exp(LAPLACE.log_survival(level))), 0.0)
    spread = np.sqrt(matrix.diagonal())
    draw = count_sampler(
        LAPLACE, matrix / np.outer(spread, spread), levels / spread, 1 if kind == "max" else sites
    )
    return _average(draw, sites, rtol, np.random.default_rng(seed))


def count_sampler(
    field: Field,
    correlation: np.ndarray,
    levels: np.ndarray,
    at_least: int,
    storm: np.ndarray | None = None,
) -> Callable[[int, np.random.Generator], np.ndarray]:
    """A source of log weights, whose mean weight is P(at least that many sites exceed).

    If the storm scale varies in space, ``storm`` is the matrix of the normal G behind it.
    """
    if at_least == len(levels) > 1:
        try:
            if storm is None:
                return OrthantSampler(field, correlation, levels)
            return OrthantApart(field, correlation, storm, levels)
        except np.linalg.LinAlgError:
            raise ValueError(
                "The chance that all sites exceed needs a positive definite matrix: "
                "leave out repeated sites."
            ) from None
    root = square_root(correlation)
    log_chances = field.log_survival(levels)

    def draw(size: int, rng: np.random.Generator) -> np.ndarray:
        shape = size, len(root)
        gaussian = Draws(rng.standard_normal(shape) @ root.T, correlation.__getitem__)
        proposal = special.softmax(log_chances)
        apart = None
        if storm is not None:
            apart = Draws(rng.standard_normal(shape) @ square_root(storm).T, storm.__getitem__)
        sampler = UnionSampler(field, [gaussian], proposal, rng, None, apart)
        return sampler.log_weights(log_chances, at_least)[0]

    return draw


def _average(draw: Callable, sites: int, rtol: float, rng: np.random.Generator) -> Estimate:
    log_weights = draw(_BATCH, rng)
    while True:
        log_value, relative_error = log_mean(log_weights)
        room = int(_MOST_VALUES / max(sites, 50)) - len(log_weights)
        if relative_error <= rtol or room <= 0:
            break
        growth = min((relative_error / rtol) ** 2 - 1, 4)
        wanted = min(len(log_weights) * growth, room)
        batches = [draw(_BATCH, rng) for _ in range(int(wanted / _BATCH) + 1)]
        log_weights = np.concatenate([log_weights, *batches])
    if relative_error > rtol:
        warn(
            f"The probability's relative error is {relative_error:.2g} after {len(log_weights):,} "
            f"draws, short of rtol={rtol}. Allow for that error, or ask for less."
        )
    value = float(np.exp(log_value))
    return Estimate(min(value, 1.0), value * max(relative_error, _QUADRATURE_ERROR))
