"""How the margins vary from day to day, when they have time covariates or seasons.

A year is the record's own mix of days, with any covariates that ``when`` names set to its values,
any other trend at today's, and a fresh season effect. A few weighted days stand for all of those.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..inference.posterior import Posterior
from ..maths.quadrature import few_columns, gauss_rule
from ..maths.weather import Weather
from ..messages import listed
from ..model.mixed_terms import distinct_rows
from ..model.points import Days
from ..model.spec import Spec
from ..model.tails import added
from ..model.unknowns import Values
from .bulk import Bulk
from .margins import SiteMargins, margins_of_draw
from .sites import resolve
from .today import When, named_in, settings

_NODES, _RANGE_NODES = 10, 3
_SEASON_NODES, _MOST_NODES, _TURNS = 7, 20, 8
_PROBE_DRAWS = 16
_PROBE_RARITIES = np.array([3.5, 5.0, 7.0, 9.5, 12.0, 15.0])


@dataclass(frozen=True)
class Climate:
    """What each node adds to the tail's linked values, and its share of days, on (draw, node).

    Where the nodes are real ``days``, margins that are made for those days hold what each adds at
    single sites. ``log_ranges`` is what each node adds to the log of the range, if that varies.
    """

    shifts: Values
    shares: np.ndarray
    days: Days | None = None
    log_ranges: np.ndarray | None = None

    def weather(self, weather: Weather, row: int, node: int) -> Weather:
        """A draw's law of an average day, turned into that of a node."""
        return weather if self.log_ranges is None else weather.stretched(self.log_ranges[row, node])

    @property
    def nodes(self) -> int:
        return self.shares.shape[1]

    @property
    def is_stationary(self) -> bool:
        return not self.shifts and self.days is None

    def of_node(self, node: int, margins: SiteMargins) -> Values:
        """For all draws: as a column, or on (draw, site)."""
        common = {key: shift[:, node, None] for key, shift in self.shifts.items()}
        return added(common, {key: shift[:, node] for key, shift in margins.local.items()})

    def of_draw(
        self, row: int, margins: SiteMargins, nodes: int | slice | np.ndarray = slice(None)
    ) -> Values:
        """For some nodes: as a column, or on (node, site)."""
        common = {key: shift[row, nodes, None] for key, shift in self.shifts.items()}
        return added(common, {key: shift[nodes] for key, shift in margins.local.items()})


def days_along(spec: Spec, when: When, days: Days | None = None) -> list[Days]:
    """The record's days for each step along ``when``; or other days, whose dates then count."""
    covariates = sorted(spec.covariates_of_days)
    chosen = settings(spec, when) if days is None else named_in(when)
    if unknown := sorted(set(chosen) - set(covariates)):
        raise ValueError(
            f"when= names {listed(unknown)}, but the model's time covariates are: "
            f"{listed(covariates) or 'none'}."
        )
    paths = {name: np.atleast_1d(values) for name, values in chosen.items()}
    length = max(map(len, paths.values()), default=1)
    if any(len(values) not in (1, length or 1) for values in paths.values()):
        raise ValueError("Each covariate in when= needs one value, or as many as the others have.")
    days = spec.terms.days if days is None else days
    return [
        Days(days.table.assign(**{n: v[step % len(v)] for n, v in paths.items()}), days.row)
        for step in range(length)
    ]


def _distinct(spec: Spec, days: Days) -> tuple[Days, np.ndarray]:
    """The days that the model can tell apart, and the share of each."""
    table = days.table[sorted(spec.covariates_of_days & set(days.table))]
    if spec.terms.follows_rows:
        table = table.assign(**{" row": spec.terms.day_class[days.row]})
    first, kinds = distinct_rows(table.reset_index(drop=True))
    return days.take(first), np.bincount(kinds) / len(kinds)


def climate(
    posterior: Posterior, indices: np.ndarray, when: When, with_ranges: bool = False
) -> Climate:
    """``with_ranges`` is for results that depend on the field's range too."""
    spec = posterior.spec
    steps = days_along(posterior.spec, when)
    is_local = spec.terms.is_local or (
        bool(named_in(when)) and spec.terms.is_local_on(Days.joined(steps))
    )
    if with_ranges and spec.day_range:
        if spec.terms.varies_in_time or is_local:
            return _on_real_days(posterior, indices, *_distinct(spec, Days.joined(steps)), True)
        nodes, shares = range_nodes(posterior, indices, when)
        return Climate({}, shares, None, nodes)
    if not (spec.terms.varies_in_time or is_local):
        return Climate({}, np.ones((len(indices), 1)))
    keys = [] if is_local else list(spec.predictors.on_classes(posterior.draw(0)))
    if len(keys) == 1:
        return _along_one_value(posterior, indices, steps, keys[0])
    return _on_real_days(posterior, indices, *_distinct(spec, Days.joined(steps)))


def range_nodes(
    posterior: Posterior, indices: np.ndarray, when: When
) -> tuple[np.ndarray, np.ndarray]:
    """On (draw, node): what some days add to the log of the range, and their shares of all days."""
    spec = posterior.spec
    days, weights = _distinct(spec, Days.joined(days_along(spec, when)))
    if spec.day_range is None:
        return np.zeros((len(indices), 1)), np.ones((len(indices), 1))
    log_ranges = spec.log_ranges(posterior.many(indices), days)
    nodes, shares = gauss_rule(log_ranges, weights, min(_RANGE_NODES, len(days)))
    return nodes, np.maximum(shares, 1e-300)


