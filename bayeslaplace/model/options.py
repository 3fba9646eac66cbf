"""Everything that a user chose for a model, checked, and as plain data for a file."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..maths.censored import KINDS
from .correlations import CorrelationFamily, Exponential, Matern, Stable
from .fields import FIELDS, SMALLEST_STORM_SHAPE
from .priors import SavedPrior, Setting, check_setting, describe, is_fixed
from .tails import ParetoTail, TailFamily, WeibullTail


@dataclass(frozen=True)
class Options:
    """The arguments of ``Model`` after the data."""

    margins: TailFamily
    correlation: CorrelationFamily
    threshold: float | Mapping[str, float]
    field: str
    inference: str
    adjust: bool
    exceedance: str
    exceedance_site: str | None
    storm_shape: Setting
    records_per_year: float | None
    block_days: int

    def __post_init__(self) -> None:
        if not isinstance(self.margins, TailFamily):
            raise TypeError(
                f"margins must be bl.WeibullTail() or bl.ParetoTail(); got {self.margins!r}."
            )
        if not isinstance(self.correlation, CorrelationFamily):
            raise TypeError(
                "correlation must be bl.Exponential(), bl.Stable() or bl.Matern(); "
                f"got {self.correlation!r}."
            )
        choices = {"field": tuple(FIELDS), "inference": ("two-stage", "joint"), "exceedance": KINDS}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                raise ValueError(f"{name} must be one of {allowed}; got {getattr(self, name)!r}.")
        for level in (
            self.threshold.values() if isinstance(self.threshold, Mapping) else [self.threshold]
        ):
            if not (is_fixed(level) and 0 < level < 1):
                raise ValueError(
                    f"threshold is a quantile level between 0 and 1, such as 0.975; got {level!r}. "
                    "For a threshold in the data's units, use bl.WeibullTail(above=...)."
                )
        check_setting("storm_shape", self.storm_shape, SMALLEST_STORM_SHAPE)
        for name in ("records_per_year", "block_days"):
            value = getattr(self, name)
            if (value is not None or name == "block_days") and not (
                is_fixed(value) and 1 <= value <= 366
            ):
                raise ValueError(f"{name} must be a number from 1 to 366; got {value!r}.")
        self._check_combinations()

    def _check_combinations(self) -> None:
        is_joint, is_gamma = self.inference == "joint", self.field == "gamma"
        refusals = {
            'storm_shape= belongs to field="gamma".': self.storm_shape is not None and not is_gamma,
            'field="gamma" needs inference="two-stage".': is_gamma and is_joint,
            'With field="gamma" the sum has no fixed threshold: choose another exceedance set.': (
                is_gamma and self.exceedance == "sum"
            ),
            'inference="joint" censors each value at the tail\'s threshold, so it takes no other '
            "exceedance set and no threshold per station.": (
                is_joint and (self.exceedance != "max" or isinstance(self.threshold, Mapping))
            ),
        }
        for message, applies in refusals.items():
            if applies:
                raise ValueError(message)


_CLASSES = {c.__name__: c for c in (Options, WeibullTail, ParetoTail, Exponential, Stable, Matern)}


def to_plain(value: Any, name_prior: Callable[[Any], str] = describe) -> Any:
    """Options as numbers, text and dictionaries. A prior becomes its description."""
    if type(value).__name__ in _CLASSES:
        fields = {f.name: getattr(value, f.name) for f in dataclasses.fields(value)}
        return {"class": type(value).__name__, "arguments": to_plain(fields, name_prior)["items"]}
    if isinstance(value, Mapping):
        return {"items": {str(key): to_plain(item, name_prior) for key, item in value.items()}}
    if value is None or isinstance(value, str | bool | int):
        return value
    return float(value) if is_fixed(value) else {"prior": name_prior(value)}


def from_plain(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "class" in value:
        return _CLASSES[value["class"]](**from_plain({"items": value["arguments"]}))
    if "items" in value:
        return {key: from_plain(item) for key, item in value["items"].items()}
    return SavedPrior(value["prior"])


def as_code(value: Any) -> str:
    """A tail or a correlation as the call that makes it, without its defaults."""
    defaults, arguments = type(value)(), []
    for field in dataclasses.fields(value):
        setting = to_plain(getattr(value, field.name))
        if setting != to_plain(getattr(defaults, field.name)):
            arguments.append(f"{field.name}={_plain_text(setting)}")
    return f"{type(value).__name__}({', '.join(arguments)})"


def _plain_text(value: Any) -> str:
    if not isinstance(value, dict):
        return repr(value)
    if "prior" in value:
        return value["prior"]
    return "{" + ", ".join(f"{k!r}: {_plain_text(v)}" for k, v in value["items"].items()) + "}"
