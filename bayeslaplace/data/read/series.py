"""What each file yields, before files are merged: one series per station."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from . import names
from .table import Table


@dataclass
class Series:
    """One station's values, at times counted in microseconds from 1970."""

    site: str
    times: np.ndarray
    values: np.ndarray
    unit: str | None = None


@dataclass
class Batch:
    """The series of one table or dataset, and what it says of its stations."""

    name: str
    series: list[Series]
    places: pd.DataFrame | None = None  # indexed by label
    ordered: bool = True  # whether the order of the stations was chosen, or is that of the rows
    calendar: str | None = None  # None is the ordinary one
    credit: str | None = None
    blanks: Counter[str] = field(default_factory=Counter)


def split_by_site(
    labels: list[str], codes: np.ndarray, times: np.ndarray, values: np.ndarray, unit: str | None
) -> list[Series]:
    """Series from parallel arrays, in which `codes` index `labels`."""
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(codes, minlength=len(labels)))[:-1])
    return [
        Series(label, times[own], values[own], unit)
        for label, own in zip(labels, rows, strict=False)
    ]


def site_codes(table: Table, column: int) -> tuple[np.ndarray, list[str]]:
    """The distinct labels in a column, and each row's place among them."""
    text = table.text(column)
    if (blank := text == "").any():
        raise ValueError(
            f"{table.where(column, blank)} names no station. Fill it in. If the station is called "
            "NA and pandas read the file, read it again with keep_default_na=False."
        )
    codes, spellings = pd.factorize(text)
    merged, labels = pd.factorize(pd.Index([names.label(spelling) for spelling in spellings]))
    return merged.astype("i4")[codes], list(labels)