def _along_one_value(
    posterior: Posterior, indices: np.ndarray, steps: list[Days], key: str
) -> Climate:
    """Each draw gets the Gauss rule of its own shifts."""
    spec = posterior.spec
    values = posterior.many(indices)
    rules = []
    predictors = spec.predictors
    parts = [_distinct(spec, step) for step in steps]
    designs = spec.terms.day_designs(Days.joined([days for days, _ in parts]))
    end = 0
    for days, shares in parts:
        weights = _reweighed(spec, indices, days, shares)
        rows = slice(end, end + len(days))
        end = rows.stop
        shifts = predictors.time_shifts(values, _taken(designs, rows))
        rules.append(gauss_rule(shifts.get(key, np.zeros((len(indices), 1))), weights, _NODES))
    nodes, shares = (np.hstack(part) for part in zip(*rules, strict=True))
    for effect in predictors.season_effects:
        normal, weights = special.roots_hermitenorm(_NODES)
        seasons = np.reshape(values[effect.sd.name], (-1, 1, 1)) * normal
        nodes = (nodes[..., None] + seasons).reshape(len(indices), -1)
        shares = (shares[..., None] * weights).reshape(len(indices), -1)
    nodes, shares = gauss_rule(nodes, shares / shares.sum(axis=1, keepdims=True), _NODES)
    return Climate({key: nodes}, np.maximum(shares, 1e-300))


def _reweighed(spec: Spec, indices: np.ndarray, days: Days, shares: np.ndarray) -> np.ndarray:
    weights = shares * spec.terms.season_weights(indices, days)
    return weights / weights.sum(axis=1, keepdims=True)


def _taken(designs: tuple, rows: slice | np.ndarray) -> tuple:
    return tuple(None if design is None else design[rows] for design in designs)


def _on_real_days(
    posterior: Posterior,
    indices: np.ndarray,
    days: Days,
    weights: np.ndarray,
    with_ranges: bool = False,
) -> Climate:
    """All draws share some days and seasons, weighted to give the year's chances of exceedance."""
    spec = posterior.spec
    rng = np.random.default_rng(0)
    predictors = spec.predictors
    designs = spec.terms.day_designs(days)
    seasons = predictors.season_effects
    normal, heights = special.roots_hermitenorm(_SEASON_NODES)
    grid = np.indices((len(weights), *[_SEASON_NODES] * len(seasons))).reshape(1 + len(seasons), -1)
    weights = weights[grid[0]] * np.prod(heights[grid[1:]] / heights.sum(), axis=0)

    def shifts(values: Values, columns: np.ndarray) -> Values:
        by_key = predictors.time_shifts(values, _taken(designs, columns[0]))
        for effect, nodes in zip(seasons, columns[1:], strict=True):
            fresh = np.asarray(values[effect.sd.name])[..., None] * normal[nodes]
            by_key = added(by_key, {effect.key: fresh})
        return by_key

    # Where days differ by station, every station's chances must be kept: the draws take turns.
    stations = resolve(spec.stations, spec)
    chances = []
    turns = min(len(stations), _TURNS) if spec.terms.is_local else len(stations)
    probed = posterior.spread_indices(_PROBE_DRAWS) if len(weights) > 1 else ()
    for j, values in enumerate(map(posterior.draw, probed)):
        probes = stations.take(slice(j % turns if spec.terms.is_local else 0, None, turns))
        bulk = Bulk(spec, probes)
        rarities = _PROBE_RARITIES[:, None]
        margins = margins_of_draw(spec, values, probes, bulk, rng, days)
        common = {key: shift[:, None] for key, shift in shifts(values, grid).items()}
        local = {key: shift[grid[0]] for key, shift in margins.local.items()}
        tail = margins.tail.shifted(added(common, local))
        levels = margins.tail.level(-rarities)[:, None]
        if spec.trend:  # whose days may all lie far from the fitted climate
            levels = tail.level(-rarities[..., None]).max(axis=1, keepdims=True)
        logs = tail.log_survival(levels)
        logs = np.broadcast_to(logs, (len(rarities), len(weights), len(probes)))
        chances.append(np.exp(np.fmin(logs, 0)).transpose(0, 2, 1).reshape(-1, len(weights)))
        if with_ranges:  # the days of each rarity must also keep their mix of ranges
            ranges = spec.log_ranges(values, days)[grid[0]]
            ranges = (ranges - ranges.mean()) / (ranges.std() + 1e-9)
            chances += [chances[-1] * np.exp(lean * ranges) for lean in (-0.5, 0.5)]
    if chances:
        weights = few_columns(np.vstack(chances) + 1e-200, weights, _MOST_NODES)
    shape = len(indices), int(np.count_nonzero(weights))
    kept = shifts(posterior.many(indices), grid[:, weights > 0])
    days = days.take(grid[0, weights > 0])
    return Climate(
        {key: np.broadcast_to(shift, shape) for key, shift in kept.items()},
        np.broadcast_to(_reweighed(spec, indices, days, weights[weights > 0]), shape),
        days,
        spec.log_ranges(posterior.many(indices), days) if with_ranges else None,
    )
