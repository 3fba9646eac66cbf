"""What a user's PyMC model says of its records, in the forms that a ``Model`` takes."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor.variable import TensorVariable

from ..blocks.observed import find_observed
from ..inference.posterior import Posterior
from ..messages import listed
from ..model.correlations import CorrelationFamily
from ..model.spec import Spec
from ..model.unknowns import Values
from ..model.user.basis import Basis, day_classes, patterns
from ..model.user.data import SITE
from ..model.user.expressions import Expressions
from ..model.user.model_copy import ModelCopy
from ..model.user.terms import UserModel
from .data import ModelData
from .records import DENSITIES, STORMS, ObservedRecords, TabulatedScale


@dataclass(frozen=True)
class Reading:
    """``options`` are the arguments of ``Model`` that the user's model decides."""

    name: str
    data: ModelData
    options: dict[str, Any]
    model_copy: ModelCopy

    def spec(self, plain: Spec) -> Spec:
        """``plain`` is the spec of those options, with the default priors."""
        expressions = Expressions(self.model_copy)
        rng = np.random.default_rng(0)
        censoring = plain.censoring
        offset = np.zeros(len(plain.stations))
        if censoring.own is not None and censoring.sign:
            offset = censoring.size(censoring.own) - censoring.size(censoring.threshold)
        used = expressions.covariates.values()
        if lacking := [c.name for c in used if not np.isfinite(c.values).all()]:
            raise ValueError(
                f"Your model reads {listed(lacking)}, which is missing where there are records. "
                "Fill it in, or set those records to NaN."
            )
        day_class, follows_rows = day_classes(expressions, rng)
        basis = Basis(
            self.name,
            plain.stations.index.to_numpy(str),
            plain.records["time"].to_numpy(),
            day_class,
            offset,
            patterns(expressions, day_class, offset, rng),
            tuple(name for name, c in expressions.covariates.items() if "time" in c.dims),
            follows_rows,
            {name: self._dims(name, rv) for name, rv in self.model_copy.tensors["free"].items()},
            tuple(c.name for c in used if c.dims == SITE),
            self.model_copy.signature(),
        )
        return plain.replace(user_model=UserModel(basis, self.model_copy, expressions))

    def _dims(self, name: str, rv: TensorVariable) -> tuple[str, ...]:
        dims = self.model_copy.dims.get(name) or [None] * rv.ndim
        return tuple(dim or f"{name}_dim_{j}" for j, dim in enumerate(dims))

    def attached(self, posterior: Posterior) -> Posterior:
        """A saved fit with its model again, if this is that model."""
        user_model, saved = posterior.spec.user_model, posterior.spec.records
        if user_model is None:
            raise ValueError("This fit is of a built-in model, so it needs no model=.")
        # The fit may be of the records as they were given, without repairs.
        is_same = all(
            np.array_equal(saved[dim], self.data.records[dim]) for dim in saved.dims
        ) and any(
            np.array_equal(saved, records, equal_nan=True)
            for records in (self.data.records, self.data.as_given)
        )
        if not is_same or set(user_model.basis.variables) != set(self.model_copy.tensors["free"]):
            raise ValueError(
                "model= has other records or variables than the fit, which has "
                f"{listed(user_model.basis.variables)}. Build it just as it was fitted."
            )
        spec = posterior.spec.replace(
            user_model=UserModel(user_model.basis, self.model_copy, Expressions(self.model_copy))
        )
        posterior = dataclasses.replace(posterior, spec=spec)
        if spec.predictors.doubts(map(posterior.draw, posterior.spread_indices(3)), 1e-6):
            raise ValueError(
                "model= gives another tail at the stations than the fit has. Build it just as it "
                "was fitted."
            )
        ours = user_model.basis.signature
        theirs = self.model_copy.signature()
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, equal_nan=True):
            raise ValueError(
                "model= has other priors or another kernel than the fit. Build it just as it was "
                "fitted."
            )
        return posterior


