"""Posterior predictive checks."""

import numpy as np
import pandas as pd
import xarray as xr

from ..inference.likelihoods import likelihood_of
from ..inference.posterior import Posterior
from ..maths.tail_theory import residual_coefficient
from ..messages import listed
from ..model.unknowns import Values
from ..predict.today import trends
from .replicates import Replicator, replicate_group, thinned
from .statistics import Statistics
from .trend import TrendTest

GROUP = "predictive_checks"
LEVEL = 0.01

_PLACES = {
    "site": "station {}",
    "rank_from_top": "value no. {} from the top",
    "run_days": "share of runs of {} days",
    "quantile_level": "λ at the {:g} quantile",
    "distance_km": "pairs about {:.0f} km apart",
    "sum_quantile": "the sum's {:g} quantile",
    "hit_from": "share of events in the class from {} stations",
    "measure": "{}",
    "change": "{}",
}
_OTHER_FIELD = "Try the field and the local storms of bl.Model.recommended"
_SENTENCES = {
    "station_count": (
        "The number of exceedances does not fit",
        "Check those records, then try a threshold per station, as in bl.Model.recommended",
    ),
    "station_tail": (
        "The highest values do not fit",
        "Look for faulty values with bl.screen, then try bl.Model.recommended, a higher threshold, "
        "or bl.ParetoTail",
    ),
    "run_length": (
        "Exceedances come in runs of other lengths than in the replicates",
        'Keep to per="storm" or per="year". If there are seasons, add harmonics(1). '
        'With inference="pairs", as in bl.Model.recommended, the checks allow for storms that last',
    ),
    "tail_correlation": (
        "Pairs of stations exceed together at another rate than the model's",
        f"{_OTHER_FIELD}, or a free smoothness, a nugget or anisotropy",
    ),
    "residual_coefficient": (
        "Dependence fades with height at another pace than the model's",
        _OTHER_FIELD,
    ),
    "spatial_sum": (
        "Region-wide storms have another strength than the model's",
        f'{_OTHER_FIELD}, or exceedance="sum" if such storms matter most',
    ),
    "stations_hit": (
        "Events hit other numbers of stations than the model's",
        _OTHER_FIELD,
    ),
    "roughness": ("Storms differ in roughness more, or less, than the field allows", _OTHER_FIELD),
    "trend": (
        "The extremes have a trend that the fit lacks",
        'For today\'s levels, add "year" to the covariates. A change of instruments or of '
        "surroundings looks like a trend too, so read the stations' histories first",
    ),
}
# Where the likelihood looks at exceedances alone, and the replicates have storms that last.
_OTHER_CORRELATION = "Site levels are not affected. Try a nugget, or another correlation"
_CURES_FOR_PAIRS = {
    "station_tail": "Look for faulty values with bl.screen, then try another threshold",
    "run_length": "Levels that count days are not affected, but take no durations from this fit. "
    "Try lasting=True and drift=True, or harmonics(1) if there are seasons",
    "roughness": "This rests on values under the threshold, so levels are not affected, but "
    "simulated storms may be too rough or too smooth",
}


def run_checks(
    posterior: Posterior, draws: int, seed: int | None, progressbar: bool
) -> pd.DataFrame:
    """Compare, put the evidence into the tree, and give the verdicts."""
    if not isinstance(draws, int | np.integer) or draws < 1 / LEVEL:
        raise ValueError(
            f"A check needs at least {1 / LEVEL:.0f} draws to be able to fail; got {draws!r}."
        )
    rng = np.random.default_rng(seed)
    replicate = Replicator(posterior.spec, posterior.median())
    posterior.idata[GROUP] = xr.DataTree(_evidence(posterior, replicate, draws, rng, progressbar))
    posterior.idata["posterior_predictive"] = xr.DataTree(
        replicate_group(posterior, replicate, rng)
    )
    if "log_likelihood" not in posterior.idata.children:
        posterior.idata["log_likelihood"] = xr.DataTree(unrankable(_log_likelihood(posterior)))
    return verdicts(posterior.idata[GROUP].to_dataset())


