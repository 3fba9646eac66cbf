"""A tail's parameters at sites and on days, from its formulas, its effects and its thresholds."""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
import pymc as pm

from ..maths.namespace import NUMPY, Array, Namespace, Operand
from . import effects
from .coefficients import Coefficients
from .effects import Effect, SeasonEffect, SiteEffect, StationEffect, ThresholdEffect
from .geometry import Geometry
from .parameters import Link
from .points import Days, Sites
from .priors import positive_spread
from .surfaces import Sizes, Surface, ThresholdSurface, surface_range
from .tails import FACTOR, BoundTail, added, links_of
from .terms import PredictorData, Terms
from .unknowns import Group, Hyperparameter, Scalar, Unknowns, Values

SIZE_SLOPE = "scale_per_threshold"
THRESHOLDS = "thresholds"


class Predictors:
    """The terms with their data, which are arrays, or the inputs of a graph."""

    def __init__(self, terms: Terms, data: PredictorData, geometry: Geometry) -> None:
        self.terms, self.data, self._geometry = terms, data, geometry
        self.links = links_of(terms.tail, data.anchor)
        self._columns = dict(zip(terms.regressors, data.columns, strict=True))
        self._stations = len(terms.censoring.cut)
        self._follows_size = terms.has_own and terms.has_rate

    def _at_means(self, role: str, values: Values, xp: Namespace) -> Array:
        """A role's natural value at the covariates' means."""
        link = self.links[role]
        if role not in self._columns:
            return values[link.declared.name]
        return link.inverse(values[link.linked_name] @ xp.stack(self._columns[role].means), xp)

    def _gain(self, role: str, values: Values, xp: Namespace) -> Operand:
        follows_shape = "shape" in list(self.links)[: list(self.links).index(role)]
        return self.links[role].gain(self._at_means("shape", values, xp) if follows_shape else 1.0)

    @functools.cached_property
    def unknowns(self) -> Group:
        """Those that all stations and seasons share."""
        members: list[Unknowns] = []
        for role, link in self.links.items():
            typical = functools.partial(link.forward, link.declared.typical)
            members.append(
                self._coefficients(role, link) if role in self._columns else link.scalar(typical)
            )
        if self._follows_size:
            members.append(self._size_slope())
        return Group(members)

    @property
    def is_contrast(self) -> np.ndarray:
        """Which of the shared coordinates only set stations apart."""
        names = {SIZE_SLOPE} | {
            f"{self.links[role].linked_name}_{j}"
            for role, regressors in self.terms.regressors.items()
            for j in range(1, len(regressors.sites.names))
        }
        return np.array([name in names for name in self.unknowns.coordinate_names], bool)

    @property
    def _sizes(self) -> Sizes:
        assert self.data.sizes is not None
        return self.data.sizes

    def _size_slope(self) -> Scalar:
        """Where stations differ by factors, their excesses grow about as their thresholds do, which
        is the index-flood assumption. Elsewhere the slope is one of a covariate like any other."""
        if self.terms.censoring.sign:
            return Scalar(SIZE_SLOPE, None, lambda c, *_: 1 + c, lambda v, *_: v - 1, spread=0.5)
        sd, spread = self._sizes.sd, self.links["scale"].effect_spread / 2
        return Scalar(SIZE_SLOPE, None, lambda c, *_: c / sd, lambda v, *_: v * sd, spread=spread)

    def _coefficients(self, role: str, link: Link) -> Coefficients:
        given = self.terms.tail.coefficients if role == "scale" else {}
        settings = [given.get(term) for term in self.terms.regressors[role].names]
        gain = functools.partial(self._gain, role)

        def zero(values: Values, xp: Namespace) -> Array:
            return link.forward(link.declared.typical, xp) + link.offset(xp) / gain(values, xp)

        dim, columns = self.terms.dim(role), self._columns[role]
        return Coefficients(link.linked_name, dim, settings, columns, gain, zero)

    def given_model(self) -> tuple[pm.Model, Values]:
        """A model to add the priors to, and the unknowns that it already has."""
        return pm.Model(model=None), {}

    def completed(self, draws: Values) -> Values:
        """Many draws of the reported variables, as predictions are to read them."""
        return draws

    def afterwards(self, draws: Values, count: int, rng: np.random.Generator) -> Values:
        """For that many draws, the reported variables that no graph holds."""
        surface = self.threshold_surface
        return surface.draw_coefficients(draws, count, rng) if surface else {}

    @property
    def unreported(self) -> list[str]:
        """Variables of the posterior that mean nothing to a user."""
        return []

    def doubts(self, draws: Iterable[Values], tolerance: float = 0.005) -> list[str]:
        """Reasons to think that these draws do not give the tail that the user asked for."""
        return []

    def of_sites(
        self, values: Values, sites: Sites, rng: np.random.Generator, jointly: bool
    ) -> Values:
        """Each site's effects and threshold: a station's own, or a draw."""
        at_sites, is_new, censoring = {}, sites.station < 0, self.terms.censoring
        new = sites.places[is_new], rng, jointly
        for effect in self.station_effects:
            at_sites[effect.name] = effect.at_stations(values)[..., sites.station]
            if is_new.any():
                at_sites[effect.name][is_new] = effect.at_new_sites(values, *new)
        if (surface := self.threshold_surface) and censoring.own is not None:
            at_sites[THRESHOLDS] = censoring.own[sites.station]
            if is_new.any():
                sizes = surface.at_new_sites(values, sites.designs.thresholds[is_new], *new)
                at_sites[THRESHOLDS][is_new] = censoring.of_size(sizes)
        return at_sites

    def left_out(self, values: Values, rng: np.random.Generator) -> Values:
        """Each station's effects and threshold, drawn as if it were a new site."""
        own = {effect.name: effect.left_out(values, rng) for effect in self.station_effects}
        if surface := self.threshold_surface:
            own[THRESHOLDS] = self.terms.censoring.of_size(surface.left_out(values, rng))
        return own

    def _hyperparameter(self, name: str, role: str) -> Hyperparameter:
        setting = self.terms.tail.effect_priors.get(name)
        return Hyperparameter(name, setting, self.links[role].effect_prior)

    def _range(self, name: str) -> Hyperparameter:
        return surface_range(name, self.terms.tail.effect_priors.get(name), self._geometry)

    @functools.cached_property
    def station_effects(self) -> list[StationEffect]:
        found: list[StationEffect] = []
        for role in self.terms.site_roles:
            (name, *spreads), link = effects.site_names(role), self.links[role]
            sd, local = (self._hyperparameter(spread, role) for spread in spreads)
            surface = Surface(sd, self._range(effects.RANGE), local, self._geometry)
            key, gain = (
                name if link.keeps_effects_apart else role,
                functools.partial(self._gain, role),
            )
            kind = effects.CentredSiteEffect if self.terms.has_own else SiteEffect
            found.append(kind(name, key, self._stations, gain, link.effect_spread, surface))
        if self.terms.has_own:
            role = self.terms.rate_role
            gain = functools.partial(self._gain, role)
            shared = self._stations, gain, 1.0, self._geometry.identity
            found.append(ThresholdEffect("threshold_effect", role, *shared))
        return found

    @functools.cached_property
    def season_effects(self) -> list[SeasonEffect]:
        return [
            SeasonEffect(
                effects.season_names(role)[0],
                self.terms.day_key(role),
                len(self.terms.seasons),
                functools.partial(self._gain, role),
                self.links[role].effect_spread,
                self._hyperparameter(effects.season_names(role)[1], role),
            )
            for role in self.terms.season_roles
        ]

    @property
    def effects(self) -> list[Effect]:
        return [*self.station_effects, *self.season_effects]

    @functools.cached_property
    def threshold_surface(self) -> ThresholdSurface | None:
        if not self.terms.has_own:
            return None
        sd, local, range_km = effects.THRESHOLD_SPREADS

        def spread(name: str) -> Hyperparameter:
            def default(name: str) -> Array:
                return self._sizes.sd / 20 * positive_spread(f"{name}_raw", 10)

            return Hyperparameter(name, self.terms.tail.effect_priors.get(name), default)

        surface = Surface(spread(sd), self._range(range_km), spread(local), self._geometry)
        return ThresholdSurface(surface, self._sizes)

    @property
    def hyperparameters(self) -> Group:
        members: list[Unknowns] = [h for effect in self.effects for h in effect.hyperparameters]
        if surface := self.threshold_surface:
            members += [*surface.surface.hyperparameters, surface]
        return Group(members)

    def at_stations(self, values: Values, xp: Namespace = NUMPY) -> BoundTail:
        """With the time covariates at their means. ``values`` may hold many draws."""
        own = {effect.name: effect.at_stations(values) for effect in self.station_effects}
        designs = tuple(columns.sites for columns in self.data.columns)
        return self.at_sites(values, designs, own, self.data.thresholds, xp)

    def at_sites(
        self,
        values: Values,
        designs: tuple[Array, ...],
        own: Values,
        thresholds: Array | None,
        xp: Namespace = NUMPY,
    ) -> BoundTail:
        """``own`` holds each station effect at these sites, by its name."""
        rows, linked = dict(zip(self._columns, designs, strict=True)), {}
        for role, link in self.links.items():
            if role in rows:
                linked[role] = values[link.linked_name] @ rows[role].T
            else:
                linked[role] = link.forward(xp.asarray(values[link.declared.name]), xp)[..., None]
        tail = BoundTail(self.terms.tail, self.links, linked, self.data.anchor.threshold)
        for effect in self.station_effects:
            tail = tail.shifted({effect.key: own[effect.name]})
        if thresholds is None:
            return tail
        size = self.terms.censoring.size(thresholds, xp) - self._sizes.mean
        if not self._follows_size:
            return tail.shifted({FACTOR: size})
        tail = tail.shifted({"scale": xp.asarray(values[SIZE_SLOPE])[..., None] * size})
        return BoundTail(tail.family, tail.links, tail.linked, thresholds)

    def time_shifts(self, values: Values, designs: tuple[Array | None, ...]) -> Values:
        """What the time covariates add to each linked value, on days with these designs."""
        return {
            self.terms.day_key(role): values[self.links[role].linked_name] @ design.T
            for role, design in zip(self._columns, designs, strict=True)
            if design is not None
        }

    def on_classes(self, values: Values) -> Values:
        """What time covariates and seasons add, on each class of the record's days."""
        shifts = self.time_shifts(values, tuple(columns.days for columns in self.data.columns))
        for effect in self.season_effects:
            shifts[effect.key] = shifts.get(effect.key, 0.0) + values[effect.name][self.data.season]
        return shifts

    def _mixed_shifts(self, values: Values, designs: Sequence[Array | None]) -> Values:
        shifts = {}
        for role, design in zip(self._columns, designs, strict=True):
            if design is not None:
                last = values[self.links[role].linked_name][..., -design.shape[-1] :]
                shifts[self.terms.day_key(role)] = (design @ last[..., None, :, None])[..., 0]
        return shifts

    def on_cells(self, values: Values) -> Values:
        """What the terms that vary by site and day add to that, on (class, station)."""
        return self._mixed_shifts(values, [columns.mixed for columns in self.data.columns])

    def on_days(self, values: Values) -> Values:
        """Both for each of the record's days: as a column, or on (day, station)."""
        common = {key: shift[:, None] for key, shift in self.on_classes(values).items()}
        shifts = added(common, self.on_cells(values))
        return {key: shift[self.terms.day_class] for key, shift in shifts.items()}

    def at(
        self, values: Values, sites: Sites, own: Values, days: Days | None, rng: np.random.Generator
    ) -> tuple[BoundTail, Values]:
        """The tail at any sites, and what ``days`` add to it there, on (..., day, site), beyond
        their ``time_shifts``. ``own`` holds each site's effects and threshold."""
        tail = self.at_sites(values, sites.designs.formulas, own, own.get(THRESHOLDS))
        if days is None:
            return tail, {}
        return tail, self._mixed_shifts(values, _mixed_designs(self.terms, sites, days))


@functools.lru_cache(maxsize=1)  # one posterior draw after another asks for the same
def _mixed_designs(terms: Terms, sites: Sites, days: Days) -> list[np.ndarray | None]:
    mixed = [regressors.mixed for regressors in terms.regressors.values()]
    return [each.at(sites.table, sites.station, days) if each else None for each in mixed]
