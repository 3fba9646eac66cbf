"""Posterior draws and records, boiled down for a table."""

from typing import TYPE_CHECKING

from .console import say, show_table

if TYPE_CHECKING:
    import xarray as xr


def describe_records(records: "xr.DataArray") -> None:
    first, last = (str(day)[:10] for day in records["time"].values[[0, -1]])
    complete = int(records.notnull().all("site").sum())
    count = records.sizes["site"]
    say(
        f"{count:,} station{'s' * (count != 1)}, {records.sizes['time']:,} days ({complete:,} "
        f"complete) from {first} to {last}{in_units(records)}."
    )
    if "source" in records.attrs:
        say(f"Source: {records.attrs['source']}")


def in_units(array: "xr.DataArray") -> str:
    return f", in {array.attrs['units']}" if array.attrs.get("units") else ""


def interval(draws: "xr.DataArray", probability: float = 0.9) -> "xr.Dataset":
    """The median and a central interval, with the draws' Monte Carlo error if they carry one."""
    levels = {"median": 0.5, "lower": (1 - probability) / 2, "upper": (1 + probability) / 2}
    # Interpolating would turn an infinite return period into NaN.
    quantiles = draws.quantile(list(levels.values()), "sample", method="nearest", skipna=False)
    summary = quantiles.assign_coords(quantile=list(levels)).to_dataset("quantile")
    if "mc_error" in draws.coords:
        error = draws["mc_error"].reset_coords(drop=True)
        summary = summary.drop_vars("mc_error", errors="ignore")
        summary["mc_error"] = error.median("sample") if "sample" in error.dims else error
    units = {"units": draws.attrs["units"]} if "units" in draws.attrs else {}
    for variable in summary.data_vars.values():
        variable.attrs = dict(units)
    summary.attrs = {key: draws.attrs[key] for key in ("crs", "source") if key in draws.attrs}
    dropped = [name for name in ("per", "climate") if name in draws.coords]  # by quantile
    return summary.assign_coords({name: draws[name] for name in dropped})


def show(result: "xr.Dataset") -> None:
    """Print one row per site and period, without the sites' coordinates."""
    order = sorted(result.dims, key=lambda dim: dim != "site")
    show_table(result.reset_coords(drop=True).to_dataframe(order).reset_index(), index=False)
