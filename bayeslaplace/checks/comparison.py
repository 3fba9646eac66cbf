"""Ranking fits of the same records by their held-out scores."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..inference.calibration import FEW_BLOCKS
from ..inference.diagnostics import convergence_problems
from ..inference.posterior import Posterior
from ..messages import require_count, warn
from ..model.problem import Problem
from .held_out import HeldOut, assign_folds, held_out_scores

PARTS = ("both", "margins", "dependence")
_LARGE_SHIFT = 2.0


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
    first_name, first = next((name, p.problem) for name, p in posteriors.items())
    for name, posterior in posteriors.items():
        if reason := _incomparable(first, posterior.problem, part):
            raise ValueError(f"{first_name!r} and {name!r} cannot be compared: {reason}")
    fold_of_day = assign_folds(first, folds)
    results = {
        name: held_out_scores(p, fold_of_day, refit, client, seed) for name, p in posteriors.items()
    }
    by_block = {
        name: np.bincount(
            first.blocks, sum(d for p, d in result.daily.items() if part in ("both", p))
        )
        for name, result in results.items()
    }
    order, rows = sorted(by_block, key=lambda name: -by_block[name].sum()), {}
    for name in order:
        differences = by_block[name] - by_block[order[0]]
        pair = [results[name].errors, results[order[0]].errors] if name != order[0] else []
        numerical = [e for errors in pair for p, e in errors.items() if part in ("both", p)]
        difference, error = differences.sum(), math.hypot(_error_of_sum(differences), *numerical)
        doubts = _doubts(posteriors[name], results[name], differences)
        if doubts:
            warn(f"The score of {name!r} may be unreliable: {doubts}")
        rows[name] = {
            "score": by_block[name].sum(),
            "se": _error_of_sum(by_block[name]),
            "difference": difference,
            "difference_se": error,
            **{
                p: d.sum()
                for p, d in results[name].daily.items()
                if part == "both" and p != "joint"
            },
            "verdict": "best"
            if name == order[0]
            else "worse"
            if difference < -2 * error
            else "not clearly worse",
            "warning": doubts,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _error_of_sum(by_block: np.ndarray) -> float:
    return float(np.sqrt(len(by_block)) * by_block.std(ddof=1))


def _incomparable(one: Problem, other: Problem, part: str) -> str:
    labels = list(one.stations.index)
    if set(labels) != set(other.stations.index):
        return "they have different stations. Fit both to the same records."
    columns = other.stations.index.get_indexer(labels)
    same_days = np.array_equal(one.records["time"], other.records["time"])
    if not (same_days and np.array_equal(one.records, other.records[:, columns], equal_nan=True)):
        return "they have different records. Fit both to the same ones."
    if bool(one.joint) != bool(other.joint):
        return "joint and two-stage inference censor different values. Use one kind for both."
    if (one.joint and part != "both") or (part == "dependence" and not one.dependence):
        return f'they have no separate {part} score. Use part="both".'
    a, b = one.settled.censoring, other.settled.censoring
    if part != "dependence" and not np.allclose(
        [a.cut, a.resolution], [b.cut[columns], b.resolution[columns]]
    ):
        return 'their tails differ in threshold or rounding. Match them, or use part="dependence".'
    if part != "margins" and one.dependence and other.dependence:
        if not np.allclose(one.settled.log_factor, other.settled.log_factor, atol=1e-3):
            return 'different time effects give them different ranks. Use part="margins".'
        same_set = all(
            getattr(one.options, n) == getattr(other.options, n)
            for n in ("exceedance", "exceedance_site")
        )
        same_levels = np.array_equal(one.dependence.levels, other.dependence.levels[columns])
        if not (
            same_set and same_levels and np.array_equal(one.stage.is_event, other.stage.is_event)
        ):
            return (
                "their thresholds or exceedance sets censor different days. "
                'Match them, or use part="margins".'
            )
    return ""


def _doubts(posterior: Posterior, result: HeldOut, differences: np.ndarray) -> str:
    problem = posterior.problem
    stormy = problem.stormy_blocks
    doubts = {
        "its chains did not converge": convergence_problems(
            posterior.idata, list(problem.reported)
        ),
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
