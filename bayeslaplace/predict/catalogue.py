"""Every storm of many simulated years, as chunks that any worker can make on its own."""

import hashlib
import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from ..data.calendar import QUIET_DAYS
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..inference.threads import one_blas_thread
from ..maths.spells import draw_spells
from ..maths.weather import Weather
from ..messages import require_count, require_extra
from ..model.component import to_plain
from ..model.points import Days, Sites
from . import today
from .bulk import Bulk
from .climate import Climate, climate
from .clustering import EVERY_DAY, RARITIES, Clustering, at_sites
from .events import BySite, by_site
from .levels import YearRound
from .margins import SiteMargins, margins_of_draw, margins_of_draws
from .results import labelled
from .sites import Where, as_table, resolve
from .spells import Calendar
from .storm_arrivals import Arrivals, arrivals_of_records
from .today import When

_VALUES_PER_CHUNK = 8_000_000
_VALUES_AT_ONCE = 8_000_000
_MOST_YEARS_PER_CHUNK = 100
_MOST_CHUNKS = 1_000_000
_PILOT_DRAWS, _PILOT_DAYS = 5, 400
_TYPICAL_DRAWS, _SITES_AT_ONCE = 32, 5000
_CHANCE_OF_NO_ROOM = 1e-12


@dataclass(frozen=True)
class _Source:
    """``indices`` are the posterior draws that the chunks take in turn."""

    posterior: Posterior
    sites: Sites
    bulk: Bulk
    indices: np.ndarray
    days: Climate
    above: NDArray[np.float64]
    entropy: int
    calendar: Calendar | None  # where storms last
    arrivals: Arrivals | None  # where one draw of the field stands for a storm

    def storms(self, number: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each storm's year, among years whose days have these edges, and its footprint.

        The number fixes the stream. Storms that last get a last column, with their days.
        """
        rng, row = self._stream(number), number % len(self.indices)
        if self.calendar:
            return self._lasting(self.calendar, row, np.diff(edges), rng)
        if self.arrivals:
            edges = np.append(0, self.arrivals.draws(np.diff(edges), rng).cumsum())
        hits, footprints = self._independent(row, edges[-1], rng)
        return np.searchsorted(edges, hits, side="right") - 1, footprints

    def _stream(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=key))

    def _margins(self, row: int, days: Days | None) -> SiteMargins:
        """New sites keep their effects for as long as the posterior draw is the same."""
        spec, values = self.posterior.spec, self.posterior.draw(self.indices[row])
        return margins_of_draw(spec, values, self.sites, self.bulk, self._stream(row, 0), days)

    def _independent(
        self, row: int, count: int, rng: np.random.Generator
    ) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        """Which of so many draws of the field pass ``above`` somewhere, and their values."""
        weather = self.posterior.spec.weather(self.posterior.draw(self.indices[row]), self.sites)
        margins = self._margins(row, self.days.days)
        clustering, log_days_per_draw = EVERY_DAY, 0.0
        if self.arrivals:
            clustering = at_sites(self.posterior, self.indices[[row]], self.sites).of_draw(0)
            log_days_per_draw = np.log(self.arrivals.days_per_draw)
        on_nodes = margins.on_day(self.days.of_draw(row, margins))
        log_days = np.maximum(on_nodes.log_survival(self.above), -600)
        log_chances = clustering.log_storms(log_days) + log_days_per_draw
        thresholds = weather.field.level(np.minimum(np.atleast_2d(log_chances), -1e-9))
        batch = max(_VALUES_AT_ONCE // len(self.sites), 1)
        hits, footprints = [np.empty(0, int)], [np.empty((0, len(self.sites)), "f4")]
        for start in range(0, count, batch):
            x, nodes = self._days(weather, row, min(batch, count - start), rng)
            hit = np.flatnonzero((x > thresholds[nodes % len(thresholds)]).any(axis=1))
            log_storms = weather.field.log_survival(x[hit]) - log_days_per_draw
            stormy = margins.on_day(self.days.of_draw(row, margins, nodes[hit]))
            hits.append(start + hit)
            footprints.append(stormy.level(_log_days(clustering, log_storms)).astype("f4"))
        return np.concatenate(hits), np.concatenate(footprints)

    def _days(
        self, weather: Weather, row: int, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Independent days on the field's scale, and the node of each."""
        shares, places = self.days.shares[row] / self.days.shares[row].sum(), self.sites.places
        if self.days.log_ranges is None:
            return weather.draw(places, size, rng), rng.choice(len(shares), size, p=shares)
        nodes = rng.choice(len(shares), size, p=shares)
        return draw_spells(weather, places, self.days.log_ranges[row, nodes][None], rng)[0], nodes

    def _lasting(
        self, calendar: Calendar, row: int, lengths: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each year is a spell of its own, with one season effect."""
        spec, values = self.posterior.spec, self.posterior.draw(self.indices[row])
        weather = spec.weather(values, self.sites)
        longest, count, found, fields = lengths.max(), len(self.sites), [], []
        batch = max(_VALUES_AT_ONCE // (4 * count * longest), 1)
        for first in range(0, len(lengths), batch):
            own = lengths[first : first + batch]
            days = Days.joined([calendar.days(longest, rng) for _ in own])
            year, day = np.divmod(np.arange(len(days)), longest)
            margins = self._margins(row, days)
            shifts = calendar.shifts(values, margins, days, rng, year)
            ranges = spec.log_ranges(values, days).reshape(len(own), -1).T
            x = (
                draw_spells(weather, self.sites.places, ranges, rng)
                .swapaxes(0, 1)
                .reshape(-1, count)
            )
            chances = margins.on_day(shifts).log_survival(self.above)
            is_hit = (x > weather.field.level(np.maximum(chances, -600))).any(axis=1)
            hit = np.flatnonzero(is_hit & (day < own[year]))
            is_new = np.diff(hit + QUIET_DAYS * year[hit], prepend=-QUIET_DAYS - 2) > QUIET_DAYS
            starts, spans = hit[is_new], hit[np.roll(is_new, -1)] + 1 - hit[is_new]
            offsets = spans.cumsum() - spans
            rows = np.repeat(starts - offsets, spans) + np.arange(spans.sum())
            stormy = margins.on_day({key: shift[rows] for key, shift in shifts.items()})
            levels = stormy.level(weather.field.log_survival(x[rows]))
            found.append(first + year[starts])
            fields.append(np.column_stack([np.maximum.reduceat(levels, offsets), spans]))
        return np.concatenate(found), np.concatenate(fields).astype("f4")

    def slots(self) -> int:
        """Room for more storms than any year will have: a lazy array needs its shape first."""
        most = int(np.ceil(self.posterior.spec.records_per_year))
        if self.calendar:  # a storm takes a day, and the quiet days after it
            return most // (QUIET_DAYS + 1) + 1
        if not self.days.is_stationary:
            return most
        numbers = np.linspace(0, len(self.indices) - 1, _PILOT_DRAWS).astype(int)
        count = max(len(self._independent(n, _PILOT_DAYS, self._stream(n))[0]) for n in numbers)
        draws = most / self.arrivals.days_per_draw if self.arrivals else most
        rate = 1.5 * draws * (count + 2 * np.sqrt(count) + 3) / _PILOT_DAYS
        dispersion = max(self.arrivals.dispersion if self.arrivals else 0, 1e-6)
        counts = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * rate))
        return min(int(counts.isf(_CHANCE_OF_NO_ROOM)), most)


def _log_days(clustering: Clustering, log_storms: NDArray[np.float64]) -> NDArray[np.float64]:
    """``clustering.log_days`` on (event, site), without its iterations: between the rungs of the
    ladder, the log of the extremal index is linear in either log chance."""
    if not clustering.table.any():  # it has a closed form
        return clustering.log_days(log_storms)
    rungs = -RARITIES[::-1]
    knots = clustering.log_storms(np.tile(rungs[:, None], log_storms.shape[1]))
    log_indices = [
        np.interp(logs, own_knots, own_knots - rungs)
        for logs, own_knots in zip(log_storms.T, knots.T, strict=True)
    ]
    return np.minimum(log_storms - np.transpose(log_indices), -1e-9)


def _chunk(source: _Source, number: int, first: int, last: int, slots: int) -> np.ndarray:
    edges = np.floor(np.arange(first, last + 1) * source.posterior.spec.records_per_year)
    with one_blas_thread():  # the thread count could change the last bit
        years, fields = source.storms(number, (edges - edges[0]).astype(int))
    places = np.arange(len(years)) - np.searchsorted(years, years)
    if places.max(initial=0) >= slots:
        raise ValueError(
            f"A simulated year has more than the {slots} storms there is room for, because the "
            "posterior is very wide. Lower above=, or use fewer draws=."
        )
    block = np.full((last - first, slots, fields.shape[1]), np.nan, "f4")
    block[years, places] = fields
    return block


def _levels_and_chances(
    posterior: Posterior, sites: Sites, above: BySite | None, when: When
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each site's level, turned upwards, and the chance that a day passes it.

    Neither depends on the catalogue's seed or draws, so that all catalogues define a storm alike.
    """
    indices, rng = posterior.spread_indices(_TYPICAL_DRAWS), np.random.default_rng(0)
    days = climate(posterior, indices, when)
    levels, chances = np.empty((2, len(sites)))
    if above is not None:
        levels = posterior.spec.options.direction * by_site("above", above, sites.table.index)
    for start in range(0, len(sites), _SITES_AT_ONCE):
        part = slice(start, start + _SITES_AT_ONCE)
        margins = margins_of_draws(posterior, indices, sites.take(part), rng, days.days)
        if above is None:
            levels[part] = np.median(np.atleast_2d(margins.cut), axis=0)
        chances[part] = np.exp(YearRound(margins, days).log_survival(levels[part])).mean(axis=0)
    return levels, chances


def lazy_catalogue(
    posterior: Posterior,
    years: int,
    at: Where,
    above: BySite | None,
    when: When,
    draws: int | None,
    seed: int | None,
    per: str,
) -> xr.Dataset:
    dask_array, spec = require_extra("dask.array", "dask"), posterior.spec
    require_count("years", years)
    if per not in ("storm", "day"):
        raise ValueError(f'A catalogue takes per="storm" or per="day"; got {per!r}.')
    sites = resolve(as_table(at, spec), spec)
    levels, chances = _levels_and_chances(posterior, sites, above, when)
    entropy = int(np.random.SeedSequence(seed).entropy)  # type: ignore[arg-type]
    rng = np.random.default_rng(entropy)
    indices = rng.permutation(posterior.spread_indices(draws, rng.random()))
    days, light = climate(posterior, indices, when, True), posterior.parameters_only()
    calendar = arrivals = None
    if per == "storm" and spec.options.lasting:
        calendar = Calendar(spec, when)
    elif per == "storm":
        arrivals = arrivals_of_records(posterior, sites, chances)
    bulk = Bulk(spec, sites)
    source = _Source(light, sites, bulk, indices, days, levels, entropy, calendar, arrivals)
    slots = source.slots()
    # Short catalogues get short chunks, so that they too pass through many posterior draws.
    length = int(
        np.clip(
            min(_VALUES_PER_CHUNK // (slots * len(sites)), years // 100), 1, _MOST_YEARS_PER_CHUNK
        )
    )
    if years / length > _MOST_CHUNKS:
        raise ValueError(
            f"At most {length * _MOST_CHUNKS:,} years fit on this grid: use several seeds."
        )
    edges = np.append(np.arange(0, years, length), years).tolist()
    parts = [
        *light.values.values(),
        spec.records,
        *sites.designs.arrays().values(),
        sites.places,
        indices,
        levels,
        *days.shifts.values(),
        *([] if days.log_ranges is None else [days.log_ranges]),
    ]
    settings = entropy, years, per, arrivals, slots, length, spec.records_per_year
    path = {name: np.ravel(value).tolist() for name, value in today.settings(spec, when).items()}
    digest = hashlib.sha256(repr((settings, to_plain(spec.options), path)).encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes())
    name = f"storms-{digest.hexdigest()[:32]}"
    graph: dict = {f"source-{name}": source}
    for number, (first, last) in enumerate(itertools.pairwise(edges)):
        graph[name, number, 0, 0] = (_chunk, f"source-{name}", number, first, last, slots)
    chunks = tuple(np.diff(edges).tolist()), (slots,), (len(sites) + bool(calendar),)
    values = dask_array.Array(graph, name, chunks, "f4")
    levels = spec.options.direction * levels
    coords = site_coordinates(sites.table) | {
        "above": ("site", levels),
        "year": np.arange(years),
        "posterior_draw": ("year", indices[np.arange(years) // length % len(indices)]),
    }
    fields = values[..., : len(sites)]
    storms = labelled(spec, "storms", fields, ("year", "storm", "site"), coords).to_dataset()
    if calendar:
        storms["duration"] = ("year", "storm"), values[..., -1], {"long_name": "duration in days"}
    if np.allclose(levels, levels[0], rtol=1e-9, atol=0):
        storms.attrs["above"] = float(levels[0])
    extremes = "high" if spec.options.direction > 0 else "low"
    if words := today.in_words(spec, when):
        storms.attrs["climate"] = words
    return storms.assign_attrs(
        title="Simulated storms", per=per, extremes=extremes, seed=str(entropy)
    )
