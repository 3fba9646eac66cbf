"""One observed variable for a whole record, whose replicates come from NumPy."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.variable import TensorVariable

from ..maths.namespace import Array
from .in_python import InPython
from .ops import as_double

type Values = dict[str, Any]

SIZES = "days and sites"
_SAME_RECORDS = CheckAndRaise(
    ValueError, "This likelihood rests on the ranks of its own records: for others, build it anew."
)


def observe(
    name: str,
    records: np.ndarray,
    inputs: Mapping[str, TensorVariable],
    draw: Callable[[Values, np.random.Generator], np.ndarray],
    drawn_from: list[str],
    log_likelihood: Callable[[Values], Array],
    about: Any,
) -> TensorVariable:
    """Add it to the current model. ``draw`` gets the values of the inputs that it is
    ``drawn_from``, and ``log_likelihood`` gets all the inputs."""
    model = pm.modelcontext(None)
    shape = pt.stack([model.dim_lengths["time"], model.dim_lengths["site"]])
    tensors = {key: as_double(value) for key, value in inputs.items()} | {SIZES: shape}

    def replicate(seed: np.ndarray, *arrays: np.ndarray) -> list[np.ndarray]:
        by_name = dict(zip([SIZES, *drawn_from], arrays, strict=True))
        return [draw(by_name, np.random.default_rng(int(seed)))]

    operation = InPython(replicate)

    def dist(*arguments: TensorVariable) -> TensorVariable:
        by_name = dict(zip(tensors, arguments, strict=False))
        values = [by_name[key] for key in (SIZES, *drawn_from)]
        return operation(pm.Uniform.dist(0, 2.0**52), *values).reshape(by_name[SIZES], ndim=2)

    def logp(value: TensorVariable, *arguments: TensorVariable) -> TensorVariable:
        density = as_double(log_likelihood(dict(zip(tensors, arguments, strict=True))))
        if isinstance(value, Constant) and np.array_equal(value.data, records, equal_nan=True):
            return density  # with no records in the graph, its compiled code serves others
        same = (pt.eq(value, records) | (pt.isnan(value) & np.isnan(records))).all()
        return _SAME_RECORDS(density, same)

    cores = (",".join(f"n{i}_{j}" for j in range(t.ndim)) for i, t in enumerate(tensors.values()))
    variable = pm.CustomDist(
        name,
        *tensors.values(),
        dist=dist,
        logp=logp,
        signature=",".join(f"({core})" for core in cores) + "->(t,s)",
        class_name="Records",
        # As a tensor, the gaps are neither imputed by PyMC nor stored as numbers.
        observed=pt.constant(records),
        dims=("time", "site"),
    )
    # Each CustomDist has a class of its own, which also its copies by pm.do keep.
    type(variable.owner.op).records_of = about, list(tensors)
    return variable


def find_observed(model: pm.Model, kind: type) -> list[tuple[TensorVariable, Any, Values]]:
    """The variables that are ``about`` such a thing, each with that thing and its inputs."""
    variables = []
    for variable in model.observed_RVs:
        about, names = getattr(variable.owner.op, "records_of", (None, []))
        if isinstance(about, kind):
            inputs = variable.owner.op.dist_params(variable.owner)
            variables.append((variable, about, dict(zip(names, inputs, strict=True))))
    return variables
