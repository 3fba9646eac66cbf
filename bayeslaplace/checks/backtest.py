"""Do a model's return levels hold in years that it was not fitted to, and at hidden stations?"""

import functools
import operator
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from ..data.calendar import has_dates, season_years
from ..inference.posterior import Posterior
from ..inference.threads import one_blas_thread
from ..messages import listed, require_count, silenced
from ..messages.waiting import progress
from ..model.options import Options
from ..model.spec import Spec
from ..model.user.terms import UserModel
from ..predict.climate import climate
from ..predict.levels import SiteRequest, YearRound
from ..predict.margins import margins_of_left_out
from ..predict.today import RECORDS
from . import classic, regret
from .hiding import with_hidden_stations
from .level_counts import Count, LevelCounts
from .refit import refit_as

GROUP = "backtest"
_DRAWS = 400
_FEWEST_YEARS = 7  # for a station's observed 1-year level
_FEWEST_SEASONS = 6


@dataclass(frozen=True)
class _Fold:
    records: xr.DataArray
    options: Options
    user_model: UserModel | None
    method: str
    years: np.ndarray
    blocks: np.ndarray
    is_held_out: np.ndarray
    rng: np.random.Generator


def run_backtest(
    posterior: Posterior, folds: int, seed: int | None, client: Any, progressbar: bool
) -> pd.DataFrame:
    """Put the outcome into the tree, and give it as a table."""
    require_count("folds", folds, 2)
    spec, rng = posterior.spec, np.random.default_rng(seed)
    if not has_dates(spec.records["time"]):
        raise ValueError("A backtest holds out whole years, so it needs dates in 'time'.")
    seasons = season_years(spec.upward)
    years = np.unique(seasons, return_inverse=True)[1]
    if years.max() + 1 < max(_FEWEST_SEASONS, folds):
        raise ValueError(
            f"A backtest needs at least {max(_FEWEST_SEASONS, folds)} years, and these records "
            f"have {years.max() + 1}. Use fit.check() instead."
        )
    options = spec.options.for_part(spec.records, spec.records_per_year)
    user_model, method = spec.user_model, posterior.method
    posterior.warn_before_refit()
    tasks = [
        _Fold(
            spec.records,
            options,
            user_model,
            method,
            years,
            spec.blocks,
            years % folds == fold,
            stream,
        )
        for fold, stream in enumerate(rng.spawn(folds))
    ]
    if client is None:
        results = [_held_out(task) for task in progress(tasks, "Folds", progressbar)]
    else:
        results = client.gather([client.submit(_held_out, task, pure=False) for task in tasks])
    rows: dict[str, tuple] = {}
    for case in results[0][0]:
        count = functools.reduce(operator.add, (counts[case] for counts, _ in results))
        low, high = np.quantile(count.simulated, [0.025, 0.975], method="inverted_cdf")
        rows[case] = count.seen, count.expected, low, high
    for method, value in regret.regrets(np.sum([loss for _, loss in results], axis=0)).items():
        rows[f"regret, {method}"] = value, *[np.nan] * 3
    rows |= _hidden_stations(posterior, rng)
    table = pd.DataFrame.from_dict(rows, "index", float, ["value", "expected", "low", "high"])
    outcome = table.rename_axis("case").to_xarray().assign_attrs(folds=folds)
    posterior.idata[GROUP] = xr.DataTree(outcome.assign_coords(case=np.array(list(rows))))
    return backtest_table(posterior)


def backtest_table(posterior: Posterior) -> pd.DataFrame:
    """That of the last backtest. A row without a range has no verdict."""
    table = posterior.idata[GROUP].to_dataset().to_dataframe()
    table = table[["value", "expected", "low", "high"]]
    passed = table["value"].between(table["low"], table["high"]).astype("boolean")
    return table.assign(passed=passed.mask(table["low"].isna()))


def of_one_station(case: str) -> str:
    """A row's name, for a reader of a fit that has no network."""
    return re.sub("^stations, | per station|pooled ", "", case)


def _held_out(fold: _Fold) -> tuple[dict[str, Count], np.ndarray]:
    """The counts by case, and the quantile losses."""
    fitted = fold.records.isel(time=~fold.is_held_out)
    is_kept = (fitted.max("time") > fitted.min("time")).to_numpy()
    if is_kept.sum() < min(2, len(is_kept)):
        raise ValueError(
            f"The backtest cannot fit a part of the years, which these stations lack: "
            f"{listed(fitted['site'].values[~is_kept])}. Leave them out, or use other folds=."
        )
    fitted = fitted.isel(site=is_kept).dropna("time", how="all")
    with silenced(), one_blas_thread():  # the whole fit has already warned of these records
        try:
            options = fold.options.for_part(fitted, fold.options.records_per_year or 0)
            spec = Spec.of(fitted, options, fold.user_model)
            posterior = refit_as(fold.method, spec, _DRAWS, fold.rng)
        except ValueError as error:
            raise ValueError(f"The backtest cannot fit a part of the years. {error}") from error
        values = fold.options.direction * fold.records.to_numpy()[:, is_kept]
        counts = LevelCounts(
            posterior,
            values[fold.is_held_out],
            fold.blocks[fold.is_held_out],
            fold.rng,
            are_new=True,
        )
        at_stations, _ = counts.at_stations(_DRAWS)
        scopes = {"stations": at_stations, "network": counts.over_the_network(40, 1000)}
        losses = _losses(posterior, fold, values, counts.values)
    cases = {f"{s}, {t}-year level": n for s, found in scopes.items() for t, n in found.items()}
    return cases, losses


def _losses(
    posterior: Posterior, fold: _Fold, values: np.ndarray, held_out: np.ndarray
) -> np.ndarray:
    """``values`` are of all days, and ``held_out`` are spread over their rounding."""
    spec, is_fitted = posterior.spec, ~fold.is_held_out
    request = SiteRequest(posterior, None, RECORDS, _DRAWS, 0, quiet=True, per="year")
    levels = spec.options.direction * request.predictive_return_levels(regret.PERIODS).to_numpy()
    return regret.quantile_losses(
        levels,
        classic.annual_maxima(values[is_fitted], fold.years[is_fitted], spec.records_per_year),
        classic.annual_maxima(held_out, fold.years[fold.is_held_out], spec.records_per_year),
        classic.are_amounts(spec.records.to_numpy()),
    )


def _hidden_stations(posterior: Posterior, rng: np.random.Generator) -> dict[str, tuple]:
    """The share of stations whose observed 1-year level lies in the 90% interval for a new site
    at their place. The few parameters that all stations share are not fitted again."""
    spec, per_year = posterior.spec, posterior.spec.records_per_year
    is_long = spec.margins.present.sum(axis=0) >= _FEWEST_YEARS * per_year
    if is_long.sum() < 3 or per_year <= 2:
        return {}
    posterior = with_hidden_stations(posterior, rng)
    indices = posterior.spread_indices(_DRAWS)
    days = climate(posterior, indices, RECORDS)
    year = YearRound(margins_of_left_out(posterior, indices, rng, days.days), days)
    low, high = np.quantile(year.level(-np.log(per_year)), [0.05, 0.95], axis=0)
    step = spec.censoring.resolution
    spread = spec.values + step * rng.uniform(-0.5, 0.5, spec.values.shape)
    observed = np.nanquantile(spread, 1 - 1 / per_year, axis=0)
    inside, count = ((low <= observed) & (observed <= high))[is_long], is_long.sum()
    band = np.array(stats.binom.interval(0.95, count, 0.9)) / count
    return {"hidden stations, inside 90%": (inside.mean(), 0.9, *band)}
