"""The losses of a catalogue's storms, and their exceedance curves.

Years that share a posterior draw form a group. A one-way analysis of variance then splits the
scatter of the years into the weather's, within groups, and the posterior's, between them.
"""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ..data.records import site_table
from ..messages import listed, warn
from .events import BySite, by_site, footprints_of, is_event
from .results import checked_numbers

type Damage = Callable[[xr.DataArray], ArrayLike]
type Floats = NDArray[np.float64]

_PERIODS = np.array([2, 5, 10, 20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000])
_FEWEST_YEARS_BEYOND = 10
# The variance between draws shows in pairs of bad years that share a draw. With so many pairs,
# a relative variance of the yearly chance is known to about 0.1.
_FEWEST_PAIRS = 100
_MEANINGS = {
    "aal": "average annual loss",
    "oep": "loss that a year's worst storm exceeds with a chance of 1/period",
    "aep": "loss that a year's total exceeds with a chance of 1/period",
}


def losses(
    storms: xr.Dataset | xr.DataArray,
    value: BySite,
    damage: Damage,
    periods: ArrayLike | None = None,
) -> xr.Dataset:
    """Each storm's loss, the average annual loss, and the exceedance curves.

    The result is lazy if the catalogue is. Call ``.compute()`` on it once, as a whole.

    Parameters
    ----------
    storms
        From ``fit.catalogue`` or ``write_catalogue``. NaN at a site means no loss there.
    value
        What can be lost at each site: a DataArray on ``site``, a dict by label, or one number.
    damage
        A function from intensity to the share of value lost. It gets a DataArray on
        (event, site), so it can use other arrays on ``site``.
    periods
        In years. By default, round numbers from 2 to a tenth of the catalogue's length.

    Returns
    -------
    xarray.Dataset
        ``event_loss`` on (year, storm), ``annual_loss``, their mean ``aal``, and on ``period`` the
        losses that a year's worst storm (``oep``) and its total (``aep``) exceed with a chance of
        1/period. The last three mix all posterior draws. Each has a ``_mc_error``, which more
        years shrink, and a ``_posterior_sd``, which they do not. Either is NaN where the catalogue
        is too short to tell.

    Examples
    --------
    >>> storms = fit.catalogue(20, above=25, draws=5, seed=1)
    >>> curves = bl.losses(storms, 1e6, lambda gust: ((gust - 25) / 50).clip(0, 1) ** 3).compute()
    """
    footprints = footprints_of(storms)
    years = len(footprints)
    periods = _checked_periods(periods, years)
    table = site_table(footprints)
    values = _checked_values(value, table.index)
    sites = footprints["site"].coords.to_dataset()
    _warn_of_missing_storms(footprints, sites, values, damage)

    event_loss = xr.apply_ufunc(
        lambda block: _event_losses(block, sites, values, damage),
        footprints,
        input_core_dims=[["site"]],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    annual_loss = event_loss.sum("storm")
    worst_loss = event_loss.fillna(0).max("storm")
    draws = np.asarray(footprints.coords.get("posterior_draw", np.zeros(years)))
    groups = np.unique(draws, return_inverse=True)[1]

    result = xr.Dataset({"event_loss": event_loss, "annual_loss": annual_loss}, {"period": periods})
    curve = functools.partial(_curve, groups=groups, periods=periods)
    summaries = {
        "aal": _summarise(annual_loss, functools.partial(_mean, groups=groups)),
        "oep": _summarise(worst_loss, curve, period=len(periods)),
        "aep": _summarise(annual_loss, curve, period=len(periods)),
    }
    for name, (estimate, mc_error, posterior_sd) in summaries.items():
        result[name] = estimate.assign_attrs(long_name=_MEANINGS[name])
        result[f"{name}_mc_error"] = mc_error
        result[f"{name}_posterior_sd"] = posterior_sd
    if isinstance(value, xr.DataArray) and "units" in value.attrs:
        for variable in result.data_vars.values():
            variable.attrs["units"] = value.attrs["units"]
    result["period"].attrs["units"] = "years"
    return result.assign_attrs(title="Losses of simulated storms")


def _checked_periods(periods: ArrayLike | None, years: int) -> Floats:
    if periods is None:
        longest = max(years / _FEWEST_YEARS_BEYOND, _PERIODS[0])
        periods = _PERIODS[longest >= _PERIODS]
    periods = checked_numbers("periods", periods)
    if (periods <= 1).any():
        raise ValueError(
            f"A period is one over a yearly chance, so it must exceed 1; got {periods.min():g}."
        )
    if (periods > years).any():
        warn(
            f"A catalogue of {years:,} years says nothing of longer periods, so their losses are "
            f"NaN: {listed(f'{period:g}' for period in periods[periods > years])}."
        )
    return periods


def _checked_values(value: BySite, labels: pd.Index) -> Floats:
    values = by_site("value", value, labels)
    named = value.indexes.get("site", ()) if isinstance(value, xr.DataArray) else ()
    if isinstance(value, dict | pd.Series):
        named = value.keys()
    if unknown := sorted(set(map(str, named)) - set(labels)):
        raise ValueError(
            f"value names sites that the catalogue lacks, whose losses would be left out: "
            f"{listed(unknown)}. Drop them, or make the catalogue at= them."
        )
    if (values < 0).any():
        raise ValueError(f"value is negative at {listed(labels[values < 0])}.")
    return values


def _shares(intensity: NDArray[np.floating], sites: xr.Dataset, damage: Damage) -> Floats:
    """The share of value lost, on (event, site)."""
    labelled = xr.DataArray(intensity.astype(float), sites.coords, ("event", "site"))
    shares = damage(labelled)
    if isinstance(shares, xr.DataArray) and set(shares.dims) == {"event", "site"}:
        shares = shares.reindex_like(labelled).transpose("event", "site")
    if np.shape(shares) != intensity.shape:
        raise ValueError(
            f"damage must give one share for each intensity: for the shape {intensity.shape} it "
            f"gave {np.shape(shares)}."
        )
    shares = np.where(np.isnan(intensity), 0.0, np.asarray(shares, float))
    if not (is_share := np.isfinite(shares) & (shares >= 0)).all():
        event, site = np.argwhere(~is_share)[0]
        raise ValueError(
            f"damage must give a share from 0 to 1, but gave {shares[event, site]:g} for the "
            f"intensity {intensity[event, site]:g} at {sites['site'].values[site]}."
        )
    return shares


def _warn_of_missing_storms(
    footprints: xr.DataArray, sites: xr.Dataset, values: Floats, damage: Damage
) -> None:
    above = footprints.coords.get("above", footprints.attrs.get("above"))
    if above is None:
        return
    above = np.broadcast_to(np.asarray(above, float), len(values))
    nudge = 1e-9 * (1 + np.abs(above))  # damage may begin with a step at that very level
    shares = _shares(np.array([above - nudge, above + nudge]), sites, damage).min(axis=0)
    if (is_damaged := shares * values > 0).any():
        warn(
            "damage begins before the catalogue's level above=, so the losses of milder storms "
            f"are missing at {listed(sites['site'].values[is_damaged])}. Make the catalogue with "
            "above= at the level where damage begins."
        )


def _event_losses(
    block: NDArray[np.floating], sites: xr.Dataset, values: Floats, damage: Damage
) -> Floats:
    event_loss = np.full(block.shape[:-1], np.nan)
    if (is_storm := is_event(block)).any():
        shares = _shares(block[is_storm], sites, damage)
        if shares.max() > 1:
            warn("damage gives shares over 1, so storms destroy more than value. Clip it at 1.")
        event_loss[is_storm] = (shares * values).sum(axis=1)
    return event_loss


def _summarise(
    by_year: xr.DataArray, summary: Callable[[Floats], tuple], **sizes: int
) -> tuple[xr.DataArray, ...]:
    """An estimate, its Monte Carlo error and its posterior sd, once all years are known."""
    return xr.apply_ufunc(
        summary,
        by_year.chunk(year=-1) if by_year.chunks else by_year,
        input_core_dims=[["year"]],
        output_core_dims=[list(sizes)] * 3,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"output_sizes": sizes},
    )


