"""From a PyMC model to its posterior."""

import dataclasses
import functools
import json
import time
from collections.abc import Callable

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from pytensor.graph.traversal import ancestors

from .. import __version__
from ..data.records import as_observed
from ..messages import listed, recorded, warn
from ..model.spec import Spec
from ..model.unknowns import Values
from . import large_networks
from .diagnostics import convergence_problems, station_misfits, unwrap_axis
from .draws import evaluate
from .laplace import LaplaceApproximation
from .lengthening import lengthened_if_needed
from .likelihoods import likelihood_of
from .likelihoods.base import Calibration
from .likelihoods.latent_storms import STORM_SCALE
from .posterior import SHOWN, Posterior
from .sampling import Run, Trace, holds_latent_field, nutpie_sampler, pymc_sampler

_LEAST_TUNING = 300


def draw_posterior(
    calibration: Calibration, model: pm.Model, method: str, run: Run, rng: np.random.Generator
) -> Posterior:
    """Sample the model by "nutpie", "pymc" or "map", and recover what it marginalises."""
    spec, began = calibration.spec, time.perf_counter()
    trace = _sampled(spec, model, method, run, rng)
    draws = trace.values | _derived(spec, model, trace.values)
    draws |= likelihood_of(spec).recover_effects(calibration, draws, rng, run.cores)
    scales = (
        draws.pop(spec.terms.posterior_name(STORM_SCALE)) if holds_latent_field(model) else None
    )
    dataset = labelled_draws(spec, model, draws, run.chains, rng)
    reported = map(spec.terms.posterior_name, spec.reported)
    if lost := [name for name in reported if dataset[name].isnull().any()]:
        raise ValueError(
            f"The sampler got lost: some draws of {listed(lost, 3)} are not numbers. Fit again "
            "with another seed= and more tune=."
        )
    dataset.attrs |= {
        "inference_library": "bayeslaplace",
        "inference_library_version": __version__,
        "method": "normal approximation" if method == "map" else f"NUTS ({method})",
        "sampling_time": time.perf_counter() - began,
        "integration_points": spec.points,
        "integration_shift_sd": calibration.integration_shift,
    }
    observed = as_observed(spec.records, spec.terms.observed_name)
    groups = {"posterior": dataset, "observed_data": observed}
    if trace.sample_stats is not None:
        groups["sample_stats"] = trace.sample_stats
    posterior = Posterior(spec, xr.DataTree.from_dict(groups), method, ())
    if scales is not None:
        _add_storm_scales(posterior, scales)
    return posterior


def _sampled(spec: Spec, model: pm.Model, method: str, run: Run, rng: np.random.Generator) -> Trace:
    if discrete := [value.name for value in model.discrete_value_vars]:
        raise ValueError(f"NUTS cannot sample the discrete {discrete}: sum them out.")
    if method != "map":
        sample = nutpie_sampler(model) if method == "nutpie" else pymc_sampler(model)
        if method == "nutpie" and large_networks.is_large(model):
            sample = functools.partial(large_networks.sample_with_tables, model, sample)
        if run.may_lengthen and not holds_latent_field(model):  # which takes minutes as it is
            return lengthened_if_needed(sample, run, rng)
        return sample(run, rng)
    if holds_latent_field(model):
        raise ValueError('A changed model.pymc with a latent field has no method="map": use NUTS.')
    if spec.user_model or (spec.layout.effects and not likelihood_of(spec).marginalises_effects):
        # A hierarchical model has no useful peak, but with a normal likelihood NUTS is quick.
        quick = dataclasses.replace(run, tune=max(run.tune, _LEAST_TUNING), target_accept=0.9)
        return Trace(nutpie_sampler(model)(quick, rng).values)
    approximation = LaplaceApproximation(model)
    if not approximation.peak.converged:
        warn("The search for the posterior's peak did not converge. Fit with NUTS instead.")
    return approximation.draw(run.chains * run.draws, rng)


