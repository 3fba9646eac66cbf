"""A station's annual extremes, with the levels of each year's climate."""

import numpy as np
from numpy.typing import ArrayLike

from ..checks.classic import annual_maxima
from ..data.calendar import has_dates, season_years
from ..inference.posterior import Posterior
from ..model.points import Days
from ..predict.levels import SiteRequest
from ..predict.results import checked_numbers
from ..predict.today import trends
from . import canvas
from .canvas import Axes

_DRAWS, _MOST_CLIMATES = 400, 40


def moving_levels(
    posterior: Posterior, site: str | None, periods: ArrayLike, ax: Axes | None
) -> Axes:
    spec, periods = posterior.spec, checked_numbers("periods", periods)
    if not has_dates(spec.records["time"]):
        raise ValueError("This plot shows each year's extreme, so it needs dates in 'time'.")
    column, direction = canvas.station_column(spec, site), spec.options.direction
    label, calendar_year = spec.stations.index[column], spec.records["time"].dt.year.to_numpy()
    years, drifting = np.unique(calendar_year), trends(spec)
    count = _MOST_CLIMATES if drifting else 2
    years = years[np.unique(np.linspace(0, len(years) - 1, count).round().astype(int))]
    draws, bands = min(len(posterior), _DRAWS), []
    for year in years:
        when = _climate_of(spec.terms.days.take(calendar_year == year), drifting)
        request = SiteRequest(posterior, label, when, draws, 0, quiet=True, per="year")
        bands.append(canvas.quantiles(request.return_levels(periods).isel(site=0)))
    ax = canvas.axes(ax)
    colours = canvas.ordered_colours(len(periods))
    for period, band, colour in zip(periods, np.transpose(bands), colours, strict=True):
        canvas.band(ax, years, band, f"{period:g}-year level, with its 90% interval", colour)
    seasons = season_years(spec.upward)
    maxima = annual_maxima(spec.values[:, [column]], seasons, spec.records_per_year)
    name = "Annual maxima" if direction > 0 else "Annual minima"
    canvas.dots(ax, np.unique(seasons), direction * maxima[:, 0], name)
    canvas.make_room(ax)
    title = f"Levels over the years at {canvas.station_name(spec, label)}"
    return canvas.finish(ax, posterior, title, "Year", canvas.in_units("Level", spec.records))


def _climate_of(days: Days, drifting: list[str]) -> dict:
    return {name: days.table[name].quantile(interpolation="higher") for name in drifting}