def _mean(by_year: Floats, groups: NDArray[np.intp]) -> tuple[np.float64, ...]:
    """The mean, its Monte Carlo error, and the posterior sd of a draw's own mean."""
    years = len(by_year)
    sizes = np.bincount(groups)
    mean = by_year.mean()
    if len(sizes) in (1, years):  # the two variances cannot be told apart
        variance = by_year.var(ddof=1) if years > 1 else np.nan
        return mean, np.sqrt(variance / years), np.float64(np.nan)
    group_means = np.bincount(groups, by_year) / sizes
    within = float(((by_year - group_means[groups]) ** 2).sum()) / (years - len(sizes))
    effective_draws = years**2 / int(sizes @ sizes)
    excess = sizes @ (group_means - mean) ** 2 - (len(sizes) - 1) * within
    between = max(float(excess / (years - years / effective_draws)), 0.0)
    return mean, np.sqrt(within / years + between / effective_draws), np.sqrt(between)


def _curve(by_year: Floats, groups: NDArray[np.intp], periods: Floats) -> tuple[Floats, ...]:
    """The losses of these periods, their Monte Carlo errors, and their posterior sds.

    Both spreads are found for the chance of passing the loss, and then carried over to the loss
    along the curve itself, as in Woodruff's interval for a quantile.
    """
    years = len(by_year)
    chances = 1 / periods

    def loss_at(chance: Floats) -> Floats:
        is_reached = chance * years >= 1
        quantiles = np.quantile(by_year, 1 - np.where(is_reached, chance, 0), method="weibull")
        return np.where(is_reached, quantiles, np.nan)

    def spread_of_loss(sd_of_chance: Floats) -> Floats:
        relative = sd_of_chance / (chances * (1 - chances))
        step = np.sqrt(np.log1p(relative**2))  # the sd of the log odds, if those are normal
        log_odds = special.logit(chances)
        higher = loss_at(special.expit(log_odds - step))
        lower = loss_at(special.expit(log_odds + step))
        return (higher - lower) / 2

    curve = loss_at(chances)
    exceeds = (by_year > curve[:, None]).astype(float)
    _, mc_error, posterior_sd = np.array([_mean(row, groups) for row in exceeds]).T
    # Ties, such as years without loss, must not pass for certainty.
    mc_error = np.maximum(mc_error, np.sqrt(chances * (1 - chances) / years))
    sizes = np.bincount(groups)
    pairs = chances**2 * (sizes @ (sizes - 1)) / 2
    posterior_sd[pairs < _FEWEST_PAIRS] = np.nan
    return curve, spread_of_loss(mc_error), spread_of_loss(posterior_sd)
