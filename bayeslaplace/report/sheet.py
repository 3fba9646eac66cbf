"""The design sheet: a report's first page, in an engineer's words and short enough to print."""

import re
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..checks.level_counts import CONTRADICTION
from ..data.repair import discounted_in
from ..inference.posterior import Posterior
from ..messages import listed
from ..model.spec import Spec
from ..plots.canvas import quantiles, station_name
from ..predict.today import in_words, settings
from . import tables

_USUAL_PERIOD = 50
_MOST_ROWS, _MOST_NOTES, _LONGEST_NOTE = 10, 3, 160
_CODE = re.compile(r"\w=|--\w|\b(bl|fit|model)\.\w|[`\[]|\w_\w|[a-z]\(")
_GRAVE = re.compile(
    "extremes changed|ignores altitude|chains|diverged|converge|be wrong|outside their"
)
_LEFT_OUT = re.compile("left out", re.IGNORECASE)


def design_levels(spec: Spec, levels: xr.DataArray) -> dict:
    """Ours beside the classic levels: by station for the period nearest 50 years, or by period."""
    nearest = int(np.abs(np.log(levels["period"].to_numpy() / _USUAL_PERIOD)).argmin())
    ends = quantiles(levels.isel(period=nearest))
    order = (-spec.options.direction * ends[1]).argsort()
    shown = levels.isel(period=[nearest]) if spec.is_spatial else levels
    compared = tables.beside_classic(spec, shown)
    rows = order if spec.is_spatial else np.arange(len(compared))
    ranks = np.linspace(0, len(rows) - 1, min(len(rows), _MOST_ROWS)).round().astype(int)
    return {
        "period": f"{float(levels['period'][nearest]):,.10g}",
        "ends": [
            (station_name(spec, spec.stations.index[j]), *tables.interval(*ends[:, j]))
            for j in dict.fromkeys(order[[-1, 0]])
        ],
        "compared": compared,
        "excerpt": compared.iloc[rows[ranks]],
    }


def basis(posterior: Posterior, notes: Sequence[str]) -> dict[str, str]:
    spec = posterior.spec
    omissions = [_plain(note) for note in notes if _LEFT_OUT.search(note) and not _is_repair(note)]
    omissions = [*_discounted(spec, discounted_in(posterior.idata)), *omissions]
    shown = list(filter(None, omissions))[:_MOST_NOTES]
    if len(shown) < len(omissions):
        shown.append("See the warnings for the full list.")
    return {
        "Climate": _climate(spec),
        "Records used": _records(spec),
        "Left out": " ".join(shown) or "Nothing that was given to the fit.",
    }


def reservations(notes: Sequence[str]) -> list[str]:
    """The first few notes that can be told without the analyst's words, the gravest first."""
    doubts = [note for note in notes if not (_LEFT_OUT.search(note) or _is_repair(note))]
    doubts.sort(key=lambda note: (not note.startswith(CONTRADICTION), not _GRAVE.search(note)))
    return list(filter(None, map(_plain, doubts)))[:_MOST_NOTES]


def _is_repair(note: str) -> bool:
    return "fit.discounted" in note


def _plain(note: str) -> str:
    """Its first sentence, or that one's first clause, or nothing if both hold code."""
    if note.startswith(CONTRADICTION):
        return f"{CONTRADICTION}. Do not design with them."
    sentence = re.split(r"(?<=\.) (?=[A-Z])", note.removeprefix("From reading the files: "))[0]
    for text in sentence, sentence.partition(": ")[0].rstrip(".") + ".":
        if not _CODE.search(text):
            return textwrap.shorten(text, _LONGEST_NOTE, placeholder=" …")
    return ""


def _climate(spec: Spec) -> str:
    if settings(spec, None):
        return f"Today's, by the fitted trend: {in_words(spec, None)}. No further change is added."
    if spec.terms.varies_in_time:
        return "The average climate of the records, not today's. The model varies in time."
    return "That of the records, taken as unchanging. Nothing is added for climate change."


def _records(spec: Spec) -> str:
    years = spec.margins.present.sum(axis=0) / spec.records_per_year
    lengths = " to ".join(dict.fromkeys(f"{n:.0f}" for n in (years.min(), years.max())))
    stations = f"{len(years):,} stations with {lengths} years each"
    if not spec.is_spatial:
        stations = f"{lengths} years at {station_name(spec, spec.stations.index[0])}"
    first, last = (str(day)[:10] for day in spec.records["time"].values[[0, -1]])
    missing = 1 - spec.margins.present.mean()
    return f"{stations}, from {first} to {last}; {missing:.0%} of the values are missing."


def _discounted(spec: Spec, changes: pd.DataFrame) -> list[str]:
    if changes.empty:
        return []
    is_fitted = changes["site"].isin(spec.stations.index)
    parts = []
    if not is_fitted.all():
        parts.append(f"All of station {listed(changes['site'][~is_fitted].unique(), 4)}")
    if is_fitted.any():
        days, sites = int(changes["days"][is_fitted].sum()), changes["site"][is_fitted].unique()
        parts.append(f"{days:,} value{'s' * (days != 1)} at {listed(sites, 4)}")
    return [f"{', and '.join(parts)}: taken for damaged, and removed or mended (see Data)."]
