"""What each file yields, before files are merged: one series per station."""

import dataclasses
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from . import names
from .table import Table


class LacksVariable(ValueError):
    """A file does not hold the chosen variable, which others of the same source may."""


@dataclass
class Series:
    """One station's values, at times counted in microseconds from 1970."""

    site: str
    times: np.ndarray
    values: np.ndarray
    unit: str | None = None
    bounds: np.ndarray | None = None  # the floor of each calm record: see `calm`

    def take(self, rows: np.ndarray | int, site: str) -> "Series":
        bounds = None if self.bounds is None else self.bounds[rows]
        return dataclasses.replace(
            self, site=site, times=self.times[rows], values=self.values[rows], bounds=bounds
        )


@dataclass
class Batch:
    """The series of one table or dataset, and what it says of its stations."""

    name: str
    series: list[Series]
    places: pd.DataFrame | None = None  # indexed by label; a station that moved has several rows
    ordered: bool = True  # whether the order of the stations was chosen, or is that of the rows
    calendar: str | None = None  # None is the ordinary one
    credit: str | None = None
    variable: str | None = None  # of a dataset
    varying: set[str] = field(default_factory=set)  # columns that are no fact about a station
    nameless: bool = False  # whether its one station has only the file's name for a label

    def relabel(self, site: str) -> None:
        """Rename the batch's one station."""
        for one in self.series:
            one.site = site
        if self.places is not None:
            self.places.index = pd.Index([site] * len(self.places), name="site")


def split_by_site(labels: list[str], codes: np.ndarray, whole: Series) -> list[Series]:
    """A series per station, from one of all the records, in which `codes` index `labels`."""
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(codes, minlength=len(labels)))[:-1])
    return [whole.take(at_site, label) for label, at_site in zip(labels, rows, strict=False)]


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
