"""A problem as a PyMC model."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from ..blocks.ops import TENSOR
from ..maths.namespace import Array
from .effects import add_effects
from .parameters import Known, read_all
from .problem import Problem

LATENT = ("effects_latent", "storm_scale", "field_latent")


@dataclass(frozen=True)
class Graph:
    """The model, its shared inputs by name, and the vector of working coordinates."""

    model: pm.Model
    inputs: Known
    coordinates: Array


def likelihood_inputs(
    centre: np.ndarray, anchor: np.ndarray, stretch: np.ndarray, precision: np.ndarray
) -> Known:
    """The likelihood at η is the plain one at anchor + stretch·(η − centre).

    ``precision`` is its curvature, which only helps to sample pooled effects.
    """
    return {
        "likelihood_centre": centre,
        "likelihood_anchor": anchor,
        "likelihood_stretch": stretch,
        "likelihood_precision": precision,
    }


def typed(value: Array) -> np.ndarray:
    """The one dtype and layout that compiled code expects."""
    return np.array(value, np.int64 if np.asarray(value).dtype.kind in "iu" else float, order="C")


def build_graph(problem: Problem, calibration: Known) -> Graph:
    with pm.Model(coords=problem.coords, model=None) as model:
        arrays = problem.inputs | calibration
        inputs = {name: pytensor.shared(typed(value), name) for name, value in arrays.items()}
        known: Known = dict(inputs)
        free: list[Array] = []
        for parameter in problem.parameters[: len(problem.parameters) - len(problem.effects)]:
            values, own = parameter.add_prior(known)
            known, free = known | values, free + own
        coordinates = pt.stack(free)
        if problem.effects:
            values, pooled = add_effects(problem.effects, known, coordinates)
            known, coordinates = known | values, pt.concatenate([coordinates, pooled])
        for name, dims in problem.reported.items():
            if name not in model.named_vars:
                pm.Deterministic(name, known[name], dims=dims)

        step = inputs["likelihood_stretch"] @ (coordinates - inputs["likelihood_centre"])
        at = read_all(problem.parameters, inputs["likelihood_anchor"] + step, inputs, TENSOR)
        if problem.joint:
            pm.Potential("records", problem.joint.latent_total(at))
        else:
            pm.Potential(
                "margins", (problem.margins.cell_terms(at, TENSOR) * at["cell_count"]).sum()
            )
        if problem.dependence:
            pm.Potential("dependence", problem.dependence.total(at, TENSOR))
    return Graph(model, inputs, coordinates)
