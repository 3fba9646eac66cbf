"""The records boiled down to three nearly normal numbers per station: a size, a scale, a shape."""

import dataclasses
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ...data import calendar
from .estimates import Estimates
from .events import DAYS, Events, is_peak
from .excesses import Moments, Peaks, growth, moments_at
from .gaps import with_gaps_filled
from .sizes import SizeScale

_FEWEST_YEARS = 2
_LEAST_COVER = 0.5  # of a year's extremes, for that year to count
_PRIOR_YEARS = 10  # that the network's variance of yearly sizes counts for, at each station
_FINEST_STEP = 1e-3  # of a station's sd
_UNIFORM_L_CV = 1 / 3
_MOST_RAISES = 2  # of the threshold, which together halve the peaks
_GRAIN = 0.02  # of a small station's mean excess


@dataclass(frozen=True)
class PeakSummary:
    """What the model sees of the records. A saved fit keeps it.

    The ``size`` is that of a station's index level, the mean of each year's highest peaks. The
    ``shape`` is the excesses' L-CV. The ``scale`` is the log of their mean, less ``slope`` times
    the L-CV's departure from ``pooled_l_cv``, which makes the errors of the two independent.
    """

    size: Estimates
    scale: Estimates
    shape: Estimates
    sizes: SizeScale
    is_estimated: NDArray  # False for a station with too few peaks, which counts as a new site
    year: NDArray  # of each record
    separation: int  # days between peaks
    rate: float  # peaks a year above the threshold
    index_rate: float  # peaks a year above the index level
    depth: float  # −log(peaks per record) at the threshold
    overdispersion: float  # of the peaks a year: 0 if they are Poisson, −1 if each year has one
    pooled_l_cv: float
    slope: float
    degrees_of_freedom: float  # a typical station's peaks, less its three numbers
    duration: NDArray  # each station's days above the threshold per peak
    shortening: float  # the power of the peaks' rate with which an event's further days fall away

    def tail(self, size: NDArray, scale: NDArray, shape: NDArray) -> tuple[NDArray, ...]:
        """The generalised Weibull's threshold, log scale and shape θ."""
        moments = moments_at(self.depth)
        theta = moments.at(shape, moments.shape)
        log_mean = scale + self.slope * (shape - self.pooled_l_cv)
        log_scale = log_mean - np.log(moments.at(shape, moments.mean))
        index_excess = growth(np.log(self.rate / self.index_rate), theta, self.depth)
        return self.sizes.level(size) - np.exp(log_scale) * index_excess, log_scale, theta

    def durations(self, station: NDArray) -> NDArray:
        """At these stations. A new site, which is −1, has a typical station's."""
        return np.where(station >= 0, self.duration[station], np.median(self.duration))

    def as_dataset(self) -> xr.Dataset:
        flat: dict[str, NDArray | float] = {}
        for name, value in dataclasses.asdict(self).items():
            parts = value if isinstance(value, dict) else {"": value}
            flat |= {f"{name}.{part}".rstrip("."): array for part, array in parts.items()}
        return xr.Dataset(
            {n: ([f"{n}_{k}" for k in range(np.ndim(v))], v) for n, v in flat.items()}
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        flat: dict = {str(n): v.to_numpy() if v.ndim else v.item() for n, v in dataset.items()}
        kinds = {"size": Estimates, "scale": Estimates, "shape": Estimates, "sizes": SizeScale}
        for name, kind in kinds.items():
            flat[name] = kind(*(flat.pop(f"{name}.{f.name}") for f in dataclasses.fields(kind)))
        return cls(**flat)


@dataclass(frozen=True)
class _Stations:
    """Those with enough peaks. On (year, station), ``cover`` is the share of the extremes that are
    known with the neighbours' help, and ``exposure`` the share that the station saw itself."""

    values: NDArray
    peaks: list[Peaks]
    cover: NDArray
    exposure: NDArray
    distances: NDArray

    @property
    def counts(self) -> NDArray:
        return np.array([peaks.count for peaks in self.peaks])

    @property
    def means(self) -> NDArray:
        return np.array([peaks.mean for peaks in self.peaks])

    @property
    def l_cvs(self) -> NDArray:
        return np.array([peaks.l_cv for peaks in self.peaks])

    @property
    def pooled_l_cv(self) -> float:
        return np.average(self.l_cvs, weights=self.counts)

    @property
    def rates(self) -> NDArray:
        return self.counts / self.cover.sum(axis=0)

    def by_year(self, terms: list[NDArray]) -> NDArray:
        pairs = zip(self.peaks, terms, strict=True)
        return np.transpose([peaks.by_year(each, len(self.cover)) for peaks, each in pairs])

    def anomalies(self, influences: list[NDArray]) -> NDArray:
        """Each year's, from its peaks' influences. A filled gap is no evidence of its own."""
        measured = self.exposure / np.maximum(self.cover, _LEAST_COVER)
        return self.by_year(influences) / self.rates * measured

    def estimates(self, value: NDArray, sd: NDArray, anomalies: NDArray) -> Estimates:
        return Estimates.over_years(value, sd, anomalies, self.exposure, self.distances)


def summarise(
    upward: xr.DataArray,
    direction: int,
    distances: NDArray,
    resolution: NDArray,
    quantile: float,
    like: PeakSummary | None = None,
) -> PeakSummary:
    """``upward`` is the records times ``direction``. With ``like``, the three numbers mean what
    they mean in that summary, so that a part of the records can be set against the whole."""
    time = upward["time"]
    rows, per_year = calendar.day_numbers(time), calendar.records_per_year(time)
    measured = np.full((rows[-1] + 1, upward.sizes["site"]), np.nan, order="F")
    measured[rows] = upward.to_numpy()
    events = Events.of(measured, _days_of_year(time, rows), quantile, per_year)
    if like:
        events = dataclasses.replace(events, separation=like.separation, rate=like.rate)
    stations, is_estimated = _stations(measured, events, distances, resolution)
    for _ in range(0 if like else _MOST_RAISES):
        # Under a uniform law's L-CV the peaks thicken beyond the threshold, as a river's yearly
        # lows do. That is their whole bell, and its tail begins higher up.
        if stations.pooled_l_cv >= _UNIFORM_L_CV:
            break
        events = dataclasses.replace(events, rate=events.rate / np.sqrt(2))
        stations, is_estimated = _stations(measured, events, distances, resolution)
    depth = like.depth if like else float(np.log(per_year / events.rate))
    pooled_l_cv = like.pooled_l_cv if like else stations.pooled_l_cv
    scale, shape, slope = _scale_and_shape(stations, pooled_l_cv, moments_at(depth))
    grain = _GRAIN * np.quantile(stations.means, 0.1)
    sizes = like.sizes if like else SizeScale.of(measured[:, is_estimated], direction, grain)
    size, index_rate = _size(stations, sizes, events.rate)
    durations, shortening = _durations(stations)
    duration = np.full(len(is_estimated), np.median(durations))
    duration[is_estimated] = durations
    size_sd = np.sqrt(size.value.var() + size.covariance.diagonal().max())
    return PeakSummary(
        size=size.among(is_estimated, 100 * size_sd),
        scale=scale.among(is_estimated, 100.0),
        shape=shape.among(is_estimated, 10.0),
        sizes=sizes,
        is_estimated=is_estimated,
        year=events.year[rows],
        separation=events.separation,
        rate=events.rate,
        index_rate=index_rate,
        depth=depth,
        overdispersion=_overdispersion(stations, events.rate),
        pooled_l_cv=pooled_l_cv,
        slope=slope,
        degrees_of_freedom=max(np.median(stations.counts) - 3, 3),
        duration=duration,
        shortening=shortening,
    )


def _days_of_year(time: xr.DataArray, rows: NDArray) -> NDArray:
    """From 0 to 364, for every day from the first record to the last, in any calendar."""
    years = time.dt.year.to_numpy() + calendar.year_phase(time)
    return (np.interp(np.arange(rows[-1] + 1), rows, years) % 1 * DAYS).astype(int)


def _stations(
    measured: NDArray, events: Events, distances: NDArray, resolution: NDArray
) -> tuple[_Stations, NDArray]:
    """And which of all stations they are."""
    values = with_gaps_filled(measured, events, distances)
    cover = events.exposure(values)
    cover[cover < _LEAST_COVER] = 0
    values[cover[events.year] == 0] = np.nan
    exposure = np.maximum(events.exposure(measured), 0.02) * (cover > 0)
    wanted, on_days = events.rate * cover.sum(axis=0), is_peak(values, events.separation)
    # Even exact values tie, where a river runs dry.
    steps = np.where(resolution > 0, resolution, _FINEST_STEP * np.nanstd(measured, axis=0))
    peaks = [
        Peaks.of(values[days, j], events.year[days], steps[j], wanted[j])
        for j, days in enumerate(on_days.T)
    ]
    kept = ((cover > 0).sum(axis=0) >= _FEWEST_YEARS) & [each.has_a_tail for each in peaks]
    if not kept.any():
        raise ValueError(
            f"Too few exceedances: a tail of peaks needs a station with {_FEWEST_YEARS} years of "
            "records, whose highest values differ. Use longer records."
        )
    peaks = [each for each, is_kept in zip(peaks, kept, strict=True) if is_kept]
    arrays = cover[:, kept], exposure[:, kept], distances[np.ix_(kept, kept)]
    return _Stations(values[:, kept], peaks, *arrays), kept


def _scale_and_shape(
    stations: _Stations, pooled_l_cv: float, moments: Moments
) -> tuple[Estimates, Estimates, float]:
    """With their slope. Variances are those of the pooled tail, since a station's own would make
    a record without great storms look both mild and certain."""
    mean_variance = moments.at(pooled_l_cv, moments.log_mean_variance)
    covariance = moments.at(pooled_l_cv, moments.covariance)
    l_cv_variance = moments.at(pooled_l_cv, moments.l_cv_variance)
    slope, counts = covariance / l_cv_variance, stations.counts
    on_l_cv = stations.anomalies([peaks.influence_on_l_cv for peaks in stations.peaks])
    on_mean = stations.anomalies([peaks.influence_on_log_mean for peaks in stations.peaks])
    # A ratio and a logarithm are biased, to first order by these terms.
    shape = stations.l_cvs + covariance / counts
    log_mean = np.log(stations.means) + mean_variance / (2 * counts)
    scale = log_mean - slope * (shape - pooled_l_cv)
    shape_sd = np.sqrt(l_cv_variance / stations.rates * counts / (counts - 1))
    scale_sd = np.sqrt((mean_variance - slope * covariance) / stations.rates)
    return (
        stations.estimates(scale, scale_sd, on_mean - slope * on_l_cv),
        stations.estimates(shape, shape_sd, on_l_cv),
        float(slope),
    )


def _size(stations: _Stations, sizes: SizeScale, rate: float) -> tuple[Estimates, float]:
    """With the peaks a year above the index levels."""
    weight, yearly = stations.exposure, np.zeros_like(stations.exposure)
    for year, station in np.argwhere(weight):
        peaks = stations.peaks[station]
        highest = peaks.height[peaks.year == year][: max(round(rate), 1)]
        highest = highest if len(highest) else peaks.height[-1:]
        missed = -peaks.mean * np.log(stations.cover[year, station])
        # The pad keeps one dry year from deciding a mean of logarithms.
        yearly[year, station] = sizes.size(highest + missed, pad=peaks.mean).mean()
    padded = np.average(yearly, axis=0, weights=weight)
    index_levels = sizes.level(padded, pad=stations.means)
    size = sizes.size(index_levels)
    anomalies = (yearly - padded) * sizes.slope(padded) / sizes.slope(size)
    squares = (weight / weight.max(axis=0) * anomalies**2).sum(axis=0)
    freedom = (weight > 0).sum(axis=0) - 1
    varies = squares > 1e-12 * squares.max()  # a river that dries up every year does not
    pooled = np.exp(np.average(np.log((squares / freedom)[varies]), weights=freedom[varies]))
    sd = np.sqrt((squares + _PRIOR_YEARS * pooled) / (freedom + _PRIOR_YEARS))
    pairs = zip(stations.peaks, sizes.level(size), strict=True)
    above = sum((peaks.height > level).sum() for peaks, level in pairs)
    return stations.estimates(size, sd, weight * anomalies), above / stations.cover.sum()


def _overdispersion(stations: _Stations, rate: float) -> float:
    """κ, where a year's count of peaks has the variance mean + κ·mean².

    It grows with the level, so it is measured where it matters most: at one peak a year.
    """
    years = stations.cover.sum(axis=0)
    wanted = np.minimum(np.ceil(min(rate, 1) * years).astype(int), stations.counts)
    pairs = zip(stations.peaks, wanted, strict=True)
    counts = stations.by_year([p.recorded[: p.count] >= p.recorded[n - 1] for p, n in pairs])
    rates = counts.sum(axis=0) / years
    squares = ((counts - rates * stations.cover) ** 2).sum()
    return max((squares / (rates @ (years - 1)) - 1) / np.average(rates, weights=years), -1.0)


def _durations(stations: _Stations) -> tuple[NDArray, float]:
    """Each station's days per peak at its threshold; and their shortening, from a level that is
    four times as rare."""
    counts = np.column_stack([stations.counts, -(-stations.counts // 4)])
    days = np.array(
        [
            [peaks.days_per_peak(record, count) for count in both]
            for peaks, record, both in zip(stations.peaks, stations.values.T, counts, strict=True)
        ]
    )
    usual, rare = np.average(days, axis=0, weights=counts) - 1 + 1e-9
    return days[:, 0], float(np.clip(np.log(usual / rare) / np.log(4), 0, 1))
