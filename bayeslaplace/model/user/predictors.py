"""The tail of a user's own model: from its patterns on the records, and from its graph beyond."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...blocks.ops import TENSOR
from ...maths.namespace import NUMPY, Array, Namespace
from ..effects import Effect, StationEffect
from ..geometry import Geometry
from ..points import Days, Sites
from ..predictors import THRESHOLDS, Predictors
from ..tails import BoundTail
from ..terms import PredictorData
from ..unknowns import Dims, Group, Hyperparameter, Values, WithoutCoordinates
from .model_copy import at_cells
from .terms import VARIABLE, UserTerms

LEFT_OUT = "left out "  # before a role, for its values at stations that were hidden from a fit
_MARK = "fingerprint"
_NOTHING = 1e-10


@dataclass(frozen=True)
class Pattern(Effect):
    """The coefficients of one role's patterns on one side. Its own prior serves only to find the
    likelihood's peak: the user's model gives the true one."""

    side: str
    columns: Array
    dim: str
    is_seasonal: bool

    @property
    def reported(self) -> Dims:
        return {self.name: (self.dim,)}

    @property
    def hyperparameters(self) -> Sequence[Hyperparameter]:
        return []

    def root(self, values: Values, xp: Namespace) -> Array:
        return np.eye(self.size) * (self.spread / self.gain(values, xp))

    def pooling(self, blocks: int) -> float:
        return 1.0 if self.is_seasonal else self.size / (self.size + blocks)

    def shift(self, values: Values) -> Array:
        if self.side == "both":
            return (self.columns @ values[self.name][..., None, :, None])[..., 0]
        return values[self.name] @ self.columns.T


@dataclass(frozen=True)
class _Variables(WithoutCoordinates):
    """The user's free variables, and a number per draw that shows whether they were edited."""

    dims: Dims

    @property
    def reported(self) -> Dims:
        return {VARIABLE + name: dims for name, dims in self.dims.items()} | {_MARK: ()}

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        return {}, []

    def recall(self, values: Values) -> Values:
        return {}


def _pruned(shifts: Values) -> Values:
    """A shift that is the same at all sites, or none at all, lets predictions share their work."""
    return {
        key: shift if np.ptp(shift, axis=-1).max() > _NOTHING else shift[..., :1]
        for key, shift in shifts.items()
        if np.abs(shift).max() > _NOTHING
    }


