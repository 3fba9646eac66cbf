"""Loss against return period, with named storms on the curve."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..inference.posterior import Posterior
from ..messages import warn
from . import canvas
from .canvas import Axes

_CURVES = {
    "aep": ("A year's total (AEP)", canvas.ORANGE),
    "oep": ("A year's worst storm (OEP)", canvas.BLUE),
}


def loss_curves(
    posterior: Posterior, curves: xr.Dataset, events: Mapping[str, ArrayLike], ax: Axes | None
) -> Axes:
    if not isinstance(curves, xr.Dataset) or not {"event_loss", *_CURVES} <= set(curves):
        raise ValueError("This plot takes the whole result of bl.losses.")
    curves = curves.compute().sortby("period")
    ax = canvas.axes(ax)
    for name, (label, colour) in _CURVES.items():
        loss = curves[name].where(curves[name] > 0).to_numpy()  # a log axis has no 0
        interval = _interval(loss, curves[f"{name}_posterior_sd"])
        interval[1] = loss  # also where the sd is unknown
        canvas.band(ax, curves["period"], interval, label, colour)
        low, _, high = _interval(loss, curves[f"{name}_mc_error"])
        ax.vlines(curves["period"], low, high, color=colour, linewidth=1)
    _mark(ax, curves["event_loss"].fillna(0).max("storm"), events)
    ax.set(xscale="log", yscale="log")
    canvas.plain_log_axis(ax.xaxis)
    canvas.plain_log_axis(ax.yaxis)
    xlabel = "Return period (years)\nBands: 90% of the posterior. Bars: Monte Carlo error."
    ylabel = canvas.in_units("Loss", curves["oep"])
    return canvas.finish(ax, posterior, "Losses of simulated storms", xlabel, ylabel)


def _interval(loss: NDArray[np.float64], sd: xr.DataArray) -> NDArray[np.float64]:
    """Lognormal, since a loss is positive and its uncertainty is skewed."""
    sd_of_log = np.sqrt(np.log1p((sd.to_numpy() / loss) ** 2))
    return loss * np.exp(np.outer(special.ndtri(canvas.INTERVAL), sd_of_log))


def _mark(ax: Axes, worst_loss: xr.DataArray, events: Mapping[str, ArrayLike]) -> None:
    """Each event stands at the period of its median loss."""
    points = {}
    for name, draws in events.items():
        low, middle, high = canvas.quantiles(np.ravel(draws))
        if not (chance := float((worst_loss >= middle).mean())):
            warn(f"No storm of the catalogue reaches the loss of {name}, so it is not shown.")
            continue
        points[name] = 1 / chance, middle
        ax.vlines(1 / chance, low, high, color=canvas.INK, linewidth=1)
        canvas.dots(ax, *points[name])
    canvas.tags(ax, points, np.array(list(points.values())))
