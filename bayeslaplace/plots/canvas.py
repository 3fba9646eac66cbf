"""What all figures share: their axes, colours, intervals and wording."""

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..inference.posterior import Posterior
from ..messages import listed
from ..model.spec import Spec

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:
    Axes = Any

# Okabe and Ito's colours, which stay apart in every common kind of colour blindness.
BLUE, ORANGE, INK, GREY = "#0072B2", "#D55E00", "#222222", "#666666"
INTERVAL = (0.05, 0.5, 0.95)
# Users' text shows as typed, whatever dollar signs it holds.
AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(5.6, 4.2), layout="constrained")[1]


def ordered_colours(count: int) -> np.ndarray:
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 0.8, count))


def quantiles(draws: Any, levels: tuple[float, ...] = INTERVAL) -> np.ndarray:
    """Over the first axis. Interpolating would turn an infinite draw into NaN."""
    return np.quantile(np.asarray(draws), levels, axis=0, method="nearest")


def band(
    ax: Axes, x: Any, interval: Any, label: str | None, colour: Any = BLUE, **line: Any
) -> None:
    """A line within its band, from the rows (low, middle, high)."""
    low, middle, high = interval
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(x, middle, color=colour, label=label, **line)


def dots(ax: Axes, x: Any, y: Any, label: str | None = None, **style: Any) -> None:
    defaults: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3.5}
    ax.plot(x, y, linestyle="", label=label, **defaults | style)


def tags(ax: Axes, names: Iterable[str], points: np.ndarray) -> None:
    """Names beside their points. One that would cover another name or point is left out."""
    from .labels import Arranger

    style: dict[str, Any] = {"textcoords": "offset points", "size": "small", "in_layout": False}
    notes = [
        ax.annotate(name, tuple(point), (0, 0), **style, **AS_TYPED)
        for name, point in zip(names, points, strict=True)
    ]
    ax.add_artist(Arranger(notes))


def make_room(ax: Axes) -> None:
    """Raise the top, so that the legend covers nothing."""
    low, high = ax.get_ylim()
    rows = len(ax.get_legend_handles_labels()[0])
    ax.set_ylim(low, high + 0.1 * rows * (high - low))


def plain_log_axis(axis: Any) -> None:
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axis.set_minor_formatter(lambda *_: "")


def in_units(quantity: str, source: Any) -> str:
    units = source.attrs.get("units")
    return quantity if units in (None, "", "1") else f"{quantity} ({units})"


def station_name(spec: Spec, label: str) -> str:
    name = spec.stations["name"].get(label) if "name" in spec.stations else None
    return f"{label} {name}" if isinstance(name, str) and name not in ("", label) else label


def finish(
    ax: Axes, subject: Spec | Posterior, title: str, xlabel: str, ylabel: str, **legend: Any
) -> Axes:
    """Label a figure, with a footnote so that it stays honest when it is copied elsewhere."""
    ax.set_title(textwrap.fill(title, 42), loc="left", fontsize="medium", weight="bold", **AS_TYPED)
    ax.set_xlabel(xlabel, **AS_TYPED)
    ax.set_ylabel(ylabel, **AS_TYPED)
    if not ax.child_axes:  # a map, with its colour bar, keeps a plain frame
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="0.92", linewidth=0.8)
        ax.set_axisbelow(True)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**{"loc": "upper left", "fontsize": "small", "frameon": False} | legend)
    if notes := _footnotes(subject):
        ax.annotate(
            "\n".join(textwrap.fill(note, 48) for note in notes),
            (0.5, 0),
            xycoords=ax.xaxis.label,
            xytext=(0, -4),
            textcoords="offset points",
            ha="center",
            va="top",
            fontsize="small",
            color=GREY,
            **AS_TYPED,
        )
    return ax


def _footnotes(subject: Spec | Posterior) -> list[str]:
    spec = subject.spec if isinstance(subject, Posterior) else subject
    source = spec.records.attrs.get("source")
    notes = [f"Source: {source}"] if source else []
    if isinstance(subject, Posterior):
        if subject.method == "map":
            notes.append("Normal approximation to the posterior")
        if not spec.options.adjust:
            notes.append("Not calibrated: intervals are too narrow")
    return notes


def station_column(spec: Spec, site: object) -> int:
    """Where a station is in the records. By default, the one with most exceedances."""
    labels = spec.stations.index
    if site is None:
        return int(spec.margins.exceeds.sum(axis=0).argmax())
    if str(site) not in labels:
        raise ValueError(
            f"site must be one station's label; got {site!r}. They are {listed(labels)}."
        )
    return list(labels).index(str(site))


def need_network(spec: Spec) -> None:
    if not spec.is_spatial:
        raise ValueError("This plot shows spatial dependence, so it needs two or more stations.")
