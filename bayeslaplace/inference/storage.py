"""A fit as one NetCDF file, which holds numbers and text and never code.

The file is the ArviZ tree. Its root has the attributes ``bayeslaplace_format`` and
``bayeslaplace`` (JSON), and the group ``bayeslaplace`` holds what was settled from the records.
A user's own model adds the group ``bayeslaplace_patterns``, and a model with time terms
``bayeslaplace_first_fit``. Each group passes through ``encoding``, and the file ends in a
``checksum``. ``migrations`` reads the earlier formats.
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
from ..model.peaks.summary import PeakSummary
from ..model.peaks.trend import Trend
from ..model.spec import Spec
from ..model.user.basis import Basis
from ..model.user.terms import UserModel
from . import checksum, migrations
from .encoding import decode, encode
from .posterior import Posterior
from .tagged import from_tagged, to_tagged

FORMAT = 4
_OWN, _BASIS, _FIRST_FIT = "bayeslaplace", "bayeslaplace_patterns", "bayeslaplace_first_fit"
_PEAKS, _TREND = "bayeslaplace_peaks", "bayeslaplace_trend"


def save_posterior(posterior: Posterior, path: str | os.PathLike[str], overwrite: bool) -> None:
    spec = posterior.spec
    header = {
        "version": __version__,
        "options": to_plain(spec.options),
        "method": posterior.method,
        "warnings": posterior.notes,
        "threshold": spec.censoring.threshold,
        "threshold_sign": spec.censoring.sign,
        "records_per_year": float(spec.records_per_year),
        "points": spec.points,
        "is_for_today": spec.is_for_today,
        "records_name": None if spec.records.name is None else str(spec.records.name),
        "true_names": {new: old for old, new in displaced_names(spec.records).items()},
        "categoricals": to_tagged(categoricals(spec.records)),
    }
    own = xr.Dataset(
        {
            "resolution": ("station", spec.censoring.resolution),
            "cut": ("station", spec.censoring.cut),
            "log_factor": ("day", spec.log_factor),
        }
    )
    if spec.censoring.own is not None:
        own["own_threshold"] = "station", spec.censoring.own
    observed = as_observed(spec.records, spec.terms.observed_name)
    groups = _groups(posterior.idata) | {"observed_data": observed, _OWN: own}
    if spec.peaks:
        groups[_PEAKS] = spec.peaks.as_dataset()
    if spec.trend:
        groups[_TREND] = spec.trend.as_dataset()
    if spec.first_fit:
        groups[_FIRST_FIT] = xr.Dataset(
            {name: ((f"{name}_dim",) * np.ndim(v), v) for name, v in spec.first_fit.items()}
        )
    if spec.user_model is not None:
        groups[_BASIS] = spec.user_model.basis.as_dataset()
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
            groups = migrations.decode_format_1(stored) | {".": xr.Dataset()}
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
    arrays = {str(name): array.to_numpy() for name, array in own.items()}
    censoring = Censoring(
        header["threshold"],
        arrays["resolution"],
        arrays["cut"],
        arrays.get("own_threshold"),
        header.get("threshold_sign", 0),
    )
    first_fit = {str(name): v.to_numpy() for name, v in groups.pop(_FIRST_FIT, {}).items()}
    with already_fitted():
        spec = Spec(
            records,
            from_plain(header["options"]),
            censoring,
            header["records_per_year"],
            arrays["log_factor"],
            header["points"],
            first_fit,
            UserModel(basis) if basis else None,
            PeakSummary.from_dataset(groups.pop(_PEAKS)) if _PEAKS in groups else None,
            Trend.from_dataset(groups.pop(_TREND)) if _TREND in groups else None,
            header.get("is_for_today", False),
        )
        spec = migrations.with_first_fit(spec, arrays)
    tree = xr.DataTree.from_dict(groups)
    posterior = Posterior(spec, tree, header["method"], tuple(header["warnings"]))
    posterior.draw(0)  # fails now, rather than in a prediction, if a variable is absent
    _check_terms(spec, groups["posterior"])
    return posterior


def _check_terms(spec: Spec, draws: xr.Dataset) -> None:
    """Coefficients meet their columns by position, so another order would give wrong levels."""
    for dim, names in spec.terms.coords.items():
        if dim.endswith("term") and (fitted := draws[dim].to_numpy().tolist()) != names.tolist():
            raise ValueError(
                f"The fit was saved with the terms {listed(fitted)}, but its formula now gives "
                f"{listed(names)}. Fit the model again."
            )
