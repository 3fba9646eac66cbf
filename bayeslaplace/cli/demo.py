"""Fit a simulated network, and compare the posterior with the truth."""

import argparse

import bayeslaplace as bl

from . import arguments
from .console import say, show_table
from .fit import add_sampling, sample
from .report import check_report_path, write
from .summaries import describe_records, interval, show

_PERIODS = [10, 100, 10_000]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampling(parser)
    arguments.add_output(parser, "end by writing a report to this .html file", required=False)
    arguments.add_seed(parser, default=1)


def run(args: argparse.Namespace) -> None:
    check_report_path(args)
    say("A SIMULATED network of daily gusts: none of these numbers are measurements.")
    records, grid, truth = bl.simulated_network(seed=args.seed)
    describe_records(records)
    say("Fitting the recommended model. The first run compiles code.")
    fit = sample(bl.Model.recommended(records, covariates="dist_sea_km"), args)

    say("\nThe posterior beside the truth")
    summary = fit.summary()
    summary.insert(0, "truth", summary.index.map(truth | {"storm_shape": 1.0}))
    show_table(summary.loc[summary["truth"].notna(), ~summary.columns.str.startswith("mcse")])

    ends = records["site"].sortby(records["dist_sea_km"]).values[[0, -1]]
    say(f"\nReturn levels in m/s with 95% intervals, by the sea ({ends[0]}) and inland ({ends[1]})")
    show(interval(fit.return_levels(_PERIODS).sel(site=ends), 0.95))

    say(f"\nAreal return levels, passed somewhere among {grid.sizes['site']} grid points")
    areal = fit.areal_return_levels(
        _PERIODS, over=grid, seed=args.seed, progressbar=args.progressbar
    )
    show(interval(areal, 0.95))

    if args.out:
        say("\nChecking the fit against the records, and drawing the report")
        write(fit, args, at=grid, periods=_PERIODS, title="Gusts on a simulated network")
