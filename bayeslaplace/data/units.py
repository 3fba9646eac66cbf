"""Telling a unit from other text, and one unit from another. Only tenths are ever converted."""

import re

from ..messages import listed

_SPELLINGS = {
    "m/s": "m/s ms-1 m/sec mps meterspersecond metrespersecond meterpersecond "
    "metrepersecond meterpersekund",
    "km/h": "km/h kmh-1 kmh kph km/u km/hr",
    "knots": "kt kts kn knot knots",
    "mph": "mph mi/h mp/h",
    "mm": "mm mm/d mm/day mmd-1 mmday-1 millimeter millimeters millimetre millimetres",
    "m": "m meter meters metre metres",
    "km": "km kilometer kilometers kilometre kilometres",
    "degC": "°c degc celsius degreecelsius degreescelsius gradencelsius",
    "degF": "°f degf fahrenheit",
    "degrees": "° deg degree degrees °n °e degreesnorth degreeseast",
    "m3/s": "m3/s m³/s m3s-1 cumecs",
    "ft3/s": "ft3/s ft³/s ft3s-1 cfs",
    "inch": "inch inches",
    "hour": "hour hours uur",
    "%": "% percent procenten",
}
_KNOWN = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}
_KNOWN |= {word.lower(): word for word in ("cm", "ft", "Pa", "hPa", "kelvin")}
_DIMENSIONS = {
    "speed": ("m/s", "km/h", "knots", "mph"),
    "length": ("mm", "cm", "m", "km", "ft", "inch"),
    "temperature": ("degC", "degF", "kelvin"),
    "flow": ("m3/s", "ft3/s"),
    "pressure": ("Pa", "hPa"),
}
_SCALE = (
    r"(?:0[.,](?P<zeros>0*)1(?!\d)|1/1(?P<tens>0+)(?:th)?|(?P<word>tenth|hundredth|tiende)s?)"
    r"\s*(?:of\s+)?(?:an?\s+)?"
)
_HINT = re.compile(
    r"(?<![\d.,])0[.,]0*1 ?[a-z°]|tenths|\b1/10|[ )][x×] ?10+\b|\* ?10+\b|scale.(factor|0[.,])",
    re.IGNORECASE,
)
_STATED = re.compile(
    rf"(?:\bin\s+(?:units\s+of\s+)?|[(\[]\s*(?!in\b))(?P<scale>{_SCALE})?"
    r'(?=(?P<rest>[^),;\]\n"]+))',
    re.IGNORECASE,
)


def plain_unit(text: str) -> str:
    """One spelling for each unit we know, such as `m/s` for `m s**-1`."""
    return _KNOWN.get(_squeezed(text), text.strip())


def is_unit(text: str) -> bool:
    """Whether `text` is a unit we know, or a tenth of one."""
    divisor, unit = split_scale(text)
    return _squeezed(unit or "") in _KNOWN or (
        divisor > 1 and bool(re.fullmatch(r"\w+/\w+", unit or ""))
    )


def hints_at_scale(text: str) -> bool:
    """Whether a description may mean, in any wording, that values are multiplied by ten."""
    return bool(_HINT.search(text))


def split_scale(unit: str | None) -> tuple[int, str | None]:
    """`0.1 mm` or `tenths of mm` as 10 and `mm`: what to divide by, and the unit that leaves."""
    if not (match := re.fullmatch(rf"{_SCALE}(?P<unit>.+)", unit or "", re.IGNORECASE)):
        return 1, unit
    if match["word"]:
        return (100 if match["word"].lower() == "hundredth" else 10), match["unit"]
    return 10 ** (len(match["tens"]) if match["tens"] else len(match["zeros"]) + 1), match["unit"]


def unit_in(text: str) -> str | None:
    """The first unit that a description states, as in `rain in 0.1 mm` or `gust (m/s)`."""
    for match in _STATED.finditer(text):
        words = match["rest"].split()
        if re.search("resolution|precision|accuracy|steps|increments", " ".join(words[:2])):
            continue
        known = (_KNOWN.get(_squeezed(" ".join(words[:n]))) for n in (3, 2, 1))
        unit = next(filter(None, known), None)
        if unit is None and text[: match.start() + 3].endswith("(in "):
            unit = " ".join(words)  # "(in J/cm2)" can be nothing but a unit
        if match["scale"] and words:
            divisor = split_scale(f"{match['scale']} unit")[0]
            return f"{1 / divisor:g} {unit or words[0]}"
        if unit:
            return unit
    return None


def short_unit(text: str) -> str:
    """A unit as it is written, unless it is spelled out: `millimetres` becomes `mm`."""
    return plain_unit(text) if re.fullmatch(r"[A-Za-z ]{9,}", text) else text


def dimension(unit: str | None) -> str | None:
    """What a known unit measures, so that knots and m/s are alike."""
    plain = _KNOWN.get(_squeezed(split_scale(unit)[1] or ""))
    return next((name for name, units in _DIMENSIONS.items() if plain in units), plain)


def common_unit(stated: dict[str, str]) -> str | None:
    """The one unit among those stated, each mapped to where it was found."""
    if len({plain_unit(unit) for unit in stated}) > 1:
        units = listed(f"{unit} ({place})" for unit, place in stated.items())
        raise ValueError(f"The records are in different units: {units}. Convert them to one.")
    return next(iter(stated), None)


def _squeezed(text: str) -> str:
    return re.sub(r"[\s*^_.]", "", text.casefold().replace("⁻¹", "-1"))
