"""What a model believes before it sees the values."""

import numpy as np
import pymc as pm
import xarray as xr

from ..inference.compiled import pinned_at
from ..inference.posterior import Posterior
from ..model.graph import build_graph
from ..model.parameters import start_of
from ..model.problem import Problem
from ..predict.levels import SiteRequest
from .replicates import replicate_group

_PERIODS = [1, 3, 10, 30, 100, 300, 1000]


def sample_prior(problem: Problem, draws: int, seed: int | None) -> xr.DataTree:
    model = build_graph(problem, pinned_at(start_of(problem.parameters))).model
    rng = np.random.default_rng(seed)
    drawn = pm.draw(
        [model[name] for name in problem.reported], max(draws, 2), rng, mode="FAST_COMPILE"
    )
    prior = problem.labelled_draws([values[None, :draws] for values in drawn])
    belief = Posterior(
        problem, xr.DataTree.from_dict({"posterior": prior}), np.empty((0, 0)), "prior", ()
    )
    with np.errstate(over="ignore"):
        levels = SiteRequest(belief, None, None, None, seed, quiet=True).return_levels(_PERIODS)
        replicates = replicate_group(belief, rng)
    prior = prior.assign_coords(period=_PERIODS, site=problem.records["site"].to_numpy())
    prior["return_level"] = (
        ("chain", "draw", "period", "site"),
        levels.to_numpy()[None],
        levels.attrs,
    )
    observed = problem.records.to_dataset(name="records")
    groups = {"prior": prior, "prior_predictive": replicates, "observed_data": observed}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["records_per_year"] = problem.settled.records_per_year
    return tree
