"""Return-level curves, with the records beside them."""

import numpy as np
import xarray as xr

from ..checks.empirical import observed_periods
from ..checks.prior import sample_prior
from ..inference.posterior import Posterior
from ..messages import require_count, silenced
from ..model.spec import Spec
from ..predict.areal import ArealRequest
from ..predict.levels import SiteRequest
from ..predict.sites import Where
from ..predict.today import When, in_words, settings
from . import canvas
from .canvas import Axes
from .record_band import record_band, wider_periods

_MODEL = "Median and 90% interval"


def site_curve(
    posterior: Posterior,
    site: Where,
    longest: float,
    when: When,
    seed: int | None,
    ax: Axes | None,
    per: str,
) -> Axes:
    spec = posterior.spec
    if site is None:
        site = spec.stations.index[canvas.station_column(spec, None)]
    request = SiteRequest(
        posterior, site, when, min(len(posterior), 1000), seed, quiet=True, per=per
    )
    if len(request.sites) != 1:
        raise ValueError(
            f"A curve is for one site; got {len(request.sites)}. Draw each on its own ax=."
        )
    periods = _periods(spec, 0.1, longest, 40, per)
    wider = request.return_levels(wider_periods(spec, periods, per)).isel(site=0)
    levels = wider.sel(period=periods)
    levels = levels.isel(period=~levels["from_bulk"].to_numpy())
    name, column = request.sites.table.index[0], request.sites.station[0]
    if levels.sizes["period"] < 2:
        raise ValueError(
            f"At {name} the levels up to {longest:g} years lie under the threshold, where the tail "
            "does not apply. Raise longest=, or fit with a lower threshold."
        )
    ax = canvas.axes(ax)
    canvas.band(ax, levels["period"], canvas.quantiles(levels), _MODEL)
    if column >= 0:
        name = canvas.station_name(spec, name)
        if not settings(spec, when):  # the records belong to their own climate
            series = spec.records[:, column]
            plotted = _draw_records(ax, spec, series, float(levels["period"][0]), per)
            _draw_record_band(ax, spec, series, plotted, wider, seed)
    return _finish(ax, posterior, f"Return levels at {name}{_climate(spec, when)}", levels)


def areal_curve(
    posterior: Posterior,
    over: Where,
    longest: float,
    when: When,
    draws: int,
    seed: int | None,
    ax: Axes | None,
    per: str,
) -> Axes:
    periods = _periods(posterior.spec, 1, longest, 9, per)
    request = ArealRequest(posterior, over, when, draws, 2000, seed, True, per=per)
    has_records = over is None and not settings(posterior.spec, when)
    if has_records:
        # The gaps of the records lower their daily maximum, so the band must have them too.
        present = posterior.spec.margins.present
        gappy = ArealRequest(posterior, over, when, draws, 500, seed, True, present, per=per)
        with silenced():  # of levels in the bulk, which only widen the band's reach
            wider = gappy.return_levels(wider_periods(posterior.spec, periods, per))
    levels = request.return_levels(periods)
    ax = canvas.axes(ax)
    canvas.band(ax, periods, canvas.quantiles(levels), _MODEL)
    if has_records:
        direction = posterior.spec.options.direction
        daily_extremes = direction * posterior.spec.upward.max("site")
        plotted = _draw_records(ax, posterior.spec, daily_extremes, periods[0], per)
        _draw_record_band(ax, posterior.spec, daily_extremes, plotted, wider, seed)
    where = "at any station" if over is None else "anywhere in the region"
    title = f"Levels exceeded {where}{_climate(posterior.spec, when)}"
    return _finish(ax, posterior, title, levels)


def prior_curve(
    spec: Spec, site: str | None, draws: int, seed: int | None, ax: Axes | None
) -> Axes:
    column = canvas.station_column(spec, site)
    require_count("draws", draws, 2)
    prior = sample_prior(spec, draws, seed)["prior"].to_dataset()
    levels = prior["return_level"].isel(chain=0, site=column)
    ax = canvas.axes(ax)
    periods = levels["period"]
    inner = canvas.quantiles(levels, (0.25, 0.5, 0.75))
    canvas.band(ax, periods, canvas.quantiles(levels), "Prior median, 50% and 90% intervals")
    canvas.band(ax, periods, inner, None)
    _draw_records(ax, spec, spec.records[:, column], 1, "day")
    # A wide prior would flatten the records into a line.
    direction = spec.options.direction
    floor = np.nanmin(spec.values[:, column])
    top = np.nanmax(spec.values[:, column])
    reach = max(4 * (top - floor), 1.5 * ((direction * inner[1]).max() - floor))
    furthest = min(max(direction * np.array(ax.get_ylim())), floor + reach)
    ax.set_ylim(*sorted([direction * floor, direction * furthest]))
    name = canvas.station_name(spec, spec.stations.index[column])
    return _finish(ax, spec, f"What the prior allows at {name}", levels)


def _climate(spec: Spec, when: When) -> str:
    words = in_words(spec, when)
    return words and f", for {words}"


def _periods(spec: Spec, shortest: float, longest: float, count: int, per: str) -> np.ndarray:
    shortest = max(shortest, 2 / spec.records_per_year, 1.1 * (per == "year"))
    if not 2 * shortest <= longest < np.inf:
        raise ValueError(f"longest must be {2 * shortest:g} years or more; got {longest!r}.")
    return np.geomspace(shortest, longest, count)


def _draw_records(
    ax: Axes, spec: Spec, series: xr.DataArray, shortest: float, per: str
) -> np.ndarray:
    """Draw the records, and give the return periods at which they stand."""
    periods, values = observed_periods(spec, series.to_numpy(), per)
    canvas.dots(ax, periods[periods >= shortest], values[periods >= shortest], "Records")
    return periods[periods >= shortest]


def _draw_record_band(
    ax: Axes,
    spec: Spec,
    series: xr.DataArray,
    periods: np.ndarray,
    levels: xr.DataArray,
    seed: int | None,
) -> None:
    if len(periods):
        low, _, high = record_band(spec, series.to_numpy(), periods, levels, seed)
        style: dict = {"color": canvas.GREY, "linestyle": "--", "linewidth": 0.9}
        ax.plot(periods, low, label="90% range for records", **style)
        ax.plot(periods, high, **style)


def _finish(ax: Axes, subject: Spec | Posterior, title: str, levels: xr.DataArray) -> Axes:
    spec = subject.spec if isinstance(subject, Posterior) else subject
    corner = "upper left" if spec.options.direction > 0 else "lower left"
    ax.set_xscale("log")
    canvas.plain_log_axis(ax.xaxis)
    per = levels["per"].item() if "per" in levels.coords else "day"
    return canvas.finish(
        ax,
        subject,
        title,
        f"Return period (years), per {per}",
        canvas.in_units("Level", levels),
        loc=corner,
    )
