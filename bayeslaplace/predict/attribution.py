"""How much likelier, and how much more intense, an event is in one climate than in another."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..messages import listed, warn
from .given import Given, paired_draws, site_values
from .levels import SiteRequest, YearRound
from .results import checked_numbers, labelled, sample_coordinates
from .sites import Where
from .today import When, in_words, settings

_IMPOSSIBLE = -700.0  # a log chance that no float can hold


def attribute(
    posterior: Posterior,
    level: float | Given,
    at: Where,
    then: When,
    now: When,
    draws: int | None,
    seed: int | None,
    per: str,
) -> xr.Dataset:
    spec = posterior.spec
    if not spec.terms.covariates_of_days:
        raise ValueError(
            "This fit knows only one climate. Fit a trend, as in "
            'bl.Model.recommended(data, covariates="year").'
        )
    if then is None or not (settings(spec, then) or settings(spec, now)):
        raise ValueError('Name the earlier climate, as in then={"year": 1960}.')
    sites, indices, upward = _event(posterior, level, at, draws)
    if seed is None:  # both climates need the same draws of new sites
        seed = np.random.default_rng().integers(2**63).item()
    past, present = (
        SiteRequest(posterior, sites, when, indices, seed, per=per) for when in (then, now)
    )
    upward = np.broadcast_to(upward, (len(indices), len(present.sites)))
    parts, end = [], 0
    size = min(past.sites_at_once, present.sites_at_once)
    for before, after in zip(past.parts(size), present.parts(size), strict=True):
        columns = slice(end, end := end + size)
        parts.append(_compared(before, after, upward[:, columns]))
    log_then, log_now, change, from_bulk = np.concatenate(parts, axis=-1)
    if (is_ordinary := from_bulk.mean(axis=0) > 0.5).any():
        warn(
            f"The level is no extreme at {listed(present.sites.table.index[is_ordinary])}. Its "
            "chances there come from the records' own distribution, not from the fitted tail."
        )
    periods = present.periods
    with np.errstate(invalid="ignore", over="ignore"):
        ratio = np.exp(periods.log_frequency(log_now) - periods.log_frequency(log_then))
    coords = site_coordinates(present.sites.table) | sample_coordinates(indices)
    coords |= periods.coordinate | {"then": in_words(spec, then), "now": in_words(spec, now)}
    results = {
        "probability_ratio": (ratio, "1"),
        "intensity_change": (change, None),
        "return_period_then": (periods.years(log_then), "years"),
        "return_period_now": (periods.years(log_now), "years"),
    }
    return xr.Dataset(
        {
            name: labelled(spec, name, values, ("sample", "site"), coords, units)
            for name, (values, units) in results.items()
        }
    )


def _event(
    posterior: Posterior, level: float | Given, at: Where, draws: int | None
) -> tuple[Where, np.ndarray, np.ndarray]:
    """Its sites, the posterior draws, and its level turned upwards."""
    if not (isinstance(level, Mapping | pd.Series) or "site" in getattr(level, "coords", ())):
        number = np.asarray(level)
        if number.size != 1:
            raise ValueError("level is one number, or one per site on the coordinate 'site'.")
        upward = posterior.spec.options.direction * checked_numbers("level", number.item())
        return at, posterior.spread_indices(draws), upward
    if at is not None:
        raise ValueError("A level per site names its own sites, so leave out at=.")
    given = site_values("level", level)  # type: ignore[arg-type]
    return given, *paired_draws(posterior, given, draws)


def _compared(then: YearRound, now: YearRound, level: np.ndarray) -> np.ndarray:
    """The log chances then and now, the level less the one that was as rare then, and whether it
    lies in the bulk."""
    log_then, log_now = then.log_survival(level), now.log_survival(level)
    rarity = np.clip(log_now, _IMPOSSIBLE, -1e-9)
    change = now.level(rarity) - then.level(rarity)
    logs = np.where(np.array([log_then, log_now]) > _IMPOSSIBLE, [log_then, log_now], -np.inf)
    return np.array([*logs, change, level < now.cut])
