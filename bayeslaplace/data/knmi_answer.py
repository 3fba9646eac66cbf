"""Whether an answer from KNMI's service is the one that was asked for."""

import datetime
import re
from dataclasses import dataclass

HEADER = re.compile(rb"(?m)^#?\s*STN,\s*YYYYMMDD.*\n?")
_ROW = re.compile(r"\s*\d+\s*,\s*\d{8}\s*(,\s*(-?\d+(\.\d+)?\s*)?)+")


@dataclass(frozen=True)
class Coverage:
    """``absent_days`` counts the days asked for on which no station has a row."""

    has_values: bool
    absent_days: int


def checked_answer(
    answer: bytes, span: tuple[datetime.date, datetime.date], stations: list[str], variable: str
) -> Coverage:
    """What the answer covers. A ValueError says what is wrong with it, as part of a sentence."""
    header = HEADER.search(answer)
    columns = re.findall(r"\w+", header[0].decode("latin-1").upper()) if header else []
    if not header or variable not in columns[2:]:
        raise ValueError(f"it has no column {variable}")
    if not re.search(
        rf'(?mi)^[#\s"]*{variable}\s*[=:]', answer[: header.start()].decode("latin-1")
    ):
        raise ValueError(f"it does not give the unit of {variable}")
    lines = answer[header.end() :].decode("latin-1").splitlines()
    rows = [line for line in lines if line.strip() and not line.startswith("#")]
    # The columns have fixed widths, which shows a last number that has lost digits.
    if len(rows) > 1 and not answer.endswith(b"\n") and len(rows[-1]) < len(rows[-2]):
        raise ValueError("its last line is cut short")
    count, asked = (span[1] - span[0]).days + 1, {int(number) for number in stations}
    days = {f"{span[0] + datetime.timedelta(step):%Y%m%d}" for step in range(count)}
    seen, has_values = set(), False
    for row in rows:
        cells = [cell.strip() for cell in row.split(",")]
        if len(cells) != len(columns) or not _ROW.fullmatch(row):
            raise ValueError(f"the line {row[:60]!r} is not a record")
        station, day = int(cells[0]), cells[1]
        if day not in days:
            raise ValueError(f"it holds the day {day}, outside {span[0]} to {span[1]}")
        if asked and station not in asked:
            raise ValueError(f"it holds station {station}, which was not asked for")
        if (station, day) in seen:
            raise ValueError(f"it holds {day} twice for station {station}")
        seen.add((station, day))
        has_values |= bool(cells[columns.index(variable)])
    return Coverage(has_values, len(days - {day for _, day in seen}))
