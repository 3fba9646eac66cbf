"""What is fitted: a model's options joined with its records, checked and prepared."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from ..data import calendar
from ..data.floors import FLOOR
from ..data.projection import GEOGRAPHIC, PLANAR, Plane
from ..data.records import site_table
from ..maths.namespace import NUMPY
from ..maths.weather import Weather
from ..messages import listed, silenced
from .censoring import Censoring, per_station
from .day_range import DIM, DayRange
from .detrending import Detrending
from .geometry import Geometry
from .history import history_of
from .layout import Layout
from .margins import Margins
from .options import Options
from .peaks.predictors import PeakTerms
from .peaks.summary import PeakSummary, summarise
from .peaks.tail import FEWEST_RECORDS_A_YEAR, HIGH_DAYS
from .peaks.trend import Trend, time_columns
from .points import Days, Sites
from .predictors import Predictors
from .tails import FACTOR, TailFamily
from .terms import Terms
from .unknowns import Dims, Values
from .user.terms import UserModel, UserTerms

SAME_PLACE_KM = 1e-3


@dataclass(eq=False)
class Spec:
    """A saved fit keeps these fields, so they never drift. All else follows from them.

    Where the margins vary in time, a first fit of them is taken out of the records before they
    are ranked: each day's ``log_factor`` if it only scales them, and else the tail's parameters
    in ``first_fit``. ``user_model`` is there if the priors are a user's PyMC model, and ``peaks``
    if the tail is fitted to the peaks of events. Such a tail has its terms on time in ``trend``.
    """

    records: xr.DataArray
    options: Options
    censoring: Censoring
    records_per_year: float
    log_factor: np.ndarray
    points: int = 1024  # of the field's integrals; doubled for as long as their error matters
    first_fit: Values = dataclasses.field(default_factory=dict)
    user_model: UserModel | None = None
    peaks: PeakSummary | None = None
    trend: Trend | None = None
    is_for_today: bool = True  # by default, under a trend; fits of earlier versions are not

    @classmethod
    def of(
        cls, records: xr.DataArray, options: Options, user_model: UserModel | None = None
    ) -> Self:
        """Work out the thresholds, the rounding and the length of the year from the records."""
        labels, direction = site_table(records).index, options.direction
        levels = per_station("threshold", options.threshold, labels)
        if options.records_per_year is None:
            calendar.warn_of_unequal_seasons(records)
        values = direction * records.to_numpy()
        if (tail := options.margins).fits_peaks:
            censoring = Censoring.of_peaks(
                values, labels, tail, _peak_level(records, tail), direction
            )
        else:
            censoring = Censoring.of(values, labels, tail, levels, direction)
        if FLOOR in records.coords:
            _check_floors(records[FLOOR].to_numpy(), censoring, labels, direction)
        per_year = options.records_per_year or calendar.records_per_year(records["time"])
        return cls(
            records, options, censoring, per_year, np.zeros(len(records)), user_model=user_model
        )

    def __post_init__(self) -> None:
        records, options = self.records, self.options
        # Inner code sees the records with their extremes turned upwards.
        self.values = options.direction * records.to_numpy()
        self.stations = site_table(records)
        self.plane, self.places = _locate(self.stations, options)
        self.blocks = calendar.calendar_blocks(records["time"], options.block_days)
        tail = options.margins, self.upward, self.censoring
        self.geometry = Geometry.of(self.places).replace(smallest_km=options.smallest_scale_km)
        if options.margins.fits_peaks:
            if self.peaks is None:
                self.peaks, self.trend = self._summarised(records)
            self.terms: Terms = PeakTerms(*tail, self.peaks, self.trend)
        else:
            self.terms = (
                Terms(*tail) if self.user_model is None else UserTerms(*tail, self.user_model)
            )
        labels = self.stations.index
        self.margins = Margins(self.values, labels, self.censoring, self.terms.day_class)
        self.predictor_data = self.terms.data(self.values, self.blocks)
        self.day_range = None
        if options.range_formula is not None:
            self.day_range = DayRange(options.range_formula, records, self.terms.days)
            self.geometry = self.geometry.replace(day_spreads=tuple(self.day_range.spreads))
        if not len(self.layout.all):
            raise ValueError("Every parameter is fixed, so there is nothing to fit. Free one.")
        self.history = history_of(
            options.history, self.upward, self.terms, options.direction, self.records_per_year
        )

    def _summarised(self, records: xr.DataArray) -> tuple[PeakSummary, Trend | None]:
        direction, level = self.options.direction, _peak_level(records, self.options.margins)
        network = distances, resolution = self.geometry.distances, self.censoring.resolution
        columns = time_columns(self.options.margins.scale, records)
        if columns is None:
            return summarise(direction * records, direction, *network, level, self.peaks), None
        trend = Trend.of(records, direction, columns, distances, level, self.trend)
        in_season = trend.in_season(records["time"])
        steady = trend.steady(direction * records, columns, resolution)[in_season]
        with silenced():  # of the calendar, which is ours
            level = max(1 - (1 - level) / in_season.mean(), 0.5)
            peaks = summarise(steady, direction, *network, level, self.peaks)
        year = peaks.year[np.maximum(in_season.cumsum() - 1, 0)]
        return dataclasses.replace(peaks, year=year), trend

    def on_days(self, is_kept: np.ndarray) -> Self:
        """For a refit to some of the days, whose parameters mean what they mean here."""
        records, log_factor = self.records[is_kept], self.log_factor[is_kept]
        peaks, trend = self._summarised(records) if self.peaks else (None, None)
        return self.replace(
            records=records, log_factor=log_factor, first_fit={}, peaks=peaks, trend=trend
        )

    def replace(self, **changes: Any) -> Self:
        with silenced():  # what there is to say of these records has been said
            return dataclasses.replace(self, **changes)

    @functools.cached_property
    def layout(self) -> Layout:
        spatial = self.options.spatial if self.is_spatial else None
        return Layout(self.terms, spatial, self.predictor_data, self.geometry)

    @functools.cached_property
    def margin_layout(self) -> Layout:
        """The layout without the field."""
        return Layout(self.terms, None, self.predictor_data, self.geometry)

    def __getstate__(self) -> dict:
        """Layouts hold closures, which cannot be pickled."""
        return {name: part for name, part in vars(self).items() if not isinstance(part, Layout)}

    @property
    def is_spatial(self) -> bool:
        return len(self.stations) > 1

    @property
    def covariates_of_days(self) -> set[str]:
        """What ``when=`` can set, in the margins or in the range."""
        of_range = self.day_range.covariates if self.day_range else set()
        return self.terms.covariates_of_days | of_range

    @property
    def quiet_days(self) -> int:
        """After so many days under a level, passing it starts another storm."""
        return self.peaks.separation if self.peaks else calendar.QUIET_DAYS

    @property
    def follows_dates(self) -> bool:
        return self.terms.varies_in_time or self.day_range is not None

    @property
    def upward(self) -> xr.DataArray:
        """``values`` with the records' coordinates."""
        return self.records.copy(data=self.values)

    @property
    def predictors(self) -> Predictors:
        return self.layout.predictors

    @property
    def start(self) -> np.ndarray:
        return np.array(self.layout.all.start)

    @property
    def stormy_blocks(self) -> int:
        """How many blocks of days hold an exceedance."""
        return len(np.unique(self.blocks[self.margins.exceeds.any(axis=1)]))

    @property
    def reported(self) -> Dims:
        """The posterior's variables and their dimensions, apart from ``storm_scale``."""
        return self.layout.all.reported

    @property
    def coords(self) -> dict[str, np.ndarray]:
        """The labels of those dimensions."""
        coords = self.terms.coords | {"site": self.records["site"].to_numpy()}
        if self.day_range:
            coords[DIM] = np.array(self.day_range.names)
        return {name: labels for name, labels in coords.items() if len(labels)}

    def read(self, coordinates: np.ndarray) -> Values:
        return self.layout.all.read(coordinates, {}, NUMPY)

    def coordinates(self, values: Values) -> np.ndarray:
        return np.array(self.layout.all.coordinates(values, NUMPY), float)

    @functools.cached_property
    def _fixed(self) -> Values:
        return self.layout.all.recall({})

    def complete(self, draw: Values) -> Values:
        """A posterior draw, joined by the fixed parameters."""
        return draw | self._fixed

    def cell_terms(self, values: Values) -> np.ndarray:
        """The marginal log-likelihood of one record in each cell."""
        cells = self.margins.data
        return cells.terms(cells.tails(self.predictors, values, NUMPY), NUMPY)

    @property
    def detrending(self) -> Detrending:
        tail = None
        if self.first_fit:
            shifts = self.predictors.on_days(self.first_fit)
            tail = self.predictors.at_stations(self.first_fit).shifted(shifts)
        return Detrending(np.exp(self.log_factor), self.censoring.cut, self.terms.first_moves, tail)

    def detrended_at(self, values: Values) -> Self:
        """The spec whose ranks are free of the time effects of these parameters."""
        shifts = self.predictors.on_days(values)
        if set(shifts) == {FACTOR} and shifts[FACTOR].shape[1] == 1:
            return self.replace(log_factor=shifts[FACTOR][:, 0])
        return self.replace(first_fit=values)

    def log_ranges(self, values: Values, days: Days | None = None) -> np.ndarray:
        """What each of the record's days, or of others, adds to the log of the range."""
        if self.day_range is None:
            return np.zeros(len(self.records if days is None else days))
        columns = self.day_range.columns if days is None else self.day_range.at(days)
        return self.day_range.log_factors(values, columns)

    def weathers(self, values: Values, rows: np.ndarray) -> list[tuple[np.ndarray, Weather]]:
        """For these rows of the records: masks of days with a like range, each with its law."""
        weather, days = self.weather(values), self.day_range
        if days is None:
            return [(np.ones(len(rows), bool), weather)]
        factors, group = days.log_factors(values, days.group_columns), days.group[rows]
        return [(group == g, weather.stretched(factors[g])) for g in np.unique(group)]

    def weather(self, values: Values, sites: Sites | None = None) -> Weather:
        """The law of a day at the stations, as fitted. New ``sites`` bring the smallest scale."""
        if not self.is_spatial:
            raise ValueError("This fit has one station, so it knows nothing of spatial dependence.")
        weather = self.options.spatial.weather(values)
        if sites is None or (sites.station >= 0).all():
            return weather
        return weather.smoothed(self.options.smallest_scale_km)


