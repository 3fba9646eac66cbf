"""Summaries of a posterior, and what every user must be told about it."""

import numpy as np
import pandas as pd
import xarray as xr

from ..messages import listed
from .posterior import Posterior

WORST_R_HAT = 1.01
FEWEST_EFFECTIVE = 400


def unwrap_axis(bearing: xr.DataArray) -> xr.DataArray:
    """The same axes within 90° of their mean, which lies in [0°, 180°).

    Draws about north may then be negative or exceed 180°, and ordinary means, intervals and
    R-hat are right for them.
    """
    mean = np.degrees(np.angle(np.exp(2j * np.radians(bearing.to_numpy())).mean())) / 2 % 180
    return (bearing - mean + 90) % 180 + mean - 90


def summary(idata: xr.DataTree, names: list[str], **options: object) -> pd.DataFrame:
    import arviz_stats

    with np.errstate(all="ignore"):  # a fixed coefficient has no R-hat
        defaults = {"var_names": names, "round_to": "none", "ci_prob": 0.9}
        return arviz_stats.summary(idata, **defaults | options)


def r_hat_and_ess(chains: np.ndarray) -> tuple[float, float]:
    """Of draws on (chain, draw). One chain can still be compared with itself, by halves."""
    from arviz_stats.base import array_stats

    halves = chains if len(chains) > 1 else chains[0, chains.size % 2 :].reshape(2, -1)
    return array_stats.rhat(halves), array_stats.ess(chains)


def convergence_problems(idata: xr.DataTree, names: list[str]) -> list[str]:
    if "sample_stats" not in idata.children:
        return []
    draws, rows, problems = idata.children["posterior"].dataset, {}, []
    for name in names:
        values = draws[name].to_numpy().reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
        for column in np.flatnonzero(np.ptp(values, axis=(0, 1))):  # a fixed term has no R-hat
            label = name + "".join(f"[{draws[d].values[column]}]" for d in draws[name].dims[2:])
            rows[label] = r_hat_and_ess(values[..., column])
    table = pd.DataFrame(rows, index=["r_hat", "ess_bulk"], dtype=float).T
    if divergences := int(idata["sample_stats"]["diverging"].sum()):
        problems.append(
            f"{divergences} draws diverged, so the posterior may be biased. Fit again with "
            "target_accept=0.95, or fix a parameter that the data cannot identify."
        )
    stats = idata["sample_stats"]
    for name in [n for n in ("reached_max_treedepth", "maxdepth_reached") if n in stats][:1]:
        if (share := float(stats[name].mean())) > 0.01:
            problems.append(
                f"{share:.0%} of the draws stopped at the sampler's greatest tree depth, so the "
                "chains move slowly. Fit again with more tune=, or fix a vague parameter."
            )
    if table["r_hat"].max() > WORST_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {table['r_hat'].max():.3f} for "
            f"{table['r_hat'].idxmax()}. Fit again with more draws= and tune=."
        )
    if not table["ess_bulk"].min() >= FEWEST_EFFECTIVE:
        problems.append(
            f"The chains hold as few as {table['ess_bulk'].min():.0f} effective draws, under "
            f"{FEWEST_EFFECTIVE}, so intervals are imprecise. Fit again with more draws=."
        )
    return problems


def station_misfits(posterior: Posterior) -> list[str]:
    """Gross misfits of single stations, which no interval allows for."""
    spec = posterior.spec
    values = posterior.median()
    tail = spec.predictors.at_stations(values).shifted(spec.predictors.on_days(values))
    chances = tail.log_survival(spec.censoring.cut)
    expected = (np.exp(chances) * spec.margins.present).sum(axis=0)
    observed = spec.margins.exceeds.sum(axis=0)
    surprise = 2 * np.abs(np.sqrt(observed) - np.sqrt(expected))  # in Poisson sd
    if spec.peaks:  # days come in events, of about a geometric length
        surprise /= np.sqrt(2 * spec.peaks.duration - 1)
    is_off = (surprise > 5) & ((observed > 1.5 * expected) | (expected > 1.5 * observed))
    if not is_off.any():
        return []
    order = np.argsort(-surprise * is_off)[: is_off.sum()]
    counts = [f"{spec.stations.index[j]} ({observed[j]} against {expected[j]:.0f})" for j in order]
    cure = (
        "Add a covariate that tells them from the others, or compare with a fit to each alone."
        if spec.peaks
        else "Add a covariate to the scale, give the tail site_effects=True, or use "
        "bl.Model.recommended."
    )
    return [
        f"These stations exceed the threshold far more or less often than the model says: "
        f"{listed(counts, 4)}. Return levels at single sites may lie outside their intervals. "
        + cure
    ]
