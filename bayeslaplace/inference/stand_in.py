"""NUTS on a large network, where each gradient would factor a matrix of thousands of rows.

That matrix depends on a handful of spreads, and the density is exactly quadratic in all else. So
the quadratic is worked out at some hundreds of spreads, and interpolated between them. The draws
are then checked against the exact density, and more spreads are added until they pass.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..maths.newton import Peak
from ..maths.polyharmonic import Polyharmonic, standardising
from ..maths.pooled import POOLED_DENSITY, Block, whitened
from ..messages import warn
from ..messages.waiting import step
from .chains import Positions, Run, Whitening
from .threads import in_threads
from .unrolled import Call, Program

# The sd over the draws of the exact density's ratio to the stand-in. No posterior mean can be off
# by more, in units of its own sd: the Monte Carlo error of 400 effective draws. Errors of
# interpolation change sign from point to point, so a mean is in fact off by far less.
_TOLERANCE = 0.05
_FIRST, _WIDER = 240, 1.4
_LONELIEST, _AT_RANDOM = 80, 60
_REACH, _WALL = 1.2, 2.0
_MOST_ROUNDS = 10
_PILOT = Run(draws=300, tune=100, chains=2, cores=1, target_accept=0.8, progressbar=False)
# In units of each spread's median. Well under that, the density is linear in it, not in its log.
_FLOORS = np.array(Block(local_variance=1.0, variance=0.1, range_km=0.0).spreads)


class _StandIn:
    """For one call of ``POOLED_DENSITY``. Its table holds the density at a shift in the middle, the
    gradient there, and a root of the curvature."""

    def __init__(self, call: Call, spreads: np.ndarray, middle: np.ndarray) -> None:
        """It interpolates in coordinates that standardise these spreads."""
        self._floor = (_FLOORS * np.median(spreads, axis=0)).ravel() + 1e-300
        logs = np.log(spreads.reshape(len(spreads), -1) + self._floor)
        self._centre, self._axes = standardising(logs)
        _, _, start, slopes, *self._fixed = call.arguments
        self._rows, self._middle = np.vstack([slopes.T, start + slopes @ middle]), middle
        self._spreads: list[np.ndarray] = []
        self._table: list[np.ndarray] = []

    def _exact(self, spreads: np.ndarray) -> np.ndarray:
        solved, log_det = whitened(spreads, self._rows, *self._fixed)
        products = np.nan_to_num(solved @ solved.T)
        values, vectors = np.linalg.eigh(products[:-1, :-1])
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        height = -(products[-1, -1] + log_det + solved.shape[1] * np.log(2 * np.pi)) / 2
        return np.concatenate([[height], -products[-1, :-1], root.ravel()])

    def _height(self, row: np.ndarray, shift: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """With its gradients in the row and in the shift."""
        move, size = shift - self._middle, len(shift)
        slope, root = row[1 : size + 1], row[size + 1 :].reshape(size, size)
        bent = root @ move
        by_row = np.concatenate([[1.0], move, -np.outer(bent, move).ravel()])
        return row[0] + slope @ move - bent @ bent / 2, by_row, slope - bent @ root

    def check(
        self, spreads: np.ndarray, shifts: np.ndarray, run: Run, rng: np.random.Generator
    ) -> float:
        """The error over these draws. Those that the table is likeliest to get wrong are all looked
        at, and the others by a sample. The table then learns from both."""
        order = np.argsort(-self.loneliness(spreads))
        lonely, others = order[:_LONELIEST], rng.permutation(order[_LONELIEST:])
        chosen = np.append(lonely, others[:_AT_RANDOM])
        stands_for = np.ones(len(chosen))
        stands_for[len(lonely) :] = max(len(others) / _AT_RANDOM, 1)
        guesses = [self(spreads[j], shifts[j])[0].item() for j in chosen]
        logs = (
            np.nan_to_num(self.add(spreads[chosen], shifts[chosen], run.cores), nan=-np.inf)
            - guesses
        )
        ratios = np.exp(logs - logs.max())
        ratios /= np.average(ratios, weights=stands_for)
        if (error := np.sqrt(np.average((ratios - 1) ** 2, weights=stands_for))) > _TOLERANCE / 4:
            # A longer run will reach further.
            edge, middle = spreads[lonely[::2]], np.median(spreads, axis=0) + 1e-300
            self.add(middle * (edge / middle) ** _WIDER, shifts[lonely[::2]], run.cores)
        self.interpolate()
        return float(error)

    def add(self, spreads: np.ndarray, shifts: np.ndarray, cores: int | None) -> np.ndarray:
        """The exact densities there."""
        rows = in_threads(self._exact, spreads, cores)
        self._spreads += [each.ravel() for each in spreads]
        self._table += rows
        return np.array([self._height(*each)[0] for each in zip(rows, shifts, strict=True)])

    def interpolate(self) -> None:
        table = np.array(self._table)
        is_valid = np.isfinite(table[:, 0])
        points = self._standardised(np.array(self._spreads)[is_valid])
        self._spline = Polyharmonic.through(points, table[is_valid])

    def _standardised(self, spreads: np.ndarray) -> np.ndarray:
        return (np.log(spreads + self._floor) - self._centre) @ self._axes

    def loneliness(self, spreads: np.ndarray) -> np.ndarray:
        """How far each lies from the table."""
        points = self._standardised(spreads.reshape(len(spreads), -1))
        return KDTree(self._spline.points).query(points)[0]

    def __call__(self, spreads: np.ndarray, shift: np.ndarray, *_: np.ndarray) -> tuple:
        with np.errstate(all="ignore"):
            x = self._standardised(spreads.ravel())
            row, slopes = self._spline.at(x)
            height, by_row, by_shift = self._height(row, shift)
            # Off the table lies a wall. Draws that lean on it fail the check, and move it out.
            steps = x - self._spline.points
            nearest = steps[np.einsum("ij,ij->i", steps, steps).argmin()]
            beyond = max(nearest @ nearest - _REACH**2, 0.0)
            by_x = slopes @ by_row - 4 * _WALL * beyond * nearest
            by_spreads = (self._axes @ by_x / (spreads.ravel() + self._floor)).reshape(
                spreads.shape
            )
            return np.array([height - _WALL * beyond**2]), by_spreads, by_shift


def dear_calls(density: Callable) -> list[Call]:
    """Those too large to be part of a program's list."""
    calls = density.calls if isinstance(density, Program) else []
    return [call for call in calls if call.function is POOLED_DENSITY.forward]


