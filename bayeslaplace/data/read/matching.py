"""Finding the records' stations in a table of stations that may spell them otherwise."""

from collections import Counter

import pandas as pd

from ...messages import listed, warn
from .names import folded


def possible_labels(places: pd.DataFrame) -> frozenset[str]:
    """The labels in a table of stations, and any other text that is one station's alone."""
    columns = [places[name] for name in places.select_dtypes(exclude="number")]
    return frozenset(places.index).union(*(text.drop_duplicates(keep=False) for text in columns))


def match_stations(labels: list[str], places: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The row of `places` for each label, and the spelling to keep for each."""
    rows = _rows(labels, list(places.index))
    spellings = list(places.index)
    for column in places.select_dtypes(exclude="number"):  # the records may use the names
        if not rows:
            spellings = list(places[column].fillna(""))
            rows = _rows(labels, spellings)
    if lost := [label for label in labels if label not in rows]:
        raise ValueError(
            f"No coordinates for station {listed(lost)}: the table of stations lists "
            f"{listed(places.index)}. Add a row for each, or take them out of the records."
        )
    # Spreadsheets drop leading zeros and never add them, so the longer spelling is the true one.
    kept = [max(spellings[rows[label]], label, key=len) for label in labels]
    if loose := [
        f"{label} as {spellings[rows[label]]}"
        for label in labels
        if label != spellings[rows[label]]
    ]:
        warn(f"Matched to the table of stations apart from case or leading zeros: {listed(loose)}.")
    return places.iloc[[rows[label] for label in labels]], kept


def _rows(labels: list[str], listed_as: list[str]) -> dict[str, int]:
    """Exact matches, then those that differ in case or leading zeros and have no rival."""
    rows: dict[str, int] = {}
    for fold in (str, folded):
        ours, theirs = Counter(map(fold, labels)), Counter(map(fold, listed_as))
        row_of = {fold(text): row for row, text in enumerate(listed_as)}
        for label in labels:
            if label not in rows and ours[fold(label)] == theirs[fold(label)] == 1:
                rows[label] = row_of[fold(label)]
    return rows


def warn_of_lookalikes(labels: list[str]) -> None:
    """Labels such as 007 and 7 stay apart, but may be one station that a spreadsheet split."""
    counts = Counter(map(folded, labels))
    if alike := sorted((label for label in labels if counts[folded(label)] > 1), key=folded):
        warn(f"{listed(alike)} were read as separate stations. If they are not, spell them alike.")
