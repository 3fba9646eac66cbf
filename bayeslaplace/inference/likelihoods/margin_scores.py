"""Derivatives of the marginal likelihood, without a compiler.

A cell's term depends on the coordinates only through a few linked values. So differences are taken
in those, for all cells at once, and the chain rule does the rest. The cost hardly grows with the
number of effects.
"""

import itertools

import numpy as np
from scipy import sparse

from ...maths.namespace import NUMPY
from ...maths.newton import Peak, climb
from ...model.spec import Spec
from .sandwich import RIDGE

_STEP = 1e-3
_COORDINATE_STEP = 1e-6


class MarginScores:
    """Its coordinates are the margins' shared ones and then the effects', without the field's."""

    def __init__(self, spec: Spec, pools_effects: bool = True) -> None:
        self.layout, self._spec = spec.margin_layout, spec
        self._data = data = spec.margins.data
        self._site = np.concatenate([data.calm.site, data.high.site])
        self._class = np.concatenate([data.calm.day_class, data.high.day_class])
        self.start = np.array(self.layout.all.start)
        # Effects are pulled in about as their priors will, so that the expansion is made there.
        pulls = [np.full(effect.size, (effect.spread / 2) ** -2) for effect in self.layout.effects]
        self.pull = np.concatenate([np.full(len(self.layout.shared), RIDGE), *pulls])
        if not pools_effects:
            self.pull[:] = RIDGE

    def _linked(self, point: np.ndarray) -> dict[tuple[int, str], np.ndarray]:
        """By side and key: at the stations, on the classes of days, and on both."""
        values, predictors = self.layout.all.read(point, {}, NUMPY), self.layout.predictors
        zeros = np.zeros(len(self._data.site_cut))
        at_stations = {key: v + zeros for key, v in predictors.at_stations(values).linked.items()}
        sides = at_stations, predictors.on_classes(values), predictors.on_cells(values)
        return {(j, key): v.ravel() for j, side in enumerate(sides) for key, v in side.items()}

    def _jacobians(self, point: np.ndarray) -> dict[str, list[tuple[np.ndarray, ...]]]:
        """For each linked value: each cell's row, the coordinates that matter, and their slopes."""
        here = self._linked(point)
        changes: dict[tuple[int, str], dict[int, np.ndarray]] = {part: {} for part in here}
        for j, step in enumerate(_COORDINATE_STEP * np.eye(len(point))):
            for part, moved in self._linked(point + step).items():
                if (change := moved - here[part]).any():
                    changes[part][j] = change / _COORDINATE_STEP
        rows = self._site, self._class, self._class * len(self._data.site_cut) + self._site
        found: dict[str, list] = {}
        for (side, key), columns in changes.items():
            slopes = np.reshape(list(columns.values()), (len(columns), len(here[side, key]))).T
            found.setdefault(key, []).append((rows[side], np.array(list(columns), int), slopes))
        return found

    def expand(self, point: np.ndarray, counts: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
        """The score of each column of ``counts`` (cell, group), and the whole record's curvature.

        The curvature of the coordinates themselves is left out, as it multiplies a score near 0.
        """
        jacobians, data = self._jacobians(point), self._data
        tails = data.tails(self.layout.predictors, self.layout.all.read(point, {}, NUMPY), NUMPY)

        def terms(*keys: str, sign: int = 1) -> np.ndarray:
            shifts = dict.fromkeys(keys, sign * _STEP)
            return data.terms([tail.shifted(shifts) for tail in tails], NUMPY)

        middle, scores = terms(), np.zeros((counts.shape[1], len(point)))
        bends, curvature = {}, np.zeros((len(point), len(point)))
        for key in jacobians:
            up, down = terms(key), terms(key, sign=-1)
            bends[key] = up + down - 2 * middle
            for rows, moving, slopes in jacobians[key]:
                cells = np.arange(len(rows))
                shape = len(rows), len(slopes)
                by_row = sparse.csr_array(((up - down) / (2 * _STEP), (cells, rows)), shape)
                scores[:, moving] += (counts.T @ by_row) @ slopes
        for one, other in itertools.combinations_with_replacement(jacobians, 2):
            bend = bends[one]
            if one != other:
                both = terms(one, other) + terms(one, other, sign=-1) - 2 * middle
                bend = both - bends[one] - bends[other]
            weights = -data.count * bend / _STEP**2
            sides = itertools.product(jacobians[one], jacobians[other])
            for (rows, in_a, a), (columns, in_b, b) in sides:
                curvature[np.ix_(in_a, in_b)] += a.T @ (
                    sparse.csr_array((weights, (rows, columns)), (len(a), len(b))) @ b
                )
        return scores, (curvature + curvature.T) / 2

    def peak(self) -> Peak:
        """That of the likelihood with the pull on the effects."""
        whole = sparse.csr_array(self._data.count[:, None])

        def height(point: np.ndarray) -> float:
            terms = self._spec.cell_terms(self.layout.all.read(point, {}, NUMPY))
            return terms @ self._data.count - self.pull @ (point - self.start) ** 2 / 2

        def derivatives(point: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (score,), curvature = self.expand(point, whole)
            return score - self.pull * (point - self.start), curvature + np.diag(self.pull)

        with np.errstate(all="ignore"):
            return climb(height, derivatives, self.start, None, 0.1)
