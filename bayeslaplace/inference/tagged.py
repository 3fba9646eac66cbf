"""Attributes and labels as JSON that keeps their types. Any other kind of object becomes text."""

import datetime
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd


def to_tagged(value: Any) -> Any:
    """JSON's own scalars stand for themselves; the rest is a list that starts with its kind."""
    if isinstance(value, np.generic):
        return ["scalar", to_tagged(np.asarray(value))]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray):
        flat = value.ravel()
        items = flat.astype("i8") if flat.dtype.kind in "mM" else flat
        if flat.dtype.kind in "fc":  # long doubles have no Python type
            items = flat.astype(float if flat.dtype.kind == "f" else complex)
        dtype = "T" if flat.dtype.kind == "T" else flat.dtype.str
        return ["array", dtype, to_tagged(value.shape), to_tagged(items.tolist())]
    for kind, (python_type, parts, _) in _KINDS.items():
        if isinstance(value, python_type):
            return [kind, *map(to_tagged, parts(value))]
    return str(value)


def from_tagged(tagged: Any) -> Any:
    if not isinstance(tagged, list):
        return tagged
    kind = tagged[0]
    parts = [from_tagged(part) for part in tagged[1:]]
    if kind == "scalar":
        return parts[0][()]
    return _array(*parts) if kind == "array" else _KINDS[kind][2](*parts)


def _array(dtype: str, shape: tuple[int, ...], items: list) -> np.ndarray:
    flat = np.fromiter(items, object, len(items))
    if np.dtype(dtype).kind in "mM":
        flat = flat.astype("i8")
    return flat.astype(dtype).reshape(shape)


def _categorical(codes: np.ndarray, categories: np.ndarray, ordered: bool) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(list(categories)), ordered)


# Each kind's type, how to take it apart, and how to put it together. Subclasses come first.
_KINDS: dict[str, tuple[Any, Callable, Callable]] = {
    "list": (list, list, lambda *items: list(items)),
    "tuple": (tuple, list, lambda *items: items),
    "dict": (Mapping, lambda value: value.items(), lambda *pairs: dict(pairs)),
    "bytes": (bytes, lambda value: [value.hex()], bytes.fromhex),
    "complex": (complex, lambda value: [value.real, value.imag], complex),
    "missing": (type(pd.NA), lambda _: [], lambda: pd.NA),
    "time": (datetime.datetime, lambda value: [value.isoformat()], pd.Timestamp),
    "date": (datetime.date, lambda value: [value.isoformat()], datetime.date.fromisoformat),
    "interval": (pd.Interval, lambda value: [value.left, value.right, value.closed], pd.Interval),
    "categorical": (
        pd.Categorical,
        lambda value: [value.codes, value.categories.to_numpy(), bool(value.ordered)],
        _categorical,
    ),
}
