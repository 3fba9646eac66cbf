"""The figures that the docs give for KNMI's records. Run it as ``make dutch-study``.

Each step saves its fit and its printed figures in the output folder, and is skipped once done.
"""

import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import bayeslaplace as bl

from .steps import DATA, run_steps

WINTER, OUT = DATA / "knmi-winter", Path("output/dutch")
SCALE = "1 + dist_sea_km"
SEASONAL = bl.WeibullTail(f"{SCALE} + harmonics(1) + year", season_effects=True)
MODELS = {
    "paper": {},
    "gaussian": {"field": "gaussian"},
    "gamma": {"field": "gamma"},
    "site effects": {"margins": bl.WeibullTail(SCALE, site_effects=True, shape_effects=True)},
    "seasons": {"margins": SEASONAL},
    "joint": {"inference": "joint"},
    "raw": {"raw": True},
    "raw gaussian": {"raw": True, "field": "gaussian"},
    "raw seasons": {"raw": True, "margins": SEASONAL},
}


def records(raw: bool = False) -> xr.DataArray:
    source = DATA / "knmi-raw" / "etmgeg.zip" if raw else WINTER / "gusts.csv"
    return bl.read_stations(source, stations=WINTER / "stations.csv")


def grid() -> xr.Dataset:
    return bl.read_sites(WINTER / "grid.csv")


def model(raw: bool = False, **options: object) -> bl.Model:
    defaults = {"margins": bl.WeibullTail(SCALE), "correlation": bl.Matern(anisotropic=True)}
    return bl.Model.paper(records(raw), **defaults | options)


def fitted(name: str) -> bl.Fit:
    if not (path := OUT / f"{name}.nc").exists():
        OUT.mkdir(parents=True, exist_ok=True)
        # With a term for each of 134,000 records, this one would take NUTS ten minutes.
        method = "map" if name == "seasons" else "nuts"
        model(**MODELS[name]).fit(seed=1, progressbar=False, method=method).save(path)
    return bl.load(path)


def show(label: str, draws: xr.DataArray) -> None:
    print(label, draws.quantile([0.05, 0.5, 0.95], "sample").to_numpy().T.round(1).tolist())


def describe(name: str) -> None:
    wall, cpu = time.perf_counter(), time.process_time()
    fit = fitted(name)
    print(f"{time.perf_counter() - wall:.0f} s, {time.process_time() - cpu:.0f} s of CPU")
    table, stats = fit.summary(), fit.idata.get("sample_stats")
    print(table[~table.index.str.contains(r"_effect\[")][["mean", "sd", "ess_bulk", "r_hat"]])
    print(f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}")
    print(
        "a normal approximation"
        if stats is None
        else f"{int(stats['diverging'].sum())} divergences"
    )
    station = fit.data["site"].values[0] if name.startswith("raw") else "225"
    show(f"station {station}, 100 years", fit.return_levels(100, station, per="day"))
    show("areal, 100 years", fit.areal_return_levels(100, grid(), per="day"))


def comparisons() -> None:
    print(
        bl.compare({name: fitted(name) for name in ("paper", "gaussian", "gamma", "site effects")})
    )
    for names in (("paper", "site effects", "seasons"), ("raw", "raw seasons")):
        print(bl.compare({name: fitted(name) for name in names}, part="margins"))
    print(bl.compare({name: fitted(name) for name in ("raw", "raw gaussian")}))


def thresholds() -> None:
    for threshold in (0.95, 0.975, 0.99):
        fits = {
            field: model(field=field, threshold=threshold).fit(seed=1, method="map")
            for field in ("laplace", "gaussian", "gamma")
        }
        print(
            threshold, "storm_shape", float(fits["gamma"].idata.posterior["storm_shape"].median())
        )
        print(bl.compare(fits, part="dependence"))


def checks() -> None:
    for name in ("paper", "site effects", "gamma"):
        fit, began = fitted(name), time.perf_counter()
        print(
            name,
            fit.check().drop(columns="advice"),
            f"{time.perf_counter() - began:.0f} s",
            sep="\n",
        )
        print(fit.leave_one_station_out())


def papers_figures() -> None:
    """On the paper's period and its complete days: with rounding ignored, as it does, and not."""

    def complete(resolution: float | str) -> bl.Fit:
        margins, correlation = (
            bl.WeibullTail(SCALE, resolution=resolution),
            bl.Matern(anisotropic=True),
        )
        return bl.Model.paper(records(raw=True).dropna("time"), margins, correlation).fit(seed=1)

    coast = grid().isel(site=[0]).assign_coords(dist_sea_km=("site", [0.0]))
    for label, fit in {
        "as in the paper": complete(0),
        "rounding allowed for": complete("auto"),
        "winter": fitted("paper"),
    }.items():
        print(label, fit.summary().iloc[:, :4], sep="\n")
        show("coast, 10,000 years", fit.return_levels(10_000, coast, per="day"))
        show("areal", fit.areal_return_levels([1, 10, 100, 1000, 10_000], grid(), per="day"))
        show("areal period of 51", fit.areal_return_periods(51, grid(), per="day"))


def spacings() -> None:
    for spacing in (40, 20, 10, 5, 2.5):
        points = bl.make_grid(WINTER / "netherlands.geojson", spacing)
        points["dist_sea_km"] = bl.distance_to_coast(points, WINTER / "coastline.csv")
        levels = fitted("paper").areal_return_levels([1, 100], points, draws=12, per="day")
        error = np.sqrt((levels["mc_error"] ** 2).sum("sample")) / 12
        print(
            spacing,
            points.sizes["site"],
            levels.mean("sample").values.round(2),
            error.values.round(2),
        )


def latent() -> None:
    """The latent model against the default, without the one faulty value."""
    gusts = records()
    gusts = gusts.where(gusts < 64)
    fits = []
    for inference in "pairs", "latent":
        began = time.perf_counter()
        chosen = bl.Model.recommended(gusts, "dist_sea_km", inference=inference)
        fits.append(chosen.fit(seed=1, progressbar=False))
        print(fits[-1], f"fitted in {time.perf_counter() - began:.0f} s, with compiling", sep="\n")
    for label, levels in {
        "stations": lambda fit: fit.return_levels(100),
        "grid points": lambda fit: fit.return_levels(100, grid()),
        "areal": lambda fit: fit.areal_return_levels(100, grid(), draws=400),
    }.items():
        default, other = (levels(fit).median("sample") for fit in fits)
        change = 100 * (other / default - 1)
        print(f"100-year level, {label}: {change.min():+.1f}% to {change.max():+.1f}%")


STEPS: dict[str, Callable[[], None]] = {
    **{name: functools.partial(describe, name) for name in MODELS},
    **{
        step.__name__: step
        for step in (comparisons, thresholds, checks, papers_figures, spacings, latent)
    },
}


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Station (315|257)|Read as missing|These stations exceed")
    run_steps(STEPS, OUT, __doc__)
