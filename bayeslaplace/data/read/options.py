"""What the user has said about a file, to settle what the file leaves open."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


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
    columns: Mapping[str, str] | None = None
    crs: Any = None
    mask: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")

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
