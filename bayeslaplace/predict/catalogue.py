"""Every storm of many simulated years, as chunks that any worker can make on its own."""

import hashlib
import itertools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..data.calendar import QUIET_DAYS
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..inference.threads import one_blas_thread
from ..maths.spells import draw_spells
from ..maths.weather import Weather
from ..messages import require_count, require_extra
from ..model.component import to_plain
from ..model.points import Days, Sites
from .bulk import Bulk
from .climate import Climate, When, climate
from .margins import margins_of_draw
from .results import checked_numbers, labelled
from .sites import Where, as_table, resolve
from .spells import Calendar

_VALUES_PER_CHUNK = 8_000_000
_VALUES_AT_ONCE = 8_000_000
_MOST_YEARS_PER_CHUNK = 100
_MOST_CHUNKS = 1_000_000
_PILOT_DRAWS, _PILOT_DAYS = 5, 400


@dataclass(frozen=True)
class _Source:
    """``indices`` are the posterior draws that the chunks take in turn."""

    posterior: Posterior
    sites: Sites
    bulk: Bulk
    indices: np.ndarray
    days: Climate
    above: float
    entropy: int
    calendar: Calendar | None  # where storms last

    def storms(self, number: int, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The days on which storms start, in years with these edges, and their fields.

        The number fixes the stream. Storms that last get a last column, with their days.
        """
        rng = np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=(number,)))
        if self.calendar:
            return self._lasting(self.calendar, number % len(self.indices), edges, rng)
        spec, row, days = self.posterior.spec, number % len(self.indices), edges[-1]
        values = self.posterior.draw(self.indices[row])
        weather, margins = (
            spec.weather(values),
            margins_of_draw(spec, values, self.sites, self.bulk, rng, self.days.days),
        )
        on_nodes = margins.on_day(self.days.of_draw(row, margins))
        chances = on_nodes.log_survival(np.asarray(self.above))
        thresholds = weather.field.level(np.maximum(np.atleast_2d(chances), -600))
        batch, found, fields = max(_VALUES_AT_ONCE // len(self.sites), 1), [], []
        for start in range(0, days, batch):
            x, nodes = self._days(weather, row, min(batch, days - start), rng)
            hit = np.flatnonzero((x > thresholds[nodes % len(thresholds)]).any(axis=1))
            found.append(start + hit)
            stormy = margins.on_day(self.days.of_draw(row, margins, nodes[hit]))
            fields.append(stormy.level(weather.field.log_survival(x[hit])).astype("f4"))
        return np.concatenate(found), np.concatenate(fields)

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
        self, calendar: Calendar, row: int, edges: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each year is a spell of its own, with one season effect."""
        spec, values = self.posterior.spec, self.posterior.draw(self.indices[row])
        weather, lengths, effects = spec.weather(values), np.diff(edges), rng.integers(2**63)
        longest, count, found, fields = lengths.max(), len(self.sites), [], []
        batch = max(_VALUES_AT_ONCE // (4 * count * longest), 1)
        for first in range(0, len(lengths), batch):
            own = lengths[first : first + batch]
            days = Days.joined([calendar.days(longest, rng) for _ in own])
            year, day = np.divmod(np.arange(len(days)), longest)
            alike = np.random.default_rng(effects)  # all batches get the same sites
            margins = margins_of_draw(spec, values, self.sites, self.bulk, alike, days)
            shifts = calendar.shifts(values, margins, days, rng, year)
            ranges = spec.log_ranges(values, days).reshape(len(own), -1).T
            x = (
                draw_spells(weather, self.sites.places, ranges, rng)
                .swapaxes(0, 1)
                .reshape(-1, count)
            )
            chances = margins.on_day(shifts).log_survival(np.asarray(self.above))
            is_hit = (x > weather.field.level(np.maximum(chances, -600))).any(axis=1)
            hit = np.flatnonzero(is_hit & (day < own[year]))
            is_new = np.diff(hit + QUIET_DAYS * year[hit], prepend=-QUIET_DAYS - 2) > QUIET_DAYS
            starts, spans = hit[is_new], hit[np.roll(is_new, -1)] + 1 - hit[is_new]
            offsets = spans.cumsum() - spans
            rows = np.repeat(starts - offsets, spans) + np.arange(spans.sum())
            stormy = margins.on_day({key: shift[rows] for key, shift in shifts.items()})
            levels = stormy.level(weather.field.log_survival(x[rows]))
            found.append(edges[first + year[starts]] + day[starts])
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
        count = max(len(self.storms(number, np.array([0, _PILOT_DAYS]))[0]) for number in numbers)
        rate = 1.5 * most * (count + 2 * np.sqrt(count) + 3) / _PILOT_DAYS
        return min(int(rate + 7 * np.sqrt(rate)), most)


def _chunk(source: _Source, number: int, first: int, last: int, slots: int) -> np.ndarray:
    edges = np.floor(np.arange(first, last + 1) * source.posterior.spec.records_per_year)
    with one_blas_thread():  # the thread count could change the last bit
        days, fields = source.storms(number, (edges - edges[0]).astype(int))
    years = np.searchsorted(edges - edges[0], days, side="right") - 1
    places = np.arange(len(years)) - np.searchsorted(years, years)
    if places.max(initial=0) >= slots:
        raise ValueError(
            f"A simulated year has more than the {slots} storms there is room for, because the "
            "posterior is very wide. Lower above=, or use fewer draws=."
        )
    block = np.full((last - first, slots, fields.shape[1]), np.nan, "f4")
    block[years, places] = fields
    return block


def lazy_catalogue(
    posterior: Posterior,
    years: int,
    at: Where,
    above: float | None,
    when: When,
    draws: int | None,
    seed: int | None,
) -> xr.Dataset:
    dask_array, spec = require_extra("dask.array", "dask"), posterior.spec
    require_count("years", years)
    sites = resolve(as_table(at, spec), spec)
    direction, level = spec.options.direction, spec.censoring.cut.max()
    if above is not None:
        if np.size(above) != 1:
            raise ValueError(
                "above= is one level for all sites. Filter the storms for one per site."
            )
        level = direction * checked_numbers("above", above)[0]
    entropy = int(np.random.SeedSequence(seed).entropy)  # type: ignore[arg-type]
    rng = np.random.default_rng(entropy)
    indices = rng.permutation(posterior.spread_indices(draws, rng.random()))
    days, light = climate(posterior, indices, when, True), posterior.parameters_only()
    calendar, bulk = (
        Calendar(spec, when) if spec.options.lasting else None,
        Bulk(spec, sites),
    )
    source = _Source(light, sites, bulk, indices, days, float(level), entropy, calendar)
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
        *days.shifts.values(),
        *([] if days.log_ranges is None else [days.log_ranges]),
    ]
    settings = entropy, years, float(level), slots, length, spec.records_per_year
    digest = hashlib.sha256(repr((settings, to_plain(spec.options))).encode())
    for part in parts:
        digest.update(np.ascontiguousarray(part).tobytes())
    name = f"storms-{digest.hexdigest()[:32]}"
    graph: dict = {f"source-{name}": source}
    for number, (first, last) in enumerate(itertools.pairwise(edges)):
        graph[name, number, 0, 0] = (_chunk, f"source-{name}", number, first, last, slots)
    chunks = tuple(np.diff(edges).tolist()), (slots,), (len(sites) + bool(calendar),)
    values = dask_array.Array(graph, name, chunks, "f4")
    coords = site_coordinates(sites.table) | {
        "year": np.arange(years),
        "posterior_draw": ("year", indices[np.arange(years) // length % len(indices)]),
    }
    fields = values[..., : len(sites)]
    storms = labelled(spec, "storms", fields, ("year", "storm", "site"), coords).to_dataset()
    if calendar:
        storms["duration"] = ("year", "storm"), values[..., -1], {"long_name": "duration in days"}
    return storms.assign_attrs(
        title="Simulated storms", above=float(direction * level), seed=str(entropy)
    )
