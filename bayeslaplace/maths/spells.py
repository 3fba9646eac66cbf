"""Days and spells of consecutive days on the field's scale: free, or given some values."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .conditioning import JITTER, HiddenState
from .correlation_matrix import Correlation
from .linalg import square_root
from .memory import Memory, Persistence
from .simulation import draw_field, pick
from .weather import Weather

MOST_KNOWN = 1000


def _draw_gaussians(
    weather: Weather,
    places: np.ndarray,
    log_factors: np.ndarray,
    kinds: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """G and W on (day, run, site). A G that the sites share has one column."""
    memory = weather.memory or Memory()
    w = np.zeros((*kinds.shape, len(places)))
    for index in np.unique(kinds):
        of_kind = np.where(kinds == index, log_factors * (index == 0), np.nan)
        if not np.isnan(of_kind).all():
            w += memory.of_kind(index).draw(weather.kinds[index].correlation, places, of_kind, rng)
    if weather.storm is None:
        lone = weather.kinds[0].correlation, places[:1]  # at one place any correlation will do
        return memory.scale.in_place.draw(*lone, 0 * log_factors, rng), w
    return memory.scale.draw(weather.storm, places, 0 * log_factors, rng), w


def draw_spells(
    weather: Weather, places: np.ndarray, log_factors: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """On (day, run, site). ``log_factors`` on (day, run) stretch the range of the usual days."""
    kinds = (weather.memory or Memory()).draw_kinds(weather.shares, log_factors.shape, rng)
    normals, w = _draw_gaussians(weather, places, log_factors, kinds, rng)
    return weather.field.scale_map(normals) * w


@dataclass(frozen=True)
class _Cells:
    """The day and the site of each known value. Its sites come first among ``places``."""

    day: np.ndarray
    site: np.ndarray
    places: np.ndarray
    known_sites: int


class _Correlations:
    """Of one Gaussian field at the known cells: among them, and with every site and day."""

    def __init__(
        self, cells: _Cells, correlation: Correlation | None, persistence: Persistence
    ) -> None:
        self._cells, self._correlation = cells, correlation
        self._persistence = persistence if correlation else persistence.in_place
        self._matrices: dict[bytes, np.ndarray] = {}

    def _displaced(self, step: np.ndarray | None) -> np.ndarray:
        """On (known site, site)."""
        known = self._cells.places[: self._cells.known_sites]
        places = self._cells.places
        if self._correlation is None:
            return np.ones((len(known), 1))
        key = b"" if step is None else step.tobytes()
        if key not in self._matrices:
            if step is None:
                matrix = self._correlation.from_stations(known, places)
                matrix[:, : len(known)] = self._correlation.of_points.among(known)
            else:
                matrix = self._correlation.of_points.between(known + step, places)
            self._matrices[key] = matrix
        return self._matrices[key]

    @property
    def among(self) -> np.ndarray:
        day, site = self._cells.day, self._cells.site
        pairs = np.ix_(site, site if self._correlation else 0 * site)
        return self._persistence.across(lambda s: self._displaced(s)[pairs], day - day[:, None])

    def spread(self, weights: np.ndarray, days: int) -> np.ndarray:
        """The weighted sum of the known cells' correlations with each (day, site)."""
        cells = self._cells
        total = np.zeros(1)
        for day in np.unique(cells.day):
            by_site = np.bincount(cells.site, weights * (cells.day == day), cells.known_sites)
            lags = (np.arange(days) - day)[:, None]
            weighted = functools.partial(self._weighted, by_site)
            total = total + self._persistence.across(weighted, lags)
        return total

    def _weighted(self, by_site: np.ndarray, step: np.ndarray | None) -> np.ndarray:
        return by_site @ self._displaced(step)


