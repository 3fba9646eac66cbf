"""A second, longer run, for chains that did not converge.

A small network says little of the field, whose parameters then wander along wide ridges.
"""

from dataclasses import replace

import numpy as np

from ..messages.waiting import step
from .diagnostics import FEWEST_EFFECTIVE, WORST_R_HAT, r_hat_and_ess
from .sampling import Run, Sample, Trace

_SPARE = 4  # times the effective draws needed, since a short run overrates its own
_SHORTEST, _LONGEST = 3, 16  # in first runs
_MORE_TUNING, _CAREFUL_ACCEPT = 3, 0.95


def lengthened_if_needed(sample: Sample, run: Run, rng: np.random.Generator) -> Trace:
    """The longer run is thinned to the draws of the first, so that predictions cost no more."""
    trace = sample(run, rng)
    assert trace.sample_stats is not None
    columns = np.column_stack([draws.reshape(len(draws), -1) for draws in trace.values.values()])
    with np.errstate(all="ignore"):  # a stuck chain has no R-hat
        r_hat, ess = np.transpose([r_hat_and_ess(c.reshape(run.chains, -1)) for c in columns.T])
    mixed = r_hat.max() <= WORST_R_HAT and ess.min() >= FEWEST_EFFECTIVE
    if mixed and not trace.sample_stats["diverging"].any():
        return trace
    factor = int(np.fmin(np.ceil(_SPARE * FEWEST_EFFECTIVE / ess.min()), _LONGEST))
    factor = max(factor, _SHORTEST)
    longer = replace(
        run,
        draws=factor * run.draws,
        tune=_MORE_TUNING * run.tune,
        target_accept=max(run.target_accept, _CAREFUL_ACCEPT),
    )
    with step("Sampling again, for longer"):
        return _thinned(sample(longer, rng), factor)


def _thinned(trace: Trace, factor: int) -> Trace:
    """A kept draw is flagged if any that it stands for was, so no divergence is hidden."""
    stats = trace.sample_stats
    assert stats is not None
    kept = stats.isel(draw=slice(None, None, factor))
    for name, flags in stats.data_vars.items():
        if flags.dtype == bool:
            kept[name] = flags.dims, flags.to_numpy().reshape(len(flags), -1, factor).any(axis=-1)
    values = {name: draws[::factor] for name, draws in trace.values.items()}
    return Trace(values, kept.assign_coords(draw=np.arange(kept.sizes["draw"])))