def _arguments(program: Program, positions: np.ndarray) -> list[list[np.ndarray]]:
    """For each dear call, its spreads and its shifts at the positions."""
    calls = dear_calls(program)
    seen: list[list] = [[] for _ in calls]

    def noting(into: list) -> Callable:
        def note(spreads: np.ndarray, shift: np.ndarray, *_: np.ndarray) -> tuple:
            into.append((spreads, shift))
            return np.zeros(1), spreads, shift

        return note

    noter = program.replacing(dict(zip(calls, map(noting, seen), strict=True)))
    for position in positions:
        noter(position)
    return [[np.array(each) for each in zip(*own, strict=True)] for own in seen]


def sample_with_stand_ins(
    program: Program,
    sample: Callable[[Program, Run], Positions],
    peak: Peak,
    run: Run,
    rng: np.random.Generator,
) -> Positions:
    white, calls = rng.standard_normal((_FIRST, len(peak.point))), dear_calls(program)
    first, stand_ins = _arguments(program, Whitening.about(peak).position(_WIDER * white)), []
    with step("Tabulating the pooled effects"):
        for call, (spreads, shifts) in zip(calls, first, strict=True):
            stand_ins.append(stand_in := _StandIn(call, spreads, shifts.mean(axis=0)))
            stand_in.add(spreads, shifts, run.cores)
            stand_in.interpolate()
    cheap = program.replacing(dict(zip(calls, stand_ins, strict=True)))
    error = np.inf
    for _ in range(_MOST_ROUNDS):
        is_final = error < 2 * _TOLERANCE  # the check that found it has also reduced it
        # The stand-ins are Python, so threads would only queue.
        positions = sample(cheap, replace(run, cores=1) if is_final else _PILOT)
        with step("Checking the table of pooled effects"):
            drawn = _arguments(program, positions.values.reshape(-1, len(peak.point)))
            errors = [
                s.check(own[0], own[1], run, rng) for s, own in zip(stand_ins, drawn, strict=True)
            ]
        if (error := float(np.linalg.norm(errors))) < _TOLERANCE and is_final:
            return positions
    warn(
        "The shortcut for large networks stayed too rough, so NUTS now samples the exact density, "
        'which may take hours. Use method="map" for a quick look, or fit regions apart.'
    )
    return sample(program, run)
