"""What the counts of pairs truly know of the field, measured on blocks of days.

The counts are boiled down to one number per parameter: their plain score near its peak. Those
numbers are sums over many days, so they are normal, with a mean that the parameters fix and a
variance that is measured. That is the calibrated likelihood. Unlike a curvature adjustment,
it keeps the plateaus of parameters that the data bound on one side only, such as the local range.
"""

import numpy as np

from ...maths.newton import matrix_power
from ...model.spec import Spec
from . import sandwich
from .base import Calibration
from .count_model import FINER, JITTER, PENALTY, CountModel, count_models
from .field_summary import Summary
from .lag_counts import LagCounts
from .pair_counts import PairCounts
from .summary_variance import Parts, resampled_variance, summary_of, summary_variance

_PILOT_RESAMPLES = 40
_SCRAMBLES = 8
_STARTS = 30
_WIDEST_KNOT_STEP = 0.9


def _linearised(models: list[CountModel], point: np.ndarray) -> tuple[Parts, np.ndarray]:
    """With the slopes of the summary's mean."""
    jacobians, rows = zip(*(model.sensitivity(point) for model in models), strict=True)
    return list(zip(models, jacobians, strict=True)), np.vstack(rows)


def _starts(spec: Spec, model: CountModel, point: np.ndarray) -> list[np.ndarray]:
    """W and the storm scale can swap roles, which makes false peaks. So either gets to lead."""
    names = np.array(spec.layout.field.coordinate_names)
    to_storm_scale = 1.0 * (names == "scale_memory") - (names == "field_memory")
    lean = np.zeros(len(point))
    lean[model.estimated] = to_storm_scale[model.estimated]
    return [point + lean, point - lean] if lean.any() else [point]


def _penalised_peak(
    spec: Spec,
    tally: PairCounts,
    model: CountModel,
    start: np.ndarray,
    rng: np.random.Generator,
    cores: int | None,
) -> np.ndarray:
    """A pilot resampling weighs the counts against the penalty (a magnitude adjustment)."""
    candidates = [model.peak(1.0, point) for point in _starts(spec, model, start)]
    _, peak = max(candidates, key=lambda candidate: candidate[0])
    if spec.options.spatial.storm_options:
        model.correct_integration(peak.point)
    weight = 1.0
    if spec.options.adjust:
        jacobian, information = model.expand(peak.point)
        variance = resampled_variance(
            spec, tally, [(model, jacobian)], _PILOT_RESAMPLES, rng, cores
        )
        del jacobian  # with a thousand stations it takes half a gigabyte
        expected, measured = np.linalg.solve(peak.curvature, [information, variance])
        weight = np.trace(expected) / np.trace(measured)
    _, peak = model.peak(weight, peak.point)
    if not peak.converged:
        sandwich.warn_of_no_peak()
    return peak.point


def calibrate_field(
    spec: Spec,
    tally: PairCounts,
    lagged: LagCounts | None,
    cores: int | None,
    start: np.ndarray | None = None,
) -> Calibration:
    """The search begins at ``start``, by default the centre of the default priors."""
    models = count_models(spec, tally, lagged, cores)
    if not models:
        return Calibration.of_nothing(spec)
    rng = np.random.default_rng(sandwich.SEED)
    anchor = np.array(spec.layout.field.start if start is None else start)
    for model in models:
        anchor = _penalised_peak(spec, tally, model, anchor, rng, cores)

    parts, information = _linearised(models, anchor)
    observed = np.concatenate([model.counts @ jacobian for model, jacobian in parts])
    variance = summary_variance(spec, tally, parts, information, rng, cores)

    def mean(point: np.ndarray, finer: int = 1, scramble: int = 0) -> np.ndarray:
        scores = [model.expected(point, finer, scramble) @ jacobian for model, jacobian in parts]
        return np.concatenate(scores)

    means = np.array([mean(anchor, FINER, scramble + 1) for scramble in range(_SCRAMBLES)])
    integration_variance = np.atleast_2d(np.cov(means.T)) / _SCRAMBLES
    identity = np.eye(len(anchor))
    whiten = matrix_power(variance + integration_variance + JITTER * identity, -0.5)
    residual = whiten @ (means.mean(axis=0) - observed)
    slope = whiten @ information
    precision = slope.T @ slope
    influence = slope.T @ whiten
    covariance = np.linalg.inv(precision + PENALTY * identity)

    def whitened_mean(point: np.ndarray) -> np.ndarray:
        return whiten @ mean(point)

    steps = np.minimum(1.2 * np.sqrt(covariance.diagonal()), _WIDEST_KNOT_STEP)
    summary = Summary.tabulated(whitened_mean, anchor, residual, slope, steps, models[0].cores)
    summary = summary.with_interactions(whitened_mean, covariance)
    centre = np.array(spec.layout.field.start)
    starts = rng.normal(centre, PENALTY**-0.5, (_STARTS, len(centre)))
    summary = summary.fenced(whitened_mean, centre, PENALTY, starts)

    moves = covariance @ influence
    peak_variance = np.diag(moves @ integration_variance @ moves.T)
    integration_shift = float(np.sqrt(np.max(peak_variance / covariance.diagonal())))
    return Calibration(spec, summary, anchor, precision, influence, integration_shift)


def field_scores_without(
    spec: Spec,
    tally: PairCounts,
    lagged: LagCounts | None,
    point: np.ndarray,
    groups: np.ndarray,
) -> np.ndarray:
    """How the calibrated score at ``point`` changes without each group of days.

    The summary is calibrated afresh. Its numbers are nearly collinear, so the weights that were
    found at the peak would magnify the least change in their slopes.
    """
    models = count_models(spec, tally, lagged, None)
    rng = np.random.default_rng(sandwich.SEED)
    parts, information = _linearised(models, point)
    variance = summary_variance(spec, tally, parts, information, rng, None)
    kept = [groups != group for group in range(groups.max() + 1)]
    changes = np.array([summary_of(parts, tally, days / days.mean()) for days in kept])
    changes -= summary_of(parts, tally, np.ones(len(groups)))
    return changes @ np.linalg.solve(variance + JITTER * np.eye(len(point)), information)
