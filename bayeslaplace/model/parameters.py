"""How a tail, a correlation or a field declares one of its parameters."""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import pymc as pm

from ..maths.namespace import NUMPY, Array, Namespace, Operand
from .priors import Setting, check_setting
from .unknowns import Scalar


@dataclass(frozen=True)
class Parameter:
    """One parameter of a tail, a correlation or a field of your own.

    It is estimated on a linked scale: log(value − lower) with a lower bound, the logit between
    two bounds, and the value itself with none. The default prior is normal on that scale.

    Parameters
    ----------
    name
        Its name in the posterior.
    setting
        What the user chose: None for the default prior, a number that fixes it, or a prior. For
        a tail it may be a formula for the linked scale.
    typical
        The median of the default prior, where the search for the estimate starts.
    spread
        The default prior's standard deviation on the linked scale.
    lower, upper
        Its bounds, if it has any. An upper bound needs a lower one.

    Examples
    --------
    >>> import bayeslaplace as bl
    >>> bl.Parameter("degrees_of_freedom", typical=8, lower=2).name
    'degrees_of_freedom'
    """

    name: str
    setting: Setting | str = None
    _: KW_ONLY
    typical: Operand
    spread: float = 1.0
    lower: float | None = None
    upper: float | None = None


class Link:
    """A declared parameter's linked scale, and how its coordinates relate to that scale.

    A tail's coefficients have the coordinates ``gain`` × (linked − typical) − ``offset``.
    """

    least = -math.inf  # a bound for settings, where the link has none
    default: Setting = None  # a prior to use in place of the normal one
    keeps_effects_apart = False  # the tail then gets site effects under "<role>_effect"

    def __init__(self, declared: Parameter) -> None:
        self.declared, self.lower, self.upper = declared, declared.lower, declared.upper
        if self.lower is None and self.upper is not None:
            raise ValueError(f"{declared.name} has an upper bound, so it needs a lower one too.")

    @property
    def word(self) -> str:
        """What the linked scale adds to the name."""
        return "" if self.lower is None else "log" if self.upper is None else "logit"

    @property
    def linked_name(self) -> str:
        family, _, rest = self.declared.name.partition("_")
        return "_".join(filter(None, [family, self.word, rest] if rest else [self.word, family]))

    def check(self, name: str) -> None:
        if not isinstance(self.declared.setting, str):
            lower = self.least if self.lower is None else self.lower
            upper = math.inf if self.upper is None else self.upper
            check_setting(name, self.declared.setting, lower, upper)

    def forward(self, value: Operand, xp: Namespace = NUMPY) -> Array:
        if self.lower is None:
            return xp.asarray(value)
        above = value - self.lower
        return xp.log(above if self.upper is None else above / (self.upper - value))

    def inverse(self, linked: Array, xp: Namespace = NUMPY) -> Array:
        if self.lower is None:
            return linked
        if self.upper is None:
            return self.lower + xp.exp(linked)
        return self.lower + (self.upper - self.lower) * xp.sigmoid(linked)

    def gain(self, typical_shape: Operand) -> Operand:
        return 1.0

    def offset(self, xp: Namespace) -> Operand:
        return 0.0

    def is_regular(self, value: float) -> bool:
        """Whether a maximum-likelihood estimate of this value has a standard error."""
        return True

    @property
    def effect_spread(self) -> float:
        """How far stations or seasons may differ on the linked scale, by default."""
        return 1.0 if self.word == "logit" else 0.2

    def effect_prior(self, name: str) -> Array:
        """The default prior of an effect's standard deviation."""
        return pm.HalfNormal(name, self.effect_spread)

    def scalar(self, origin: Callable[[Namespace], Operand] | None = None) -> Scalar:
        """The parameter as one number, whose coordinate is the linked value less ``origin``."""
        declared = self.declared
        if isinstance(declared.setting, str):
            raise ValueError(f"{declared.name} takes a number or a prior, and no formula.")
        zero = origin or (lambda _: 0.0)
        return Scalar(
            declared.name,
            self.default if declared.setting is None else declared.setting,
            lambda c, _, xp: self.inverse(c + zero(xp), xp),
            lambda v, _, xp: self.forward(v, xp) - zero(xp),
            0.0 if origin else float(self.forward(declared.typical)),
            declared.spread,
        )


def link_of(declared: Parameter | Link) -> Link:
    """The package's own components may declare a parameter with a link of their own."""
    if not isinstance(declared, Parameter | Link):
        raise TypeError(f"A component declares each parameter as a bl.Parameter; got {declared!r}.")
    return declared if isinstance(declared, Link) else Link(declared)
