"""Delimited text: its delimiter, and rows that do not fit the header."""

import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Callable

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from ...messages import warn
from .. import limits
from .aligned import RULER, split_aligned
from .decoding import decode
from .headerless import column_names, read_fixed
from .heading import HEAD_ROWS, Heading, Row, find_heading, is_comment, known_roles
from .options import Options
from .table import Table, build_table, is_note, warn_of_notes

_DELIMITERS = "\t;|, "  # commas come late, since they may be decimal marks
_NUMERIC = re.compile(r"[-+.,\d ]+")


def read_text(
    name: str, content: bytes, options: Options, wanted: Callable[[Table], bool] | None = None
) -> Table | None:
    """The table in a text file. None if there is none, or its first rows are not `wanted`."""
    text, encoding = decode(content, options.encoding) or ("", "")
    content = _plain_lines(text).encode()
    del text  # it takes as much memory as the file
    if content[:100].lstrip().lower().startswith((b"<!doc", b"<html")):
        return None
    table = read_fixed(name, content, options) or _read_delimited(name, content, options, wanted)
    if table and encoding == "cp1252" and not options.encoding:
        word = re.search(rb"\w{0,20}[\x80-\xff][\w\x80-\xff]*", content)
        warn(
            f"{name} is not UTF-8, so it was read as Windows-1252, giving "
            f"{word and word[0].decode()!r}. If that is wrong, name its code page with encoding=."
        )
    return table


def _plain_lines(text: str) -> str:
    """Without the marks of joined files, old Macs' line ends and DOS's end of file."""
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text if "\n" in text[:1_000_000] else text.replace("\r", "\n")


def _read_delimited(
    name: str, content: bytes, options: Options, wanted: Callable[[Table], bool] | None
) -> Table | None:
    delimiter = _delimiter(_head(content))
    fields = _single_spaced(content) if delimiter == " " else content
    lines = _head(fields)
    rows, starts = _split(lines, delimiter)
    if (heading := find_heading(rows, column_names(rows, options))) is None:
        return None
    sample = [row for row in rows[heading.size :] if len(row) > 1 and not is_comment(row)]
    if wanted and not wanted(_preview(name, heading.names, sample, options)):
        return None

    top, skipped = starts[len(heading.preamble)], starts[heading.size]
    preamble = "".join(_head(content)[:top])
    edge = _edge_of_notes(heading, sample)
    widths = Counter(map(len, sample))
    named = max(column for column, cell in enumerate(heading.names[:edge], 1) if cell)
    width = max(named, widths.most_common(1)[0][0] if widths else 0)
    limits.check_size(name, width * content.count(b"\n"), limits.MAX_TABLE_CELLS, "cells")

    def aligned() -> Table | None:
        if delimiter != " " or top == skipped:
            return None
        if (split := split_aligned(content.decode().splitlines(), top)) is None:
            return None
        names, cells = split
        descriptions = cells.loc[:skipped].to_numpy().tolist()
        recut = dataclasses.replace(heading, names=names, descriptions=descriptions)
        return build_table(name, recut, cells.loc[skipped + 1 :].copy(), options, preamble, " ")

    is_ragged = {*widths, *map(len, filter(any, heading.descriptions))} != {named}
    if is_ragged and (table := aligned()):
        return table
    body = pa.py_buffer(fields).slice(len("".join(lines[:skipped]).encode()))
    try:
        cells = _mended(name, *_parse(name, body, delimiter, width, skipped), delimiter, edge)
    except ValueError:
        if table := aligned():
            return table
        raise
    trimmed = dataclasses.replace(heading, names=heading.names[:edge])
    return build_table(name, trimmed, cells, options, preamble, delimiter)


def _single_spaced(content: bytes) -> bytes:
    content = re.sub(rb"(?m)^[ \t]+|[ \t]+(?=\r?$)", b"", content)
    return re.sub(rb"[ \t]+", b" ", content).replace(b"\n# ", b"\n#").removeprefix(b"# ")


def _preview(name: str, header: Row, sample: list[Row], options: Options) -> Table:
    rows = [row for row in sample if any(re.match(r"\s*\d", cell) for cell in row)][:20]
    rows = [[cell.strip() for cell in row + [""] * len(header)][: len(header)] for row in rows]
    return Table(name, header, pd.DataFrame(rows, columns=range(len(header)), dtype="str"), options)


def _edge_of_notes(heading: Heading, sample: list[Row]) -> int | None:
    """The empty column that parts the table from notes written beside it, if there are any."""
    if heading.names == ["date", "value"] and heading.size == len(heading.preamble):
        return 2
    rows = [heading.names, *sample]
    edge = max((c for c, cell in enumerate(rows[0], 1) if cell and cell[-1] != ":"), default=0)
    beside = [cell.strip() for row in rows for cell in row[edge + 1 :] if cell.strip()]
    is_parted = not any("".join(row[edge : edge + 1]).strip() for row in rows)
    is_text = bool(beside) and not any(_NUMERIC.fullmatch(cell) for cell in beside)
    return edge if edge and is_parted and is_text else None


def _head(content: bytes) -> list[str]:
    lines = content[:4_000_000].splitlines(keepends=True)[:HEAD_ROWS]
    return [line.decode(errors="replace") for line in lines]


def _split(lines: list[str], delimiter: str) -> tuple[list[Row], list[int]]:
    """Rows, and how many lines come before each and before the end."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(row, reader.line_num) for row in reader]
    except csv.Error:
        rows = []
    return [row for row, _ in rows], [0, *(end for _, end in rows)]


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
    name: str, body: pa.Buffer, delimiter: str, width: int, skipped: int
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The cells, and the lines that have another number of fields, both by line number."""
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
    return cells, {skipped + row.number: row.text for row in misfits}


def _mended(
    name: str, cells: pd.DataFrame, misfits: dict[int, str], delimiter: str, edge: int | None
) -> pd.DataFrame:
    """The cells without the notes beyond the column `edge`, and with the misfits that are whole."""
    rows = {
        line: next(iter(_split([text], delimiter)[0]), [text]) for line, text in misfits.items()
    }
    width = edge or cells.shape[1]
    annotated = (cells.iloc[:, width:] != "").any(axis=1)
    rows |= {line: row for line, *row in cells[annotated].itertuples()}
    whole: dict[int, Row] = {}
    notes: list[str] = []
    for line, row in sorted(rows.items()):
        text, beyond = delimiter.join(row), [cell.strip() for cell in row[width:]]
        if is_comment(row) or not "".join(row).strip() or RULER.fullmatch(text):
            continue
        # A decimal comma in a table of two columns would spill a number, and in others anything.
        is_remark = edge and beyond and not (_NUMERIC.match(beyond[0]) if edge == 2 else beyond[0])
        if len(row) >= width and (is_remark or not any(beyond)):
            whole[line] = row[:width]
            notes += filter(None, beyond)
        elif is_note(text) and not any(_NUMERIC.fullmatch(cell) for cell in row[1:]):
            notes.append(text)
        else:
            # Padding a short row could move values to the wrong station.
            raise ValueError(
                f"{name}, line {line} has {len(row)} fields where the table has {width}: "
                f"{text[:60]!r}. Give every row one field per column, empty where missing, and "
                "quote any field that holds the delimiter, as decimal commas do."
            )
    warn_of_notes(name, list(dict.fromkeys(notes)))
    if not rows and width == cells.shape[1]:
        return cells
    mended = pd.DataFrame.from_dict(whole, orient="index", dtype="str")
    return pd.concat([cells.iloc[:, :width][~annotated], mended]).sort_index()
