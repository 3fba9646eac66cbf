"""A fit as a tree that holds only what ArviZ's prior and predictive checks can use rightly."""

import math

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ..checks.predictive import unrankable
from ..checks.prior import prior_belief
from ..checks.replicates import PredictiveRecords, Replicator, thinned
from ..inference.graph import build_model
from ..inference.likelihoods import likelihood_of
from ..inference.posterior import Posterior
from ..messages import listed, require_count, silenced
from ..model.spec import Spec

HIGHEST = "highest"
_INTERPRETED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


def arviz_tree(
    posterior: Posterior, changed: pm.Model | None, draws: int, seed: int | None
) -> xr.DataTree:
    """``changed`` is the PyMC model that was fitted, if the user had altered it."""
    require_count("draws", draws)
    spec = posterior.spec
    rng = np.random.default_rng(seed)
    model = changed or _rebuilt(posterior)
    for variable in model.free_RVs:  # PyMC cannot copy a model that has initial values
        model.set_initval(variable, None)
    if lacking := [rv.name for rv in model.free_RVs if rv.name not in posterior.idata["posterior"]]:
        raise ValueError(
            f"This fit does not hold {listed(lacking, 3)}: it has a latent field, or is from an "
            "earlier release. Use fit.check()."
        )
    shown = [name for name in posterior.shown if name in model.named_vars]
    replicate = Replicator(spec, posterior.median())
    groups = {
        "posterior": posterior.idata["posterior"].to_dataset()[shown],
        "observed_data": xr.Dataset(
            {HIGHEST: ("block", _highest(spec, spec.values))}, _blocks(spec)
        ),
        "posterior_predictive": _predictive(posterior, replicate, draws, rng),
    }
    if "sample_stats" in posterior.idata.children:
        groups["sample_stats"] = posterior.idata["sample_stats"].to_dataset()
    if model.potentials:  # PyMC leaves them out of both its prior draws and its log densities
        return xr.DataTree.from_dict(groups)

    groups |= _log_densities(posterior, model)
    if changed:
        prior = pm.sample_prior_predictive(draws, model, shown, random_seed=rng, **_INTERPRETED)
        groups["prior"] = prior["prior"].to_dataset()
    else:
        belief = prior_belief(spec, draws, rng)
        groups["prior"] = belief.idata["posterior"].to_dataset()[shown]
        with np.errstate(over="ignore"):
            groups["prior_predictive"] = _predictive(belief, replicate, draws, rng)
    return xr.DataTree.from_dict(groups)


def _rebuilt(posterior: Posterior) -> pm.Model:
    with silenced():
        calibration = likelihood_of(posterior.spec).calibrate(None)
    is_approximate = posterior.method == "map"
    return build_model(calibration, PredictiveRecords(calibration), approximate=is_approximate)


def _log_densities(posterior: Posterior, model: pm.Model) -> dict[str, xr.Dataset]:
    """At every draw: with a few hundred, power-scaling's Monte Carlo error passes for conflict."""
    tree = xr.DataTree.from_dict({"posterior": posterior.idata["posterior"].to_dataset()})
    options = {"model": model, "extend_inferencedata": False, "progressbar": False} | _INTERPRETED
    return {
        "log_prior": pm.stats.compute_log_prior(tree, **options),
        "log_likelihood": unrankable(pm.stats.compute_log_likelihood(tree, **options)),
    }


def _predictive(
    belief: Posterior, replicate: Replicator, draws: int, rng: np.random.Generator
) -> xr.Dataset:
    spec = belief.spec
    chains = belief.idata["posterior"].sizes["chain"]
    rows, coords = thinned(belief, math.ceil(draws / chains))
    highest = replicate.summaries(belief, rows.ravel(), rng, lambda _, z: _highest(spec, z))
    variable = ("chain", "draw", "block"), np.reshape(highest, (*rows.shape, -1))
    return xr.Dataset({HIGHEST: variable}, coords | _blocks(spec))


def _first_rows(spec: Spec) -> NDArray[np.intp]:
    return np.unique(spec.blocks, return_index=True)[1]


def _blocks(spec: Spec) -> dict[str, NDArray]:
    """ArviZ takes observations to be independent, which blocks of days are, and days are not."""
    return {"block": spec.records["time"].to_numpy()[_first_rows(spec)]}


def _highest(spec: Spec, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each block's greatest excess over a threshold, in units of that station's mean excess."""
    cut, exceeds = spec.censoring.cut, spec.margins.exceeds
    excess = np.where(exceeds, spec.values - cut, 0.0)
    unit = (excess.sum(axis=0) + excess[exceeds].min()) / (exceeds.sum(axis=0) + 1)
    return np.maximum.reduceat(np.nanmax((values - cut) / unit, axis=1), _first_rows(spec))
