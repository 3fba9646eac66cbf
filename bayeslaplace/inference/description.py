"""A spec in a few lines of words."""

import numpy as np

from ..model.component import as_code, as_text
from ..model.spec import Spec
from .likelihoods import likelihood_of


def describe(spec: Spec) -> dict[str, str]:
    records, options, censoring = spec.records, spec.options, spec.censoring
    first, last = (str(day)[:10] for day in records["time"].values[[0, -1]])
    unit = units = f" {records.attrs['units']}" if "units" in records.attrs else ""
    steps = ", ".join(f"{step:.4g}" for step in np.unique(censoring.resolution.round(4)))
    threshold = f"{options.direction * censoring.threshold:.4g}"
    if censoring.own is not None:
        own = options.direction * censoring.own
        threshold = f"each station's own threshold, {own.min():.4g} to {own.max():.4g}"
        units += f" (compared by {'ratios' if censoring.sign else 'differences'})"
    lines = {
        "data": (
            f"{len(spec.stations)} station{'s' * spec.is_spatial}, "
            f"{len(records):,} days from {first} to {last}, "
            f"{1 - spec.margins.present.mean():.1%} missing"
        ),
        "source": str(records.attrs.get("source", "")),
        "year": f"{spec.records_per_year:.5g} records",
        "margins": as_code(options.margins),
        "priors": spec.terms.prefix and f"those of your PyMC model for {spec.terms.prefix}",
        "tail": (
            f"{spec.margins.exceeds.sum():,} values "
            f"{'above' if options.direction > 0 else 'below'} {threshold}{units}, "
            + (f"rounded to {steps}{unit}" if censoring.resolution.any() else "taken as exact")
        ),
    }
    if peaks := spec.peaks:
        lines["peaks"] = f"{peaks.rate:.1f} a year, more than {peaks.separation} days apart"
    if spec.trend:
        kind = "factor" if spec.trend.by_ratios else "shift"
        lines["time"] = f"its terms move the whole distribution by a {kind}"
    lines["history"] = "; ".join(
        f"{event['count']:g} storms {'above' if options.direction > 0 else 'below'} "
        f"{event['level']:g} at {event['site']} in {event['first_year']:g}-{event['last_year']:g}"
        for event in options.history
    )
    if spec.is_spatial:
        lines["field"] = f"{options.spatial.field.name}, {as_code(options.correlation)}"
        if options.smallest_scale_km:
            lines["field"] += f", smooth within {options.smallest_scale_km:g} km"
        if used := options.spatial.storm_options:
            lines["storms"] = ", ".join(
                f"{name}={as_text(getattr(options, name))}" for name in used
            )
        lines["events"] = likelihood_of(spec).describe_events()
    lines["inference"] = f"{options.inference}, " + (
        f"calibrated on {spec.blocks.max() + 1} blocks of about {options.block_days} days"
        if options.adjust
        else "not calibrated: intervals are too narrow"
    )
    return {name: line for name, line in lines.items() if line}
