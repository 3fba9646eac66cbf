"""NUTS on a large network, where each gradient would factor a matrix of thousands of rows.

That matrix depends on a handful of spreads, and the density is exactly quadratic in all else. So
the quadratic is worked out at some hundreds of spreads, and interpolated between them. The draws
are then checked against the exact density, and more spreads are added until they pass.
"""

from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree

from ..blocks.log_density import LogDensity
from ..maths.polyharmonic import Polyharmonic, standardising
from ..maths.pooled import Block, whitened
from ..maths.routine import as_argument
from ..messages import warn
from ..messages.waiting import step
from ..model.pooled_normal import PooledNormal
from .draws import evaluate
from .laplace import LaplaceApproximation
from .sampling import Run, Sample, Trace
from .threads import in_threads

_MOST_ROWS = 256  # of a matrix that NUTS factors at every step
# The sd over the draws of the exact density's ratio to the table. No posterior mean can be off
# by more, in units of its own sd: the Monte Carlo error of 400 effective draws. Errors of
# interpolation change sign from point to point, so a mean is in fact off by far less.
_TOLERANCE = 0.05
_FIRST = 240  # rows of the first table
_WIDER = 1.4  # than the draws, so that the table covers their tails
_LONELIEST, _AT_RANDOM = 80, 60  # draws that are checked
_REACH = 1.2  # from the nearest row, in sds, before the wall begins
_WALL = 2.0
_MOST_ROUNDS = 10
_PILOT = Run(draws=300, tune=200, chains=2, cores=1, target_accept=0.8, progressbar=False)
# In units of each spread's median. Well under that, the density is linear in it, not in its log.
_FLOORS = np.array(Block(local_variance=1.0, variance=0.1, range_km=0.0).spreads)


