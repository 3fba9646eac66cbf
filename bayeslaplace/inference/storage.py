"""A fit as one NetCDF file, which holds numbers and text and never code.

The file is the ArviZ tree. Its root has the attributes ``bayeslaplace_format`` and
``bayeslaplace`` (JSON), and the group ``bayeslaplace`` holds what was settled from the records.
Format 3 adds options, and for a user's own model the group ``bayeslaplace_patterns``.
Since format 2 each group passes through ``encoding``, and the file ends in a ``checksum``.
"""

import json
import os
from pathlib import Path

import numpy as np
import xarray as xr

from .. import __version__
from ..data.atomic import atomic_path
from ..data.projection import already_fitted
from ..data.records import as_observed, categoricals, displaced_names
from ..messages import listed
from ..model import built_in_tails  # noqa: F401 - a saved fit can name only defined classes
from ..model.censoring import Censoring
from ..model.component import from_plain, to_plain
from ..model.own.basis import Basis
from ..model.own.terms import Own
from ..model.problem import Problem, Settled
from . import checksum, format_1
from .encoding import decode, encode
from .likelihoods import problem_of
from .posterior import Posterior
from .tagged import from_tagged, to_tagged

FORMAT = 3
_OWN, _BASIS = "bayeslaplace", "bayeslaplace_patterns"


def save_posterior(posterior: Posterior, path: str | os.PathLike[str], overwrite: bool) -> None:
    problem, settled = posterior.problem, posterior.problem.settled
    header = {
        "version": __version__,
        "options": to_plain(problem.options),
        "method": posterior.method,
        "warnings": posterior.notes,
        "threshold": settled.censoring.threshold,
        "threshold_sign": settled.censoring.sign,
        "records_per_year": float(settled.records_per_year),
        "points": settled.points,
        "records_name": None if problem.records.name is None else str(problem.records.name),
        "true_names": {new: old for old, new in displaced_names(problem.records).items()},
        "categoricals": to_tagged(categoricals(problem.records)),
    }
    own = xr.Dataset(
        {
            "resolution": ("station", settled.censoring.resolution),
            "cut": ("station", settled.censoring.cut),
            "log_factor": ("day", settled.log_factor),
            "influence": (("adjusted", "plain"), posterior.influence),
        }
    )
    if settled.censoring.own is not None:
        own["own_threshold"] = "station", settled.censoring.own
    if len(settled.first_fit):
        own["first_fit"] = "coordinate", settled.first_fit
    observed = as_observed(problem.records, problem.terms.observed_name)
    groups = _groups(posterior.idata) | {"observed_data": observed, _OWN: own}
    if settled.own is not None:
        groups[_BASIS] = settled.own.basis.as_dataset()
    tree = xr.DataTree.from_dict({name: encode(group) for name, group in groups.items()})
    tree.attrs |= {f"{_OWN}_format": FORMAT, _OWN: json.dumps(header)}
    with atomic_path(path, overwrite=overwrite) as draft:
        # Built in memory, since HDF5 crashes the process when a disk fills up under it.
        draft.write_bytes(tree.to_netcdf(engine="h5netcdf"))
        checksum.seal(draft)


def _groups(tree: xr.DataTree) -> dict[str, xr.Dataset]:
    return {path: node.to_dataset(inherit=False) for path, node in tree.subtree_with_keys}


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    file = Path(path).expanduser()
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    altered = (
        f"{file} is damaged, or another program has changed it: it does not match the checksum "
        "that fit.save gave it. Copy it again from the original, or save the fit anew."
    )
    if (is_intact := checksum.is_intact(file)) is False:
        raise ValueError(altered)
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_cf=False) as opened:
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
    if version != 1 and not is_intact:
        raise ValueError(altered)
    try:
        stored = _groups(tree)
        if version == 1:
            groups = format_1.decode_groups(stored) | {".": xr.Dataset()}
        else:
            groups = {name: decode(group) for name, group in stored.items()}
        return _rebuilt(json.loads(tree.attrs[_OWN]), groups)
    except (KeyError, TypeError, IndexError, json.JSONDecodeError) as error:
        raise ValueError(f"{file} is an incomplete fit ({error!r}). Save the fit anew.") from error


def _rebuilt(header: dict, groups: dict[str, xr.Dataset]) -> Posterior:
    own = groups.pop(_OWN)
    basis = Basis.from_dataset(groups.pop(_BASIS)) if _BASIS in groups else None
    records = groups["observed_data"][basis.name if basis else "records"].rename(
        header["records_name"]
    )
    records = records.rename(header.get("true_names", {}))
    records = records.assign_coords(from_tagged(header.get("categoricals")))
    arrays = {name: array.to_numpy() for name, array in own.items()}
    censoring = Censoring(
        header["threshold"],
        arrays["resolution"],
        arrays["cut"],
        arrays.get("own_threshold"),
        header.get("threshold_sign", 0),
    )
    settled = Settled(
        censoring,
        header["records_per_year"],
        arrays["log_factor"],
        header["points"],
        arrays.get("first_fit", np.empty(0)),
        Own(basis) if basis else None,
    )
    with already_fitted():
        problem = problem_of(records, from_plain(header["options"]), settled)
    influence, notes = own["influence"].to_numpy(), tuple(header["warnings"])
    posterior = Posterior(
        problem, xr.DataTree.from_dict(groups), influence, header["method"], notes
    )
    posterior.draw(0)  # fails now, rather than in a prediction, if a variable is absent
    _check_terms(problem, groups["posterior"])
    return posterior


def _check_terms(problem: Problem, draws: xr.Dataset) -> None:
    """Coefficients meet their columns by position, so another order would give wrong levels."""
    for dim, names in problem.terms.coords.items():
        if dim.endswith("term") and (fitted := draws[dim].to_numpy().tolist()) != names.tolist():
            raise ValueError(
                f"The fit was saved with the terms {listed(fitted)}, but its formula now gives "
                f"{listed(names)}. Fit the model again."
            )
