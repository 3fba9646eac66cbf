"""Ranking fits of the same records by their held-out scores."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..inference.diagnostics import convergence_problems
from ..inference.likelihoods import likelihood_of
from ..inference.likelihoods.sandwich import FEW_BLOCKS
from ..inference.posterior import Posterior
from ..messages import require_count, warn
from ..messages.waiting import step
from ..model.spec import Spec
from .held_out import HeldOut, assign_folds, held_out_scores

PARTS = ("both", "margins", "dependence")
_LARGE_SHIFT = 2.0


@step("Comparing the fits")
def compare_posteriors(
    posteriors: Mapping[str, Posterior],
    part: str,
    folds: int,
    refit: bool,
    client: Any,
    seed: int | None,
) -> pd.DataFrame:
    if part not in PARTS:
        raise ValueError(f"part must be one of {PARTS}; got {part!r}.")
    require_count("folds", folds, 2)
    first_name, first = next((name, p.spec) for name, p in posteriors.items())
    _require(first_name, {name: p.spec for name, p in posteriors.items()}, _other_records)
    yardsticks = _yardsticks({name: p.spec for name, p in posteriors.items()})
    _require(first_name, yardsticks, functools.partial(_other_scores, part=part))
    fold_of_day = assign_folds(first, folds)
    results = {
        name: held_out_scores(p, fold_of_day, refit, client, seed, yardsticks[name])
        for name, p in posteriors.items()
    }
    by_block = {
        name: np.bincount(
            first.blocks, sum(d for p, d in result.daily.items() if part in ("both", p))
        )
        for name, result in results.items()
    }
    order = sorted(by_block, key=lambda name: -by_block[name].sum())
    rows = {}
    for name in order:
        differences = by_block[name] - by_block[order[0]]
        pair = [results[name].errors, results[order[0]].errors] if name != order[0] else []
        numerical = [e for errors in pair for p, e in errors.items() if part in ("both", p)]
        difference = differences.sum()
        error = math.hypot(_error_of_sum(differences), *numerical)
        doubts = _doubts(posteriors[name], results[name], differences)
        if doubts:
            warn(f"The score of {name!r} may be unreliable: {doubts}")
        verdict = "worse" if difference < -2 * error else "not clearly worse"
        rows[name] = {
            "score": by_block[name].sum(),
            "se": _error_of_sum(by_block[name]),
            "difference": difference,
            "difference_se": error,
            **{p: d.sum() for p, d in results[name].daily.items() if part == "both" and p in PARTS},
            "verdict": "best" if name == order[0] else verdict,
            "warning": doubts,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _error_of_sum(by_block: np.ndarray) -> float:
    return float(np.sqrt(len(by_block)) * by_block.std(ddof=1))


def _require(first: str, specs: Mapping[str, Spec], conflict: Callable[[Spec, Spec], str]) -> None:
    for name, spec in specs.items():
        if reason := conflict(specs[first], spec):
            raise ValueError(f"{first!r} and {name!r} cannot be compared: {reason}")


def _columns(one: Spec, other: Spec) -> np.ndarray:
    return other.stations.index.get_indexer(one.stations.index)


def _other_records(one: Spec, other: Spec) -> str:
    if set(one.stations.index) != set(other.stations.index):
        return "they have different stations. Fit both to the same records."
    theirs = other.records[:, _columns(one, other)]
    same_days = np.array_equal(one.records["time"], other.records["time"])
    if not (same_days and np.array_equal(one.records, theirs, equal_nan=True)):
        return "they have different records. Fit both to the same ones."
    return "" if one.options.direction == other.options.direction else "one is of low extremes."


def _yardsticks(specs: Mapping[str, Spec]) -> dict[str, Spec]:
    """Each model with the censoring and the likelihood that score it.

    Where some model has a threshold per station, all are scored above the highest threshold that
    any has at each station. Where some likelihood can score any field, it scores all.
    """
    models = list(specs.values())
    yardsticks = {}
    judge = next((p for p in models if likelihood_of(p).scores_any_field), None)
    for name, spec in specs.items():
        changes: dict[str, Any] = {}
        if any(other.terms.has_own for other in models):
            cuts = [other.censoring.cut[_columns(spec, other)] for other in models]
            changes["censoring"] = dataclasses.replace(spec.censoring, cut=np.max(cuts, axis=0))
        if judge:
            names = "inference", "threshold", "exceedance", "exceedance_site"
            shared = {name: getattr(judge.options, name) for name in names}
            changes["options"] = dataclasses.replace(spec.options, **shared)
        yardsticks[name] = spec.replace(**changes) if changes else spec
    return yardsticks


def _other_scores(one: Spec, other: Spec, part: str) -> str:
    columns = _columns(one, other)
    parts = likelihood_of(one).parts
    if parts != likelihood_of(other).parts:
        return "joint and two-stage inference censor different values. Use one kind for both."
    if part != "both" and part not in parts:
        return f'they have no separate {part} score. Use part="both".'
    a, b = one.censoring, other.censoring
    if part != "dependence" and not np.allclose(
        [a.cut, a.resolution], [b.cut[columns], b.resolution[columns]]
    ):
        return 'their tails differ in threshold or rounding. Match them, or use part="dependence".'
    if part != "margins" and "dependence" in parts:
        ours, theirs = (p.detrending(p.values) for p in (one, other))
        if not np.allclose(ours, theirs[:, columns], rtol=1e-3, equal_nan=True):
            return 'different time effects give them different ranks. Use part="margins".'
        if reason := likelihood_of(one).conflict(likelihood_of(other), columns):
            return f'{reason}. Match them, or use part="margins".'
    return ""


def _doubts(posterior: Posterior, result: HeldOut, differences: np.ndarray) -> str:
    spec = posterior.spec
    stormy = spec.stormy_blocks
    doubts = {
        "its chains did not converge": convergence_problems(posterior.idata, posterior.shown),
        f"one fold moves its posterior by {result.largest_shift:.1f} sd, so use refit=True": (
            result.largest_shift > _LARGE_SHIFT
        ),
        f"only {stormy} blocks hold an exceedance": stormy < FEW_BLOCKS,
        "one block of days carries most of the uncertainty": (
            np.max((differences - differences.mean()) ** 2)
            > max(0.5 * len(differences) * differences.var(), 16)
        ),
    }
    return "; ".join(doubt for doubt, applies in doubts.items() if applies)
