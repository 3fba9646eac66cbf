"""Further runs, for chains that did not converge.

A small network says little of the field, whose parameters then wander along wide ridges.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from ..messages.waiting import step
from .diagnostics import FEWEST_EFFECTIVE, WORST_R_HAT, r_hat_and_ess
from .sampling import Run, Sample, Trace

_SPARE = 2  # times the effective draws needed, since a short run overrates its own
_LONGEST = 16  # in first runs
_MORE_TUNING, _CAREFUL_ACCEPT = 3, 0.95


def lengthened_if_needed(sample: Sample, run: Run, rng: np.random.Generator) -> Trace:
    """Slow chains get more draws, and divergent ones begin afresh with smaller steps. The result
    is thinned to the draws of one run, so that predictions cost no more."""
    careful = replace(
        run, tune=_MORE_TUNING * run.tune, target_accept=max(run.target_accept, _CAREFUL_ACCEPT)
    )
    whole, length = sample(run, rng), 1
    while True:
        trace = _thinned(whole, length)
        r_hat, ess = _worst_r_hat_and_ess(trace, run.chains)
        if _stats(trace)["diverging"].any() and run is not careful:
            run = careful
            with step("Sampling again, with smaller steps"):
                whole = sample(replace(run, draws=length * run.draws), rng)
        elif (r_hat <= WORST_R_HAT and ess >= FEWEST_EFFECTIVE) or length == _LONGEST:
            return trace
        else:
            growth = np.maximum(_SPARE * FEWEST_EFFECTIVE / ess, 2)
            added = int(np.fmin(np.ceil(growth * length), _LONGEST)) - length
            with step("Sampling more"):
                whole = _joined(whole, sample(replace(run, draws=added * run.draws), rng))
            length += added


def _stats(trace: Trace) -> xr.Dataset:
    assert trace.sample_stats is not None
    return trace.sample_stats


def _worst_r_hat_and_ess(trace: Trace, chains: int) -> tuple[float, float]:
    columns = np.column_stack([draws.reshape(len(draws), -1) for draws in trace.values.values()])
    with np.errstate(all="ignore"):  # a stuck chain has neither
        r_hat, ess = np.transpose([r_hat_and_ess(c.reshape(chains, -1)) for c in columns.T])
    return r_hat.max(), ess.min()


def _joined(first: Trace, second: Trace) -> Trace:
    """Each chain of the first, followed by the same chain of the second."""
    stats = xr.concat([_stats(first), _stats(second)], "draw")
    values = {}
    for name, draws in first.values.items():
        by_chain = [each.reshape(stats.sizes["chain"], -1) for each in (draws, second.values[name])]
        values[name] = np.hstack(by_chain).reshape(-1, *draws.shape[1:])
    return Trace(values, stats)


def _thinned(trace: Trace, factor: int) -> Trace:
    """A kept draw is flagged if any that it stands for was, so no divergence is hidden."""
    stats = _stats(trace)
    kept = stats.isel(draw=slice(None, None, factor))
    for name, flags in stats.data_vars.items():
        if flags.dtype == bool:
            kept[name] = flags.dims, flags.to_numpy().reshape(len(flags), -1, factor).any(axis=-1)
    values = {name: draws[::factor] for name, draws in trace.values.items()}
    return Trace(values, kept.assign_coords(draw=np.arange(kept.sizes["draw"])))