def _evidence(
    posterior: Posterior,
    replicate: Replicator,
    draws: int,
    rng: np.random.Generator,
    progressbar: bool,
) -> xr.Dataset:
    spec = posterior.spec
    statistics = Statistics(spec)
    indices = posterior.spread_indices(draws)

    def summarise(values: Values, records: np.ndarray) -> dict[str, np.ndarray]:
        summary = statistics(records)
        if spec.is_spatial:
            weather = spec.weather(values).stretched(spec.log_ranges(values).max())
            storm = weather.storm.among(spec.places)[statistics.pairs] if weather.storm else 1.0
            by_kind = [
                kind.correlation.among(spec.places)[statistics.pairs] for kind in weather.kinds
            ]
            rho = residual_coefficient(weather.field, np.max(by_kind, 0), storm)
            summary["model_rho"] = statistics.binned(rho)
        return summary

    replicated = replicate.summaries(posterior, indices, rng, summarise, progressbar)
    evidence = xr.Dataset()
    observed = statistics(spec.values)
    for name, labels in statistics.labels.items():
        zero = np.zeros(())
        if name == "residual_coefficient":
            zero = np.mean([r["model_rho"] for r in replicated], axis=0)
        evidence = evidence.assign_coords(labels)
        evidence[f"{name}_observed"] = tuple(labels), observed[name] - zero
        evidence[name] = ("replicate", *labels), np.array([r[name] for r in replicated]) - zero
    records = spec.records, spec.options.direction, spec.records_per_year
    if not trends(spec) and (test := TrendTest.of(*records)):
        evidence = evidence.merge(test.as_evidence())
    evidence.attrs["storms_last"] = int(likelihood_of(spec).allows_lasting_storms)
    return evidence.assign(resolution=("site", spec.censoring.resolution))


def unrankable(log_likelihood: xr.Dataset) -> xr.Dataset:
    """With a second term of 0, at which ``az.loo`` and ``az.compare`` stop and name both.

    Fits with other thresholds or likelihoods score other events, so a ranking would be false.
    """
    zeros = np.zeros((log_likelihood.sizes["chain"], log_likelihood.sizes["draw"]))
    return log_likelihood.assign(rank_with_bl_compare=(("chain", "draw"), zeros))


def _log_likelihood(posterior: Posterior) -> xr.Dataset:
    """Per day, and not adjusted. A slow likelihood gets only a few draws."""
    spec = posterior.spec
    likelihood = likelihood_of(spec)
    indices, coords = thinned(posterior, likelihood.scored_draws or len(posterior))
    terms = [likelihood.daily_terms(posterior.draw(i)).astype("f4") for i in indices.ravel()]
    variable = ("chain", "draw", "time"), np.reshape(terms, (*indices.shape, -1))
    coords["time"] = spec.records["time"].to_numpy()
    return xr.Dataset({spec.terms.observed_name: variable}, coords)


def verdicts(evidence: xr.Dataset) -> pd.DataFrame:
    rows = {name: _verdict(name, evidence) for name in _SENTENCES if name in evidence}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("check")


def _verdict(name: str, evidence: xr.Dataset) -> dict:
    """The largest standardised residual over a statistic's parts, ranked among the replicates' own.

    That allows for looking at many stations or distances at once.
    """
    observed = evidence[f"{name}_observed"]
    replicated = evidence[name].to_numpy()
    pooled = np.concatenate([observed.to_numpy()[None], replicated]).astype(float)
    pooled = np.sqrt(pooled) if name == "station_count" else pooled
    centred = np.ma.masked_invalid(pooled) - np.ma.masked_invalid(pooled).mean(axis=0)
    rounding = evidence["resolution"].to_numpy() ** 2 / 12 if name == "station_tail" else 0.0
    residuals = np.abs(centred / np.ma.sqrt(centred.var(axis=0) + rounding + 1e-12)).filled(0)
    largest = residuals.reshape(len(residuals), -1).max(axis=1)
    p_value = float(np.mean(largest >= largest[0]))
    worst = np.unravel_index(residuals[0].argmax(), observed.shape)
    where = ", ".join(
        _PLACES[str(dim)].format(observed[dim].values[i])
        for dim, i in zip(observed.dims, worst, strict=True)
    )
    low, high = np.nanquantile(replicated[(slice(None), *worst)], [0.025, 0.975])
    value = float(observed[worst])
    advice = ""
    if p_value <= LEVEL:
        finding, cure = _SENTENCES[name]
        if evidence.attrs.get("storms_last") and name not in ("station_count", "trend"):
            cure = _CURES_FOR_PAIRS.get(name, _OTHER_CORRELATION)
        if "site" in observed.dims:
            by_site = residuals[0].reshape(-1, observed.sizes["site"]).max(axis=0)
            failing = (by_site > np.quantile(largest[1:], 1 - LEVEL)).sum()
            order = np.argsort(-by_site)[: max(failing, 1)]
            finding += f" at {listed(observed['site'].values[order])}"
        advice = f"{finding}: {value:.3g} against {low:.3g} to {high:.3g} ({where}). {cure}."
    return {
        "p_value": p_value,
        "p_error": np.sqrt(p_value * (1 - p_value) / len(largest)),
        "passed": p_value > LEVEL,
        "worst": where,
        "observed": value,
        "expected_low": low,
        "expected_high": high,
        "advice": advice,
    }
