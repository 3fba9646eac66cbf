"""The model's log chances of what the likelihood of pairs counts."""

import functools

import numpy as np
from scipy import linalg

from ...maths import classes, two_scales
from ...maths.correlation_matrix import Correlation
from ...maths.fields import Field
from ...maths.memory import Memory, Persistence
from ...maths.namespace import NUMPY
from ...maths.smooth_probability import sobol_normals
from ...maths.weather import Weather
from ...model.day_range import DayRange
from ...model.spec import Spec
from ...model.unknowns import Values
from .lag_counts import LAGS, LagCounts
from .pair_counts import Counts, PairCounts

# No cell is taken as rarer than this, so one faulty pair of values cannot decide a fit.
_FLOOR = 1e-7
_TABLES_KEPT = 4
_FEWER = 4  # points will do for the lowest level
_JITTER = 1e-8


def floored_log(chances: np.ndarray) -> np.ndarray:
    logs = chances**2  # in place from here, as a large network has millions
    logs += _FLOOR**2
    np.log(logs, out=logs)
    logs /= 2
    return logs


def _log_no_and_yes(chances: np.ndarray | float) -> np.ndarray:
    return floored_log(np.stack([1 - chances, chances], axis=-1))


class _Tables:
    """What depends on the law of the storm scale alone."""

    def __init__(self, field: Field, levels: np.ndarray) -> None:
        self.field, self.levels = field, levels

    @functools.cached_property
    def one_scale(self) -> np.ndarray:
        return classes.cell_table(self.field, self.levels)

    @functools.cached_property
    def two_scales(self) -> np.ndarray:
        return two_scales.cell_table(self.field, self.levels)


def _tables_at(spec: Spec, tally: PairCounts, *parameters: tuple[str, float]) -> _Tables:
    family = spec.options.spatial.field
    values = dict(parameters)
    levels = family.levels(family.storage.quantile(1 - tally.chances), values, NUMPY)
    return _Tables(family.at(values), levels)


