"""What files of earlier formats need, to open as those of today.

Format 1 put names and attributes into NetCDF unprotected, and had no checksum. Up to format 3 a
file held the calibration's ``influence``, which is now worked out when it is needed, and its first
fit as unconstrained coordinates.
"""

import re

import numpy as np
import pandas as pd
import xarray as xr

from ..maths.namespace import NUMPY
from ..model.spec import Spec


def with_first_fit(spec: Spec, arrays: dict[str, np.ndarray]) -> Spec:
    if "first_fit" not in arrays:
        return spec
    return spec.replace(first_fit=spec.margin_layout.all.read(arrays["first_fit"], {}, NUMPY))


def decode_format_1(stored: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """From groups opened with ``decode_cf=False``. No value was ever packed or masked."""
    # A coordinate with a space in its name was written as data.
    covariates = set(map(str, stored["observed_data"].variables)) - {"records"}
    groups = {}
    for path, group in stored.items():
        attrs = dict(group.attrs)
        coords = set(str(attrs.pop("coordinates", "")).split())
        if "records" in group:
            coords |= covariates
        for variable in group.variables.values():
            coords |= set(str(variable.attrs.get("coordinates", "")).split()) - {"records"}
        variables = {name: _decoded(name, item) for name, item in group.variables.items()}
        groups[path] = xr.Dataset(variables, attrs=attrs).set_coords(coords & set(variables))
    terms = [
        str(term)
        for dim in ("term", "rate_term")
        for term in np.asarray(groups["posterior"].coords.get(dim, []))
    ]
    groups["observed_data"] = _in_fitted_order(groups["observed_data"], terms)
    return groups


def _decoded(name: object, stored: xr.Variable) -> xr.Variable:
    values, attrs = stored.to_numpy(), dict(stored.attrs)
    attrs.pop("coordinates", None)
    if pd.isna(attrs.get("_FillValue", 0)) is True:
        del attrs["_FillValue"]
    if name == "records":
        return xr.Variable(stored.dims, values, attrs)
    if values.dtype.kind in "OT":
        values = np.array(values.tolist(), str)
    elif attrs.get("dtype") == "bool":
        values = values.astype(attrs.pop("dtype"))
    elif str(attrs.get("dtype")).startswith("timedelta64"):
        coded = xr.Variable(
            stored.dims, values, {key: attrs.pop(key) for key in ("units", "dtype")}
        )
        values = xr.coders.CFTimedeltaCoder().decode(coded).to_numpy()
    elif "calendar" in attrs and " since " in str(attrs.get("units")):
        coded = xr.Variable(stored.dims, values, {k: attrs.pop(k) for k in ("units", "calendar")})
        values = xr.coders.CFDatetimeCoder().decode(coded).to_numpy()
    return xr.Variable(stored.dims, values, attrs)


def _in_fitted_order(observed: xr.Dataset, terms: list[str]) -> xr.Dataset:
    """Numbers held as objects were fitted as categories and saved as text, where 10 precedes 2."""
    for name, coordinate in observed.coords.items():
        if coordinate.dtype.kind != "U" or name in observed.dims:
            continue
        factor = re.escape(str(name))
        pattern = rf"(?:^|:)(?:{factor}|C\(`?{factor}`?\))\[(?:T\.)?([^\]]*)\]"
        fitted = list(dict.fromkeys(found for term in terms for found in re.findall(pattern, term)))
        labels = sorted(set(coordinate.to_numpy().tolist()))
        order = [label for label in labels if label not in fitted] + fitted
        if order != labels and sorted(order) == labels:
            ordered = pd.Categorical(coordinate.to_numpy(), order)
            observed = observed.assign_coords({name: (coordinate.dims, ordered)})
    return observed
