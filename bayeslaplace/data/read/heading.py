"""Where the table starts: a preamble, the column names, rows that describe them, the records."""

import re
import statistics
from collections import Counter
from dataclasses import dataclass

from ..units import is_unit
from . import names

type Row = list[str]

HEAD_ROWS = 500
BLANKS = ["", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "<na>", "missing", "m", "?"]
BLANKS += ["-", "--", "---", "–", "—", ".", "#na", "nd", "\\n"]
DATE_LIKE = re.compile(
    r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}(\b|T)|\d\d? [A-Za-z]{3} \d{4}|(1[89]|2\d)\d\d[01]\d[0-3]\d"
)
_FORMAT = re.compile(r"\d+[sdn]|[-=]*")  # a column's width and type, as in 15s, or a ruler
_NUMBER = re.compile(r"(?m)^[-+−<]?\.?\d")
_SCALE = re.compile(r"(?:0[.,]0*1|1/10+)\s*(?=[^\W\d]|°)")
_KEY_ROLES = ({"date"}, {"year", "day"}, {"year", "day_of_year"}, {"lon", "lat"}, {"x", "y"})
_MOST_DESCRIPTIONS = 20


@dataclass(frozen=True)
class Heading:
    """The rows above the records, which start at row number `size`."""

    preamble: list[Row]
    names: Row
    descriptions: list[Row]  # between the names and the records: units, formats and the like
    size: int


def find_heading(rows: list[Row], known_names: Row) -> Heading | None:
    """The heading among a file's first rows. With `known_names`, the file need have none."""
    rows = [[cell.strip() for cell in row] for row in rows]
    start = _first_dated(rows)
    if known_names:
        is_timed = any(names.role(name) in ("date", "clock") for name in known_names)
        start = _first_full(rows, len(known_names), start if is_timed else None)
        return None if start is None else Heading(rows[:start], known_names, [], start)
    if (top := _names_row(rows, start)) is not None:
        size = _first_record(rows, top)
        return Heading(rows[:top], rows[top], rows[top + 1 : size], size)
    if start is not None and all(map(_is_date_and_value, filter(_is_dated, rows[start:]))):
        return Heading(rows[:start], ["date", "value"], [], start)
    return None


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith(("#", "//"))


def is_format(row: Row) -> bool:
    return all(map(_FORMAT.fullmatch, row))


def has_unit(cell: str) -> bool:
    """Capitals, such as KT or PA, are the codes of stations."""
    return is_unit(cell.strip("[]() ")) and not re.fullmatch("[A-Z]+", cell)


def known_roles(row: Row) -> set[str]:
    return {role for cell in row if (role := names.role(cell))} - {"unit", "month", "period"}


