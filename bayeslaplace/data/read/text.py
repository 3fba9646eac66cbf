"""Delimited text: its encoding, its delimiter, and rows that do not fit the header."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Callable
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ...messages import warn
from .. import limits
from .aligned import RULER, split_aligned
from .headerless import column_names, read_fixed
from .options import Options
from .table import (
    HEAD_ROWS,
    Table,
    find_header,
    is_comment,
    is_note,
    known_roles,
    tidy,
    warn_of_notes,
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = "\t;|, "  # commas come late, since they may be decimal marks
_NUMERIC = re.compile(r"[-+.,\d ]+")


def read_text(
    name: str, content: bytes, options: Options, wanted: Callable[[Table], bool] | None = None
) -> Table | None:
    """The table in a text file. None if there is none, or its first rows are not `wanted`."""
    content, doubt = _as_utf8(name, content, options.encoding)
    if b"\0" in content[:4096] or content[:100].lstrip().lower().startswith((b"<!doc", b"<html")):
        return None
    if (table := read_fixed(name, content, options)) is not None:
        return table
    original, lines = content, _head(content)
    delimiter = _delimiter(lines)
    if delimiter == " ":
        content = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", content)
        content = re.sub(rb"[ \t]+", b" ", content).replace(b"\n# ", b"\n#").removeprefix(b"# ")
        lines = _head(content)
    rows, ends = _split(lines, delimiter)
    if (found := _header(name, rows, options)) is None:
        return None
    header, top, first = found
    data = [row for row in rows[first:] if len(row) > 1 and not is_comment(row)]
    if wanted and not wanted(_preview(name, header, data, options)):
        return None
    if doubt:
        warn(doubt)

    skipped = ends[first - 1] if first else 0
    known: dict[str, Any] = {"above": rows[:top], "delimiter": delimiter}
    known["preamble"] = "".join(_head(original)[: ends[top - 1] if top else 0])
    edge = _edge_of_notes(header, data)
    widths = Counter(map(len, data))
    named = max(column for column, cell in enumerate(header[:edge], 1) if cell.strip())
    width = max(named, widths.most_common(1)[0][0] if widths else 0)
    limits.check_size(name, width * content.count(b"\n"), limits.MAX_TABLE_CELLS, "cells")

    def aligned() -> Table | None:
        split = split_aligned(original.decode().splitlines(), skipped - 1)
        return None if split is None else tidy(name, *split, options, **known)

    may_be_aligned = delimiter == " " and first > top
    if may_be_aligned and set(widths) != {named} and (table := aligned()) is not None:
        return table
    body = pa.py_buffer(content).slice(len("".join(lines[:skipped]).encode()))
    try:
        cells = _parse(name, body, delimiter, width, skipped, edge)
    except ValueError:
        if may_be_aligned and (table := aligned()) is not None:
            return table
        raise
    original = b""
    del content, body  # the bytes take nearly as much memory as the cells
    return tidy(name, header[:edge], cells, options, **known)


def _header(
    name: str, rows: list[list[str]], options: Options
) -> tuple[list[str], int, int] | None:
    """The column names, how many rows are above them, and the row on which the data start."""
    if (given := column_names(rows, options)) is None:
        row = find_header(rows)
        return None if row is None else (rows[row], row, row + 1)
    for number, cells in enumerate(rows):
        if len(cells) >= len(given) and not is_comment(cells) and re.search(r"\d", "".join(cells)):
            return given, number, number
    raise ValueError(f"{name} has no row with the {len(given)} fields that columns= names.")


def _preview(name: str, header: list[str], data: list[list[str]], options: Options) -> Table:
    rows = [row for row in data if any(re.match(r"\s*\d", cell) for cell in row)][:20]
    rows = [[cell.strip() for cell in row + [""] * len(header)][: len(header)] for row in rows]
    return Table(name, header, pd.DataFrame(rows, columns=range(len(header)), dtype="str"), options)


def _edge_of_notes(header: list[str], data: list[list[str]]) -> int | None:
    """The empty column that parts the table from notes written beside it, if there are any."""
    names = [cell.strip() for cell in header]
    edge = max((c for c, cell in enumerate(names, 1) if cell and cell[-1] != ":"), default=0)
    beside = [cell.strip() for row in [header, *data] for cell in row[edge + 1 :] if cell.strip()]
    parted = not any("".join(row[edge : edge + 1]).strip() for row in [header, *data])
    is_text = bool(beside) and not any(_NUMERIC.fullmatch(cell) for cell in beside)
    return edge if edge and parted and is_text else None


def _as_utf8(name: str, content: bytes, encoding: str | None) -> tuple[bytes, str | None]:
    """The text in UTF-8, and a warning to give if its encoding had to be assumed."""
    encoding = next((found for mark, found in _MARKS.items() if content.startswith(mark)), encoding)
    doubt = None
    if encoding is None:
        even, odd = content[:400:2].count(0), content[1:400:2].count(0)
        if min(even, odd) == 0 and max(even, odd) > len(content[:400]) / 4:
            encoding = "utf-16-be" if even else "utf-16-le"
        elif b"\0" in content[:4096]:
            return content, None
    if encoding or not content.isascii():
        text, doubt = _decode(name, content, encoding)
        content = text.replace("\ufeff", "").encode()
    if b"\n" not in content[:1_000_000]:
        content = content.replace(b"\r", b"\n")
    return content.rstrip(b"\x1a"), doubt  # DOS's end-of-file mark


def _decode(name: str, content: bytes, encoding: str | None) -> tuple[str, str | None]:
    try:
        return content.decode(encoding or "utf-8"), None
    except (UnicodeDecodeError, LookupError) as error:
        if encoding:
            raise ValueError(
                f"{name} cannot be read as {encoding} ({error}). Name its encoding with encoding=."
            ) from error
    # Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
    windows = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
    text = content.decode(errors="surrogateescape").translate(windows)
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    word = re.findall(r"\w*[^\x00-\x7f]\w*", text[max(0, at - 20) : at + 20])[0]
    return text, (
        f"{name} is not UTF-8, so it was read as Windows-1252, giving {word!r}. "
        "If that is wrong, name its code page with encoding=."
    )


def _head(content: bytes) -> list[str]:
    lines = content[:4_000_000].splitlines(keepends=True)[:HEAD_ROWS]
    return [line.decode(errors="replace") for line in lines]


def _split(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        found = [(row, reader.line_num) for row in reader]
    except csv.Error:
        found = []
    return [row for row, _ in found], [end for _, end in found]


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that gives familiar names and rows of a steady width."""
    scores = {}
    for delimiter in _DELIMITERS:
        rows = [row for row in _split(lines, delimiter)[0] if len(row) > 1]
        widths = Counter(len(row) for row in rows[-50:] if not is_comment(row))
        if widths:
            width, count = widths.most_common(1)[0]
            named = any(known_roles(row[:10]) for row in rows[:150] if len(row) >= width - 1)
            scores[delimiter] = count * (2 if named else 1)
    return next((d for d, score in scores.items() if score >= 0.6 * max(scores.values())), ",")


