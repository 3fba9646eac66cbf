"""The evidence behind each posterior predictive check."""

from itertools import pairwise

import numpy as np
import xarray as xr

from ..checks.predictive import GROUP, run_checks, verdicts
from ..inference.posterior import Posterior
from ..messages import listed
from . import canvas
from .canvas import Axes

_REPLICATES = "Replicates: median, 95% range"
_MOST_NAMES = 4
_RANGE = (0.025, 0.5, 0.975)

# The title and the two axes.
WORDING = {
    "station_count": ("Exceedances per station", "Days in replicates", "Days recorded"),
    "station_tail": ("Highest values", "Level in replicates", "Level recorded"),
    "run_length": ("Runs of exceedance days", "Length of the run (days)", "Share of runs"),
    "tail_correlation": ("Tail correlation", "Distance (km)", "Tail correlation λ(u)"),
    "residual_coefficient": ("Residual dependence", "Distance (km)", "Hill estimate − model ρ"),
    "spatial_sum": ("Sums over stations", "Quantile in replicates (Laplace scale)", "Recorded"),
    "stations_hit": ("Stations hit per event", "Stations hit", "Share of events"),
    "roughness": ("Roughness of storms", "Spread of log roughness between storms", "Replicates"),
    "trend": ("Trend of the extremes", "Change per decade", "Replicates"),
}
_NEEDS = {"station_count": "one threshold for all", "trend": "ten years, and a fit without a trend"}


def evidence_of(posterior: Posterior, seed: int | None = 0, progressbar: bool = True) -> xr.Dataset:
    """That of the last ``fit.check()``, which is run if there has been none."""
    if GROUP not in posterior.idata.children:
        run_checks(posterior, 200, seed, progressbar)
    return posterior.idata[GROUP].to_dataset()


def check(posterior: Posterior, name: str, site: str | None, ax: Axes | None) -> Axes:
    if name not in WORDING:
        raise ValueError(f"There is no check named {name!r}. Choose from {listed(WORDING, 20)}.")
    if site is not None and name != "station_tail":
        raise ValueError('site= goes with the check "station_tail".')
    spec = posterior.spec
    column = canvas.station_column(posterior.spec, site)
    evidence = evidence_of(posterior)
    title, xlabel, ylabel = WORDING[name]
    if name not in evidence:
        need = _NEEDS.get(name, "two or more stations")
        raise ValueError(f"The check {name!r} needs {need}.")
    observed = evidence[f"{name}_observed"]
    replicated = evidence[name]
    ax = canvas.axes(ax)
    verdict = verdicts(evidence).loc[name]
    outcome = f": {'passed' if verdict['passed'] else 'failed'}, p = {verdict['p_value']:.2g}"
    if name == "station_tail":
        xlabel, ylabel = (canvas.in_units(label, spec.records) for label in (xlabel, ylabel))
    if name == "trend":
        in_percent = "percent" in observed["change"].item()
        xlabel = f"{xlabel} (%)" if in_percent else canvas.in_units(xlabel, spec.records)
    if site is not None:  # the verdict is on all stations together
        observed, replicated = observed.isel(site=column), replicated.isel(site=column)
        outcome = f" at {canvas.station_name(spec, str(site))}"
    if name in ("station_count", "station_tail", "spatial_sum"):
        _against_replicates(ax, observed, replicated)
    elif "distance_km" in observed.dims:
        _by_distance(ax, observed, replicated)
    elif name in ("roughness", "trend"):
        _histogram(ax, observed, replicated)
    else:
        _by_class(ax, observed, replicated)
    if name == "tail_correlation":
        return canvas.finish(ax, posterior, title + outcome, xlabel, ylabel, ncols=2, loc="best")
    canvas.make_room(ax)
    return canvas.finish(ax, posterior, title + outcome, xlabel, ylabel)


