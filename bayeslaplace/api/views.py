"""How a model and a fit show themselves in a terminal and in a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

_FOUR_DIGITS = "{:.4g}".format


def as_text(
    title: str, facts: dict[str, str], notes: Sequence[str], table: pd.DataFrame | None = None
) -> str:
    lines = [title, *(f"  {name:<10} {fact}" for name, fact in facts.items())]
    lines += [f"  warning    {note}" for note in notes]
    return "\n".join(
        lines if table is None else [*lines, table.to_string(float_format=_FOUR_DIGITS)]
    )


def as_html(
    title: str, facts: dict[str, str], notes: Sequence[str], table: pd.DataFrame | None = None
) -> str:
    left = 'style="text-align:left"'
    rows = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{escape(fact)}</td></tr>"
        for name, fact in [*facts.items(), *(("⚠ warning", note) for note in notes)]
    )
    numbers = "" if table is None else table.to_html(float_format=_FOUR_DIGITS, border=0)
    # The class keeps MathJax from typesetting a station whose name has dollar signs.
    body = f"<b>{title}</b><table>{rows}</table>{numbers}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
