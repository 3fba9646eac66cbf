"""From a calibrated model to its posterior."""

import dataclasses
import time

import numpy as np
import xarray as xr

from .. import __version__
from ..maths.namespace import NUMPY
from ..messages import recorded, warn
from .calibration import Calibration
from .diagnostics import convergence_problems, station_misfits, unwrap_axis
from .posterior import Posterior
from .sampling import Positions, Run, Sampler
from .threads import in_threads

_VALUES_WORTH_THREADS = 30_000  # with fewer, threads mostly wait for the GIL


def fit_posterior(
    calibration: Calibration, method: str, run: Run, rng: np.random.Generator, notes: list[str]
) -> Posterior:
    """``method`` is "nutpie", "pymc" or "map"; ``notes`` are the warnings raised so far."""
    problem, began = calibration.problem, time.perf_counter()
    with recorded() as new_notes:
        sampler = Sampler(calibration)
        draw = {"nutpie": sampler.nutpie, "pymc": sampler.pymc, "map": sampler.approximate}[method]
        positions = draw(run, rng)
        draws = _named_draws(sampler, positions)
        draws.attrs = {
            "inference_library": "bayeslaplace",
            "inference_library_version": __version__,
            "method": "normal approximation" if method == "map" else f"NUTS ({method})",
            "sampling_time": time.perf_counter() - began,
            "integration_points": problem.settled.points,
            "integration_shift_sd": calibration.integration_shift,
        }
        groups = {"posterior": draws, "observed_data": problem.records.to_dataset(name="records")}
        if positions.sample_stats is not None:
            groups["sample_stats"] = positions.sample_stats
        idata = xr.DataTree.from_dict(groups)
        for message in convergence_problems(idata, list(problem.reported)):
            warn(message)
        posterior = Posterior(problem, idata, calibration.influence, method, ())
        for message in station_misfits(posterior):
            warn(message)
    posterior = dataclasses.replace(posterior, notes=(*notes, *new_notes))
    if problem.dependence and problem.options.field != "gaussian":
        scales = _storm_scales(posterior, rng, run.cores)
    elif "storm_scale" in sampler.functions.spans and method != "map":
        scales = np.exp(positions.values[..., sampler.functions.spans["storm_scale"]])
    else:
        return posterior
    idata["posterior"]["storm_scale"] = xr.DataArray(
        scales.reshape(run.chains, run.draws, -1),
        dims=("chain", "draw", "time"),
        coords={"time": problem.coords["time"]},
    )
    return posterior


def _named_draws(sampler: Sampler, positions: Positions) -> xr.Dataset:
    problem, (chains, draws, size) = sampler.calibration.problem, positions.values.shape
    rows = [
        sampler.prior(np.ascontiguousarray(row))[2:] for row in positions.values.reshape(-1, size)
    ]
    columns = [np.reshape(c, (chains, draws, *np.shape(c[0]))) for c in zip(*rows, strict=True)]
    dataset = problem.labelled_draws(columns)
    if "anisotropy_bearing" in dataset:
        dataset["anisotropy_bearing"] = unwrap_axis(dataset["anisotropy_bearing"])
    return dataset


def _storm_scales(posterior: Posterior, rng: np.random.Generator, cores: int | None) -> np.ndarray:
    """One exact draw of each event's Y for each posterior draw."""
    problem = posterior.problem
    present = (~np.isnan(problem.inputs["event_gaps"])).sum(axis=1)
    seeds = rng.integers(2**63, size=len(posterior))

    def draw(index: int) -> np.ndarray:
        assert problem.dependence
        known = posterior.draw(index)
        scale = problem.options.correlation._matrix(known, NUMPY)
        q, _ = NUMPY.mahalanobis(scale, problem.dependence.event_levels(known, NUMPY))
        own = np.random.default_rng(seeds[index])
        return problem.field(known).draw_scale_given(q, present, own)

    is_large = present.sum() > _VALUES_WORTH_THREADS
    return np.array(in_threads(draw, range(len(posterior)), cores if is_large else 1))
