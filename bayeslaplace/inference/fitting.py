"""From a calibrated model to its posterior."""

import dataclasses
import time
from collections.abc import Callable

import numpy as np
import xarray as xr

from .. import __version__
from ..data.records import as_observed
from ..messages import recorded, warn
from ..model.likelihood import Calibration
from ..model.problem import Problem
from ..model.unknowns import Values
from .diagnostics import convergence_problems, station_misfits, unwrap_axis
from .posterior import Posterior
from .sampling import Positions, Run, Sampler


def draw_parameters(
    calibration: Calibration, method: str, run: Run, rng: np.random.Generator
) -> tuple[Posterior, np.ndarray | None]:
    """The posterior without storm scales or notes, and any storm scales that were sampled.

    ``method`` is "nutpie", "pymc" or "map".
    """
    problem, began, sampler = calibration.problem, time.perf_counter(), Sampler(calibration)
    draw = {"nutpie": sampler.nutpie, "pymc": sampler.pymc, "map": sampler.approximate}[method]
    positions = draw(run, rng)
    draws = _labelled(problem, _draws(sampler, positions, rng), run.chains)
    draws.attrs = {
        "inference_library": "bayeslaplace",
        "inference_library_version": __version__,
        "method": "normal approximation" if method == "map" else f"NUTS ({method})",
        "sampling_time": time.perf_counter() - began,
        "integration_points": problem.settled.points,
        "integration_shift_sd": calibration.integration_shift,
    }
    groups = {"posterior": draws, "observed_data": as_observed(problem.records)}
    if positions.sample_stats is not None:
        groups["sample_stats"] = positions.sample_stats
    posterior = Posterior(problem, xr.DataTree.from_dict(groups), calibration.influence, method, ())
    span = sampler.functions.spans.get("storm_scale")
    return posterior, np.exp(positions.values[..., span]) if span and method != "map" else None


def fit_posterior(
    calibration: Calibration,
    method: str,
    run: Run,
    rng: np.random.Generator,
    notes: list[str],
    audit: Callable[[Posterior], list[str]],
) -> Posterior:
    """``notes`` are the warnings raised so far, and ``audit`` finds more."""
    with recorded() as new_notes:
        posterior, scales = draw_parameters(calibration, method, run, rng)
        problem, idata = posterior.problem, posterior.idata
        findings = convergence_problems(idata, list(problem.reported)) + station_misfits(posterior)
        for message in findings + audit(posterior):
            warn(message)
    posterior = dataclasses.replace(posterior, notes=tuple(dict.fromkeys([*notes, *new_notes])))
    if scales is None:
        draws = [posterior.draw(index) for index in range(len(posterior))]
        scales = problem.likelihood.draw_storm_scales(problem, draws, rng, run.cores)
    if scales is None:
        return posterior
    idata["posterior"]["storm_scale"] = xr.DataArray(
        scales.reshape(run.chains, run.draws, -1),
        dims=("chain", "draw", "time"),
        coords={"time": problem.coords["time"]},
    )
    return posterior


def _draws(sampler: Sampler, positions: Positions, rng: np.random.Generator) -> list[Values]:
    """What the graph holds, and exact draws of what it integrates out."""
    calibration, names = sampler.calibration, sampler.functions.reported
    problem, rows = calibration.problem, positions.values.reshape(-1, positions.values.shape[-1])
    draws = [
        problem.complete(dict(zip(names, sampler.prior(row.copy())[2:], strict=True)))
        for row in rows
    ]
    effects = problem.likelihood.draw_effects(calibration, draws, rng)
    return with_threshold_coefficients(problem, list(map(dict.__or__, draws, effects)), rng)


def with_threshold_coefficients(
    problem: Problem, draws: list[Values], rng: np.random.Generator
) -> list[Values]:
    surface = problem.predictors.threshold_surface
    return [draw | surface.draw_coefficients(draw, rng) for draw in draws] if surface else draws


def _labelled(problem: Problem, draws: list[Values], chains: int) -> xr.Dataset:
    columns = {name: np.array([draw[name] for draw in draws]) for name in problem.reported}
    dataset = problem.labelled_draws(
        {name: column.reshape(chains, -1, *column.shape[1:]) for name, column in columns.items()}
    )
    if "anisotropy_bearing" in dataset:
        dataset["anisotropy_bearing"] = unwrap_axis(dataset["anisotropy_bearing"])
    return dataset
