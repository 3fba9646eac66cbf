"""A plot as SVG to put inside a page."""

import io
import re
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from markupsafe import Markup

# Text stays text: the browser has fonts for every script, and a reader can search it.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "bayeslaplace", "font.size": 11}
_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_INCHES = 4.2, 4.3  # narrow enough to be read on a phone


class Drawing(NamedTuple):
    svg: Markup
    caption: str


def draw(caption: str, plot: Callable, *arguments: Any, **options: Any) -> Drawing:
    """It leaves pyplot and the user's style alone."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        figure = Figure(_INCHES, layout="constrained")
        buffer = io.StringIO()
        plot(*arguments, **options, ax=figure.subplots())
        figure.savefig(buffer, format="svg", metadata=_METADATA, bbox_inches="tight")
    svg = "<svg" + buffer.getvalue().partition("<svg")[2]
    # Every figure numbers its groups alike, and ids must be unique on a page.
    return Drawing(Markup(re.sub(r'<g id="[^"]*"', "<g", svg)), caption)
