"""Draws of the Laplace field given its values at some sites, as a PyTensor operation."""

import numpy as np

from ..maths.fields import LAPLACE
from ..maths.linalg import square_root
from ..maths.simulation import condition
from .in_python import InPython


def _draw(scale: np.ndarray, known: np.ndarray, seed: np.ndarray) -> list[np.ndarray]:
    rng = np.random.default_rng(int(seed))
    sites = known.shape[1]
    gaussian = rng.standard_normal((len(known), len(scale))) @ square_root(scale).T
    draws = np.empty((len(known), len(scale) - sites))
    new = np.arange(sites, len(scale))
    for day, row in enumerate(known):
        present = np.flatnonzero(~np.isnan(row))
        blocks = scale[np.ix_(present, present)], scale[np.ix_(present, new)]
        free = gaussian[day, np.concatenate([present, new])][None]
        draws[day] = condition(LAPLACE, free, *blocks, row[present], rng)[0]
    return [draws]


# One draw at the last sites of ``scale`` for each row of values at its first sites.
conditional_draws = InPython(_draw)
