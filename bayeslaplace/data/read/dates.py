"""Cells as moments in time. The order of day and month is never guessed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ...messages import listed, warn
from . import names
from .heading import DATE_LIKE
from .table import Table

DAY = 86_400_000_000  # times are counted in microseconds from 1970
HOUR = DAY // 24
_CLOCK = (
    r"(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[AaPp][Mm])?"
    r" ?(?:Z|UTC|GMT|(?P<zone>[-+]\d\d):?(?:\d\d)?)?"
)
_THEN_CLOCK = rf"(?:(?:T|,? +){_CLOCK})?"
_YEAR_FIRST = r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)" + _THEN_CLOCK
_COMPACT = (
    r"(?P<year>[12]\d{3})(?P<month>\d\d)(?P<day>\d\d)"
    r"(?:[T ]?(?P<hour>\d\d):?(?P<minute>\d\d)?:?(?P<second>\d\d)?Z?)?(?:[.,]0+)?"
)
_YEAR_LAST = r"(?P<day>\d\d?)[-/. ]+(?P<month>\d\d?)[-/. ]+(?P<year>\d{4})" + _THEN_CLOCK
_DAY_WORD = (
    r"(?P<day>\d\d?)[-/. ]*(?P<month>[A-Za-z]{3})[a-z]*[-/., ]*(?P<year>\d{4})" + _THEN_CLOCK
)
_WORD_DAY = r"(?P<month>[A-Za-z]{3})[a-z]*[-/. ]+(?P<day>\d\d?)[-/, ]+(?P<year>\d{4})" + _THEN_CLOCK
_SERIAL = r"\d{3,5}(?:[.,]\d+)?"
_MONTHS = {
    name: str(n)
    for n, name in enumerate(
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"], 1
    )
}
NO_TIME = np.iinfo(np.int64).min


def date_columns(table: Table) -> list[int]:
    """The column of dates, or those of year, month and day. Empty if there are none."""
    if (date := table.find("date")) is not None:
        return [date]
    for roles in (("year", "month", "day"), ("year", "day_of_year")):
        if None not in (parts := [table.find(role) for role in roles]):
            return [part for part in parts if part is not None]
    # DAY may be a station's code, so a column that plainly holds dates comes first.
    named = [column for role in ("day", "clock") if (column := table.find(role)) is not None]
    for column in [*named, *range(min(3, len(table.headers)))]:
        first = table.cells[column].iloc[:20].astype("str")
        if len(first) and first.str.match(DATE_LIKE.pattern).all():
            return [column]
    return named[:1]


def time_columns(table: Table) -> list[int]:
    """Every column that `read_times` consults."""
    dates = date_columns(table)
    clock = _clock_column(table, dates)
    parts = () if clock is None else (clock, table.find("minute"))
    return dates + [part for part in parts if part is not None]


def _clock_column(table: Table, dates: list[int]) -> int | None:
    """The time of day, where dates repeat. Otherwise it says nothing, and HR may be a station."""
    clock = table.find("clock")
    if clock is None or clock in dates or not table.cells[dates].duplicated().any():
        return None
    return clock


def holds_records(table: Table) -> bool:
    """Whether a table has dates, other than those between which a fact held for a station."""
    columns = date_columns(table)
    return bool(columns) and names.role(table.headers[columns[0]]) != "period"


def read_times(table: Table) -> tuple[np.ndarray, bool]:
    """Each row's time, on the clock in which it is written, and whether they are Unix times."""
    columns = date_columns(table)
    if not columns:
        raise ValueError(
            f"{table.name} has no dates: its columns are {listed(table.headers)}. It needs one "
            "row per day, with a column called date, or year, month and day. Rename one with "
            "columns={'its name': 'date'}."
        )
    cells, is_unix = table.cells[columns[0]], False
    if len(columns) > 1:
        times = _from_parts(table.cells[columns])
    elif cells.dtype.kind == "M" and not isinstance(cells.dtype, pd.ArrowDtype):
        times = wall_clock(cells)
    elif is_unix := _is_unix(table, columns[0]):
        times = _from_unix(table, columns[0])
    else:
        times = _each_distinct(table.text(columns[0]), lambda text: _parse(table, columns[0], text))
    if (times == NO_TIME).any():
        raise ValueError(
            f"{table.where(columns[-1], times == NO_TIME)} is not a date, or not written like the "
            "others. Correct it, or give the layout, such as date_format='%d/%m/%y'."
        )

    clock = _clock_column(table, columns)
    if clock is None or (times % DAY).any():
        return times, is_unix
    offsets = _each_distinct(table.text(clock), _time_of_day)
    if (offsets == NO_TIME).any():
        raise ValueError(
            f"{table.where(clock, offsets == NO_TIME)} is not a time of day, such as 13:50."
        )
    if (minute := table.find("minute")) is not None:
        offsets += pd.to_numeric(table.cells[minute]).fillna(0).to_numpy("i8") * (HOUR // 60)
    return times + offsets, is_unix


def _from_parts(cells: pd.DataFrame) -> np.ndarray:
    """From columns of year, month and day, or of year and day of the year."""
    if cells.shape[1] == 3:
        return _assemble(cells.set_axis(["year", "month", "day"], axis=1))
    year, day = (pd.to_numeric(cells[column], errors="coerce") for column in cells)
    new_years = _assemble(pd.DataFrame({"year": year, "month": 1, "day": 1}))
    stamps = pd.Series(new_years.astype("M8[us]"), cells.index) + pd.to_timedelta(day - 1, "D")
    return wall_clock(stamps.where(stamps.dt.year == year))


def _each_distinct(text: pd.Series, parse: Callable[[pd.Series], np.ndarray]) -> np.ndarray:
    codes, distinct = pd.factorize(text)
    return parse(pd.Series(distinct))[codes] if len(text) else np.empty(0, "i8")


def _parse(table: Table, column: int, text: pd.Series) -> np.ndarray:
    if layout := table.options.date_format:
        text = text.str.replace(r"(?i)\b(sep)t\b", r"\1", regex=True)  # as Britain shortens it
        stamps = pd.to_datetime(text, format=layout, errors="coerce")
        if "%y" in layout:  # records are not from the future
            stamps = stamps.mask(
                stamps.dt.year > pd.Timestamp.now().year, stamps - pd.DateOffset(years=100)
            )
        return wall_clock(stamps)

    # One layout must serve the whole column: a spreadsheet that has turned only some of its
    # dates into another layout has usually swapped their days and months.
    layouts = (_YEAR_FIRST, _COMPACT, _YEAR_LAST, _DAY_WORD, _WORD_DAY, _SERIAL)
    layout = max(layouts, key=lambda layout: text.iloc[:1000].str.fullmatch(layout).sum())
    if layout == _SERIAL:
        return _from_serials(table, text)
    parts = text.str.extract(f"^{layout}$")
    if layout in (_DAY_WORD, _WORD_DAY):
        parts["month"] = parts["month"].str.lower().map(_MONTHS)
    if layout == _YEAR_LAST and not _day_is_first(table, column, parts):
        parts = parts.rename(columns={"day": "month", "month": "day"})
    return _assemble(parts)


def _day_is_first(table: Table, column: int, parts: pd.DataFrame) -> bool:
    if table.options.dayfirst is not None:
        return table.options.dayfirst
    first, second = ((pd.to_numeric(parts[part]) > 12).sum() for part in ("day", "month"))
    if first == second == 0:
        raise ValueError(
            f"{table.where(column, table.text(column).str.fullmatch(_YEAR_LAST))} is ambiguous: no "
            "date in the file shows whether the day or the month comes first. Pass dayfirst=True "
            "or dayfirst=False."
        )
    return first >= second  # if both occur, the fewer are refused as impossible dates


def _from_serials(table: Table, text: pd.Series) -> np.ndarray:
    days = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if not days.max() > 10_000:  # years, or days counted from the start of the record
        return np.full(len(text), NO_TIME)
    days = days.where(days.between(367, 80_000))
    stamps = pd.Timestamp("1899-12-30") + pd.to_timedelta((days * 86_400).round(), unit="s")
    warn(
        f"{table.name}: the dates were read as Excel serial numbers, which gives "
        f"{stamps.min():%Y-%m-%d} to {stamps.max():%Y-%m-%d}."
    )
    return wall_clock(stamps)


def _is_unix(table: Table, column: int) -> bool:
    """Whether the column holds long whole numbers, most of which are no YYYYMMDDHH."""
    if table.options.date_format:
        return table.options.date_format == "%s"
    text = table.text(column).iloc[:: max(1, len(table.cells) // 1000)]
    if (
        not text.str.fullmatch(r"-?\d{1,13}(?:\.0*)?").all()
        or text.str.match(r"-?\d{9}").mean() < 0.5
    ):
        return False
    parts = text.str.extract(f"^{_COMPACT}$")
    dated = (_assemble(parts) != NO_TIME) & pd.to_numeric(parts["year"]).between(1750, 2400)
    return dated.mean() < 0.5


def _from_unix(table: Table, column: int) -> np.ndarray:
    counts = pd.to_numeric(table.cells[column], errors="coerce").to_numpy(float)
    counts = np.where(np.abs(counts) < 1e13, counts, np.nan)
    unit, factor = ("milliseconds", 1e3) if (np.abs(counts) > 2e10).any() else ("seconds", 1e6)
    times = np.where(
        np.isnan(counts), NO_TIME, np.rint(np.nan_to_num(counts) * factor).astype("i8")
    )
    if not table.options.date_format:
        first, last = np.array([times.min(), times.max()]).astype("M8[us]").astype("M8[D]")
        warn(f"{table.name}: the dates were read as Unix times in {unit}: {first} to {last}.")
    return times


def _assemble(parts: pd.DataFrame) -> np.ndarray:
    year, month, day = (
        pd.to_numeric(parts[part], errors="coerce").to_numpy(float)
        for part in ("year", "month", "day")
    )
    valid = (
        (year >= 100) & (year < 10_000) & np.isin(month, range(1, 13)) & np.isin(day, range(1, 32))
    )
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype("i8").astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype("i8").astype("m8[D]")
    offsets = _offsets(parts)
    valid &= (days.astype("M8[M]") == months) & (offsets != NO_TIME)
    return np.where(valid, days.astype("i8") * DAY + offsets, NO_TIME)


def _time_of_day(text: pd.Series) -> np.ndarray:
    numbers = pd.to_numeric(text.replace("", "0").str.removesuffix(" UTC"), errors="coerce")
    if numbers.notna().all() and (numbers % 1 == 0).all():
        hhmm = numbers if numbers.max() > 24 else numbers * 100
        return _offsets(pd.DataFrame({"hour": hhmm // 100, "minute": hhmm % 100}))
    parts = text.replace("", "0:00").str.extract(f"^{_CLOCK}$")
    return np.where(parts["hour"].isna(), NO_TIME, _offsets(parts))


def _offsets(parts: pd.DataFrame) -> np.ndarray:
    """Microseconds since midnight."""
    if "hour" not in parts:
        return np.zeros(len(parts), "i8")
    clock = parts.reindex(columns=["hour", "minute", "second", "zone"]).astype(float).fillna(0)
    hour, minute, second, zone = clock.to_numpy().T
    if "half" in parts:
        half = parts["half"].fillna("").astype("str").str.lower()
        hour = np.where(half == "", hour, hour % 12 + 12 * (half == "pm"))
    offsets = (((hour * 60 + minute) * 60 + second) * 1e6).astype("i8")
    valid = (offsets >= 0) & (offsets <= DAY) & (minute < 60)
    # 24:00 closes the day with which it is written.
    return np.where(valid, np.minimum(offsets + _tie_break(zone), DAY - 1), NO_TIME)


def wall_clock(stamps: pd.Series) -> np.ndarray:
    times = stamps.dt.tz_localize(None).to_numpy("M8[us]").astype("i8")
    return times if stamps.dt.tz is None else times + _tie_break(utc_offsets(stamps) // HOUR)


def utc_offsets(stamps: pd.Series) -> np.ndarray:
    offsets = stamps.dt.tz_localize(None) - stamps.dt.tz_convert(None)
    return offsets.fillna(pd.Timedelta(0)).to_numpy("m8[us]").view("i8")


def _tie_break(zone_hours: np.ndarray) -> np.ndarray:
    """A few microseconds, to tell apart the two hours that share a name when clocks go back."""
    return (zone_hours % 24).astype("i8")
