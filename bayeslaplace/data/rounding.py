"""The step to which each station's records were rounded."""

import numpy as np
from scipy.special import bdtrc

_SPEEDS = np.array([1.0, 1852 / 3600, 0.44704, 1 / 3.6])  # m/s, knot, mph, km/h
_CONVERSIONS = np.append(np.divide.outer(_SPEEDS, _SPEEDS), [25.4, 2.54, 1 / 25.4, 5 / 9, 1.8])
_MULTIPLES = np.unique([2, 2.5, 20, 25, *np.outer(_CONVERSIONS, [1, 5, 10, 50, 100, 1000]).flat])

_SHARE = 0.9  # the rest may be filled-in values, off the lattice
_LEVELS = 200  # the commonest values settle the matter
_SIX_DIGITS, _SINGLE_PRECISION = 1e-5, 3e-7  # relative errors of text files, and of float32
_FINEST = 10  # a step must be so many times that error
_TOLERANCE = 0.05  # of a step


def detect_resolution(values: np.ndarray) -> np.ndarray:
    """Each station's rounding step, or 0 where its records are not rounded.

    `values` is (time, site), with NaN for gaps. The step is that of the original measurement:
    whole knots stored as m/s to one decimal give 0.5144, not 0.1. Only ratios of gaps
    between values are used, so in another unit the result is the same step in that unit.
    """
    return np.array([_step(column) for column in np.asarray(values, dtype=float).T])


def _step(column: np.ndarray) -> float:
    # Zero lies on every lattice, so dry days say nothing.
    levels, counts = np.unique(column[np.isfinite(column) & (column != 0)], return_counts=True)
    if levels.size == 0:
        return 0.0
    common = np.sort(np.argsort(-counts, kind="stable")[:_LEVELS])
    is_unrounded = levels.size > _SHARE * counts.sum()
    levels, counts = levels[common], counts[common]
    stored = _stored_step(levels, counts, _SIX_DIGITS) or _stored_step(
        levels, counts, _SINGLE_PRECISION
    )
    if levels.size < 4 or (stored == 0 and is_unrounded):
        return stored
    usual = max(stored, _coarsest(stored * _MULTIPLES, levels, counts, stored))
    gap = _typical_gap(levels, counts)
    return _coarsest(gap[gap > 1.25 * usual], levels, counts, stored) or usual


def _stored_step(levels: np.ndarray, counts: np.ndarray, precision: float) -> float:
    """The greatest common divisor of the gaps between values, or 0.

    In the unit in which the records were written, it is their last decimal place.
    """
    noise = precision * np.abs(levels).max()
    repeats = counts > 1  # a value that was filled in occurs once
    gaps = np.diff(levels[repeats] if counts[repeats].sum() >= _SHARE * counts.sum() else levels)
    sizes = np.unique(gaps)
    candidates = np.unique(np.append(sizes, np.diff(sizes)))[::-1, None]
    candidates = candidates[candidates[:, 0] > _FINEST * noise]
    rungs = np.rint(gaps / candidates)
    slack = np.minimum(noise * (1 + rungs), _TOLERANCE * candidates)
    is_whole = (np.abs(gaps - rungs * candidates) <= slack) & (rungs > 0)
    for row in np.flatnonzero(is_whole.sum(axis=1) > len(gaps) / 2):
        # Summed, the errors of neighbouring gaps cancel.
        step = gaps[is_whole[row]].sum() / rungs[row, is_whole[row]].sum()
        distances = levels - levels[counts.argmax()]
        residuals = np.abs(distances - step * np.rint(distances / step))
        if counts[residuals <= 2 * noise].sum() >= _SHARE * counts.sum():
            return _tidy(step)
    return 0.0


def _tidy(step: float) -> float:
    """0.1 for 0.10000001."""
    short = float(f"{step:.3g}")
    return short if abs(short / step - 1) <= _SINGLE_PRECISION else float(step)


def _typical_gap(levels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A candidate step from the spacing of the frequent values, for units we do not know."""
    frequent = levels[counts >= max(2, 0.1 * counts.max())]
    if frequent.size < 4:
        return np.empty(0)
    gaps = np.diff(frequent)
    rungs = np.append(0, np.maximum(1, np.rint(gaps / np.median(gaps)))).cumsum()
    rungs -= rungs.mean()
    return np.array([rungs @ (frequent - frequent[0]) / (rungs @ rungs)])


def _coarsest(steps: np.ndarray, levels: np.ndarray, counts: np.ndarray, stored: float) -> float:
    """The largest of `steps` on whose lattice the values lie, or 0."""
    steps = steps[(steps > 1.5 * stored) & (steps < np.ptp(levels) / 2)]
    if not steps.size:
        return 0.0
    # Storage moves a value by up to half a decimal place, unless the step is a multiple of one.
    exact = np.isclose(steps, stored * np.rint(steps / (stored or 1)))
    slack = np.where(exact, 0.1, 0.6) * stored + _SINGLE_PRECISION * np.abs(levels).max()

    turns = levels / steps[:, None]
    # The lattice may be offset, as it is for whole degrees Fahrenheit stored as Celsius.
    turns -= np.angle(np.exp(2j * np.pi * turns) @ counts)[:, None] / (2 * np.pi)
    distance = np.abs(turns - np.rint(turns)) * steps[:, None]
    on = distance <= slack[:, None]
    odds = np.minimum(np.maximum(2 * slack, stored) / steps, 1)
    by_chance = bdtrc(on.sum(axis=1) - 2, levels.size - 1, odds)
    fits = (on @ counts >= _SHARE * counts.sum()) & (by_chance < np.where(exact, 1e-2, 1e-4))
    if not fits.any():
        return 0.0
    # Divisors of the step fit too, and over a short span so do its near neighbours.
    fits &= steps > 0.8 * steps[fits].max()
    misfit = np.minimum(distance[fits], stored) @ counts
    return float(f"{steps[fits][misfit.argmin()]:.10g}")
