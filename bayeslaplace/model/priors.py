"""What a user may give for a parameter: nothing, a number, or a prior."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np
import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pymc.printing import str_for_dist
from pytensor.graph import Variable
from pytensor.tensor.random.op import RandomVariable

from ..blocks.lock import pytensor_lock
from ..maths.namespace import Array

type Setting = float | Variable | Callable[[str], Variable] | SavedPrior | None


@dataclass(frozen=True)
class SavedPrior:
    """A prior of a loaded fit. A file holds its description, and no code."""

    text: str


def is_fixed(setting: Any) -> TypeGuard[float]:
    return isinstance(setting, numbers.Real)


def is_prior(setting: Any) -> bool:
    return isinstance(setting, Variable | SavedPrior) or callable(setting)


def check_setting(name: str, setting: Any, lower: float = -np.inf, upper: float = np.inf) -> None:
    """Refuse anything but None, a number in (lower, upper], or a prior that stays there."""
    span = f"above {lower:g}" + (f" and at most {upper:g}" if upper < np.inf else "")
    if is_fixed(setting):
        if isinstance(setting, bool) or not (lower < setting <= upper and np.isfinite(setting)):
            raise ValueError(f"{name} must be a number {span}; got {setting}.")
    elif isinstance(setting, Variable):
        op = setting.owner.op if setting.owner else None
        if not isinstance(op, RandomVariable | pm.SymbolicRandomVariable) or setting.ndim:
            raise ValueError(f"A prior for {name} must be one scalar, like pm.Normal.dist(0, 1).")
        with pytensor_lock:
            draws = pm.draw(change_dist_size(setting, 2000), random_seed=0, mode="FAST_COMPILE")
        if np.mean((draws < lower) | (draws > upper)) > 0.002:
            raise ValueError(
                f"{name} must lie {span}, and its prior does not. Choose a distribution on that "
                "range, or wrap it in pm.Truncated.dist."
            )
    elif not (setting is None or is_prior(setting)):
        raise TypeError(
            f"{name} must be a number, or a prior such as pm.LogNormal.dist(0, 1); got {setting!r}."
        )


def variable(name: str, setting: Setting) -> Array:
    """Put a prior into the current PyMC model under this name."""
    if isinstance(setting, SavedPrior):
        raise ValueError(
            f"The saved fit keeps only a description of its prior for {name} ({setting.text}). "
            "To fit again, build the Model anew with that prior."
        )
    if isinstance(setting, Variable):
        return pm.modelcontext(None).register_rv(change_dist_size(setting, ()), name)
    assert callable(setting)
    return setting(name)


def describe(setting: Setting) -> str:
    if isinstance(setting, SavedPrior):
        return setting.text
    if isinstance(setting, Variable):
        return str_for_dist(setting).split("~")[-1].strip()
    return getattr(setting, "__name__", repr(setting))


class _Softplus(pm.distributions.transforms.LogExpM1):
    name = "softplus"  # PyMC cannot take a transform off again if its name has an underscore


# On the log scale such posteriors are skewed, which slows NUTS and spoils method="map".
LINEAR_BUT_NEAR_ZERO = _Softplus()


def positive_spread(name: str, mean: float) -> Array:
    """A prior for a spread that is never quite 0. The sampler's scale bends below 1."""
    return pm.Gamma(name, 2.0, 2 / mean, default_transform=LINEAR_BUT_NEAR_ZERO)
