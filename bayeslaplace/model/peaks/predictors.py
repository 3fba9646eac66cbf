"""The tail of peaks at any site, from the regional surfaces of its size, scale and shape."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...maths.namespace import NUMPY, Array, Namespace, Operand
from ...messages import listed, warn
from ..censoring import Censoring
from ..points import Days, Sites
from ..predictors import THRESHOLDS, Predictors
from ..priors import positive_spread
from ..surfaces import Surface
from ..tails import CEILING, BoundTail, TailFamily
from ..terms import PredictorData, Terms
from ..unknowns import Dims, Group, Hyperparameter, Values, WithoutCoordinates
from .excesses import moments_at
from .summary import PeakSummary
from .surfaces import RegionalSurface, Regression
from .tail import SURFACES
from .trend import Trend

_EXPONENTIAL_L_CV = 0.5
_TAIL_SHAPE = "tail_shape"
_SHARED_TIME, _STATION_TIME = "time_coefficients", "station_time_coefficients"
# What one sd of a term on time may do, in mean excesses: to the network, and between stations.
_TREND_PRIOR, _SEASONAL_PRIOR = (2.0, 0.1), (20.0, 1.0)


@dataclass(frozen=True)
class PeakData(PredictorData):
    size_sd: Operand = 1.0
    time_unit: Operand = 1.0  # the trend's mean excess


class PeakTerms(Terms):
    """The formula's columns at the stations, and the summary of their peaks."""

    def __init__(
        self,
        tail: TailFamily,
        records: xr.DataArray,
        censoring: Censoring,
        summary: PeakSummary,
        trend: Trend | None,
    ) -> None:
        super().__init__(tail, records, censoring)
        self.trend, self.timed = trend, self.regressors["rate"]
        self.summary, self.covariates = summary, self.regressors["rate"].apart
        sizes = summary.size.value[summary.is_estimated]
        variances = summary.size.covariance.diagonal()[summary.is_estimated]
        self.size_mean = sizes.mean()
        self.size_sd = max(sizes.std(), np.sqrt(np.median(variances)))

    def trusted(self, design: NDArray) -> NDArray:
        """A slope holds for one more span of the stations on either side, and no further."""
        known = self.covariates.matrix
        span = np.ptp(known, axis=0)
        return np.clip(design, known.min(axis=0) - span, known.max(axis=0) + span)

    def check_stations(self, sites: Sites) -> None:
        design = sites.designs.thresholds
        if (is_beyond := self.trusted(design) != design).any():
            names = np.array(self.covariates.names)[is_beyond.any(axis=0)]
            warn(
                f"At {listed(sites.table.index[is_beyond.any(axis=1)])}, {listed(names)} lies "
                "further beyond the stations' values than those span. The records say nothing of "
                "such sites, so their levels are those at that limit."
            )

    @property
    def coords(self) -> dict[str, np.ndarray]:
        names = self.covariates.names
        coords = {"term": np.array(names), "tail_term": np.array([*names, "(size)"])}
        if self.timed.days:
            coords["time_term"] = np.array(self.timed.days.names[1:])
            coords["constant_term"] = np.array(names[:1])
        return coords

    @property
    def is_local(self) -> bool:
        return self.trend is not None

    @property
    def first_moves(self) -> Values:
        return self.trend.moves(self.timed.daily, self.trend.first_fit) if self.trend else {}

    @property
    def columns_of_classes(self) -> NDArray:
        return self.timed.daily[self._first_days]

    def data(self, values: np.ndarray, blocks: np.ndarray) -> PredictorData:
        unit = self.trend.mean_excess if self.trend else 1.0
        return PeakData(**vars(super().data(values, blocks)), size_sd=self.size_sd, time_unit=unit)


@functools.lru_cache(maxsize=1)  # one posterior draw after another asks for the same
def _time_columns(terms: PeakTerms, days: Days) -> NDArray:
    assert terms.timed.days is not None
    return terms.timed.days.at(days.table)[:, 1:]


