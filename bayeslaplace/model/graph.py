"""A problem as a PyMC model."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ..maths.namespace import Array
from .inputs import Inputs
from .problem import Data, Problem

LATENT = ("effects_latent", "storm_scale", "field_latent")


@dataclass(frozen=True)
class GraphInputs(Inputs):
    data: Data
    adjustment: Inputs


@dataclass(frozen=True)
class Graph:
    """The model, its inputs as shared variables, and the vector of working coordinates."""

    model: pm.Model
    inputs: GraphInputs
    coordinates: Array


def typed(value: Array) -> np.ndarray:
    """The one dtype and layout that compiled code expects."""
    return np.array(value, np.int64 if np.asarray(value).dtype.kind in "iu" else float, order="C")


def build_graph(problem: Problem, adjustment: Inputs | None = None) -> Graph:
    """Without an adjustment, only the priors mean anything until the inputs are replaced."""
    inputs = GraphInputs(problem.data, adjustment or problem.likelihood.placeholder(problem))
    inputs = inputs.mapped(lambda path, value: pytensor.shared(typed(value), path))
    layout = problem.layout_on(inputs.data)
    with pm.Model(coords=problem.coords, model=None) as model:
        values, free = layout.shared.add_prior({})
        values, coordinates = problem.likelihood.add_terms(
            layout, values, pt.stack(free) if free else pt.zeros(0), inputs.adjustment
        )
        for name, dims in problem.reported.items():
            if name in values and name not in model.named_vars:
                pm.Deterministic(name, values[name], dims=dims)
    return Graph(model, inputs, coordinates)
