"""The text above a table: its legend, and what it says of the station."""

import html
import itertools
import re
from collections import Counter

import pandas as pd

from ..units import is_unit, short_unit, unit_in
from . import names
from .table import Table

_LEAD = r'[#\s"]*(?:\d+ ?- *\d+\s+)?'  # a legend may give each column's place on the line
_ENTRY = re.compile(rf"{_LEAD}\w+\s*[=:]")
_PAIR = re.compile(r"[#/\s]*([^\W\d][^:=]{0,40}?)\s*[:=]\s*([^:=]*\S)")
_DEGREES = re.compile(
    r"(?i)\b(lat(?:itude)?|lon(?:g|gitude)?)\b\s*[:=]?\s*([-+]?\d+[.,]\d+ ?°? ?(?:[NSEW]\b)?)"
)
_NUMBER = r"\s+(-?\d+\.\d+)"
_KNMI_STATION = re.compile(rf"^[#\s]*(\d+):?{_NUMBER * 3}[ \t]+(.*?)\s*$", re.MULTILINE)
_UNIT_KEY = re.compile("^(data_?type_)?(units?|einheit|eenheid|enhet|unit[eé])(_of_measure)?$")
_IDENTIFIES = re.compile(
    "station|site|stn|staid|climate|klimat|poste|location_id|gauge|grdc|messstell"
)


def legend(table: Table, header: str) -> str:
    """What the legend says of a column, with the lines on which that runs on."""
    if not table.preamble:
        return ""
    lines = html.unescape(table.preamble).splitlines()
    start = re.compile(rf"{_LEAD}{re.escape(header)}\s*[=:](.*)", re.IGNORECASE)
    for number, line in enumerate(lines):
        if header and (match := start.match(line)):
            text = match[1].rstrip()
            for more in lines[number + 1 :]:
                runs_on = text.endswith("/") or re.match(r"#?\s{3,}\S", more)
                if not runs_on or _ENTRY.match(more):
                    break
                text = re.sub("/$", ";", text) + " " + more.strip("# \t")  # "/" parts two languages
            return text
    return ""


def stated_unit(table: Table, header: str) -> str | None:
    """A column's unit, from its entry in the legend or from one given for the whole table."""
    if unit := unit_in(legend(table, header)):
        return unit
    for row in _rows(table):
        if len(row) > 1 and names.key(row[0]) == names.key(header) and is_unit(row[-1]):
            return short_unit(row[-1])
    units = [text for key, text in _pairs(table).items() if _UNIT_KEY.search(names.key(key))]
    return next(filter(is_unit, units), None) or _caption_unit(table)


def _caption_unit(table: Table) -> str | None:
    """The unit that ends the line above the names, if the table holds just one quantity."""
    quantities = {names.quantity(header) for header in table.headers} - {frozenset()}
    if len(quantities) > 1 or table.options.units:
        return None
    caption = table.preamble.rstrip().rpartition("\n")[2].strip('",;\t ')
    return names.split_unit(caption)[1] if caption.endswith((")", "]")) else None


def fact(table: Table, key: str) -> set[str]:
    """The values that the text above the table gives under this name."""
    texts = {text for name, text in _pairs(table).items() if names.key(name) == key}
    for block in _blocks(table):
        texts |= {text for name in block if names.key(name) == key for text in block[name]}
    return texts


def described_stations(table: Table) -> Table | None:
    """The labels, positions and heights above the table: a row per station, or per period."""
    if rows := _KNMI_STATION.findall(table.preamble):
        return _as_table(table, pd.DataFrame(rows, columns=["stn", "lon", "lat", "alt_m", "name"]))
    columns = {names.key(header) for header in table.headers}  # their entries are a legend
    single = {key: text for key, text in _pairs(table).items() if names.key(key) not in columns}
    longest = pd.DataFrame(index=[0])
    for block in _blocks(table):
        if len(block) == 1:
            single |= block.iloc[0].to_dict()
        elif any(names.role(key) == "lat" for key in block):
            longest = block
    frame = longest.assign(**{key: text for key, text in single.items() if key not in longest})
    kept = [
        key
        for key in frame
        if names.is_about_place(key)
        and (names.role(key) == "site" or frame[key].str.match(r"[-+−NSEW]? ?\d").all())
        # "Name" or "Code" on its own may be that of the product.
        and (names.role(key) != "site" or _IDENTIFIES.search(names.key(key)))
    ]
    return _as_table(table, frame[kept]) if kept else None


