"""Tables laid out in columns of fixed width, where a cell may be blank or hold spaces."""

import re

import numpy as np
import pandas as pd

RULER = re.compile(r"\s*[-=]{3,}[-=\s]*")
_TWO_NUMBERS = r"[-+.,\d]+\s+[-+.,\d]+(?:\s.*)?"


def split_aligned(lines: list[str], header: int) -> tuple[list[str], pd.DataFrame] | None:
    """The names, and the cells by line number. None unless the columns plainly line up."""
    title = lines[header].replace("#", " ", 1)
    body = {n: line.rstrip() for n, line in enumerate(lines[header + 1 :], header + 2)}
    ruled = bool(RULER.fullmatch(body.get(header + 2, "")))
    body = {
        n: line for n, line in body.items() if line[:1] not in "#" and not RULER.fullmatch(line)
    }
    if not body or not any("  " in line for line in body.values()):
        return None
    rows = pd.Series(body, dtype="str")

    spans = _spans([title, *body.values()])
    spans = _joined(rows, spans, [bool(title[a:b].strip()) for a, b in spans])
    cells = _cut(rows, spans)
    names = [title[a:b].strip() for a, b in spans]
    if ruled and not _is_sound(names, cells):
        # The names need not stand over their columns: those of DWD's station lists do not.
        names, spans = title.split(), _spans(list(body.values()))
        if len(spans) > len(names):
            spans = _joined(rows, spans, [False] * len(spans))
        cells = _cut(rows, spans)
    return (names, cells) if _is_sound(names, cells) else None


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The stretches between the places at which every line is blank."""
    letters = np.array(lines)[:, None].view("u4")
    used = np.pad((letters > ord(" ")).any(axis=0), 1)
    edges = np.flatnonzero(np.diff(used)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _joined(
    rows: pd.Series, spans: list[tuple[int, int]], named: list[bool]
) -> list[tuple[int, int]]:
    """Spans, with those joined that are words of one name, whose spaces line up by chance."""
    cells = _cut(rows, spans)
    is_text = [cells[c][cells[c] != ""].str.contains("[A-Za-z]").mean() > 0.5 for c in cells]
    groups = [[0]]
    for n in range(1, len(spans)):
        if is_text[n - 1] and is_text[n] and spans[n][0] - spans[n - 1][1] == 1:
            groups[-1].append(n)
        else:
            groups.append([n])
    joined = []
    for group in groups:
        if sum(named[n] for n in group) <= 1:
            joined.append((spans[group[0]][0], spans[group[-1]][1]))
        else:  # a word between two names could belong to either
            joined += [spans[n] for n in group]
    return joined


def _cut(rows: pd.Series, spans: list[tuple[int, int]]) -> pd.DataFrame:
    return pd.DataFrame({n: rows.str.slice(*span).str.strip() for n, span in enumerate(spans)})


def _is_sound(names: list[str], cells: pd.DataFrame) -> bool:
    if len(names) != cells.shape[1] or len(names) < 2 or not all(names):
        return False
    return not any(cells[column].str.fullmatch(_TWO_NUMBERS).any() for column in cells)
