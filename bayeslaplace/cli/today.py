"""Today's levels beside the stationary ones, where the records have a trend."""

import argparse
from typing import TYPE_CHECKING, NamedTuple

import bayeslaplace as bl

from .arguments import supplied
from .console import say
from .fit import sample

if TYPE_CHECKING:
    import xarray as xr


class Choice(NamedTuple):
    """The fit to design with, both fits' median levels by name, and what to say of them."""

    fit: "bl.Fit"
    medians: dict[str, "xr.DataArray"]
    notes: list[str]


def choose_climate(
    fit: "bl.Fit", records: "xr.DataArray", covariates: str | None, args: argparse.Namespace
) -> Choice:
    """Today's levels replace the stationary ones only if they are the more extreme on the whole:
    a fall may be a change of instruments, and nobody should build lower for that."""
    from ..checks.predictive import LEVEL
    from ..checks.trend import TrendTest
    from ..model.options import DIRECTIONS

    def levels(of: "bl.Fit") -> "xr.DataArray":
        return of.return_levels(sorted(set(args.periods)), per="year", **supplied(args, "seed"))

    direction, stationary = DIRECTIONS[fit.extremes], levels(fit)
    test = TrendTest.of(fit.data, direction, fit.records_per_year)
    if "climate" in stationary.coords or test is None or test.p_value > LEVEL:
        return Choice(fit, {}, [])
    say("The extremes have a trend. Fitting it, for today's levels.")
    formula = " + ".join(filter(None, [covariates, "year"]))
    model = bl.Model.recommended(records, formula, **supplied(args, "extremes", "repair"))
    trend = sample(model, args)
    today = levels(trend)
    medians = {
        name: draws.median("sample").reset_coords(drop=True)
        for name, draws in {"stationary": stationary, "today": today}.items()
    }
    is_worse = direction * (medians["today"] - medians["stationary"]).mean() > 0
    unit = "%" if test.by_ratios else f" {fit.data.attrs.get('units', '')}".rstrip()
    verdict = (
        f"are for the {today['climate'].item()}, which is more extreme than the records' average"
        if is_worse
        else "are for the records' average, which is more extreme than today"
    )
    note = (
        f"The extremes changed by {test.change:+.2g}{unit} per decade. The design levels "
        f"{verdict}. A change of instruments or of surroundings looks like a trend too."
    )
    say(f"{note} levels.csv has both.")
    return Choice(trend if is_worse else fit, medians, [note])
