"""A private copy of a user's PyMC model, without its variable for the records."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph import Variable, clone_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.variable import TensorVariable

from ...blocks.lock import pytensor_lock
from .data import Covariate

type Tensors = dict[str, dict[str, TensorVariable]]


def _cloned(tensors: Tensors, stand_in: Callable[[SharedVariable], TensorVariable]) -> Tensors:
    flat = [tensor for group in tensors.values() for tensor in group.values()]
    replace = {
        v: stand_in(v) if isinstance(v.type, pt.TensorType) else _copied(v)
        for v in graph_inputs(flat)
        if isinstance(v, SharedVariable)
    }
    clones = iter(clone_replace(flat, replace))
    return {key: {name: next(clones) for name in group} for key, group in tensors.items()}


def _copied(shared: SharedVariable) -> TensorVariable:
    value = copy.deepcopy(shared.get_value())
    if isinstance(shared.type, pt.TensorType):
        return pytensor.shared(value, shared.name, shape=shared.type.shape)
    return type(shared)(type=shared.type, value=value, strict=None, name=shared.name)


@dataclass(frozen=True, eq=False)
class ModelCopy:
    """``tensors`` holds the model's variables by kind and name. Beside PyMC's kinds, "linked" has
    the tail's parameters on (time, site), and "field" has the correlation's."""

    tensors: Tensors
    coords: dict[str, Any]
    dims: dict[str, tuple]
    settings: dict[str, dict[str, Any]]
    covariates: dict[str, Covariate]

    @classmethod
    def of(
        cls, model: pm.Model, left_out: list[TensorVariable], wanted: Tensors, covariates: Mapping
    ) -> "ModelCopy":
        def named(variables: list[TensorVariable]) -> dict[str, TensorVariable]:
            return {str(v.name): v for v in variables if v not in left_out}

        free, observed = named(model.free_RVs), named(model.observed_RVs)
        initial = {name: model.rvs_to_initial_values.get(rv) for name, rv in free.items()}
        tensors = wanted | {
            "length": dict(model.dim_lengths),
            "data": named(model.data_vars),
            "free": free,
            "observed": observed,
            "value": {name: model.rvs_to_values[rv] for name, rv in observed.items()},
            "potential": named(model.potentials),
            "deterministic": named(model.deterministics),
            "initial": {name: v for name, v in initial.items() if isinstance(v, Variable)},
        }
        settings = {
            name: {
                "transform": model.rvs_to_transforms[rv],
                "initval": None if name in tensors["initial"] else initial[name],
            }
            for name, rv in free.items()
        }
        dims = {name: tuple(axes) for name, axes in model.named_vars_to_dims.items()}
        return cls(_cloned(tensors, _copied), dict(model.coords), dims, settings, dict(covariates))

    def twin(self) -> tuple[pm.Model, Tensors]:
        """A new model of the same variables, whose data are constants."""
        tensors = _cloned(self.tensors, lambda v: pt.constant(v.get_value(), name=v.name))
        model = pm.Model(model=None)
        for name, length in tensors["length"].items():
            model.add_coord(name, self.coords[name], length=length)
        for name, data in tensors["data"].items():
            model.register_data_var(data, self.dims.get(name))
        for name, rv in tensors["free"].items():
            settings = self.settings[name]
            if name in tensors["initial"]:
                settings = settings | {"initval": tensors["initial"][name]}
            model.register_rv(
                rv, name, dims=self.dims.get(name), default_transform=None, **settings
            )
        for name, rv in tensors["observed"].items():
            model.register_rv(rv, name, observed=tensors["value"][name], dims=self.dims.get(name))
        for kind, held in ("potential", model.potentials), ("deterministic", model.deterministics):
            for name, variable in tensors[kind].items():
                variable.name = name
                held.append(variable)
                model.add_named_variable(variable, self.dims.get(name))
        return model, tensors

    def signature(self) -> tuple[float, ...]:
        """Its log density and its kernel's parameters at an arbitrary, fixed point."""
        model, tensors = self.twin()
        outputs = [model.logp(), *model.replace_rvs_by_values(list(tensors["field"].values()))]
        with pytensor_lock, np.errstate(all="ignore"):
            point = {
                name: (0.3 * np.cos(np.arange(value.size))).reshape(value.shape).astype(value.dtype)
                for name, value in model.initial_point(random_seed=0).items()
            }
            function = model.compile_fn(
                outputs, inputs=model.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
            )
            return tuple(map(float, function(point)))

    def __reduce__(self) -> tuple:
        """A user's distributions may be closures, which plain pickle refuses."""
        return _unpickled, (cloudpickle.dumps(vars(self)),)


def _unpickled(state: bytes) -> ModelCopy:
    return ModelCopy(**cloudpickle.loads(state))


def at_cells(expression: TensorVariable, *indices: TensorVariable) -> TensorVariable:
    """``expression[*indices]`` where broadcast axes take any index. The indices are moved inside
    elementwise operations, so that no array of all days and sites is made."""
    if not expression.ndim:
        return expression
    indices = indices[-expression.ndim :]
    op, inputs = (expression.owner.op, expression.owner.inputs) if expression.owner else (None, [])
    if isinstance(op, Elemwise) and len(expression.owner.outputs) == 1:
        return Elemwise(op.scalar_op)(*(at_cells(part, *indices) for part in inputs))
    if isinstance(op, DimShuffle):
        inner = dict(zip(op.new_order, indices, strict=True))
        return at_cells(inputs[0], *(inner.get(axis, 0) for axis in range(inputs[0].ndim)))
    axes = zip(indices, expression.type.broadcastable, strict=True)
    return expression[tuple(0 if is_broadcast else index for index, is_broadcast in axes)]
