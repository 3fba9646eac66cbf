"""Delimited text: its encoding, its delimiter, and rows that do not fit the header."""

import codecs
import csv
import re
from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ...messages import warn
from .. import limits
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


def read_text(name: str, content: bytes, options: Options) -> Table | None:
    """The table in a text file, or None if there is none."""
    content = _as_utf8(name, content, options.encoding)
    if b"\0" in content[:4096]:
        return None
    lines = _head(content)
    delimiter = _delimiter(lines)
    if delimiter == " ":
        content = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", content)
        content = re.sub(rb"[ \t]+", b" ", content).replace(b"\n# ", b"\n#").removeprefix(b"# ")
        lines = _head(content)
    rows, ends = _split(lines, delimiter)
    header = find_header(rows)
    if header is None:
        return None

    widths = Counter(len(row) for row in rows[header + 1 :] if len(row) > 1 and not is_comment(row))
    named = max(column for column, cell in enumerate(rows[header], 1) if cell.strip())
    width = max(named, widths.most_common(1)[0][0] if widths else 0)
    limits.check_size(name, width * content.count(b"\n"), limits.MAX_TABLE_CELLS, "cells")
    skipped = ends[header]
    body = pa.py_buffer(content).slice(len("".join(lines[:skipped]).encode()))
    cells = _parse(name, body, delimiter, width, skipped)
    del content, body  # the bytes take nearly as much memory as the cells
    preamble = "".join(lines[: skipped - 1])
    return tidy(name, rows[header], cells, options, preamble=preamble, delimiter=delimiter)


def _as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
    encoding = next((found for mark, found in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None:
        even, odd = content[:400:2].count(0), content[1:400:2].count(0)
        if min(even, odd) == 0 and max(even, odd) > len(content[:400]) / 4:
            encoding = "utf-16-be" if even else "utf-16-le"
        elif b"\0" in content[:4096]:
            return content
    if encoding or not content.isascii():
        content = _decode(name, content, encoding).replace("\ufeff", "").encode()
    if b"\n" not in content[:1_000_000]:
        content = content.replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")  # DOS's end-of-file mark


def _decode(name: str, content: bytes, encoding: str | None) -> str:
    try:
        return content.decode(encoding or "utf-8")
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
    warn(
        f"{name} is not UTF-8, so it was read as Windows-1252, giving {word!r}. "
        "If that is wrong, name its code page with encoding=."
    )
    return text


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


def _parse(name: str, body: pa.Buffer, delimiter: str, width: int, skipped: int) -> pd.DataFrame:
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
    for row in misfits:
        line = skipped + row.number
        fields = next(csv.reader([row.text], delimiter=delimiter, skipinitialspace=True), [])
        if is_comment(fields) or not "".join(fields).strip():
            continue
        if len(fields) >= width and not "".join(fields[width:]).strip():
            repaired[line] = fields[:width]
        elif is_note(row.text) and not any(
            re.fullmatch(r"[-+.,\d ]+", cell) for cell in fields[1:]
        ):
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
