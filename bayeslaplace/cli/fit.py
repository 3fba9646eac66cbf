"""Fit a model to station records, and save it."""

import argparse
import dataclasses
from typing import TYPE_CHECKING

import bayeslaplace as bl

from . import arguments
from .arguments import count, number, share, supplied
from .console import say
from .summaries import describe_records

if TYPE_CHECKING:
    import xarray as xr

_EFFECTS = ("site_effects", "shape_effects", "season_effects")
_STORMS = "lasting", "drift", "range_formula", "smallest_scale_km"
_LIKELIHOOD = ("threshold", "field", "inference", "exceedance", "exceedance_site", "extremes")
_CORRELATION = ("anisotropic", "range_km", "smoothness", "nugget", "local_storms")
_TAILS = {
    "weibull": "WeibullTail",
    "generalised-weibull": "GeneralisedWeibullTail",
    "pareto": "ParetoTail",
}
_SAMPLING = ("method", "draws", "tune", "chains", "cores", "target_accept")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_records(parser)
    arguments.add_coastline(parser)
    arguments.add_output(parser, "where to save the fit, as NetCDF", required=True)
    arguments.add_selection(parser)

    group = parser.add_argument_group("model")
    add = group.add_mutually_exclusive_group().add_argument
    add("--recommended", action="store_true", help="start from the recommended model (default)")
    add("--paper", action="store_true", help="start from the paper's model, for comparisons")
    add = group.add_argument
    add("--covariates", metavar="FORMULA", help='for the scale, such as "dist_sea_km + alt_m"')
    add("--extremes", choices=["high", "low"], help="low is for cold and drought (default high)")

    add = parser.add_argument_group("margins").add_argument
    add("--margins", choices=list(_TAILS), help="a plain tail in place of the default")
    add(
        "--scale",
        metavar="FORMULA",
        help='for the log scale, such as "1 + dist_sea_km" (default 1)',
    )
    add(
        "--resolution",
        type=resolution,
        metavar="STEP",
        help="of rounding; 0 for none (default auto)",
    )
    add("--threshold", type=share, metavar="LEVEL", help="a quantile level (default: 0.95 to 0.99)")
    add(
        "--above",
        type=threshold,
        metavar="VALUE",
        help="the tail's threshold in the data's units, or own for each station's quantile",
    )
    add("--site-effects", action="store_true", help="a pooled effect per station on the scale")
    add("--shape-effects", action="store_true", help="the same on the shape")
    add("--season-effects", action="store_true", help="a pooled effect per season on the scale")
    add("--records-per-year", type=number, metavar="N", help="(default: from the dates)")

    add = parser.add_argument_group("dependence").add_argument
    add(
        "--correlation",
        choices=["matern", "stable", "exponential"],
        help="(default matern)",
    )
    add("--anisotropic", action="store_true", help="let the range depend on direction")
    add("--range-km", type=number, metavar="KM", help="fix the range")
    add("--smoothness", type=number, metavar="VALUE", help="fix the smoothness")
    add(
        "--nugget",
        type=number,
        nargs="?",
        const=True,
        metavar="SHARE",
        help="a nugget, free or fixed; 0 for none",
    )
    add(
        "--local-storms",
        type=share,
        nargs="?",
        const=True,
        metavar="SHARE",
        help="add days of local storms, in a free or fixed share",
    )
    add("--lasting", action="store_true", default=None, help="let days remember earlier days")
    add("--drift", action="store_true", default=None, help="let lasting storms move")
    add(
        "--smallest-scale-km", type=number, metavar="KM", help="of weather and exposure (default 3)"
    )
    add("--range-formula", metavar="FORMULA", help='terms of the day, such as "harmonics(1)"')
    add("--field", choices=["laplace", "gaussian", "gamma", "regimes"], help="(default regimes)")
    add(
        "--exceedance", choices=["max", "min", "sum", "site"], help="which days count (default max)"
    )
    add("--exceedance-site", metavar="STATION", help="the station, for --exceedance site")
    add("--inference", choices=["two-stage", "pairs", "latent", "joint"], help="(default pairs)")
    add(
        "--no-adjust",
        dest="adjust",
        action="store_false",
        help="the uncalibrated posterior, which is too narrow",
    )
    add(
        "--block-days",
        type=count,
        metavar="N",
        help="days taken as dependent (default: 30 or more)",
    )
    add_sampling(parser)
    arguments.add_seed(parser)


def add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--method", choices=["nuts", "map"], help="map is a quick approximation (default nuts)")
    add("--draws", type=count, metavar="N", help="per chain")
    add("--tune", type=count, metavar="N", help="tuning steps per chain")
    add("--chains", type=count, metavar="N")
    add("--cores", type=count, metavar="N")
    add("--target-accept", type=share, metavar="SHARE", help="raise it if there are divergences")


def resolution(text: str) -> float | str:
    return text if text == "auto" else number(text)


def threshold(text: str) -> float | str:
    return text if text == "own" else number(text)


def run(args: argparse.Namespace) -> None:
    arguments.check_out(args, is_fit=True)
    if args.correlation == "exponential" and args.smoothness is not None:
        raise ValueError("The exponential has no smoothness. Use --correlation matern or stable.")
    if args.covariates and args.scale:
        raise ValueError("--covariates sets the formula for the scale: leave out --scale.")
    records = arguments.selected(arguments.read_records(args), args)
    records = arguments.with_coastline(records, args)
    describe_records(records)
    fit = sample(_model(records, args), args)
    fit.save(args.out, overwrite=args.overwrite)
    say(fit)
    say(f"Wrote {args.out}")


def _model(records: "xr.DataArray", args: argparse.Namespace) -> "bl.Model":
    """A family that is named starts plain. Each other option changes one setting of it."""
    from ..data.records import checked_records
    from ..model.recommended import (
        pooled_tail_of_days,
        recommended_correlation,
        recommended_inference,
        recommended_tail,
    )

    options = supplied(
        args, *_LIKELIHOOD, "adjust", "repair", "block_days", "records_per_year", *_STORMS
    )
    records = checked_records(records)
    tail_settings = _chosen(args, "scale", "resolution", "above", *_EFFECTS)
    if args.covariates:
        tail_settings["scale"] = f"1 + {args.covariates}"
    if args.margins or args.paper:
        margins = getattr(bl, _TAILS[args.margins or "weibull"])()
    elif tail_settings.keys() - {"scale", "resolution"}:
        margins = pooled_tail_of_days(records)
    else:
        margins = recommended_tail(records, options, str(tail_settings.get("scale", "1")))
    if args.correlation or args.paper:
        correlation = getattr(bl, (args.correlation or "matern").title())()
    else:
        correlation = recommended_correlation(records, recommended_inference(options))
    margins = dataclasses.replace(margins, **tail_settings)
    correlation = dataclasses.replace(correlation, **_chosen(args, *_CORRELATION))
    return (bl.Model.paper if args.paper else bl.Model)(records, margins, correlation, **options)


def _chosen(args: argparse.Namespace, *names: str) -> dict[str, object]:
    return {name: value for name, value in supplied(args, *names).items() if value is not False}


def sample(model: "bl.Model", args: argparse.Namespace) -> "bl.Fit":
    return model.fit(**supplied(args, *_SAMPLING, "seed", "progressbar"))