def _derived(spec: Spec, model: pm.Model, draws: Values) -> Values:
    """The deterministic variables, and any parameters that ``pm.do`` has fixed."""
    reported = map(spec.terms.posterior_name, spec.reported)
    names = [variable.name for variable in model.deterministics]
    names += [name for name in reported if name in model.named_vars and name not in names]
    dropped = {rv for rv in model.free_RVs if rv.name not in draws}
    names = [n for n in names if n not in draws and dropped.isdisjoint(ancestors([model[n]]))]
    inputs = {model[name]: column for name, column in draws.items()}
    return dict(zip(names, evaluate([model[name] for name in names], inputs), strict=True))


def completed(
    posterior: Posterior,
    notes: list[str],
    audit: Callable[[Posterior], list[str]],
    rng: np.random.Generator,
    cores: int | None,
) -> Posterior:
    """With its warnings and its storm scales. ``notes`` are the warnings raised so far, and
    ``audit`` finds more."""
    spec = posterior.spec
    findings = spec.predictors.doubts(map(posterior.draw, posterior.spread_indices(5)))
    findings += convergence_problems(posterior.idata, posterior.shown) + station_misfits(posterior)
    with recorded() as new_notes:
        for message in findings + audit(posterior):
            warn(message)
    draws = [posterior.draw(index) for index in range(len(posterior))]
    if (scales := likelihood_of(spec).draw_storm_scales(draws, rng, cores)) is not None:
        _add_storm_scales(posterior, scales)
    return dataclasses.replace(posterior, notes=tuple(dict.fromkeys([*notes, *new_notes])))


def _add_storm_scales(posterior: Posterior, scales: NDArray) -> None:
    spec, draws = posterior.spec, posterior.idata["posterior"]
    # A user's own variables may have taken the names.
    name = spec.terms.posterior_name(STORM_SCALE) if STORM_SCALE in draws else STORM_SCALE
    dim = "stormy_day" if "time" in draws.dims else "time"
    draws[name] = xr.DataArray(
        scales.reshape(draws.sizes["chain"], draws.sizes["draw"], -1),
        dims=("chain", "draw", dim),
        coords={dim: spec.records["time"].to_numpy()[likelihood_of(spec).is_event]},
    )


def labelled_draws(
    spec: Spec, model: pm.Model, draws: Values, chains: int, rng: np.random.Generator
) -> xr.Dataset:
    """The model's variables by their names, joined by those that are drawn afterwards."""
    names = {name: spec.terms.posterior_name(name) for name in spec.reported}
    values = spec.complete({name: draws[own] for name, own in names.items() if own in draws})
    later = spec.predictors.afterwards(values, len(next(iter(draws.values()))), rng)
    draws = draws | {names[name]: column for name, column in later.items()}
    dims = {**model.named_vars_to_dims, **{names[name]: own for name, own in spec.reported.items()}}
    dataset = xr.Dataset()
    for name in dict.fromkeys([*names.values(), *draws]):
        column = np.array(draws[name], order="C")  # as when loaded, so that sums round alike
        own = dims.get(name) or [None] * (column.ndim - 1)
        own = ("chain", "draw", *(dim or f"{name}_dim_{j}" for j, dim in enumerate(own)))
        dataset[name] = own, column.reshape(chains, -1, *column.shape[1:])
        if name.endswith("anisotropy_bearing"):
            dataset[name] = unwrap_axis(dataset[name])
    known = {dim: np.array(labels) for dim, labels in model.coords.items() if labels}
    fitted = spec.coords | {"time": spec.records["time"].to_numpy()}
    # Refitted to a part of the records, a user's model keeps all its stations and days.
    known |= {
        dim: labels for dim, labels in fitted.items() if len(labels) == dataset.sizes.get(dim)
    }
    dataset.attrs[SHOWN] = json.dumps(_shown(spec, list(map(str, dataset))))
    return dataset.assign_coords(
        {dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _shown(spec: Spec, held: list[str]) -> list[str]:
    """All but working variables: ours, and those that PyMC marks with a final underscore."""
    hidden = set(map(spec.terms.posterior_name, spec.predictors.unreported))
    visible = [n for n in held if not (n in hidden or n.endswith(("_raw", "_")))]
    return visible or held
