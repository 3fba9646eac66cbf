"""The chance that a day's field lies in its box, with the latent variables integrated out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ...maths.fields import Field
from ...maths.namespace import Array
from ...maths.routine import as_argument
from ...maths.smooth_probability import sobol_normals
from ...maths.truncated_chain import BOX_WEIGHT

_REPLICATES, _SETS = 64, 16
_SPREAD = 0.4


@dataclass(frozen=True)
class Boxes:
    """Σ; bounds on (event, site); and each event's count of exact values and their log Jacobian."""

    scale: Array
    lower: Array
    upper: Array
    exact: Array
    log_jacobian: Array


class _Draws(NamedTuple):
    """One event's replicates: log(Y²/2), the routine's inputs and tape, and the log weights."""

    t: np.ndarray
    inputs: tuple[np.ndarray, ...]
    tape: list[np.ndarray]
    log_weights: np.ndarray


class BoxIntegrals:
    """``heights`` is on (event, site): the excess, 0 for a calm value, and −1 for a gap."""

    def __init__(self, heights: np.ndarray) -> None:
        # Exceedances first: the calm stations then barely change the weights.
        self._orders = [np.argsort(-row, kind="stable")[: (row >= 0).sum()] for row in heights]
        self._sites = heights.shape[1]

    def _draws(self, field: Field, boxes: Boxes, events: np.ndarray) -> Iterator[_Draws]:
        points = sobol_normals(_SETS * _REPLICATES, self._sites + 1).reshape(_SETS, _REPLICATES, -1)
        shape = len(events), _REPLICATES
        ts = np.full(shape, -np.log(2))  # Y = 1
        logs = np.zeros(shape)
        if field.has_scale:
            # log Y² comes from a wide logistic proposal near its mode given the highest value.
            uniform = special.ndtr(points[events % _SETS, :, 0])
            likely = [field.likely_scale(boxes.lower[e, self._orders[e][0]]) for e in events]
            ts = np.reshape(likely, (-1, 1)) + _SPREAD * special.logit(uniform)
            logs = field.log_scale_density(ts) - np.log(uniform * (1 - uniform) / _SPREAD)
        storms = np.sqrt(2 * np.exp(ts))
        logs -= boxes.exact[events, None] * np.log(storms)
        for event, t, storm, of_scale in zip(events, ts, storms[..., None], logs, strict=True):
            order = self._orders[event]
            matrix = boxes.scale.take(order, 0).take(order, 1)
            bounds = boxes.lower[event, order] / storm, boxes.upper[event, order] / storm
            inputs = matrix, *bounds, points[event % _SETS, :, 1 : len(order) + 1].copy()
            weights, *tape = BOX_WEIGHT.forward(*inputs)
            yield _Draws(t, inputs, tape, np.fmax(of_scale + weights, -np.inf))

    def log_chances(self, field: Field, boxes: Boxes, events: np.ndarray) -> np.ndarray:
        logs = [draws.log_weights for draws in self._draws(field, boxes, events)]
        sums = special.logsumexp(np.reshape(logs, (-1, _REPLICATES)), axis=1)
        return sums - np.log(_REPLICATES) + boxes.log_jacobian[events]

    def tangent(self, field: Field, boxes: Boxes) -> Callable[[Field, Boxes], np.ndarray]:
        """A cheap function that has the slopes of ``log_chances`` at this field and these boxes."""
        events = len(self._orders)
        by_scale = np.zeros((events, *boxes.scale.shape))
        by_bounds = np.zeros((2, events, self._sites))
        ts, shares = np.zeros((2, events, _REPLICATES))
        for event, draws in enumerate(self._draws(field, boxes, np.arange(events))):
            order = self._orders[event]
            is_live = np.isfinite(draws.log_weights)
            if not is_live.any():
                continue
            ts[event] = draws.t
            shares[event] = special.softmax(draws.log_weights)
            matrix, *rows = draws.inputs
            rows = [part[is_live] for part in rows]
            factor, inverse, *tape = draws.tape
            tape = [as_argument(part[..., is_live]) for part in tape]
            share = shares[event, is_live]
            gradients = BOX_WEIGHT.backward(share, matrix, *rows, factor, inverse, *tape)
            by_scale[event][np.ix_(order, order)] = np.nan_to_num(gradients[0])
            per_storm = np.exp(-draws.t[is_live] / 2) / np.sqrt(2)
            by_bounds[:, event, order] = per_storm @ np.nan_to_num(gradients[1:3])

        def at(other: Field, moved: Boxes) -> np.ndarray:
            bounds = np.array([moved.lower - boxes.lower, moved.upper - boxes.upper])
            total = by_scale.reshape(events, -1) @ moved.scale.ravel() + moved.log_jacobian
            total += (by_bounds * bounds).sum(axis=(0, 2))
            if other.has_scale:
                total += (shares * other.log_scale_density(ts)).sum(axis=1)
            return total

        return at
