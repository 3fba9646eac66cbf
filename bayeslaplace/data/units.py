"""Telling a unit from other text, and one unit from another. Records are never converted."""

import re

from ..messages import listed

_SPELLINGS = {
    "m/s": "m/s ms-1 m/sec mps meterspersecond metrespersecond",
    "km/h": "km/h kmh-1 kmh kph km/u km/hr",
    "knots": "kt kts kn knot knots",
    "mph": "mph mi/h",
    "mm": "mm mm/d mm/day mmd-1 mmday-1",
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "degC": "°c degc celsius degreecelsius degreescelsius",
    "degF": "°f degf fahrenheit",
    "degrees": "° deg degree degrees °n °e degreesnorth degreeseast",
}
_KNOWN = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_KNOWN |= {word: word for word in ("cm", "ft", "inch", "pa", "hpa", "kelvin", "m3/s", "%")}


def plain_unit(text: str) -> str:
    """One spelling for each unit we know, such as `m/s` for `m s**-1`."""
    return _KNOWN.get(_squeezed(text), text.strip())


def is_unit(text: str) -> bool:
    """Whether `text` is a unit we know, or a tenth of one."""
    return _squeezed(re.sub(r"^0[.,]0*1", "", text)) in _KNOWN


def common_unit(stated: dict[str, str]) -> str | None:
    """The one unit among those stated, each mapped to where it was found."""
    if len({plain_unit(unit) for unit in stated}) > 1:
        found = listed(f"{unit} ({place})" for unit, place in stated.items())
        raise ValueError(f"The records are in different units: {found}. Convert them to one.")
    return next(iter(stated), None)


def _squeezed(text: str) -> str:
    return re.sub(r"[\s*^_.]", "", text.casefold().replace("⁻¹", "-1"))
