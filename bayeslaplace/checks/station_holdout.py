"""Each station on storm days, predicted from the others as if it were a new site."""

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ..inference.posterior import Posterior
from ..maths.namespace import NUMPY
from ..maths.simulation import leave_one_out, pick
from ..maths.weather import Weather
from ..messages.waiting import step
from ..predict.bulk import Bulk
from ..predict.margins import margins_left_out, margins_of_draw
from ..predict.sites import resolve
from .hiding import with_hidden_stations

_MEMBERS_PER_DRAW = 4


@step("Predicting each station from the others")
def leave_one_station_out(posterior: Posterior, draws: int, seed: int | None) -> pd.DataFrame:
    spec = posterior.spec
    rng = np.random.default_rng(seed)
    if len(spec.stations) < 3:
        raise ValueError("Leaving a station out needs at least three stations.")
    if spec.options.spatial.has_storm_size:
        raise ValueError(
            "leave_one_station_out needs one storm scale for all stations, so it does not take "
            "a storm size. Fit the records again."
        )
    exceeds, present = spec.margins.exceeds, spec.margins.present
    # A day counts only if another station exceeds: picking on the hidden value would bias it.
    scored = present & (exceeds.sum(axis=1, keepdims=True) > exceeds)
    days = np.flatnonzero(scored.any(axis=1))
    values, scored = spec.values[days], scored[days]
    members = _ensemble(with_hidden_stations(posterior, rng), days, draws, rng)[:, scored]
    observed = values[scored]
    distances = spec.geometry.distances
    nearby = _inverse_distance(values, distances)[scored]
    mean, sd = (part[scored] for part in _ordinary_kriging(values, distances))
    scores = {
        "model": _ensemble_scores(members, observed),
        "inverse distance": _normal_scores(
            nearby, np.sqrt(np.mean((nearby - observed) ** 2)), observed
        ),
        "ordinary kriging": _normal_scores(mean, sd, observed),
    }
    blocks = np.unique(spec.blocks[days][scored.nonzero()[0]], return_inverse=True)[1]
    rows = {}
    for name, columns in scores.items():
        residuals = np.bincount(blocks, columns["crps"] - columns["crps"].mean())
        means = {column: np.mean(columns[column]) for column in columns}
        rows[name] = {
            "crps": means["crps"],
            "crps_se": np.linalg.norm(residuals) / len(blocks),
        } | means
    return (
        pd.DataFrame.from_dict(rows, orient="index")
        .assign(values=len(observed))
        .rename_axis("method")
    )


def _given_the_others(
    weather: Weather, places: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Each value given the rest of its day, on (value, kind of day).

    The results are the kind's chance, the kriged mean, its variance, and x'Σ⁻¹x of the rest.
    """
    seen = ~np.isnan(x)
    others = np.repeat(seen.sum(axis=1) - 1, seen.sum(axis=1))
    by_kind, log_chances = [], []
    for share, correlation in weather.kinds:
        matrix = correlation.among(places)
        mean, variance, q = leave_one_out(matrix, x)[:, seen]
        by_kind.append([mean, variance, q])
        if len(weather.kinds) > 1:
            log_det = np.repeat(NUMPY.mahalanobis(matrix, x)[1], seen.sum(axis=1))
            kernel = weather.field.log_kernel(np.maximum(q, 1e-12), others)
            log_chances.append(np.log(share) + kernel - (log_det - np.log(variance)) / 2)
    chances = special.softmax(log_chances, axis=0).T if log_chances else np.ones((len(others), 1))
    return chances, *np.transpose(by_kind, (1, 2, 0))


def _ensemble(
    posterior: Posterior, days: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    spec = posterior.spec
    members = []
    sites = resolve(spec.stations, spec)
    values = spec.values[days]
    bulk, borrowed_bulk = Bulk(spec, sites), Bulk(spec, sites, without_own=True)
    seen = ~np.isnan(values)
    step = spec.censoring.resolution
    others = np.repeat(seen.sum(axis=1) - 1, seen.sum(axis=1))
    for draw in map(posterior.draw, posterior.spread_indices(draws)):
        field = spec.weather(draw).field
        shifts = {key: shift[days] for key, shift in spec.predictors.on_days(draw).items()}
        margins = margins_of_draw(spec, draw, sites, bulk, rng).on_day(shifts)
        log_survival = margins.log_survival_of_record(np.nan_to_num(values))
        x = np.where(seen, field.level(log_survival), np.nan)
        parts = spec.weathers(draw, days)
        by_part = [_given_the_others(weather, spec.places, x[rows]) for rows, weather in parts]
        positions = [np.flatnonzero(rows[seen.nonzero()[0]]) for rows, _ in parts]
        order = np.argsort(np.concatenate(positions))
        chances, *kriged = (np.concatenate(pieces)[order] for pieces in zip(*by_part, strict=True))
        for _ in range(_MEMBERS_PER_DRAW):
            kinds = pick(chances, rng)
            x = np.zeros(values.shape)
            mean, variance, q = (part[np.arange(len(kinds)), kinds] for part in kriged)
            x[seen] = rng.normal(mean, field.draw_scale_given(q, others, rng) * np.sqrt(variance))
            hidden = margins_left_out(spec, draw, sites, borrowed_bulk, rng).on_day(shifts)
            levels = hidden.level(field.log_survival(x))
            members.append(levels + step * rng.uniform(-0.5, 0.5, values.shape))
    return np.array(members)


def _inverse_distance(values: np.ndarray, distances: np.ndarray) -> np.ndarray:
    weights = (1 - np.eye(len(distances))) / np.maximum(distances, 1e-3) ** 2
    return np.nan_to_num(values) @ weights / (~np.isnan(values) @ weights)


def _ordinary_kriging(values: np.ndarray, distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """With an exponential variogram and a nugget, fitted to the storm days."""
    present = 1.0 * ~np.isnan(values)
    filled = np.nan_to_num(values)
    squares = (filled**2).T @ present
    counts = present.T @ present
    pairs = np.triu(counts > 0, 1)
    semivariances = (squares + squares.T - 2 * filled.T @ filled)[pairs] / (2 * counts[pairs])
    unit = semivariances.mean()
    width = distances.max()

    def residuals(p: np.ndarray) -> np.ndarray:
        nugget, sill, reach = p
        variogram = nugget - sill * np.expm1(-distances[pairs] / width / reach)
        return (variogram - semivariances / unit) * np.sqrt(counts[pairs])

    nugget, sill, reach = optimize.least_squares(residuals, [0.2, 1, 0.5], bounds=(1e-4, 100)).x
    matrix = unit * (sill * np.exp(-distances / width / reach) + nugget * np.eye(len(distances)))
    mean, variance, _ = leave_one_out(matrix, values, constant_mean=True)
    return mean, np.sqrt(variance)


def _ensemble_scores(members: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    size = len(members)
    spread = (2 * np.arange(size) + 1 - size) @ np.sort(members, axis=0) / (size * (size - 1))
    quantiles = np.quantile(members, [0.05, 0.5, 0.95], axis=0, method="weibull")
    return _scores(np.abs(members - observed).mean(axis=0) - spread, quantiles, observed)


def _normal_scores(mean: np.ndarray, sd: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    z = (observed - mean) / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    return _scores(crps, stats.norm.ppf([[0.05], [0.5], [0.95]], mean, sd), observed)


def _scores(crps: np.ndarray, quantiles: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    low, median, high = quantiles
    return {
        "crps": crps,
        "mae": np.abs(median - observed),
        "coverage_90": (low <= observed) & (observed <= high),
        "width_90": high - low,
    }
