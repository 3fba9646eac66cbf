"""NUTS on the margins and on the field in turn, where the posterior is their product.

A field with curved ridges needs many small steps. Each is cheap alone, but together with the
margins it would also factor a matrix with two rows per station.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr

from ..maths.newton import Peak, matrix_power
from .chains import Positions, Run, Whitening, by_nutpie
from .code import Space

_ADDED = ("n_steps", "energy", "logp", "lp")
_WORST = ("depth", "tree_depth")
# The margins have no ridges, so they may reject three times as often, down to this rate.
_EASIER, _EASIEST = 3, 0.9


def sample_apart(
    densities: list[Callable],
    of_field: np.ndarray,
    peak: Peak,
    thinning: int,
    run: Run,
    rng: np.random.Generator,
) -> Positions:
    """``densities`` are the margins' and the field's, each of the whole position, in which
    ``of_field`` marks the field. One in ``thinning`` of the field's draws is kept."""
    accept = max(1 - _EASIER * (1 - run.target_accept), min(run.target_accept, _EASIEST))
    margins = _part(
        densities[0], ~of_field, peak, dataclasses.replace(run, target_accept=accept), rng
    )
    field = _part(
        densities[1], of_field, peak, dataclasses.replace(run, draws=thinning * run.draws), rng
    )
    values = np.where(of_field, field.values[:, thinning - 1 :: thinning], margins.values)
    assert margins.sample_stats is not None
    assert field.sample_stats is not None
    return Positions(values, joined_stats(margins.sample_stats, field.sample_stats))


def _part(
    density: Callable, own: np.ndarray, peak: Peak, run: Run, rng: np.random.Generator
) -> Positions:
    root = matrix_power(peak.curvature[own][:, own], -0.5) @ np.eye(len(own))[own]
    space = Space(peak.point[own], {}, {})
    return by_nutpie(density, space, Whitening(peak.point, root), space.scattered, run, rng)


def joined_stats(margins: xr.Dataset, field: xr.Dataset) -> xr.Dataset:
    """A draw has every fault of the steps that led to it. Step sizes and rates are the field's."""
    joined = margins.copy()
    for name, own in margins.items():
        steps = field[name].to_numpy().reshape(*own.shape, -1)
        found = steps.sum(axis=-1) if name == "n_steps" else steps[..., -1]
        if own.dtype == bool or name in _WORST:
            found = np.maximum(own.to_numpy(), steps.max(axis=-1))
        elif name in _ADDED:
            found = own.to_numpy() + found
        joined[name] = own.copy(data=found)
    return joined