def _interval(replicated: xr.DataArray) -> np.ndarray:
    values = replicated.to_numpy()
    # A short record has no value at the deeper ranks.
    is_known = np.isfinite(values).any(axis=0)
    return np.where(is_known, np.nanquantile(np.where(is_known, values, 0), _RANGE, 0), np.nan)


def _against_replicates(ax: Axes, observed: xr.DataArray, replicated: xr.DataArray) -> None:
    """A QQ plot, in which the worst stations are named."""
    low, median, high = _interval(replicated).reshape(3, -1)
    values = observed.to_numpy().ravel()
    is_outside = (values < low) | (values > high)
    size = 3.5 if len(values) < 60 else 2.5
    ax.vlines(median, low, high, color=canvas.BLUE, alpha=0.3, linewidth=size, label="95% range")
    ax.axline((np.nanmin(median),) * 2, slope=1, color=canvas.BLUE, linewidth=1)
    canvas.dots(ax, median[~is_outside], values[~is_outside], "Records", markersize=size)
    if is_outside.any():
        outside = median[is_outside], values[is_outside]
        canvas.dots(ax, *outside, "Outside the range", color=canvas.ORANGE, marker="D")
    ax.margins(0.1)
    if "site" in observed.dims:
        labels = observed["site"].broadcast_like(observed).to_numpy().ravel()
        # Rounded records can give a range of no width.
        residuals = np.abs(values - median) / (high - low + np.nanmean(high - low) + 1e-12)
        order = np.flatnonzero(is_outside)[np.argsort(-residuals[is_outside])]
        _, first_of_station = np.unique(labels[order], return_index=True)
        worst = order[np.sort(first_of_station)[:_MOST_NAMES]]
        canvas.tags(ax, map(str, labels[worst]), np.column_stack([median, values])[worst])


def _by_distance(ax: Axes, observed: xr.DataArray, replicated: xr.DataArray) -> None:
    distances = observed["distance_km"]
    interval = _interval(replicated)
    if observed.ndim == 1:
        canvas.band(ax, distances, interval, _REPLICATES, marker="_")
        canvas.dots(ax, distances, observed, "Records")
        return
    levels = observed["quantile_level"].to_numpy()
    # Bands would overlap, so each level gets bars, side by side.
    shifts = float(distances.max()) * 0.012 * (np.arange(len(levels)) - (len(levels) - 1) / 2)
    for row, colour in enumerate(canvas.ordered_colours(len(levels))):
        x = distances + shifts[row]
        low, _, high = interval[:, row]
        ax.vlines(x, low, high, color=colour, alpha=0.4, linewidth=3)
        canvas.dots(ax, x, observed[row], f"u = {levels[row]:g}", color=colour)
    ax.vlines([], [], [], color=canvas.GREY, alpha=0.4, linewidth=3, label="95% range")
    ax.set_ylim(0, 1)


def _by_class(ax: Axes, observed: xr.DataArray, replicated: xr.DataArray) -> None:
    starts = observed[observed.dims[0]].to_numpy()
    low, median, high = _interval(replicated)
    names = [f"{a}" if b == a + 1 else f"{a}–{b - 1}" for a, b in pairwise(starts)]
    x = np.arange(len(starts))
    ax.bar(x, high - low, 0.5, low, color=canvas.BLUE, alpha=0.25)
    ax.hlines(median, x - 0.25, x + 0.25, color=canvas.BLUE, label=_REPLICATES)
    canvas.dots(ax, x, observed, "Records", markersize=5)
    ax.set_xticks(x, [*names, f"{starts[-1]}+"])
    ax.use_sticky_edges = False


def _histogram(ax: Axes, observed: xr.DataArray, replicated: xr.DataArray) -> None:
    ax.hist(replicated.to_numpy().ravel(), 15, color=canvas.BLUE, alpha=0.4, label="Replicates")
    ax.vlines(observed.item(), *ax.get_ylim(), canvas.INK, label="Records")
