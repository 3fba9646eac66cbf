"""Whole records simulated from a model, with the real rounding and gaps."""

import numpy as np
import xarray as xr

from ..inference.posterior import Posterior
from ..maths.simulation import draw_field
from ..maths.tails import round_to
from ..model.parameters import Known
from ..model.problem import Problem
from ..predict.bulk import Bulk
from ..predict.margins import margins_of_draw
from ..predict.sites import resolve

_KEPT = 50


class Replicator:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.sites = problem, resolve(problem.stations, problem)
        self.bulk = Bulk(problem, self.sites)

    def __call__(self, known: Known, rng: np.random.Generator) -> np.ndarray:
        problem, days = self.problem, len(self.problem.records)
        if problem.is_spatial:
            field = problem.field(known)
            logs = field.log_survival(
                draw_field(field, problem.correlation(known), problem.places, days, rng)
            )
        else:
            logs = -rng.standard_exponential((days, 1))
        values = margins_of_draw(problem, known, self.sites, self.bulk, rng).level(logs)
        values *= np.exp(np.reshape(problem.margins.log_factor(known), (-1, 1)))
        censoring = problem.settled.censoring
        # Rounding is about the cut, which is an edge of the lattice wherever that lies.
        origin = censoring.cut - censoring.resolution / 2
        return np.where(
            problem.margins.present,
            origin + round_to(values - origin, censoring.resolution),
            np.nan,
        )


def replicate_group(posterior: Posterior, rng: np.random.Generator) -> xr.Dataset:
    """About 50 replicates, as an ArviZ group. All draws would take gigabytes."""
    draws, replicate = posterior.idata["posterior"], Replicator(posterior.problem)
    chains, length = draws.sizes["chain"], draws.sizes["draw"]
    kept = np.unique(np.linspace(0, length - 1, -(-_KEPT // chains)).astype(int))
    values = np.array(
        [
            [replicate(posterior.draw(c * length + d), rng).astype("f4") for d in kept]
            for c in range(chains)
        ]
    )
    coords = {"chain": range(chains), "draw": kept, **posterior.problem.records.coords}
    return xr.Dataset({"records": (("chain", "draw", "time", "site"), values)}, coords)