class UserPredictors(Predictors):
    terms: UserTerms

    def __init__(self, terms: UserTerms, data: PredictorData, geometry: Geometry) -> None:
        super().__init__(terms, data, geometry)
        self._follows_size, self._basis = False, terms.basis

    @functools.cached_property
    def station_effects(self) -> list[StationEffect]:
        return []

    @functools.cached_property
    def _patterns(self) -> list[Pattern]:
        return [
            Pattern(
                f"{role}_by_{side}",
                role if side == "site" else self.terms.day_key(role),
                known.shape[-1],
                functools.partial(self._gain, role),
                self.links[role].effect_spread * (2 if role == "shape" else 5),
                side,
                columns,
                self.terms.pattern_dim((role, side)),
                self.terms.is_seasonal((role, side)),
            )
            for ((role, side), known), columns in zip(
                self._basis.columns.items(), self.data.patterns, strict=False
            )
        ]

    @property
    def effects(self) -> list[Effect]:
        return list(self._patterns)

    @property
    def hyperparameters(self) -> Group:
        return Group([super().hyperparameters, _Variables(self._basis.variables)])

    def _shifts(self, values: Values, side: str) -> Values:
        return {
            pattern.key: pattern.shift(values) for pattern in self._patterns if pattern.side == side
        }

    def _bound(self, linked: Values, thresholds: Array | None) -> BoundTail:
        if thresholds is not None and self.terms.has_rate:
            return BoundTail(self.terms.tail, self.links, linked, thresholds)
        return BoundTail(self.terms.tail, self.links, linked, self.data.anchor.threshold)

    def at_stations(self, values: Values, xp: Namespace = NUMPY) -> BoundTail:
        designs = tuple(c.sites for c in self.data.columns)
        offset = self.data.patterns[-1]
        tail = self.at_sites(values, designs, {}, None, xp).shifted({"scale": offset})
        return self._bound(tail.shifted(self._shifts(values, "site")).linked, self.data.thresholds)

    def on_classes(self, values: Values) -> Values:
        return self._shifts(values, "day")

    def on_cells(self, values: Values) -> Values:
        return self._shifts(values, "both")

    def _evaluated(
        self, values: Values, new: Sites | None, days: Days | None, rng: np.random.Generator
    ) -> Values:
        """Each role on (..., day, site), with the records' first day before the days."""
        first = self.terms.days.take(np.zeros(1, int))
        draws = self._draws(values)
        steps = [self.terms.in_the_model(part) for part in (first, days) if part is not None]
        is_one = np.ndim(values[_MARK]) == 0
        by_role = self.terms.expressions.linked(draws, new, steps, rng)
        return {role: linked[0] if is_one else linked for role, linked in by_role.items()}

    def _draws(self, values: Values) -> Values:
        lead = () if np.ndim(values[_MARK]) else (None,)
        return {name: np.asarray(values[VARIABLE + name])[lead] for name in self._basis.variables}

    def time_shifts(self, values: Values, designs: tuple) -> Values:
        """A day like none of the records' starts from their first class; ``at`` adds to it."""
        classes = self.terms.classes_of(*designs).clip(0)
        return {key: shift[..., classes] for key, shift in self.on_classes(values).items()}

    def at(
        self,
        values: Values,
        sites: Sites,
        site_values: Values,
        days: Days | None,
        rng: np.random.Generator,
    ) -> tuple[BoundTail, Values]:
        terms = self.terms
        is_new = sites.station < 0
        days = days if days is not None and terms.is_local_on(days) else None
        classes = np.zeros(0, int) if days is None else terms.classes_of(days)
        if not is_new.any() and (classes >= 0).all():
            zeros = np.zeros(len(terms.stations))
            cells = self.on_cells(values)
            linked = self.at_stations(values).linked
            linked |= {
                role: site_values[LEFT_OUT + role]
                for role in linked
                if LEFT_OUT + role in site_values
            }
            linked = {role: (value + zeros)[..., sites.station] for role, value in linked.items()}
            local = {
                key: shift[..., classes, :][..., sites.station] for key, shift in cells.items()
            }
            return self._bound(linked, site_values.get(THRESHOLDS)), {} if days is None else local
        by_role = self._evaluated(values, sites.take(is_new) if is_new.any() else None, days, rng)
        column = len(self._basis.labels) + np.cumsum(is_new) - 1
        column = np.where(is_new, column, terms.stations[sites.station])
        common = {} if days is None else self.time_shifts(values, (days,))
        linked, local = {}, {}
        for role, value in by_role.items():
            key = terms.day_key(role)
            value = value[..., column]
            on_classes = self.on_classes(values).get(key, np.zeros(terms.day_class[0] + 1))
            linked[role] = value[..., 0, :] - on_classes[..., terms.day_class[0], None]
            if days is not None:
                shared = np.asarray(common.get(key, 0.0))[..., None]
                local[key] = value[..., 1:, :] - linked[role][..., None, :] - shared
        return self._bound(linked, site_values.get(THRESHOLDS)), _pruned(local)

    def left_out(self, values: Values, rng: np.random.Generator) -> Values:
        hidden = {LEFT_OUT + role: values[LEFT_OUT + role] for role in self.links}
        return super().left_out(values, rng) | hidden

    def _from_cells(self, role: str, cells: Array, xp: Namespace) -> Values:
        """The role's unknowns, from its values at the cells that fix them."""
        link = self.links[role]
        mean, sides = self._basis.coefficients(role, cells)
        unknowns = {f"{role}_by_{side}": coefficients for side, coefficients in sides.items()}
        if role in self.terms.regressors:
            return unknowns | {link.linked_name: mean[..., None]}
        return unknowns | {link.declared.name: link.inverse(mean, xp)}

    def given_model(self) -> tuple[pm.Model, Values]:
        assert self.terms.expressions  # which says what to do if the fit was loaded without it
        assert self.terms.model_copy
        model, tensors = self.terms.model_copy.twin()
        values = dict(tensors["field"])
        for role, expression in tensors["linked"].items():
            days, sites, _ = self._basis.reader(role)
            cells = at_cells(expression, pt.constant(days), pt.constant(sites))
            values |= self._from_cells(role, cells + np.zeros(len(days)), TENSOR)
        return model, values

    def _mark(self, draws: Values) -> np.ndarray:
        flat = np.hstack([values.reshape(len(values), -1) for values in draws.values()])
        return (flat * np.cos(np.arange(flat.shape[1]))).sum(axis=1)

    def afterwards(self, draws: Values, count: int, rng: np.random.Generator) -> Values:
        mark = self._mark({name: draws[VARIABLE + name] for name in self._basis.variables})
        return super().afterwards(draws, count, rng) | {_MARK: mark}

    def completed(self, draws: Values) -> Values:
        """If the user's variables were edited, ours are worked out again."""
        if np.allclose(self._mark(self._draws(draws)), draws[_MARK], rtol=1e-9, atol=1e-12):
            return draws
        return draws | {name: v for name, v in self.from_variables(draws).items() if name in draws}

    def from_variables(self, draws: Values) -> Values:
        expressions = self.terms.expressions
        free = self._draws(draws)
        unknowns = expressions.field(free)
        for role in self.links:
            days, sites, _ = self._basis.reader(role)
            distinct, which = np.unique(days, return_inverse=True)
            cells = expressions.recorded(free, distinct)[role][:, which, sites]
            unknowns |= self._from_cells(role, cells, NUMPY)
        return unknowns

    @property
    def unreported(self) -> list[str]:
        model_copy = self.terms.model_copy
        field = model_copy.tensors["field"] if model_copy else []
        return [*Group([self.unknowns, *self.effects]).reported, *field, _MARK]

    def doubts(self, draws: Iterable[Values], tolerance: float = 0.005) -> list[str]:
        if (residual := np.max(list(map(self._largest_residual, draws)))) <= tolerance:
            return []
        return [
            "The posterior has patterns over stations or days that draws from your priors did not "
            f"show, so the tail's linked parameters are off by up to {residual:.2g}, and its "
            "levels are wrong. Widen the priors until they allow what the records ask for."
        ]

    def _largest_residual(self, values: Values) -> float:
        """How far the patterns lie from the user's expressions, for one draw."""
        days = np.unique(self.terms.day_class, return_index=True)[1]
        exact = self.terms.expressions.recorded(self._draws(values), self.terms.rows[days])
        linked = self.at_stations(values).linked
        shifts = self.on_days(values)
        residuals = []
        for role, (expected,) in exact.items():
            key = self.terms.day_key(role)
            ours = linked[role] + (shifts[key][days] if key in shifts else 0.0)
            residuals.append(np.abs(expected[:, self.terms.stations] - ours).max())
        return float(np.max(residuals))
