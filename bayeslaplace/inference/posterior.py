"""A fitted model as plain data: all that predictions, checks and files need."""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..messages import require_count
from ..model.problem import Problem
from ..model.unknowns import Values


@dataclass(frozen=True)
class Posterior:
    """``influence`` is that of the calibration; ``notes`` are the warnings that the fit raised."""

    problem: Problem
    idata: xr.DataTree
    influence: np.ndarray
    method: str
    notes: tuple[str, ...]

    @functools.cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each parameter, with chains and draws as one first axis."""
        draws = self.idata["posterior"]
        return {
            name: draws[name].to_numpy().reshape(-1, *draws[name].shape[2:])
            for name in self.problem.reported
        }

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def parameters_only(self) -> "Posterior":
        """Without the storm scales and replicates, for sending to a worker."""
        draws = self.idata["posterior"].to_dataset()[list(self.problem.reported)]
        return dataclasses.replace(self, idata=xr.DataTree.from_dict({"posterior": draws}))

    def draw(self, index: int) -> Values:
        return self.problem.complete({name: value[index] for name, value in self.values.items()})

    def median(self) -> Values:
        return self.problem.complete({n: np.median(v, axis=0) for n, v in self.values.items()})

    def many(self, indices: np.ndarray) -> Values:
        """Several draws at once. Fixed parameters keep their own shape."""
        return self.draw(0) | {name: value[indices] for name, value in self.values.items()}

    def spread_indices(self, count: int | None) -> np.ndarray:
        """That many draws, evenly spaced through all chains, and repeated if there are fewer."""
        if count is None:
            return np.arange(len(self))
        require_count("draws", count)
        return np.arange(count) * len(self) // count

    @functools.cached_property
    def coordinates(self) -> np.ndarray:
        """Every draw in the working coordinates."""
        return np.array([self.problem.coordinates(self.draw(i)) for i in range(len(self))])
