"""Tail dependence in the records, pair by pair."""

import numpy as np
from numpy.typing import ArrayLike

from ..checks.empirical import empirical_dependence
from ..model.spec import Spec
from . import canvas
from .canvas import Axes
from .smoothing import along_distance, around_compass

_CLOUD = {"alpha": 0.35, "markersize": 3, "markeredgewidth": 0}


def tail_correlation(spec: Spec, against: str, levels: ArrayLike, ax: Axes | None) -> Axes:
    canvas.need_network(spec)
    if against not in ("distance", "direction"):
        raise ValueError(f'against must be "distance" or "direction"; got {against!r}.')
    pairs = empirical_dependence(spec.upward, levels).sortby("quantile_level")
    distances, bearings = pairs["distance_km"].to_numpy(), pairs["bearing"].to_numpy()
    span = np.linspace(distances.min(), distances.max(), 60)
    typical = np.median(distances)
    ax = canvas.axes(ax)
    levels = pairs["quantile_level"].to_numpy()
    for level, colour in zip(levels, canvas.ordered_colours(len(levels)), strict=True):
        values = pairs["tail_correlation"].sel(quantile_level=level).to_numpy()
        x, at = distances, span
        curve = along_distance(distances, values, span)
        if against == "direction":
            # Otherwise the long axis of the network would pass for anisotropy.
            values = values - np.interp(distances, span, curve) + np.interp(typical, span, curve)
            x = bearings
            at = np.linspace(0, 180, 61)
            curve = around_compass(bearings, values, at)
        if level == levels[len(levels) // 2]:
            canvas.dots(ax, x, values, f"Pairs, u = {level:g}", color=colour, **_CLOUD)
        ax.plot(at, curve, color=colour, label=f"u = {level:g}", zorder=3)
    title, xlabel = "Tail correlation by distance", "Distance (km)"
    if against == "direction":
        ax.set_xticks([0, 45, 90, 135, 180], ["0 N", "45 NE", "90 E", "135 SE", "180 S"])
        title = f"Tail correlation at {typical:.0f} km, by direction"
        xlabel = "Bearing (degrees)"
    ax.set_ylim(0, 1)
    return canvas.finish(ax, spec, title, xlabel, "Tail correlation λ(u)", ncols=2, loc="best")


def residual_coefficient(spec: Spec, ax: Axes | None) -> Axes:
    canvas.need_network(spec)
    pairs = empirical_dependence(spec.upward)
    distances, values = pairs["distance_km"].to_numpy(), pairs["residual_coefficient"].to_numpy()
    ax = canvas.axes(ax)
    span = np.linspace(distances.min(), distances.max(), 60)
    canvas.dots(ax, distances, values, "Pairs", color=canvas.BLUE, **_CLOUD)
    ax.plot(span, along_distance(distances, values, span), color=canvas.BLUE, label="Smoothed")
    ax.axhline(1, color=canvas.GREY, linestyle="--", label="Asymptotic dependence")
    ax.axhline(0.5, color=canvas.GREY, linestyle=":", label="Independence")
    canvas.make_room(ax)
    return canvas.finish(
        ax,
        spec,
        "Residual dependence by distance",
        "Distance (km)",
        "Hill estimate of ρ",
        loc="upper right",
    )