@dataclass(frozen=True)
class _ForReaders(WithoutCoordinates):
    """θ at the stations' mean L-CV, and the coefficients on time in their covariates' units."""

    has_trend: bool

    @property
    def reported(self) -> Dims:
        of_time: Dims = {_SHARED_TIME: ("time_term",), _STATION_TIME: ("site", "time_term")}
        return {_TAIL_SHAPE: ()} | (of_time if self.has_trend else {})

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        return {}, []

    def recall(self, values: Values) -> Values:
        return {}


class PeakPredictors(Predictors):
    terms: PeakTerms
    data: PeakData

    @functools.cached_property
    def unknowns(self) -> Group:
        """The regressions are marginalised with the effects."""
        return Group([])

    @functools.cached_property
    def threshold_surface(self) -> None:
        return None

    @functools.cached_property
    def station_effects(self) -> list[RegionalSurface]:  # type: ignore[override]
        return self._tail_surfaces + self._time_surfaces

    @functools.cached_property
    def _time_surfaces(self) -> list[RegionalSurface]:
        """One for each of the trend's columns. Stations share it, with pooled differences."""
        if (trend := self.terms.trend) is None:
            return []
        constant, surfaces = self.terms.covariates.matrix[:, :1], []
        for number, is_seasonal in enumerate(trend.is_seasonal, 1):
            shared, between = _SEASONAL_PRIOR if is_seasonal else _TREND_PRIOR
            prior_sd = np.array([shared * trend.mean_excess])
            regression = Regression(constant, np.empty(0), 0.0, prior_sd, "constant_term")
            spread = between * self.data.time_unit
            surfaces.append(self._surface(f"time_{number}", regression, spread))
        return surfaces

    @functools.cached_property
    def _tail_surfaces(self) -> list[RegionalSurface]:
        """Covariates act in full on the size. The scale may grow with the size as in an index-flood
        model, and beyond that stations differ little in scale and less in shape."""
        terms, summary = self.terms, self.terms.summary
        design, size_sd = terms.covariates.matrix, terms.size_sd
        sds = design[:, 1:].std(axis=0)
        slopes = np.ones(len(sds))
        with_size = np.column_stack([design, summary.size.value]), np.append(sds, size_sd)
        on_size = max(size_sd, 0.2)
        of_scale, of_shape = np.r_[3, 0.2 * slopes, on_size], np.r_[0.15, 0.01 * slopes, 0.01]
        size = Regression(design, sds, terms.size_mean, size_sd * np.r_[10, slopes], "term")
        scale = Regression(*with_size, summary.scale.value.mean(), of_scale, "tail_term")
        shape = Regression(*with_size, _EXPONENTIAL_L_CV, of_shape, "tail_term")
        return [
            self._surface("size", size, 0.3),
            self._surface("scale", scale, 0.12),
            self._surface("shape", shape, 0.015),
        ]

    def _surface(self, role: str, regression: Regression, spread: float) -> RegionalSurface:
        """``spread`` is the prior mean of both sds. That of the size is in sds of the sizes."""
        typical = spread * self.data.size_sd if role == "size" else spread
        of_time = f"{role}_effect_sd", f"{role}_effect_range_km", f"{role}_exposure_sd"
        sd, range_km, local_sd = SURFACES.get(role, of_time)

        def of_spread(name: str) -> Hyperparameter:
            def default(name: str) -> Array:
                return typical / 5 * positive_spread(f"{name}_raw", 5)

            return Hyperparameter(name, self.terms.tail.effect_priors.get(name), default)

        surface = Surface(of_spread(sd), self._range(range_km), of_spread(local_sd), self._geometry)
        return RegionalSurface(role, regression, surface, typical)

    @property
    def hyperparameters(self) -> Group:
        return Group([_ForReaders(self.terms.trend is not None), super().hyperparameters])

    @property
    def unreported(self) -> list[str]:
        surfaces = self.station_effects
        parts = [n for s in surfaces for n in (s.name, s.effect_name, s.outlying_name)]
        return [*parts, *(s.coefficients_name for s in self._time_surfaces), _STATION_TIME]

    def afterwards(self, draws: Values, count: int, rng: np.random.Generator) -> Values:
        moments = moments_at(self.terms.summary.depth)
        l_cv = draws[self._tail_surfaces[-1].name].mean(axis=-1)
        readable = {_TAIL_SHAPE: moments.at(l_cv, moments.shape)}
        if trend := self.terms.trend:
            readable[_STATION_TIME] = self._time_coefficients(draws) @ trend.basis.T
            readable[_SHARED_TIME] = readable[_STATION_TIME].mean(axis=-2)
        return readable

    def _time_coefficients(self, at_sites: Values) -> NDArray:
        return np.stack([at_sites[surface.name] for surface in self._time_surfaces], axis=-1)

    def time_shifts(self, values: Values, designs: tuple[Array | None, ...]) -> Values:
        """None are common to all sites."""
        return {}

    def on_cells(self, values: Values) -> Values:
        if (trend := self.terms.trend) is None:
            return {}
        return trend.moves(self.terms.columns_of_classes, self._time_coefficients(values))

    def _tail(self, at_sites: Values, duration: NDArray) -> BoundTail:
        summary = self.terms.summary
        threshold, log_scale, shape = summary.tail(*(at_sites[s.name] for s in self._tail_surfaces))
        linked = {
            "shape": shape,
            "scale": log_scale,
            "rate": self.links["rate"].forward(np.exp(-summary.depth)),
            "duration": duration,
            "shortening": summary.shortening,
            CEILING: summary.sizes.ceiling,
        }
        return BoundTail(self.terms.tail, self.links, linked, threshold)

    def at_stations(self, values: Values, xp: Namespace = NUMPY) -> BoundTail:
        return self._tail(values, self.terms.summary.duration)

    def at(
        self, values: Values, sites: Sites, own: Values, days: Days | None, rng: np.random.Generator
    ) -> tuple[BoundTail, Values]:
        tail, trend = self._tail(own, self.terms.summary.durations(sites.station)), self.terms.trend
        if trend is None or days is None:
            return tail, {}
        return tail, trend.moves(_time_columns(self.terms, days), self._time_coefficients(own))

    def _drawn(
        self, design: NDArray, draw: Callable[[RegionalSurface, NDArray], NDArray]
    ) -> Values:
        """The size first, since it is a covariate of the other two."""
        size, *others = self._tail_surfaces
        drawn = {size.name: draw(size, design)}
        design = np.column_stack([design, drawn[size.name]])
        drawn |= {surface.name: draw(surface, design) for surface in others}
        return drawn | {s.name: draw(s, design[:, :1]) for s in self._time_surfaces}

    def _with_thresholds(self, at_sites: Values) -> Values:
        """Where the bulk of ordinary days is placed. By ratios it must stay on its side of 0."""
        thresholds, censoring = self._tail(at_sites, np.ones(1)).threshold, self.terms.censoring
        if censoring.sign and censoring.own is not None:
            nearest = np.abs(censoring.own).min() / 100
            thresholds = censoring.sign * np.maximum(censoring.sign * thresholds, nearest)
        return at_sites | {THRESHOLDS: thresholds}

    def of_sites(
        self, values: Values, sites: Sites, rng: np.random.Generator, jointly: bool
    ) -> Values:
        at_sites = {s.name: values[s.name][..., sites.station] for s in self.station_effects}
        if (is_new := sites.station < 0).any():
            design = self.terms.trusted(sites.designs.thresholds[is_new])
            where = sites.places[is_new], rng, jointly
            drawn = self._drawn(design, lambda surface, x: surface.at_new_sites(values, x, *where))
            for name, column in drawn.items():
                at_sites[name][is_new] = column
        return self._with_thresholds(at_sites)

    def left_out(self, values: Values, rng: np.random.Generator) -> Values:
        design = self.terms.covariates.matrix
        drawn = self._drawn(design, lambda surface, x: surface.left_out(values, x, rng))
        return self._with_thresholds(drawn)
