"""Any Dataset as a NetCDF group that comes back the same, whatever its names and attributes.

NetCDF forbids some names and acts on some attributes, such as ``scale_factor``. So a group's
attribute ``bayeslaplace_layout`` holds the true names, types, attributes and text, as JSON. The
group itself holds the numbers, and for other programs a plain-text copy of the rest.
"""

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from .tagged import from_tagged, to_tagged

_LAYOUT = "bayeslaplace_layout"
_ACTED_ON = re.compile(
    "scale_factor|add_offset|missing_value|valid_.*|coordinates|bounds|calendar|dtype|bayeslaplace.*"
)
_STEPS = {"D": "days", "s": "seconds", "us": "microseconds", "ns": "nanoseconds"}
_MODEL_TIME = "microseconds since 2000-01-01"
_LARGE = 1000


def encode(dataset: xr.Dataset) -> xr.Dataset:
    """What to write. Open it again with ``decode_cf=False``."""
    safe = _safe_names([*dataset.dims, *dataset.variables])
    variables, entries = {}, {}
    for name, variable in dataset.variables.items():
        values, attrs, recipe = _encoded_variable(variable)
        is_large = values.size > _LARGE and values.dtype.kind != "U"
        variables[safe[name]] = xr.Variable(
            [safe[dim] for dim in variable.dims],
            values,
            _inert_attrs(variable.attrs) | attrs,
            {"zlib": True, "complevel": 1} if is_large else {},
        )
        about = {"name": name, "dims": variable.dims, "attrs": variable.attrs}
        entries[safe[name]] = {key: to_tagged(item) for key, item in about.items()} | recipe
    coords = [safe[name] for name in dataset.coords]
    layout = {"variables": entries, "coords": coords, "attrs": to_tagged(dataset.attrs)}
    attrs = _inert_attrs(dataset.attrs) | {_LAYOUT: json.dumps(layout)}
    return xr.Dataset(variables, attrs=attrs).set_coords(coords)


def decode(stored: xr.Dataset) -> xr.Dataset:
    layout = json.loads(stored.attrs[_LAYOUT])
    data: dict[Hashable, tuple] = {}
    coords: dict[Hashable, tuple] = {}
    for key, entry in layout["variables"].items():
        name, dims, attrs = (from_tagged(entry[part]) for part in ("name", "dims", "attrs"))
        values = _decoded_values(stored[key].to_numpy(), entry)
        (coords if key in layout["coords"] else data)[name] = dims, values, attrs
    return xr.Dataset(data, coords, from_tagged(layout["attrs"]))


def _plain_name(name: Hashable) -> str:
    plain = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    return (plain if plain[:1].isalpha() else f"v{plain}")[:100]


def _safe_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """Distinct names that NetCDF takes. Plain names stay as they are, so they choose first."""
    wanted = {name: _plain_name(name) for name in names}
    safe: dict[Hashable, str] = {}
    for name in sorted(wanted, key=lambda name: wanted[name] != name):
        candidate = wanted[name]
        while candidate in safe.values():
            candidate = f"{candidate}_{len(safe)}"
        safe[name] = candidate
    return safe


def _inert_attrs(attrs: Mapping) -> dict[str, Any]:
    """The attributes that cannot change how another program reads the numbers."""

    def is_plain(key: str, value: object) -> bool:
        if isinstance(value, str):
            return value.isprintable() and not (key == "units" and "since" in value)
        return isinstance(value, float) or (type(value) is int and abs(value) < 2**63)

    return {
        key: str(value) if isinstance(value, str) else value
        for key, value in attrs.items()
        if isinstance(key, str) and re.fullmatch("[a-z][a-z0-9_]{0,99}", key)
        if not _ACTED_ON.fullmatch(key) and is_plain(key, value)
    }


def _encoded_variable(variable: xr.Variable) -> tuple[np.ndarray, dict[str, str], dict[str, Any]]:
    """An array that NetCDF takes, the attributes that explain it, and how to restore it."""
    values = variable.to_numpy()
    if isinstance(variable.dtype, pd.CategoricalDtype):
        return _as_text(values), {}, {"values": to_tagged(pd.Categorical(variable.data))}
    kind = values.dtype.kind
    recipe = {"dtype": values.dtype.str}
    if kind in "iu" or values.dtype in (np.float32, np.float64):
        return values, {}, recipe
    if kind == "b":
        return values.astype("i1"), {"dtype": "bool"}, recipe
    if kind == "M":
        known = values[~np.isnat(values)]
        step = next(step for step in _STEPS if (known.astype(f"M8[{step}]") == known).all())
        attrs = {"units": f"{_STEPS[step]} since 1970-01-01", "calendar": "proleptic_gregorian"}
        return values.astype(f"M8[{step}]").astype("i8"), attrs, recipe | {"step": step}
    if values.size and all(isinstance(value, cftime.datetime) for value in values.flat):
        first = values.flat[0]
        rules = {"calendar": first.calendar, "has_year_zero": first.has_year_zero}
        numbers = np.asarray(cftime.date2num(values, _MODEL_TIME, **rules), "i8")
        return numbers, {"units": _MODEL_TIME, "calendar": first.calendar}, {"cftime": rules}
    return _as_text(values), {}, {"values": to_tagged(values)}


def _as_text(values: np.ndarray) -> np.ndarray:
    texts = ["".join(filter(str.isprintable, str(value))) for value in values.flat]
    return np.array(texts, str).reshape(values.shape)


def _decoded_values(stored: np.ndarray, recipe: dict[str, Any]) -> Any:
    if "values" in recipe:
        return from_tagged(recipe["values"])
    if "cftime" in recipe:
        return cftime.num2date(stored, _MODEL_TIME, **recipe["cftime"])
    if "step" in recipe:
        stored = stored.astype(f"M8[{recipe['step']}]")
    return stored.astype(recipe["dtype"], copy=False)