def _parse(
    name: str, body: pa.Buffer, delimiter: str, width: int, skipped: int, edge: int | None
) -> pd.DataFrame:
    """The cells, by line number. Beyond the column `edge`, if there is one, are only notes."""
    misfits: list[pa.csv.InvalidRow] = []

    def set_aside(row: pa.csv.InvalidRow) -> str:
        misfits.append(row)
        return "skip" if len(misfits) < 100_000 else "error"

    columns = [str(column) for column in range(width)]
    try:
        cells = pa.csv.read_csv(
            body if body.size else pa.py_buffer(b"\n"),
            pa.csv.ReadOptions(column_names=columns, use_threads=False, block_size=2**24),
            pa.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(columns, pa.large_string())),
        ).to_pandas()
    except pa.ArrowInvalid as error:
        raise ValueError(f"{name} is not a regular table: {str(error)[:200]}") from error
    cells.columns = range(width)
    lines = pd.RangeIndex(skipped + 1, skipped + 1 + len(cells) + len(misfits))
    cells.index = lines.delete([row.number - 1 for row in misfits]) if misfits else lines
    for column in cells:
        broken = cells[column][cells[column].str.contains("\n", regex=False)]
        if (runaway := broken.str.contains(r"\n.*\d.*\n")).any():
            raise ValueError(f"{name}, line {runaway.idxmax()}: a quote is never closed. Close it.")

    repaired, notes = {}, []
    if edge is not None and edge < width:
        if (spilled := cells[edge].str.strip() != "").any():
            raise ValueError(
                f"{name}, line {spilled.idxmax()} has a value under no name, in column {edge + 1}. "
                "Check that decimal commas are not splitting the numbers."
            )
        notes = [note for c in range(edge + 1, width) for note in cells[c][cells[c] != ""]]
        cells, width = cells.iloc[:, :edge], edge
    for row in misfits:
        line = skipped + row.number
        fields = next(csv.reader([row.text], delimiter=delimiter, skipinitialspace=True), [])
        if is_comment(fields) or not "".join(fields).strip() or RULER.fullmatch(row.text):
            continue
        if len(fields) >= width and not "".join(fields[width:]).strip():
            repaired[line] = fields[:width]
        elif edge is not None and len(fields) > edge and not fields[edge].strip():
            repaired[line] = fields[:edge]
            notes.append(" ".join(fields[edge:]).strip())
        elif is_note(row.text) and not any(_NUMERIC.fullmatch(cell) for cell in fields[1:]):
            notes.append(row.text)
        else:
            # Padding a short row could move values to the wrong station.
            raise ValueError(
                f"{name}, line {line} has {len(fields)} fields where the table has {width}: "
                f"{row.text[:60]!r}. Give every row one field per column, empty where missing, and "
                "quote any field that holds the delimiter."
            )
    warn_of_notes(name, notes)
    if repaired:
        cells = pd.concat([cells, pd.DataFrame.from_dict(repaired, orient="index")]).sort_index()
    return cells