def draw_day_given(
    weather: Weather,
    places: np.ndarray,
    known_places: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """One day at the places, given its values at other sites."""
    if not len(known):
        return weather.draw(places, 1, rng)[0]
    if weather.storm:
        spell = draw_spell_given(weather, places, known_places, known[None], rng)
        return spell[0, len(known) :]
    (index,) = pick(weather.shares_given(known_places, known[None]), rng)
    correlation = weather.kinds[index].correlation
    return draw_field(weather.field, correlation, places, 1, rng, known_places, known)[0]


def draw_spell_given(
    weather: Weather,
    places: np.ndarray,
    known_places: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """On (day, site): the known sites and then the places, given ``known`` on (day, known site).

    NaN is unknown. G and the kinds are drawn given the values; then Matheron's rule adds the
    kriged residual to free draws of G and of W.
    """
    day, site = np.nonzero(~np.isnan(known))
    if len(day) > MOST_KNOWN:
        raise ValueError(
            f"given holds {len(day):,} values, and this fit can take {MOST_KNOWN:,}. Give fewer "
            "days or sites."
        )
    memory = weather.memory or Memory()
    x = known[day, site]
    cells = _Cells(day, site, np.concatenate([known_places, places]), len(known_places))
    of_scale = _Correlations(cells, weather.storm, memory.scale)
    of_kinds = [
        _Correlations(cells, kind.correlation, memory.of_kind(index))
        for index, kind in enumerate(weather.kinds)
    ]
    days, first, position = np.unique(day, return_index=True, return_inverse=True)
    # Where the sites share a G, the first value of each day stands for all.
    distinct, which = (np.arange(len(day)),) * 2 if weather.storm else (first, position)
    among = of_scale.among[np.ix_(distinct, distinct)] + JITTER * np.eye(len(distinct))
    changes = [memory.kind_changes(weather.shares, lag) for lag in np.diff(days)]
    state = HiddenState(
        x,
        position,
        weather.field.scale_map,
        square_root(among)[which],
        [of_kind.among for of_kind in of_kinds],
        [np.tile(weather.shares, (len(of_kinds), 1)), *changes],
    )
    guess = weather.shares_given(known_places, known[days]).argmax(axis=1)
    hidden, known_kinds = state.draw(tuple(guess), rng)
    kind_by_day = dict(zip(days, known_kinds, strict=True))
    kinds = _kinds_between(weather.shares, memory, kind_by_day, len(known), rng)
    free = _draw_gaussians(weather, cells.places, np.zeros((len(known), 1)), kinds[:, None], rng)
    normals, w = (part[:, 0] for part in free)
    residuals = hidden - normals[day, site if weather.storm else 0]
    weights = np.zeros(len(day))
    weights[distinct] = linalg.cho_solve(linalg.cho_factor(among), residuals[distinct])
    normals = normals + of_scale.spread(weights, len(known))
    residuals = x / weather.field.scale_map(hidden) - w[day, site]
    weights = linalg.cho_solve(linalg.cho_factor(state.matrix(known_kinds)), residuals)
    for index in set(known_kinds):
        kriged = of_kinds[index].spread(weights * (kinds[day] == index), len(known))
        w += (kinds == index)[:, None] * kriged
    return weather.field.scale_map(normals) * w


def _kinds_between(
    shares: np.ndarray, memory: Memory, known: dict[int, int], days: int, rng: np.random.Generator
) -> np.ndarray:
    """Every day's kind, given that of some days."""
    kinds = np.empty(days, int)
    chances = shares
    onward = memory.kind_changes(shares, 1)
    for day in range(days):
        ahead = min((other for other in known if other >= day), default=None)
        if ahead is not None:
            chances = chances * memory.kind_changes(shares, ahead - day)[:, known[ahead]]
        kinds[day] = rng.choice(len(shares), p=chances / chances.sum())
        chances = onward[kinds[day]]
    return kinds


class StormStarts:
    """The extremal index of a region, by runs.

    That is how often a day on which some site exceeds follows ``quiet`` days on which none does.
    As in ``union``, each draw picks a site and makes it exceed. The other sites and the days
    before follow by kriging G and W. The sites' ``chances`` are relative to the largest.
    """

    def __init__(
        self,
        weather: Weather,
        places: np.ndarray,
        chances: np.ndarray,
        quiet: int,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        memory = weather.memory or Memory()
        shape = (quiet + 1, size)
        self._field = weather.field
        self._chances = chances
        self._seed = rng.integers(2**63)
        chosen = rng.choice(len(places), size, p=chances / chances.sum())
        kinds = memory.draw_kinds(weather.shares, shape, rng)
        lags = np.arange(-quiet, 1)[:, None, None]

        def rows(correlation: Correlation, persistence: Persistence) -> np.ndarray:
            """From the chosen site on the last day, on (day, draw, site)."""
            displaced = functools.partial(correlation.displaced, places)
            return persistence.across(displaced, lags)[:, chosen]

        normals, w = _draw_gaussians(weather, places, np.zeros(shape), kinds, rng)
        self._to_w = np.zeros(w.shape)
        for index, kind in enumerate(weather.kinds):
            is_alike = ((kinds == index) & (kinds[-1] == index))[..., None]
            self._to_w += is_alike * rows(kind.correlation, memory.of_kind(index))
        self._to_normals = (
            rows(weather.storm, memory.scale) if weather.storm else memory.scale.at(lags)
        )
        self._chosen = chosen
        draws = np.arange(size)
        at_chosen = normals[-1, draws, chosen if weather.storm else 0]
        self._normals = normals - at_chosen[:, None] * self._to_normals
        self._w = w - w[-1, draws, chosen][:, None] * self._to_w

    def __call__(self, log_chance: float) -> tuple[float, float]:
        """If the most exposed site has this log chance: that of any site, and the index."""
        field = self._field
        rng = np.random.default_rng(self._seed)
        log_chances = log_chance + np.log(self._chances)
        x = field.level(log_chances[self._chosen] - rng.standard_exponential(len(self._chosen)))
        scales = field.draw_scale_given(x**2, 1, rng)
        normals = self._normals + field.scale_map.normals(scales)[:, None] * self._to_normals
        values = field.scale_map(normals) * (self._w + (x / scales)[:, None] * self._to_w)
        exceeds = values > field.level(log_chances)
        weights = 1 / np.maximum(exceeds[-1].sum(axis=1), 1)
        extremal_index = weights @ ~exceeds[:-1].any(axis=(0, 2)) / weights.sum()
        log_any = log_chance + np.log(self._chances.sum() * weights.mean())
        return log_any, max(extremal_index, 1 / len(x))
