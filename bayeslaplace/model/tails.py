"""What every marginal tail must say of itself, and the options that all tails share."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from ..maths.namespace import NUMPY, Array, ArrayT, Namespace, Operand
from ..maths.tails import Tail
from ..messages import listed
from .component import Component
from .effects import hyperparameter_names
from .formula import parse
from .inputs import Inputs
from .parameters import Link, Parameter, link_of
from .priors import Setting, check_setting, is_fixed
from .unknowns import Values

OWN = "own"
FACTOR = "log_factor"  # among a tail's linked values: the log of a factor on all its levels
SHIFT = "level_shift"  # among them too: what is then added to all its levels
CEILING = "ceiling"  # among them too: the most extreme level there is


@dataclass(frozen=True)
class Anchor(Inputs):
    """A typical station's threshold, its chance of being exceeded, and the mean excess over it."""

    threshold: Operand
    rate: Operand
    mean_excess: Operand


@dataclass(frozen=True)
class TailFamily(Component):
    """A parametric distribution above a threshold; below it the records speak for themselves.

    For a tail of your own, subclass this as a frozen dataclass and write its four methods.

    Parameters
    ----------
    scale
        A formula for the log scale, in covariates that are coordinates of the data. It may also
        use coordinates on ``time``, ``year`` and ``harmonics(n)``.
    resolution
        The rounding step of the records. ``"auto"`` detects it per station; 0 means exact.
    above
        The threshold. By default it is the Model's quantile of all records together. ``"own"``
        takes that quantile of each station's own records. A number, or one per station by label,
        is in the data's units.
    shape
        A number fixes the shape, a prior replaces the default, and a formula lets it vary.
    coefficients
        Numbers or priors for terms of the scale, by name and in the covariates' own units.
    site_effects
        Give each station an effect: a Gaussian process plus a local exposure. True does so for
        the scale, and for the rate if the tail has one. A list names the parameters.
    shape_effects
        The same for the shape.
    season_effects
        Give each season (one winter, or one year) an independent effect, as for ``site_effects``.
    effect_priors
        Numbers or priors for those effects' spreads and range, by their posterior names.
    """

    scale: str = "1"
    resolution: float | str = "auto"
    _: KW_ONLY
    above: float | str | Mapping[str, float] | None = None
    shape: Setting | str = None
    coefficients: Mapping[str, Setting] = field(default_factory=dict)
    site_effects: bool | Sequence[str] = False
    shape_effects: bool = False
    season_effects: bool | Sequence[str] = False
    effect_priors: Mapping[str, Setting] = field(default_factory=dict)

    fits_peaks: ClassVar[bool] = False  # to the peaks of events, rather than to days

    def __post_init__(self) -> None:
        object.__setattr__(self, "above", _checked_threshold(by_label(self.above)))
        if self.resolution != "auto" and not (
            is_fixed(self.resolution) and 0 <= float(self.resolution) < np.inf
        ):
            raise ValueError(f'resolution must be "auto", 0 or a step; got {self.resolution!r}.')
        parse(self.scale)
        links = links_of(self)
        for role, link in links.items():
            link.check(role)
            if isinstance(link.declared.setting, str):
                parse(link.declared.setting)
        if self.shape is not None and "shape" not in links:
            raise ValueError(f"{type(self).__name__} has no shape: leave out shape=.")
        for term, setting in self.coefficients.items():
            check_setting(term, setting)
        for option in ("site_effects", "season_effects"):
            if isinstance(chosen := getattr(self, option), np.bool_):
                object.__setattr__(self, option, bool(chosen))
            roles_with(self, option)
        allowed = self._hyperparameter_names()
        for name, setting in self.effect_priors.items():
            if name not in allowed:
                raise ValueError(f"effect_priors takes {listed(allowed, 30)}; got {name!r}.")
            check_setting(name, setting, 0)
        super().__post_init__()

    def _hyperparameter_names(self) -> list[str]:
        return hyperparameter_names(list(links_of(self)))

    @abstractmethod
    def parameters(self, anchor: Anchor) -> Mapping[str, Parameter | Link]:
        """The parameters by role. ``anchor`` has the ``threshold``, the ``rate`` at which it is
        exceeded and the ``mean_excess``, from which to make typical values.

        The role ``"scale"`` is required, with ``self.scale`` as its setting and a lower bound of
        0. It must stretch the distribution about 0, or, in a tail that also has the role
        ``"rate"``, about the threshold. ``"shape"`` and any other roles are optional.
        """

    @abstractmethod
    def log_survival(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        """log P(Z > z), given ``values`` by role, and the ``"threshold"``.

        ``xp`` has the functions of NumPy or of PyTensor, so one formula serves both.
        """

    @abstractmethod
    def log_density(self, z: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        """The log of the density at z."""

    @abstractmethod
    def level(self, log_survival: ArrayT, values: Values, xp: Namespace) -> ArrayT:
        """The inverse of ``log_survival``."""


def by_label(setting: Any) -> Any:
    """One value per station as a dict, from any of the forms that hold one."""
    if isinstance(setting, xr.DataArray):
        setting = setting.to_series() if setting.ndim else float(setting)
    if isinstance(setting, Mapping | pd.Series):
        return {str(label): value for label, value in setting.items()}
    return setting


def _checked_threshold(above: Any) -> Any:
    levels = list(above.values()) if isinstance(above, dict) else [above]
    is_named = above is None or (isinstance(above, str) and above == OWN)
    if not (is_named or all(is_fixed(level) and np.isfinite(level) for level in levels)):
        raise ValueError(
            "above must be one number in the data's units, one for each station by label, or "
            f'"own"; got {above!r}.'
        )
    return above


def links_of(tail: TailFamily, anchor: Anchor | None = None) -> dict[str, Link]:
    """Without an anchor, all is right but the typical values."""
    declared = tail.parameters(anchor or Anchor(1.0, 0.025, 1.0))
    links = {role: link_of(parameter) for role, parameter in declared.items()}
    if "scale" not in links or (links["scale"].lower, links["scale"].upper) != (0, None):
        raise ValueError(
            f'{type(tail).__name__}.parameters needs the role "scale": a bl.Parameter with '
            "self.scale as its setting, and lower=0."
        )
    return links


def roles_with(tail: TailFamily, option: str) -> list[str]:
    """The parameters that have ``"site_effects"`` or ``"season_effects"``, the scale first."""
    roles, chosen = sorted(links_of(tail), key=lambda role: role != "scale"), getattr(tail, option)
    if isinstance(chosen, int | None):
        chosen = [role for role in ("scale", "rate") if chosen and role in roles]
    named = {chosen} if isinstance(chosen, str) else set(chosen)
    named |= {"shape"} if option == "site_effects" and tail.shape_effects else set()
    if unknown := named - set(roles):
        raise ValueError(
            f"{type(tail).__name__} has no {listed(sorted(map(str, unknown)))} to give effects "
            f"to. Its parameters are {listed(roles)}."
        )
    return [role for role in roles if role in named]


def added(values: Values, shifts: Values) -> Values:
    """Their sum key by key. What one of them lacks counts as 0."""
    return values | {key: values.get(key, 0.0) + shift for key, shift in shifts.items()}


def unmoved(z: ArrayT, moves: Values, xp: Namespace = NUMPY) -> ArrayT:
    """Levels with any shift and factor among ``moves`` taken out."""
    z = z - moves[SHIFT] if SHIFT in moves else z
    return z * xp.exp(-moves[FACTOR]) if FACTOR in moves else z


@dataclass(frozen=True)
class BoundTail(Tail):
    """A family at some sites or cells, with each role on its linked scale."""

    family: TailFamily
    links: Mapping[str, Link]
    linked: Values
    threshold: Operand

    def shifted(self, shifts: Values) -> "BoundTail":
        return BoundTail(self.family, self.links, added(self.linked, shifts), self.threshold)

    def taken(self, sites: Array, like: Array) -> "BoundTail":
        """At the given positions among sites, of which ``like`` holds a zero each."""
        linked = {key: (value + like)[sites] for key, value in self.linked.items()}
        return BoundTail(self.family, self.links, linked, (self.threshold + like)[sites])

    def values(self, xp: Namespace = NUMPY) -> Values:
        natural = {role: link.inverse(self.linked[role], xp) for role, link in self.links.items()}
        return self.linked | natural | {"threshold": self.threshold}

    def log_survival(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        return self.family.log_survival(unmoved(z, self.linked, xp), self.values(xp), xp)

    def log_density(self, z: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        density = self.family.log_density(unmoved(z, self.linked, xp), self.values(xp), xp)
        return density - self.linked.get(FACTOR, 0.0)

    def level(self, log_survival: ArrayT, xp: Namespace = NUMPY) -> ArrayT:
        level = self.family.level(log_survival, self.values(xp), xp)
        level = level * xp.exp(self.linked[FACTOR]) if FACTOR in self.linked else level
        return level + self.linked[SHIFT] if SHIFT in self.linked else level