def column_positions(table: Table, columns: list[int]) -> Table | None:
    """Rows of latitudes and longitudes above a wide table, as a row for each of `columns`."""
    rows = {
        names.role(row[0]): row
        for row in _rows(table)
        if len(row) > max(*columns, 1) and names.role(row[0]) in ("lon", "lat")
    }
    if len(rows) < 2 or not all(re.search(r"\d", row[c]) for row in rows.values() for c in columns):
        return None
    return _as_table(table, pd.DataFrame({r[0]: [r[c] for c in columns] for r in rows.values()}))


def _as_table(table: Table, frame: pd.DataFrame) -> Table:
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    return Table(f"the heading of {table.name}", list(frame), cells.astype("str"), table.options)


def _rows(table: Table) -> list[list[str]]:
    """The rows above the header, without the empty cells with which a spreadsheet pads them."""
    rows = [[cell.strip("# \t") for cell in row] for row in table.above]
    rows = [row[: max((i for i, cell in enumerate(row, 1) if cell), default=0)] for row in rows]
    # A word that starts several rows is a section, as in `station,id,99001`.
    keyed = [len(row) == 3 and bool(re.fullmatch("[A-Za-z]+", row[1])) for row in rows]
    sections = Counter(row[0] for row in itertools.compress(rows, keyed))
    return [
        [f"{row[0]} {row[1]}", row[2]] if is_keyed and sections[row[0]] > 1 else row
        for row, is_keyed in zip(rows, keyed, strict=True)
    ]


def _is_heading(row: list[str]) -> bool:
    roles = [names.role(cell) for cell in row]
    known = sum(role in ("site", "lon", "lat") for role in roles)
    return known >= 2 and not any(re.match(r"[-+]?\d", cell) for cell in row)


def _blocks(table: Table) -> list[pd.DataFrame]:
    """Small tables above the main one."""
    rows, blocks = _rows(table), []
    for number, row in enumerate(rows):
        if not _is_heading(row) or len(set(row)) < len(row):
            continue
        body: list[list[str]] = []
        for below in rows[number + 1 :]:
            if not 1 < len(below) <= len(row) or _is_heading(below):
                break
            if body or re.search(r"\d", "".join(below)):  # not a row of units
                body.append(below + [""] * (len(row) - len(below)))
        if body:
            blocks.append(pd.DataFrame(body, columns=row))
    return blocks


def _pairs(table: Table) -> dict[str, str]:
    """Names with one value each, in two cells or around a colon."""
    pairs = {}
    for row in _rows(table):
        cells = [" ".join(row)] if table.delimiter == " " else row
        if len(cells) == 3 and not re.search(r"\d", cells[2]) and not _is_heading(cells):
            cells = cells[:2]  # a unit or a remark follows
        if len(cells) == 2 and not _PAIR.fullmatch(cells[0]) and not _is_heading(cells):
            pairs[cells[0].rstrip(":= ")] = cells[1]
        elif len(cells) == 2 and re.fullmatch(r".*\d,\d+ ?°? ?[NSEW]?", ",".join(cells)):
            cells = [",".join(cells)]  # a decimal comma
        pairs |= {match[1]: match[2] for cell in cells if (match := _PAIR.fullmatch(cell))}
        if len(angles := _DEGREES.findall(" ".join(row))) > 1:
            pairs |= dict(angles)
    return pairs
