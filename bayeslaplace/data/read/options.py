"""What the user has said about a file, to settle what the file leaves open."""

import codecs
import zoneinfo
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..positions import Crs


@dataclass(frozen=True)
class Options:
    """See `read_stations` for each one's meaning."""

    variable: str | None = None
    missing: Sequence[float | str] | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] | Sequence[str] | None = None
    crs: Crs | None = None
    mask: str | None = None
    units: str | None = None
    calm: Sequence[float | str | None] = ()
    timezone: str | None = None
    stamps: str | None = None
    daily: str | None = None
    min_coverage: float | None = None
    stations: frozenset[str] = frozenset()  # the labels and names in the table of stations

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.stamps not in (None, "start", "end"):
            raise ValueError(f"stamps must be 'start' or 'end', not {self.stamps!r}.")
        if self.daily not in (None, "max", "sum", "min", "mean"):
            raise ValueError(f"daily must be 'max', 'sum', 'min' or 'mean', not {self.daily!r}.")
        if not 0 <= self.coverage <= 1:
            raise ValueError(f"min_coverage is a share from 0 to 1, not {self.min_coverage}.")
        if isinstance(self.columns, str):
            raise ValueError(
                "columns is a dict of new names, or a list of names for a file that has none."
            )
        if both := [mark for mark in self.calm_marks if self.is_gap(mark)]:
            raise ValueError(f"{both[0]!r} is in both calm= and missing=. Take it out of one.")
        try:
            zoneinfo.ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError, TypeError):
            raise ValueError(
                f"{self.timezone!r} is no time zone. Give a name such as 'Europe/Paris' or 'UTC'."
            ) from None
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(
                f"{self.encoding!r} is no encoding. Give one such as 'cp1250'."
            ) from None

    @property
    def coverage(self) -> float:
        """The share of a day that its records must cover. A total needs them all."""
        if self.min_coverage is None:
            return 1.0 if self.daily == "sum" else 0.8
        return self.min_coverage

    @property
    def renamed(self) -> Mapping[str, str]:
        return self.columns if isinstance(self.columns, Mapping) else {}

    @property
    def names(self) -> list[str]:
        """The columns of a file that has no header."""
        return [] if self.columns is None or self.renamed else [str(name) for name in self.columns]

    @property
    def calm_marks(self) -> list[str]:
        """In lower case. NaN and None are how a DataFrame holds a blank."""
        return [
            "" if mark is None or mark != mark else str(mark).strip().lower() for mark in self.calm
        ]

    @property
    def calm_numbers(self) -> list[float]:
        return [float(mark) for mark in self.calm_marks if _is_number(mark)]

    def is_gap(self, mark: str) -> bool:
        """Whether `missing` lists this mark."""
        return (
            float(mark) in self.missing_numbers if _is_number(mark) else mark in self.missing_words
        )

    @property
    def missing_numbers(self) -> list[float]:
        return [float(code) for code in self.missing or () if _is_number(code)]

    @property
    def lists_codes(self) -> bool:
        """Whether `missing` settles which numbers are codes. A list of words alone does not."""
        return self.missing is not None and (bool(self.missing_numbers) or not self.missing)

    @property
    def missing_words(self) -> list[str]:
        return [str(code).strip().lower() for code in self.missing or () if not _is_number(code)]


def _is_number(code: float | str) -> bool:
    try:
        float(code)
    except ValueError:
        return False
    return True
