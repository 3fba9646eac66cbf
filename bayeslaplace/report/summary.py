"""A report's findings in plain words, for a reader who will go no further."""

import re

import pandas as pd

from ..model.spec import Spec

_AREAL = "This bears on areal levels and storm maps more than on the levels at single places."
# What a failed check means for the reader. The analyst's advice stands with the checks.
MEANINGS = {
    "station_count": "Some stations have many more, or fewer, extreme days than the model says. "
    "Do not rely on their levels.",
    "station_tail": "At some stations the highest records do not fit the model. Check those "
    "records before you use these stations' levels.",
    "run_length": "Real events last longer, or less long, than the model's. Take no durations "
    "from it.",
    "tail_correlation": "Stations have their extremes together more, or less, often than "
    f"the model says. {_AREAL}",
    "residual_coefficient": f"The rarest events are wider, or narrower, than the model's. {_AREAL}",
    "spatial_sum": "Events that cover the whole region are stronger, or weaker, than the "
    f"model's. {_AREAL}",
    "stations_hit": f"Events reach more, or fewer, stations than the model's. {_AREAL}",
    "roughness": "Some events are patchier than others, and the model gets that variety wrong. "
    "This bears on the maps of single days, and not on the design levels.",
    "trend": "The extremes have changed over the years, through the climate or the instruments. "
    "These levels are for the average of the records, not for today.",
}
MEANINGS_ALONE = {
    "station_count": "The station has many more, or fewer, extreme days than the model says. Do "
    "not rely on its levels.",
    "station_tail": "The highest records do not fit the model. Check them before you use the "
    "levels.",
}
# Fits saved by earlier versions hold the index flood.
_RIVALS = {
    "Gumbel per station": "a Gumbel fit",
    "pooled GEV": "a pooled GEV",
    "index flood": "an index-flood fit",
}


def tail_name(spec: Spec) -> str:
    if spec.peaks:
        return "generalised Weibull tail"
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", type(spec.options.margins).__name__)
    return words.replace(" Tail", " tail")


def held_out(table: pd.DataFrame, is_network: bool) -> dict:
    """The backtest's counts at stations, its failures as sentences, and the classic methods."""
    counts = table[table.index.str.startswith("stations")]
    failed = table[~table["passed"].fillna(True)]
    regrets = table["value"][table.index.str.startswith("regret")]
    names = _RIVALS if is_network else _RIVALS | {"pooled GEV": "a GEV"}
    return {
        "counts": [
            (_period(str(case)), f"{row['value']:,.0f}", _expected(row["expected"]))
            for case, row in counts.iloc[-2:].iterrows()
        ],
        "stations_held": bool(counts["passed"].all()),
        "is_unsafe": bool((counts["value"] > counts["high"]).any()),
        "hides_stations": bool(table.index.str.startswith("hidden").any()),
        "failed": [_failure(str(case), row, is_network) for case, row in failed.iterrows()],
        "rivals": [
            f"{_beside(regrets.iloc[0] / rival)} {names[str(case).removeprefix('regret, ')]}"
            for case, rival in regrets.iloc[1:].items()
        ],
    }


def _expected(count: float) -> str:
    return f"{count:,.0f}" if count >= 5 else f"{count:.1f}"


def _period(case: str) -> str:
    return case.partition(", ")[2].removesuffix(" level")


def _beside(ratio: float) -> str:
    if abs(ratio - 1) < 0.025:
        return "about as well as"
    return f"{abs(ratio - 1):.0%} {'better' if ratio < 1 else 'worse'} than"


def _failure(case: str, row: pd.Series, is_network: bool) -> str:
    is_high = row["value"] > row["high"]
    if case.startswith("hidden"):
        return (
            f"Between stations the intervals are too {'wide' if is_high else 'narrow'}: with a "
            f"station hidden, its 90% interval held it {row['value']:.0%} of the time."
        )
    period = _period(case)
    if not is_network:
        subject = f"The {period} level was"
    elif case.startswith("stations"):
        subject = f"The stations' {period} levels were"
    else:
        subject = f"The {period} areal level was"
    return (
        f"{subject} passed {row['value']:,.0f} times in held-out years, "
        f"where {row['low']:,.0f} to {row['high']:,.0f} were expected. That errs on the "
        f"{'unsafe' if is_high else 'safe'} side."
    )
