"""What a model believes before it sees the values."""

import numpy as np
import pymc as pm
import xarray as xr

from ..blocks.lock import pytensor_lock
from ..data.records import as_observed
from ..inference.fitting import labelled_draws
from ..inference.graph import prior_model
from ..inference.posterior import Posterior
from ..messages import listed
from ..messages.waiting import step
from ..model.spec import Spec
from ..predict.levels import SiteRequest
from ..predict.today import RECORDS
from .replicates import Replicator, replicate_group

_PERIODS = [1, 3, 10, 30, 100, 300, 1000]


def prior_belief(spec: Spec, draws: int, rng: np.random.Generator) -> Posterior:
    """Draws from the prior, in the form that predictions take."""
    model = prior_model(spec)
    if model.potentials:
        raise ValueError(
            f"The prior cannot be drawn from, since it holds potentials: "
            f"{listed(potential.name for potential in model.potentials)}. Write them as "
            "distributions, or leave them out for this look at the prior."
        )
    variables = model.free_RVs + model.deterministics
    with pytensor_lock:
        drawn = pm.draw(variables, max(draws, 2), rng, mode="FAST_COMPILE")
    columns = {v.name: column[:draws] for v, column in zip(variables, drawn, strict=True)}
    prior = labelled_draws(spec, model, columns, 1, rng)
    return Posterior(spec, xr.DataTree.from_dict({"posterior": prior}), "prior", ())


@step("Drawing from the prior")
def sample_prior(spec: Spec, draws: int, seed: int | None) -> xr.DataTree:
    rng = np.random.default_rng(seed)
    belief = prior_belief(spec, draws, rng)
    prior = belief.idata["posterior"].to_dataset()
    with np.errstate(over="ignore"):
        levels = SiteRequest(belief, None, RECORDS, None, seed, quiet=True).return_levels(_PERIODS)
        replicates = replicate_group(belief, Replicator(spec, belief.median()), rng)
    prior = prior.assign_coords(period=_PERIODS, site=spec.records["site"].to_numpy())
    prior["return_level"] = (
        ("chain", "draw", "period", "site"),
        levels.to_numpy()[None],
        levels.attrs,
    )
    observed = as_observed(spec.records, spec.terms.observed_name)
    groups = {"prior": prior, "prior_predictive": replicates, "observed_data": observed}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs["records_per_year"] = spec.records_per_year
    return tree
