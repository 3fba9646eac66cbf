"""From a calibrated model to its posterior."""

import dataclasses
import json
import time
from collections.abc import Callable, Mapping

import numpy as np
import xarray as xr

from .. import __version__
from ..data.records import as_observed
from ..messages import recorded, warn
from ..model.likelihood import Calibration
from ..model.problem import Problem
from ..model.unknowns import Dims, Values
from .chains import Run
from .diagnostics import convergence_problems, station_misfits, unwrap_axis
from .open_sampling import OpenSampler
from .posterior import CHANGED, SHOWN, Posterior
from .sampling import Sampler


def sampler_of(calibration: Calibration) -> Sampler | OpenSampler:
    return (OpenSampler if calibration.problem.is_open else Sampler)(calibration)


def draw_parameters(
    sampler: Sampler | OpenSampler, method: str, run: Run, rng: np.random.Generator
) -> tuple[Posterior, np.ndarray | None]:
    """The posterior without storm scales or notes, and any storm scales that were sampled.

    ``method`` is "nutpie", "pymc" or "map".
    """
    calibration, began = sampler.calibration, time.perf_counter()
    draw = {"nutpie": sampler.nutpie, "pymc": sampler.pymc, "map": sampler.approximate}[method]
    problem, positions = calibration.problem, draw(run, rng)
    each = sampler.draws(positions.values.reshape(-1, positions.values.shape[-1]), rng, run.cores)
    draws = labelled_draws(problem, each, run.chains, rng, sampler.dims, sampler.coords)
    draws.attrs |= {
        "inference_library": "bayeslaplace",
        "inference_library_version": __version__,
        "method": "normal approximation" if method == "map" else f"NUTS ({method})",
        "sampling_time": time.perf_counter() - began,
        "integration_points": problem.settled.points,
        "integration_shift_sd": calibration.integration_shift,
    }
    draws.attrs |= {CHANGED: 1} if sampler.is_changed else {}
    observed = as_observed(problem.records, problem.terms.observed_name)
    groups = {"posterior": draws, "observed_data": observed}
    if positions.sample_stats is not None:
        groups["sample_stats"] = positions.sample_stats
    posterior = Posterior(problem, xr.DataTree.from_dict(groups), calibration.influence, method, ())
    span = sampler.space.spans.get("storm_scale")
    return posterior, np.exp(positions.values[..., span]) if span and method != "map" else None


def fit_posterior(
    sampler: Sampler | OpenSampler,
    method: str,
    run: Run,
    rng: np.random.Generator,
    notes: list[str],
    audit: Callable[[Posterior], list[str]],
) -> Posterior:
    """``notes`` are the warnings raised so far, and ``audit`` finds more."""
    with recorded() as new_notes:
        posterior, scales = draw_parameters(sampler, method, run, rng)
        problem, idata = posterior.problem, posterior.idata
        findings = problem.predictors.doubts(map(posterior.draw, posterior.spread_indices(5)))
        findings += convergence_problems(idata, posterior.shown) + station_misfits(posterior)
        for message in findings + audit(posterior):
            warn(message)
    posterior = dataclasses.replace(posterior, notes=tuple(dict.fromkeys([*notes, *new_notes])))
    if scales is None:
        draws = [posterior.draw(index) for index in range(len(posterior))]
        scales = problem.likelihood.draw_storm_scales(problem, draws, rng, run.cores)
    if scales is None:
        return posterior
    # A user's own variables may have taken the names.
    taken, name = idata["posterior"], "storm_scale"
    dim = "stormy_day" if "time" in taken.dims else "time"
    idata["posterior"][problem.terms.posterior_name(name) if name in taken else name] = (
        xr.DataArray(
            scales.reshape(run.chains, run.draws, -1),
            dims=("chain", "draw", dim),
            coords={dim: problem.coords["time"]},
        )
    )
    return posterior


def labelled_draws(
    problem: Problem,
    draws: Values,
    chains: int,
    rng: np.random.Generator,
    dims: Dims,
    coords: Mapping[str, np.ndarray],
) -> xr.Dataset:
    """PyMC's variables by their names, joined by what is drawn afterwards. ``dims`` and ``coords``
    are those of variables that the problem does not know."""
    names = {name: problem.terms.posterior_name(name) for name in problem.reported}
    values = problem.complete({name: draws[own] for name, own in names.items() if own in draws})
    later = problem.predictors.afterwards(values, len(next(iter(draws.values()))), rng)
    draws = draws | {names[name]: column for name, column in later.items()}
    dims = {**dims, **{names[name]: own for name, own in problem.reported.items()}}
    dataset = xr.Dataset()
    for name in dict.fromkeys([*names.values(), *draws]):
        column = np.array(draws[name], order="C")  # as when loaded, so that sums round alike
        own = dims.get(name) or [None] * (column.ndim - 1)
        own = ("chain", "draw", *(dim or f"{name}_dim_{j}" for j, dim in enumerate(own)))
        dataset[name] = own, column.reshape(chains, -1, *column.shape[1:])
        if name.endswith("anisotropy_bearing"):
            dataset[name] = unwrap_axis(dataset[name])
    known = {**problem.coords, **coords}
    dataset.attrs[SHOWN] = json.dumps(_shown(problem, list(map(str, dataset))))
    return dataset.assign_coords(
        {dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _shown(problem: Problem, held: list[str]) -> list[str]:
    """All but working variables: ours, and those that PyMC marks with a final underscore."""
    hidden = set(map(problem.terms.posterior_name, problem.predictors.unreported))
    visible = [n for n in held if not (n in hidden or n.endswith(("_raw", "_")))]
    return visible or held
