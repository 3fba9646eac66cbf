"""A fit as one NetCDF file, which holds numbers and text and never code.

Format 1 is the ArviZ tree itself. Its root has the attributes ``bayeslaplace_format`` and
``bayeslaplace`` (JSON), and the group ``bayeslaplace`` holds what was settled from the records.
"""

import json
import os
from pathlib import Path

import numpy as np
import xarray as xr

from .. import __version__
from ..data.atomic import atomic_path
from ..model.censoring import Censoring
from ..model.options import from_plain, to_plain
from ..model.problem import Problem, Settled
from .posterior import Posterior

FORMAT = 1
_OWN = "bayeslaplace"


def save_posterior(posterior: Posterior, path: str | os.PathLike[str], overwrite: bool) -> None:
    problem, settled = posterior.problem, posterior.problem.settled
    header = {
        "version": __version__,
        "options": to_plain(problem.options),
        "method": posterior.method,
        "warnings": posterior.notes,
        "threshold": settled.censoring.threshold,
        "records_per_year": float(settled.records_per_year),
        "points": settled.points,
        "records_name": None if problem.records.name is None else str(problem.records.name),
    }
    own = xr.Dataset(
        {
            "resolution": ("station", settled.censoring.resolution),
            "cut": ("station", settled.censoring.cut),
            "log_factor": ("day", settled.log_factor),
            "influence": (("adjusted", "plain"), posterior.influence),
        }
    )
    groups = {name: _writable(node.to_dataset()) for name, node in posterior.idata.children.items()}
    groups["observed_data"] = _writable(problem.records.to_dataset(name="records"))
    tree = xr.DataTree.from_dict(groups | {_OWN: own})
    tree.attrs = {f"{_OWN}_format": FORMAT, _OWN: json.dumps(header)}
    with atomic_path(path, overwrite=overwrite) as draft:
        large = {
            name: {"records": {"zlib": True, "complevel": 1}}
            for name in groups
            if "records" in groups[name]
        }
        tree.to_netcdf(draft, engine="h5netcdf", encoding={f"/{n}": e for n, e in large.items()})


def _writable(dataset: xr.Dataset) -> xr.Dataset:
    """A copy in which whatever NetCDF cannot hold is text."""
    dataset = dataset.copy().drop_encoding()
    for name, variable in dataset.variables.items():
        is_date = name == "time" or hasattr(
            variable.values.flat[0] if variable.size else 0, "calendar"
        )
        if variable.dtype.kind in "OT" and not is_date:
            text = np.where(variable.isnull(), "", variable.values.astype(str))
            dataset = dataset.assign({name: (variable.dims, text, variable.attrs)})
    items: list[xr.Dataset | xr.Variable] = [dataset, *dataset.variables.values()]
    for item in items:
        item.attrs = {str(key): _attribute(value) for key, value in item.attrs.items()}
    return dataset


def _attribute(value: object) -> object:
    is_plain = isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    return value if is_plain else str(value)


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_timedelta=False) as opened:
            version = opened.attrs.get(f"{_OWN}_format")
            is_readable = isinstance(version, int | np.integer) and version <= FORMAT
            tree = opened.load() if is_readable else None
    except Exception as error:  # HDF5 reports damage in many ways
        raise ValueError(
            f"{file} is not a saved fit, or it is truncated or damaged ({error}). "
            "Copy it again, or save the fit anew."
        ) from error
    if version is None:
        raise ValueError(f"{file} is NetCDF, but no saved fit. Give a file that fit.save wrote.")
    if tree is None:
        raise ValueError(
            f"{file} has format {version}, and bayeslaplace {__version__} reads up to format "
            f"{FORMAT}. Upgrade bayeslaplace to open it."
        )
    try:
        return _rebuilt(tree)
    except (KeyError, TypeError, IndexError, json.JSONDecodeError) as error:
        raise ValueError(f"{file} is an incomplete fit ({error!r}). Save the fit anew.") from error


def _rebuilt(tree: xr.DataTree) -> Posterior:
    header, own = json.loads(tree.attrs[_OWN]), tree[_OWN]
    groups = {name: node.to_dataset() for name, node in tree.children.items() if name != _OWN}
    records = groups["observed_data"]["records"].rename(header["records_name"])
    censoring = Censoring(header["threshold"], own["resolution"].to_numpy(), own["cut"].to_numpy())
    settled = Settled(
        censoring, header["records_per_year"], own["log_factor"].to_numpy(), header["points"]
    )
    problem = Problem(records, from_plain(header["options"]), settled)
    influence, notes = own["influence"].to_numpy(), tuple(header["warnings"])
    posterior = Posterior(
        problem, xr.DataTree.from_dict(groups), influence, header["method"], notes
    )
    posterior.draw(0)  # fails now, rather than in a prediction, if a variable is absent
    return posterior
