"""What the example models share: their data, and a storm scale made from a normal variable."""

import sys
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import special

import bayeslaplace as bl

MARGINS = bl.WeibullTail("1 + dist_sea_km")
THRESHOLD = float(np.log(20))  # the Laplace 0.975 quantile


def load() -> tuple[xr.DataArray, xr.Dataset]:
    """Records and a grid, from the folder named on the command line or else simulated."""
    if len(sys.argv) < 2:
        print(
            "Simulated records. Name a folder with gusts.csv, stations.csv and grid.csv for others."
        )
        records, grid, _ = bl.simulated_network(sites=12, winters=12)
        return records, grid
    folder = Path(sys.argv[1])
    records = bl.read_stations(folder / "gusts.csv", stations=folder / "stations.csv")
    return records, bl.read_sites(folder / "grid.csv")


def rayleigh_of(normal: np.ndarray) -> np.ndarray:
    """Exactly Rayleigh wherever its argument is standard normal, however that is correlated."""
    if isinstance(normal, pt.TensorVariable):
        return pt.sqrt(1e-12 - 2 * pt.log(pt.erfc(normal / np.sqrt(2)) / 2))
    return np.sqrt(-2 * special.log_ndtr(-normal))


def exceeding_pairs(levels: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Standard normals (g, w), given that rayleigh_of(g)·w exceeds each positive level."""
    grid = np.linspace(-4, 9, 261)
    distinct, which = np.unique(levels, return_inverse=True)
    logs = special.log_ndtr(-distinct[:, None] / rayleigh_of(grid)) - grid**2 / 2
    cumulative = special.softmax(logs, axis=1).cumsum(axis=1)[which]
    g = grid[(cumulative[:, :-1] < rng.random((len(levels), 1))).sum(axis=1)]
    log_tail = special.log_ndtr(-levels / rayleigh_of(g)) - rng.standard_exponential(len(levels))
    return g, -special.ndtri_exp(log_tail)


def interval(draws: xr.DataArray) -> str:
    """A 90% interval about the median, for printing."""
    return draws.quantile([0.05, 0.5, 0.95], "sample").to_pandas().T.round(2).to_string()