class PairChances:
    def __init__(self, spec: Spec, tally: PairCounts) -> None:
        self._spec, self._tally = spec, tally
        # Not a method, whose cycle would keep large arrays alive.
        self._kept = functools.lru_cache(_TABLES_KEPT)(functools.partial(_tables_at, spec, tally))
        self._latest: dict[tuple, tuple] = {}

    def _tables(self, values: Values) -> _Tables:
        declared = self._spec.options.spatial.field.parameters()
        return self._kept(*((p.name, float(values[p.name])) for p in declared))

    def same_day(self, values: Values, points: int, scramble: int) -> Counts:
        """``points`` is the number of integration points, and ``scramble`` picks a set of them."""
        spec, tally = self._spec, self._tally
        tables = self._tables(values)
        weather = spec.weather(values)
        places = spec.geometry.places
        pairs = spec.geometry.first, spec.geometry.second
        storm = None if weather.storm is None else weather.storm.among(places)
        normals = sobol_normals(points, len(places) * (1 if storm is None else 2), scramble)

        def worked_out(scale: np.ndarray, rows: np.ndarray, group: int | None) -> tuple:
            field = tables.field, tables.levels
            integration = tally.absences(len(rows), group), rows
            if storm is None:
                cells = classes.pair_chances(tables.one_scale, scale[pairs])
                regular = scale + _JITTER * np.eye(len(scale))  # a smooth field's is singular
                return cells, classes.hit_chances(*field, regular, *integration, tally.at_least)
            cells = two_scales.look_up(tables.two_scales, scale[pairs], storm[pairs])
            return cells, two_scales.any_chances(*field, scale, storm, *integration)[None]

        def chances(kind: int, scale: np.ndarray, rows: np.ndarray, group: int | None) -> tuple:
            """A step in one parameter usually leaves some kind of day as it was."""
            key = tables, points, scramble, scale.tobytes(), storm is None or storm.tobytes()
            latest = self._latest.get((kind, group))
            if latest is None or latest[0] != key:
                latest = self._latest[kind, group] = key, worked_out(scale, rows, group)
            return latest[1]

        def by_group(correlation: Correlation, days: DayRange) -> tuple:
            """Each group of days has its own range, and its share of the points."""
            factors = days.log_factors(values, days.group_columns)
            rows = np.array_split(normals, len(factors))
            groups = [
                chances(0, correlation.stretched(factor).among(places), rows[group], group)
                for group, factor in enumerate(factors)
            ]
            cells, hits = map(np.array, zip(*groups, strict=True))
            return cells, np.average(hits, axis=0, weights=np.bincount(days.group))

        cells, hits = np.zeros(1), np.zeros(1)
        for kind, (share, correlation) in enumerate(weather.kinds):
            if kind == 0 and spec.day_range:
                kind_cells, kind_hits = by_group(correlation, spec.day_range)
            else:
                kind_cells, kind_hits = chances(kind, correlation.among(places), normals, None)
            cells = cells + share * kind_cells
            hits = hits + share * kind_hits
        return Counts(floored_log(cells).reshape(-1, len(classes.CELLS)), _log_no_and_yes(hits))

    def days_apart(self, lagged: LagCounts, values: Values, points: int, scramble: int) -> Counts:
        """At the range of an average day."""
        weather = self._spec.weather(values)
        tables = self._tables(values)
        goes_on = self._goes_on(weather, tables, lagged.absences(points // _FEWER), scramble)
        cells = self._cells_apart(weather, tables.two_scales, lagged)
        return Counts(floored_log(cells).reshape(-1, len(classes.CELLS)), _log_no_and_yes(goes_on))

    def _goes_on(
        self, weather: Weather, tables: _Tables, absent: np.ndarray, scramble: int
    ) -> float:
        """The chance that a day with an exceedance is followed by another."""
        places = self._spec.places
        size = len(places)
        memory = weather.memory or Memory()
        normals = sobol_normals(len(absent), 4 * size, scramble)

        def over_two_days(correlation: Correlation, persistence: Persistence) -> np.ndarray:
            same = correlation.among(places)
            across = persistence.across(
                lambda step: same if step is None else correlation.between(places + step, places),
                np.array(1),
            )
            return np.block([[same, across], [across.T, same]])

        if weather.storm:
            storm = over_two_days(weather.storm, memory.scale)
        else:
            storm = np.kron(linalg.toeplitz(memory.scale.at(np.arange(2))), np.ones((size, size)))
            storm += _JITTER * np.eye(2 * size)
        matrices = [
            over_two_days(kind.correlation, memory.of_kind(index))
            for index, kind in enumerate(weather.kinds)
        ]
        chances = functools.partial(two_scales.one_and_both, tables.field, tables.levels[0])
        one_day = [matrix[:size, :size] for matrix in matrices]
        total = np.zeros(2)
        changes = weather.shares[:, None] * memory.kind_changes(weather.shares, 1)
        for a, b in zip(*np.triu_indices(len(matrices)), strict=True):
            if a == b:
                total += changes[a, a] * chances(matrices[a], storm, absent, normals)
            else:
                independent = linalg.block_diag(one_day[a], one_day[b])
                total += 2 * changes[a, b] * chances(independent, storm, absent, normals)
        on_one_day, on_both_days = total
        return on_both_days / on_one_day

    def _cells_apart(self, weather: Weather, table: np.ndarray, lagged: LagCounts) -> np.ndarray:
        memory = weather.memory or Memory()
        lags = np.array(LAGS)[:, None]
        shares = weather.shares
        pairs = self._spec.places, lagged.first, lagged.second
        rho = memory.scale.at(lags) + np.zeros(len(lagged.first))
        if weather.storm:
            rho = memory.scale.across(functools.partial(weather.storm.of_pairs, *pairs), lags)
        # Days of different kinds share nothing but the storm scale.
        alike = np.array([shares * memory.kind_changes(shares, lag).diagonal() for lag in LAGS])
        cells = np.zeros(1)
        if len(shares) > 1:
            cells = (1 - alike.sum(axis=1))[:, None, None] * two_scales.look_up(table, 0.0, rho)
        for index, kind in enumerate(weather.kinds):
            displaced = functools.partial(kind.correlation.of_pairs, *pairs)
            r = memory.of_kind(index).across(displaced, lags)
            cells = cells + alike[:, index, None, None] * two_scales.look_up(table, r, rho)
        return cells

    def independent(self, tally: PairCounts) -> Counts:
        """The same, if days had nothing in common."""
        singles = -np.diff(tally.chances, prepend=1, append=0)
        stormy = np.mean(tally.highest(tally.classes) > 0)
        return Counts(floored_log(singles[classes.CELLS].prod(axis=1)), _log_no_and_yes(stormy))
