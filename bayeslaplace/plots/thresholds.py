"""Plots for choosing a threshold."""

from collections.abc import Callable

import numpy as np

from ..checks import stability
from ..model.spec import Spec
from . import canvas
from .canvas import Axes


def threshold_stability(spec: Spec, site: str | None, ax: Axes | None) -> Axes:
    link = spec.predictors.links.get("shape")
    shape = link.declared.name.replace("_", " ").capitalize() if link else ""
    return _against_threshold(spec, site, stability.shapes, "Threshold stability", shape, ax)


def mean_excess(spec: Spec, site: str | None, ax: Axes | None) -> Axes:
    ylabel = canvas.in_units("Mean excess", spec.records)
    return _against_threshold(spec, site, stability.mean_excesses, "Mean excess", ylabel, ax)


def _against_threshold(
    spec: Spec, site: str | None, estimate: Callable, title: str, ylabel: str, ax: Axes | None
) -> Axes:
    columns = np.arange(len(spec.stations))
    where = "all stations"
    if site is not None or not spec.is_spatial:
        columns = columns[[canvas.station_column(spec, site)]]
        where = canvas.station_name(spec, spec.stations.index[columns[0]])
    if not (estimates := estimate(spec, columns)):
        raise ValueError(f"There are too few high values at {where}. Use longer records.")
    ax = canvas.axes(ax)
    thresholds, values, errors = np.array(estimates).T
    interval = values + 1.645 * np.outer([-1, 0, 1], errors)
    canvas.band(ax, thresholds, interval, "Estimate and 90% interval", marker="o", markersize=3)
    # The last estimates can be so unsure that they would flatten the rest.
    reach = 5 * np.median(errors)
    if reach < errors.max() < np.inf:
        ax.set_ylim(values.min() - reach, values.max() + reach)
    censoring = spec.censoring
    chosen = censoring.threshold if censoring.own is None else np.median(censoring.own[columns])
    chosen *= spec.options.direction
    ax.vlines(chosen, *ax.get_ylim(), canvas.ORANGE, "--", label="The model's threshold")
    canvas.make_room(ax)
    xlabel = canvas.in_units("Threshold", spec.records)
    return canvas.finish(ax, spec, f"{title} at {where}", xlabel, ylabel)
