"""A fit as the tree that ArviZ's prior and predictive checks need, with all groups on one set of
draws. Its observations are blocks of days, since ArviZ takes them to be independent."""

import numpy as np
import pymc as pm
import xarray as xr

from ..checks.replicates import PredictiveRecords, Replicator
from ..inference.graph import build_model
from ..inference.likelihoods import likelihood_of
from ..inference.likelihoods.base import Calibration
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
    spec, whole, rng = posterior.spec, posterior.idata["posterior"], np.random.default_rng(seed)
    with silenced():
        calibration = likelihood_of(spec).calibrate(None)
    model = changed or build_model(calibration, PredictiveRecords(calibration), approximate=True)
    for variable in model.free_RVs:  # PyMC cannot copy a model that has initial values
        model.set_initval(variable, None)
    if lacking := [rv.name for rv in model.free_RVs if rv.name not in whole]:
        raise ValueError(
            f"This fit does not hold {listed(lacking, 3)}: it has a latent field, or is from an "
            "earlier release. Use fit.check()."
        )
    chains, length = whole.sizes["chain"], whole.sizes["draw"]
    kept = np.unique(np.linspace(0, length - 1, -(-draws // chains)).astype(int))
    groups = {
        name: posterior.idata[name].to_dataset().isel(draw=kept)
        for name in ("posterior", "sample_stats")
        if name in posterior.idata.children
    }
    tree = xr.DataTree.from_dict(groups)
    options = {"model": model, "extend_inferencedata": False, "progressbar": False} | _INTERPRETED
    groups["log_prior"] = pm.stats.compute_log_prior(tree, **options)
    terms = pm.stats.compute_log_likelihood(tree, **options)
    sizes, rows = ("chain", "draw", "block"), np.arange(chains)[:, None] * length + kept
    firsts = np.unique(spec.blocks, return_index=True)[1]
    blocks = {"block": spec.records["time"].to_numpy()[firsts]}
    coordinates = np.array([spec.coordinates(posterior.draw(row)) for row in rows.ravel()])
    total = terms[spec.terms.observed_name].to_numpy()
    by_block = _by_block(calibration, coordinates, total.ravel()).reshape(*rows.shape, -1)
    terms = terms.drop_vars([spec.terms.observed_name, "time"], errors="ignore")
    groups["log_likelihood"] = terms.assign_coords(blocks).assign({HIGHEST: (sizes, by_block)})
    replicate = Replicator(spec, posterior.median())
    each = [_highest(spec, replicate(posterior.draw(row), rng), firsts) for row in rows.ravel()]
    groups["posterior_predictive"] = xr.Dataset(
        {HIGHEST: (sizes, np.reshape(each, (*rows.shape, -1)))},
        blocks | {dim: groups["posterior"][dim] for dim in ("chain", "draw")},
    )
    seen = _highest(spec, spec.values, firsts)
    groups["observed_data"] = xr.Dataset({HIGHEST: ("block", seen)}, blocks)
    shown = [name for name in posterior.shown if name in model.named_vars]
    prior = pm.sample_prior_predictive(rows.size, model, shown, random_seed=rng, **_INTERPRETED)
    groups["prior"] = prior["prior"].to_dataset()
    groups["posterior"] = groups["posterior"][list(groups["prior"])]
    return xr.DataTree.from_dict(groups)


def _by_block(calibration: Calibration, coordinates: np.ndarray, total: np.ndarray) -> np.ndarray:
    """The calibrated log-likelihood is no sum over blocks. Each gets the part by which its score
    moves the parameters, and an equal share of the rest, so that they add up to the ``total``."""
    spec, centre = calibration.spec, calibration.centre
    likelihood = likelihood_of(spec)
    heights = np.bincount(spec.blocks, likelihood.daily_terms(spec.read(centre)))
    scores = np.nan_to_num(likelihood.grouped_scores(centre, spec.blocks)) @ calibration.influence.T
    moves = (coordinates - centre) @ (scores - scores.mean(axis=0)).T
    return heights + moves + (total - total.mean())[:, None] / len(heights)


def _highest(spec: Spec, values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Each block's greatest excess over a threshold, in units of that station's mean excess."""
    cut, exceeds = spec.censoring.cut, spec.margins.exceeds
    excess = np.where(exceeds, spec.values - cut, 0.0)
    unit = (excess.sum(axis=0) + excess[exceeds].min()) / (exceeds.sum(axis=0) + 1)
    return np.maximum.reduceat(np.nanmax((values - cut) / unit, axis=1), firsts)