def _peak_level(records: xr.DataArray, tail: TailFamily) -> float:
    """The quantile of the days above which events count."""
    if not calendar.has_dates(records["time"]):
        raise ValueError("PeakTail counts the events of each year, so it needs dates in 'time'.")
    per_year = calendar.records_per_year(records["time"])
    if per_year < FEWEST_RECORDS_A_YEAR:
        raise ValueError(
            f"PeakTail needs daily records, at least {FEWEST_RECORDS_A_YEAR} a year, and these "
            f"have {per_year:.3g}. Use bl.GeneralisedWeibullTail."
        )
    return getattr(tail, "quantile", None) or 1 - HIGH_DAYS / per_year


def _check_floors(
    floors: np.ndarray, censoring: Censoring, labels: pd.Index, direction: int
) -> None:
    """Of a calm day only its floor is known, so the tail must begin above that."""
    is_hidden = np.isfinite(floors)
    if direction > 0:
        is_hidden &= censoring.cut + censoring.resolution / 2 < floors - 1e-9
    if is_hidden.any():
        raise ValueError(
            f"These stations report nothing under a floor that lies inside the tail, so their "
            f"return levels would be wrong: {listed(labels[is_hidden])}. Choose a threshold above "
            f"{np.nanmax(floors[is_hidden]):g} for high extremes, or leave those stations out."
        )


def _locate(stations: pd.DataFrame, options: Options) -> tuple[Plane | None, np.ndarray]:
    located = any(set(pair) <= set(stations) for pair in (GEOGRAPHIC, PLANAR))
    if not (len(stations) > 1 or located):
        return None, np.zeros((1, 2))
    plane = Plane.around(stations, bearings=options.correlation.anisotropic)
    places = plane.places(stations)
    pairs = sorted(KDTree(places).query_pairs(SAME_PLACE_KM))
    if pairs and not options.spatial.has_nugget:
        names = [" and ".join(stations.index[list(pair)]) for pair in pairs]
        raise ValueError(
            f"These stations lie at one point: {listed(names)}. Correct their coordinates, "
            "or allow two instruments at one place with bl.Matern(nugget=True)."
        )
    return plane, places