def read_model(model: pm.Model) -> Reading:
    if not isinstance(model, pm.Model):
        raise TypeError(f"Give the pm.Model that holds the records; got {type(model).__name__}.")
    if len(observed := find_observed(model, ObservedRecords)) != 1:
        raise ValueError(
            "The model needs exactly one variable from bl.LaplaceField(...).records(...), and has "
            f"{len(observed)}."
        )
    ((variable, described, inputs),) = observed
    if described.kernel is None:
        raise ValueError(
            "Predictions need a kernel that is one correlation family: bl.MaternKernel, "
            "bl.StableKernel or bl.ExponentialKernel (which take nugget=), the .kernel() of a "
            "bl.CorrelationFamily of your own, or PyMC's Matern, Exponential or ExpQuad with "
            "one ls."
        )
    left_out = [variable, *([inputs[STORMS]] if STORMS in inputs else [])]
    _require_unused(model, left_out)
    _require_unswapped(model, described)
    plain, free = described.spec.options, model.free_RVs
    field = {k.removeprefix("field "): v for k, v in inputs.items() if k.startswith("field ")}
    linked = {role: inputs[role] for role in described.spec.predictors.links}
    tail = plain.margins
    if (
        "shape" in linked
        and all(linked["shape"].type.broadcastable)
        and _is_fixed(linked["shape"], free)
    ):
        shape = described.spec.predictors.links["shape"].inverse(_value(linked["shape"]).item())
        tail = dataclasses.replace(tail, shape=float(shape))
    options = {
        "margins": tail,
        "correlation": _with_settings(described.kernel.family, field, free),
        "threshold": plain.threshold,
        "extremes": plain.extremes,
    } | _storm_scale(inputs, free)
    model_copy = ModelCopy.of(
        model, left_out, {"linked": linked, "field": field}, described.data.covariates
    )
    if not model_copy.tensors["free"]:
        raise ValueError("The model has no free variable, so there is nothing to fit.")
    return Reading(described.name, described.data, options, model_copy)


def _value(tensor: TensorVariable) -> np.ndarray:
    return tensor.eval(mode="FAST_COMPILE")


def _is_fixed(tensor: TensorVariable, free: list[TensorVariable]) -> bool:
    return set(ancestors([tensor])).isdisjoint(free)


def _with_settings(
    family: CorrelationFamily, values: Values, free: list[TensorVariable]
) -> CorrelationFamily:
    """The family in which those values are fixed that no free variable moves, and the rest free."""
    settings: dict[str, Any] = {
        name: float(_value(value)) if _is_fixed(value, free) else None
        for name, value in values.items()
    }
    settings["nugget"] = True if settings["nugget"] is None else settings["nugget"] or False
    settings["anisotropic"] = settings["anisotropy_ratio"] != 1
    if not settings["anisotropic"]:
        settings |= {"anisotropy_ratio": None, "anisotropy_bearing": None}
    arguments = {field.name for field in dataclasses.fields(family)} & settings.keys()
    return dataclasses.replace(family, **{name: settings[name] for name in arguments})


def _storm_scale(inputs: Values, free: list[TensorVariable]) -> dict[str, Any]:
    if DENSITIES not in inputs:
        return {}
    if not _is_fixed(inputs[DENSITIES], free):
        raise ValueError(
            "A storm_scale= whose own parameters are free can be sampled with pm.sample, but not "
            'calibrated. Leave it out, and give from_pymc field="gamma" or a bl.FieldFamily.'
        )
    return {"field": TabulatedScale(tuple(_value(inputs[DENSITIES]).tolist()))}


def _require_unused(model: pm.Model, left_out: list[TensorVariable]) -> None:
    others = [
        v for v in model.basic_RVs + model.potentials + model.deterministics if v not in left_out
    ]
    if using := [v.name for v in others if not _is_fixed(v, left_out)]:
        raise ValueError(
            f"{listed(using)} depends on {listed(v.name for v in left_out)}, which a calibrated "
            "fit does not sample. Work it out from the fit afterwards, or use pm.sample."
        )


def _require_unswapped(model: pm.Model, described: ObservedRecords) -> None:
    for name, covariate in described.data.covariates.items():
        if not np.array_equal(
            _value(model.named_vars[covariate.data_name]), covariate.values, equal_nan=True
        ):
            raise ValueError(
                f"{name} no longer holds the records' own values. Undo pm.set_data, or build the "
                "model again: a fit swaps the data by itself when it predicts."
            )