def _names_row(rows: list[Row], first_dated: int | None) -> int | None:
    sizes = [_filled(row) for row in rows if _filled(row) > 1 and not is_comment(row)]
    if not sizes:
        return None
    width = statistics.median(sizes[len(sizes) // 2 :])
    is_wide = [_filled(row) >= width - 1 and any(row[1:]) for row in rows]
    # A title may mention a date, and a station's number may look like one.
    is_undated = [not _is_dated(row) for row in rows]

    def merit(n: int) -> tuple[int, ...]:
        roles = known_roles(rows[n]) if _filled(rows[n]) > 1 else set()
        has_key = any(needed <= roles for needed in _KEY_ROLES)
        heads_times = is_wide[n] and _heads_times(rows, n)
        return (
            heads_times and is_undated[n],
            has_key and is_wide[n] and (is_undated[n] or heads_times or "date" not in roles),
            has_key and is_undated[n],
            len(roles),
            _filled(rows[n]),
            not is_comment(rows[n]),
        )

    best = max(range(len(rows)), key=merit)
    if not any(merit(best)[:3]):
        # No name is sure, so the names are the fullest row in the block above the records.
        end = len(rows) if first_dated is None else first_dated
        start = max((n + 1 for n in range(end) if not is_undated[n]), default=0)
        block = [
            n for n in range(start, end) if is_wide[n] and not re.match(r"#|//|\d", rows[n][0])
        ]
        if not block:
            return None
        best = max(block, key=lambda n: (_filled(rows[n][1:]), bool(known_roles(rows[n]))))
    return best - 1 if best and _gives_units(rows[best], rows[best - 1]) else best


def _gives_units(row: Row, above: Row) -> bool:
    """Words such as `yr` and `date` stand in rows of units too."""
    units = [cell for cell in row if has_unit(cell)]
    is_units = 2 * len(units) >= _filled(row) or not all(map(names.role, units))
    is_record = any(re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in above)
    is_names = not is_record and not any(map(has_unit, above))
    return is_units and _filled(above) >= _filled(row) and is_names


def _first_record(rows: list[Row], top: int) -> int:
    """The first row below the names in row `top` that does not describe the columns."""
    time = _time_column(rows[top], rows[top + 1 :])
    below = range(top + 1, min(top + 1 + _MOST_DESCRIPTIONS, len(rows)))
    return next((n for n in below if not _is_description(rows[n], time)), top + 1)


def _is_description(row: Row, time: int | None) -> bool:
    if is_format(row) or (is_comment(row) and not _NUMBER.search("\n".join(row[1:]))):
        return True
    has_numbers = bool(_NUMBER.search(_SCALE.sub("", "\n".join(row))))
    if time is None:  # a place may have a name and nothing more
        return not has_numbers and (row[0] in ("", "-") or any(map(has_unit, row)))
    when = "".join(row[time : time + 1])
    return not has_numbers if when.lower() in BLANKS else not re.search(r"\d", when)


def _time_column(header: Row, below: list[Row]) -> int | None:
    """Where the records say when they were made: under a name for that, or in dates."""
    roles = [names.role(cell) for cell in header]
    if "date" in roles or ("year" in roles and {"day", "day_of_year"} & set(roles)):
        return roles.index("date" if "date" in roles else "year")
    if (start := _first_dated(below)) is not None and not {"lat", "y"} & set(roles):
        return _date_column(below[start])
    return roles.index("clock") if "clock" in roles and "lat" not in roles else None


def _heads_times(rows: list[Row], top: int) -> bool:
    """Whether times stand under a name for them. That tells records from a table above them."""
    columns = [c for c, cell in enumerate(rows[top]) if names.role(cell) in ("date", "clock")]
    if not columns or len(rows[top]) < 2 or top + 1 == len(rows):
        return False
    first = _first_record(rows, top)
    if any(_filled(row) > 1 and "date" in map(names.key, row) for row in rows[top + 1 : first]):
        return False  # a title, with the names below it
    pattern = DATE_LIKE if _is_dated(rows[top]) else r"\d"
    return any(re.match(pattern, "".join(rows[first][column : column + 1])) for column in columns)


def _first_dated(rows: list[Row]) -> int | None:
    """The first of the rows that have a date in the column where most rows have it."""
    columns = [None if is_comment(row) else _date_column(row) for row in rows]
    counts = Counter(column for column in reversed(columns) if column is not None)
    if not counts:
        return None
    usual = counts.most_common(1)[0][0]
    start = next((n for n, c in enumerate(columns) if c == usual and len(rows[n]) > 1), None)
    # A mistyped date still starts a record, which must not pass for preamble.
    while start and len(row := rows[start - 1]) == len(rows[start]) and row[usual][:1].isdigit():
        start -= 1
    return start


def _first_full(rows: list[Row], width: int, first_dated: int | None) -> int | None:
    if first_dated is not None and len(rows[first_dated]) >= width:
        return first_dated
    for number, row in enumerate(rows):
        if len(row) >= width and not is_comment(row) and re.search(r"\d", "".join(row)):
            return number
    return None


def _date_column(row: Row) -> int | None:
    return next((column for column, cell in enumerate(row) if DATE_LIKE.match(cell)), None)


def _is_dated(row: Row) -> bool:
    return _date_column(row) is not None


def _is_date_and_value(row: Row) -> bool:
    """Such rows need no names. A remark may follow the value."""
    return is_comment(row) or (_date_column(row) == 0 and not _NUMBER.search("\n".join(row[2:])))


def _filled(row: Row) -> int:
    return sum(map(bool, row))
