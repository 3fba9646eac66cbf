"""A problem in a few lines of words."""

from collections.abc import Mapping

import numpy as np

from .options import as_code
from .problem import Problem


def describe(problem: Problem) -> dict[str, str]:
    records, options, censoring = problem.records, problem.options, problem.settled.censoring
    first, last = (str(day)[:10] for day in records["time"].values[[0, -1]])
    units = f" {records.attrs['units']}" if "units" in records.attrs else ""
    steps = ", ".join(f"{step:.4g}" for step in np.unique(censoring.resolution.round(4)))
    lines = {
        "data": (
            f"{len(problem.stations)} station{'s' * problem.is_spatial}, "
            f"{len(records):,} days from {first} to {last}, "
            f"{1 - problem.margins.present.mean():.1%} missing"
        ),
        "source": str(records.attrs.get("source", "")),
        "year": f"{problem.settled.records_per_year:.5g} records",
        "margins": as_code(options.margins),
        "tail": (
            f"{problem.margins.exceeds.sum():,} values above {censoring.threshold:.4g}{units}, "
            + (f"rounded to {steps}{units}" if censoring.resolution.any() else "taken as exact")
        ),
    }
    if problem.is_spatial:
        level = "per station" if isinstance(options.threshold, Mapping) else options.threshold
        region = f"{options.exceedance} {options.exceedance_site or ''}".strip()
        lines["field"] = f"{options.field}, {as_code(options.correlation)}"
        lines["events"] = f"{problem.stage.is_event.sum():,} days" + (
            "" if problem.joint else f" in the {region} exceedance set, level {level}"
        )
    lines["inference"] = f"{options.inference}, " + (
        f"calibrated on {problem.blocks.max() + 1} blocks of about {options.block_days} days"
        if options.adjust
        else "not calibrated: intervals are too narrow"
    )
    return {name: line for name, line in lines.items() if line}
