"""Marginalises the effects of stations and seasons.

Their prior and the margins' likelihood are both Gaussian, so NUTS samples only the hyperparameters
and the shared parameters, and the effects are drawn from their conditional afterwards.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pytensor.tensor import TensorVariable
from scipy import linalg

from ...blocks.log_density import At, Term
from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY
from ...maths.pooled import Block, draw_blocks, forms_of, guide_at, spreads_of
from ...maths.routine import as_argument
from ...messages.waiting import progress
from ...model.effects import Effect
from ...model.layout import Layout
from ...model.pooled_normal import PooledNormal
from ...model.unknowns import Values
from ..threads import in_threads
from .normal import Normal

_DRAWS_AT_ONCE = 16
_MOST_ROWS_FACTORED = 600


def _pooled(layout: Layout) -> list[Effect]:
    """The effects whose prior has hyperparameters."""
    return [effect for effect in layout.effects if effect.hyperparameters]


def _rows(layout: Layout, chosen: Sequence[Effect]) -> NDArray:
    """Which of the margins' coordinates are theirs."""
    names = {effect.name for effect in chosen}
    flags = [np.full(effect.size, effect.name in names) for effect in layout.effects]
    return np.concatenate([np.zeros(len(layout.predictors.unknowns), bool), *flags])


def _fixed_prior_root(layout: Layout) -> NDArray:
    """A root of the prior of the other effects, with a row for each of the margins' coordinates."""
    fixed = [effect for effect in layout.effects if not effect.hyperparameters]
    shared = layout.predictors.unknowns
    values = shared.read(np.array(shared.start), {}, NUMPY)
    rows = _rows(layout, fixed)
    root = np.zeros((len(rows), rows.sum()))
    if fixed:
        roots = [effect.gain(values, NUMPY) * effect.root(values, NUMPY) for effect in fixed]
        root[rows] = linalg.block_diag(*roots)
    return root


class Pooling:
    """All that no hyperparameter changes is solved once, which leaves a smaller matrix.

    The estimate's residuals r are those of the shared parameters, and then the estimated effects.
    ``whiten``·r is standard normal. Independently of that, ``conditional``·r is the pooled effects
    plus an error with this ``covariance``.
    """

    def __init__(self, layout: Layout, precision: NDArray, estimated_effects: NDArray) -> None:
        self.precision, self.estimated_effects = precision, estimated_effects
        self.distances = as_argument(layout.geometry.distances)
        is_pooled = _rows(layout, _pooled(layout))
        prior_root = _fixed_prior_root(layout)
        total = np.linalg.inv(precision) + prior_root @ prior_root.T
        identity = np.eye(len(total))
        factor = np.linalg.cholesky(total[~is_pooled][:, ~is_pooled])
        self.whiten = np.linalg.solve(factor, identity[~is_pooled])
        explained = total[is_pooled] @ self.whiten.T
        self.conditional = identity[is_pooled] - explained @ self.whiten
        self.covariance = as_argument(total[is_pooled][:, is_pooled] - explained @ explained.T)

    def log_density(
        self, layout: Layout, values: Values, residuals: Sequence[TensorVariable]
    ) -> list[Term]:
        """Of the shared parameters' residuals and the hyperparameters."""
        size, terms = len(residuals), list[Term]()
        if size:
            slopes, start = self.whiten[:, :size], self.whiten[:, size:] @ self.estimated_effects
            centre = -np.linalg.lstsq(slopes, start)[0]
            terms.append(At(Normal(centre, slopes.T @ slopes), residuals))
        if pooled := _pooled(layout):
            start = self.conditional[:, size:] @ self.estimated_effects
            density = PooledNormal(
                start, self.conditional[:, :size], self.covariance, self.distances
            )
            terms.append(density.at([effect.block(values, TENSOR) for effect in pooled], residuals))
        return terms

    def draw(
        self,
        layout: Layout,
        draws: Values,
        shared_residuals: NDArray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> Values:
        """The effects for many draws: first the pooled ones, and given those the others."""
        effects = np.tile(self.estimated_effects, (len(shared_residuals), 1))
        residuals = np.hstack([shared_residuals, effects])
        coordinates = np.zeros(residuals.shape)
        if pooled := _pooled(layout):
            blocks = [effect.block(draws, NUMPY) for effect in pooled]
            white = rng.standard_normal((len(residuals), len(self.covariance)))
            errors = white @ np.linalg.cholesky(self.covariance).T
            seen = residuals @ self.conditional.T - errors, self.covariance, self.distances
            coordinates[:, _rows(layout, pooled)] = draw_pooled(blocks, *seen, rng, cores)
        root = _fixed_prior_root(layout)
        covariance = np.linalg.inv(np.eye(root.shape[1]) + root.T @ self.precision @ root)
        white = (residuals - coordinates) @ self.precision @ root @ covariance
        white += rng.standard_normal(white.shape) @ np.linalg.cholesky(covariance).T
        coordinates += white @ root.T
        return {
            effect.name: coordinates[:, _rows(layout, [effect])]
            / np.asarray(effect.gain(draws, NUMPY))[..., None]
            for effect in layout.effects
        }


def draw_pooled(
    blocks: Sequence[Block],
    unexplained: NDArray,
    covariance: NDArray,
    distances: NDArray,
    rng: np.random.Generator,
    cores: int | None,
) -> NDArray:
    """Effects with these priors, given residuals that are the effects plus an error with this
    covariance. By Matheron's rule: ``unexplained`` is the residuals less each draw of the error."""
    count, size = unexplained.shape
    spreads, white = spreads_of(blocks, count), rng.standard_normal((count, size))
    fixed = as_argument(covariance), as_argument(distances), as_argument(forms_of(blocks))
    guide = guide_at(np.median(spreads, axis=0), *fixed) if size > _MOST_ROWS_FACTORED else None

    def draw(rows: NDArray) -> NDArray:
        return draw_blocks(spreads[rows], white[rows], unexplained[rows], *fixed, guide)[1]

    parts = np.array_split(np.arange(count), -(-count // _DRAWS_AT_ONCE))
    return np.vstack(in_threads(draw, progress(parts, "Drawing the effects"), cores))
