"""Partially pooled effects of stations and seasons."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ..blocks.ops import TENSOR
from ..maths.correlation import exponential
from ..maths.namespace import Array, Namespace
from .parameters import Known, Parameter
from .priors import Setting, is_fixed, variable

# effect: (sd of its spatial Gaussian process, sd of its independent part)
SPREADS = {
    "site_effect": ("site_effect_sd", "exposure_sd"),
    "shape_effect": ("shape_effect_sd", "shape_exposure_sd"),
    "season_effect": (None, "season_sd"),
}
RANGE = "site_effect_range_km"
HYPERPARAMETERS = (*(name for pair in SPREADS.values() for name in pair if name), RANGE)


@dataclass(frozen=True)
class Effects(Parameter):
    """One effect per station or season. Its coordinates are gain × the effects."""

    name: str
    size: int
    gain: Callable[[Known], Array]
    priors: Mapping[str, Setting]

    @property
    def start(self) -> list[float]:
        return [0.0] * self.size

    @property
    def hyperparameters(self) -> list[str]:
        spatial, local = SPREADS[self.name]
        return [spatial, RANGE, local] if spatial else [local]

    def read(self, coordinates: Array, known: Known, xp: Namespace) -> Known:
        return {self.name: coordinates / self.gain(known)}

    def coordinates(self, known: Known, xp: Namespace) -> list[Array]:
        return list(known[self.name] * self.gain(known))

    def recall(self, known: Known) -> Known:
        return {name: value for name, value in self.priors.items() if is_fixed(value)}


def covariance(name: str, distances: Array, known: Known, xp: Namespace) -> Array:
    """The spatial part of a site effect's covariance."""
    return known[str(SPREADS[name][0])] ** 2 * exponential(distances / known[RANGE], xp=xp)


def _hyperprior(name: str, setting: Setting, known: Known) -> Array:
    if is_fixed(setting):
        return TENSOR.asarray(setting)
    if setting is not None:
        return variable(name, setting)
    if name == RANGE:
        return known["typical_km"] * pt.exp(pm.Normal(f"{name}_raw", 0, 0.8))
    return pm.HalfNormal(name, 0.2)


def add_effects(groups: Sequence[Effects], known: Known, others: Array) -> tuple[Known, Array]:
    """The effects' prior. Their coordinates follow ``others`` in the vector of all coordinates.

    Neither the centred nor the non-centred form samples well: the data pin the effects down, yet
    their spread may be zero. So the free variables are the effects standardised by their normal
    approximation given everything else, and a potential restores the exact prior.
    """
    values: Known = {}
    roots = []
    for group in groups:
        for name in group.hyperparameters:
            if name not in values:
                values[name] = _hyperprior(name, group.priors.get(name), known)
        spatial, local = SPREADS[group.name]
        root = values[local] * np.eye(group.size)
        if spatial:
            smooth = covariance(group.name, known["distances"], values, TENSOR)
            root = pt.linalg.cholesky(smooth + root**2 + 1e-12 * np.eye(group.size))
        roots.append(group.gain(known) * root)
    root = pt.linalg.block_diag(*roots) if len(roots) > 1 else roots[0]
    size = sum(group.size for group in groups)
    precision, centre = known["likelihood_precision"][-size:], known["likelihood_centre"]
    pull = precision @ centre - precision[:, :-size] @ others
    factor = pt.linalg.cholesky(np.eye(size) + root.T @ precision[:, -size:] @ root)
    free = pm.Normal("effects_latent", shape=size)
    shifted = pt.linalg.solve_triangular(factor, root.T @ pull, lower=True) + free
    white = pt.linalg.solve_triangular(factor.T, shifted, lower=False)
    correction = 0.5 * (free**2 - white**2).sum() - pt.log(pt.diagonal(factor)).sum()
    pm.Potential("effects_prior", correction)
    coordinates, position = root @ white, 0
    for group in groups:
        values |= group.read(coordinates[position : position + group.size], known, TENSOR)
        position += group.size
    return values, coordinates
