"""Normal effects under a normal estimate: integrated out of its density, and drawn afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY, Array
from ...maths.pooled import forms_of, given_misses, guide_at, spreads_of
from ...maths.routine import as_argument
from ...messages.waiting import progress
from ...model.effects import Effect, by_effect
from ...model.inputs import Inputs
from ...model.problem import Layout
from ...model.surfaces import pooled_density
from ...model.unknowns import Values
from ..threads import in_threads

_AT_ONCE = 16
_MOST_FACTORED = 600  # rows


def _split(layout: Layout) -> tuple[list[Effect], list[Effect]]:
    """The effects whose prior has unknowns of its own, and the others."""
    effects = layout.effects
    return [e for e in effects if e.hyperparameters], [e for e in effects if not e.hyperparameters]


def _rows(layout: Layout, chosen: Sequence[Effect]) -> np.ndarray:
    """Which of the margins' coordinates are theirs."""
    flags = [np.full(e.size, any(e is each for each in chosen)) for e in layout.effects]
    return np.concatenate([np.zeros(len(layout.predictors.unknowns), bool), *flags])


def _fixed_root(layout: Layout) -> np.ndarray:
    """From the raw form of the effects with a fixed prior to all the margins' coordinates."""
    fixed, unknowns = _split(layout)[1], layout.predictors.unknowns
    values = unknowns.read(np.array(unknowns.start), {}, NUMPY)
    rows = _rows(layout, fixed)
    root = np.zeros((len(rows), rows.sum()))
    if fixed:
        root[rows] = linalg.block_diag(
            *(e.gain(values, NUMPY) * e.root(values, NUMPY) for e in fixed)
        )
    return root


@dataclass(frozen=True)
class Pooling(Inputs):
    """All that no hyperparameter changes is solved once, which leaves a smaller matrix.

    Of the estimate's miss m, ``whiten``·m is standard normal. Independently of that, ``residual``·m
    is the pooled effects plus an error with this ``covariance``.
    """

    whiten: Array
    residual: Array
    covariance: Array

    @classmethod
    def of(cls, layout: Layout, errors: np.ndarray) -> "Pooling":
        own, root = _rows(layout, _split(layout)[0]), _fixed_root(layout)
        total, rows = errors + root @ root.T, np.eye(len(errors))
        whiten = np.linalg.solve(np.linalg.cholesky(total[~own][:, ~own]), rows[~own])
        explained = total[own] @ whiten.T
        rest = total[own][:, own] - explained @ explained.T
        return cls(whiten, rows[own] - explained @ whiten, rest)

    def log_density(self, layout: Layout, values: Values, shared: Array, rest: Array) -> Array:
        """As a graph, of a miss in two parts. Only the ``shared`` one depends on the unknowns, so
        the long products need be worked out only once."""
        size = shared.shape[0]
        slopes, start = self.whiten[:, :size], self.whiten[:, size:] @ rest
        height = -shared @ (start @ slopes + (slopes.T @ slopes) @ shared / 2)
        height -= (start**2).sum() / 2
        if not (pooled := _split(layout)[0]):
            return height
        blocks = [effect.block(values, TENSOR) for effect in pooled]
        miss = shared, self.residual[:, size:] @ rest, self.residual[:, :size]
        return height + pooled_density(blocks, self.covariance, layout.data.geometry, *miss)

    def _pooled(
        self,
        layout: Layout,
        values: Values,
        misses: np.ndarray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> np.ndarray:
        """Their raw forms, and their coordinates."""
        blocks = [effect.block(values, NUMPY) for effect in _split(layout)[0]]
        found = rng.standard_normal((2, len(misses), len(self.covariance)))
        found[1] = misses @ self.residual.T - found[1] @ np.linalg.cholesky(self.covariance).T
        given = self.covariance, layout.data.geometry.distances, forms_of(blocks)
        errors, distances, forms = map(as_argument, given)
        spreads, fixed = spreads_of(blocks, len(misses)), (errors, distances, forms)

        is_large = len(self.covariance) > _MOST_FACTORED
        guide = guide_at(np.median(spreads, axis=0), *fixed) if is_large else None

        def draw(rows: np.ndarray) -> None:
            raw, miss = found[0, rows], found[1, rows]
            found[:, rows] = given_misses(spreads[rows], raw, miss, *fixed, guide)

        parts = np.array_split(np.arange(len(misses)), -(-len(misses) // _AT_ONCE))
        in_threads(draw, progress(parts, "Drawing the effects"), cores)
        return found

    def draw(
        self,
        layout: Layout,
        values: Values,
        misses: np.ndarray,
        precision: np.ndarray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> Values:
        """The effects and their raw forms for many draws, given the estimate's ``precision``."""
        pooled, fixed = _split(layout)
        found: Values = {}
        coordinates, root = np.zeros(misses.shape), _fixed_root(layout)
        if pooled:
            raw, coordinates[:, _rows(layout, pooled)] = self._pooled(
                layout, values, misses, rng, cores
            )
            found |= by_effect(pooled, raw)
        if fixed:
            covariance = np.linalg.inv(np.eye(root.shape[1]) + root.T @ precision @ root)
            raw = (misses - coordinates) @ precision @ root @ covariance
            raw += rng.standard_normal(raw.shape) @ np.linalg.cholesky(covariance).T
            coordinates += raw @ root.T
            found |= by_effect(fixed, raw)
        for effect in layout.effects:
            gain = np.asarray(effect.gain(values, NUMPY))[..., None]
            found[effect.name] = coordinates[:, _rows(layout, [effect])] / gain
        return found