class _Table:
    """Stands in for a ``PooledNormal``. Each row holds the density at a shift in the middle, the
    gradient there, and a root of the curvature."""

    def __init__(self, exact: PooledNormal, spreads: np.ndarray, middle: np.ndarray) -> None:
        """It interpolates in coordinates that standardise these spreads."""
        self._floor = (_FLOORS * np.median(spreads, axis=0)).ravel() + 1e-300
        logs = np.log(spreads.reshape(len(spreads), -1) + self._floor)
        self._centre, self._axes = standardising(logs)
        self._fixed = exact.errors, exact.distances, exact.forms
        self._middle = middle
        self._rows = as_argument(np.vstack([exact.slopes.T, exact.start + exact.slopes @ middle]))
        self._spreads: list[np.ndarray] = []
        self._table: list[np.ndarray] = []

    def _exact(self, spreads: np.ndarray) -> np.ndarray:
        solved, log_det = whitened(as_argument(spreads), self._rows, *self._fixed)
        products = np.nan_to_num(solved @ solved.T)
        values, vectors = np.linalg.eigh(products[:-1, :-1])
        root = vectors * np.sqrt(values.clip(0)) @ vectors.T
        height = -(products[-1, -1] + log_det + solved.shape[1] * np.log(2 * np.pi)) / 2
        return np.concatenate([[height], -products[-1, :-1], root.ravel()])

    def _height(self, row: np.ndarray, shift: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """With its gradients in the row and in the shift."""
        size = len(shift)
        slope = row[1 : size + 1]
        root = row[size + 1 :].reshape(size, size)
        move = shift - self._middle
        white = root @ move
        height = row[0] + slope @ move - white @ white / 2
        by_row = np.concatenate([[1.0], move, -np.outer(white, move).ravel()])
        by_shift = slope - white @ root
        return height, by_row, by_shift

    def check(
        self, spreads: np.ndarray, shifts: np.ndarray, run: Run, rng: np.random.Generator
    ) -> float:
        """The error over these draws. Those that the table is likeliest to get wrong are all looked
        at, and the others by a sample. The table then learns from both."""
        order = np.argsort(-self.loneliness(spreads))
        lonely = order[:_LONELIEST]
        others = rng.permutation(order[_LONELIEST:])
        chosen = np.append(lonely, others[:_AT_RANDOM])
        stands_for = np.ones(len(chosen))
        stands_for[len(lonely) :] = max(len(others) / _AT_RANDOM, 1)
        guesses = [self(spreads[j], shifts[j])[0] for j in chosen]
        exact = self.add(spreads[chosen], shifts[chosen], run.cores)
        logs = np.nan_to_num(exact, nan=-np.inf) - guesses
        ratios = np.exp(logs - logs.max())
        ratios /= np.average(ratios, weights=stands_for)
        error = np.sqrt(np.average((ratios - 1) ** 2, weights=stands_for))
        if error > _TOLERANCE / 4:
            # A longer run will reach further.
            edge = spreads[lonely[::2]]
            middle = np.median(spreads, axis=0) + 1e-300
            self.add(middle * (edge / middle) ** _WIDER, shifts[lonely[::2]], run.cores)
        self.interpolate()
        return float(error)

    def add(self, spreads: np.ndarray, shifts: np.ndarray, cores: int | None) -> np.ndarray:
        """The exact densities there."""
        rows = in_threads(self._exact, spreads, cores)
        self._spreads += [point.ravel() for point in spreads]
        self._table += rows
        return np.array([height for height, _, _ in map(self._height, rows, shifts)])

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

    def __call__(self, spreads: np.ndarray, shift: np.ndarray) -> tuple:
        with np.errstate(all="ignore"):
            x = self._standardised(spreads.ravel())
            row, slopes = self._spline.at(x)
            height, by_row, by_shift = self._height(row, shift)
            # Off the table lies a wall. Draws that lean on it fail the check, and move it out.
            steps = x - self._spline.points
            nearest = steps[np.einsum("ij,ij->i", steps, steps).argmin()]
            beyond = max(nearest @ nearest - _REACH**2, 0.0)
            by_x = slopes @ by_row - 4 * _WALL * beyond * nearest
            by_spreads = self._axes @ by_x / (spreads.ravel() + self._floor)
            return height - _WALL * beyond**2, by_spreads.reshape(spreads.shape), by_shift


def _slow_densities(model: pm.Model, most_rows: int) -> dict[PooledNormal, TensorVariable]:
    """Each with its argument in the graph."""
    nodes = [variable.owner for variable in ancestors(model.observed_RVs) if variable.owner]
    return {
        density: node.inputs[1][span]
        for node in nodes
        if isinstance(node.op, LogDensity)
        for density, span in zip(node.op.densities, node.op.spans, strict=True)
        if isinstance(density, PooledNormal) and len(density.errors) > most_rows
    }


def is_large(model: pm.Model) -> bool:
    return bool(_slow_densities(model, _MOST_ROWS))


def sample_with_tables(
    model: pm.Model,
    sample: Sample,
    run: Run,
    rng: np.random.Generator,
    most_rows: int = _MOST_ROWS,
    most_rounds: int = _MOST_ROUNDS,
) -> Trace:
    densities = _slow_densities(model, most_rows)

    def arguments(trace: Trace) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each density, its spreads and its shifts at these draws."""
        draws = {model[name]: column for name, column in trace.values.items()}
        points = evaluate(list(densities.values()), draws)
        return list(map(PooledNormal.split, densities, points))

    first = arguments(LaplaceApproximation(model).draw(_FIRST, rng, _WIDER))
    tables = []
    with step("Tabulating the pooled effects"):
        for density, (spreads, shifts) in zip(densities, first, strict=True):
            table = _Table(density, spreads, shifts.mean(axis=0))
            table.add(spreads, shifts, run.cores)
            table.interpolate()
            tables.append(table)
    try:
        for density, table in zip(densities, tables, strict=True):
            density.table = table
        error = np.inf
        for _ in range(most_rounds):
            is_final = error < 2 * _TOLERANCE  # the check that found it has also reduced it
            # The tables are Python, so threads would only queue.
            trace = sample(replace(run, cores=1) if is_final else _PILOT, rng)
            with step("Checking the table of pooled effects"):
                pairs = zip(tables, arguments(trace), strict=True)
                errors = [
                    table.check(spreads, shifts, run, rng) for table, (spreads, shifts) in pairs
                ]
            error = float(np.linalg.norm(errors))
            if is_final and error < _TOLERANCE:
                return trace
    finally:
        for density in densities:
            density.table = None
    warn(
        "The shortcut for large networks stayed too rough, so NUTS now samples the exact density, "
        'which may take hours. Use method="map" for a quick look, or fit regions apart.'
    )
    return sample(run, rng)
