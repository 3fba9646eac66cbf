"""How often at least k chosen sites exceed their levels on one day."""

import numpy as np
import xarray as xr
from scipy import special

from ..data.limits import check_network
from ..inference.posterior import Posterior
from ..maths.exceedance import count_sampler
from ..maths.union import log_mean
from ..messages import require_count, warn
from ..messages.waiting import progress
from .bulk import Bulk
from .climate import climate
from .clustering import over_sites
from .given import Given, paired_draws, site_values
from .margins import margins_of_draw
from .results import Periods, labelled, sample_coordinates
from .sites import as_table, resolve
from .today import When


def joint_return_periods(
    posterior: Posterior,
    levels: Given,
    at_least: int | None,
    when: When,
    draws: int,
    mc_samples: int,
    seed: int | None,
    per: str,
) -> xr.DataArray:
    spec = posterior.spec
    site_levels = site_values("levels", levels)
    sites = resolve(as_table(site_levels, spec), spec)
    periods = Periods.of(spec, per)
    check_network(1, len(sites))
    require_count("mc_samples", mc_samples, 2)
    count = len(sites) if at_least is None else at_least
    if not isinstance(count, int | np.integer) or not 1 <= count <= len(sites):
        raise ValueError(
            f"at_least must be a whole number from 1 to {len(sites)}; got {at_least!r}."
        )
    indices, values = paired_draws(posterior, site_levels, draws)
    days = climate(posterior, indices, when, True)
    bulk = Bulk(spec, sites)
    results = []
    streams = np.random.default_rng(seed).spawn(len(indices))
    by_node = []
    of_sites = []
    for row, rng in enumerate(progress(streams, "Joint exceedances")):
        draw = posterior.draw(indices[row])
        weights = []
        weather = spec.weather(draw, sites)
        margins = margins_of_draw(spec, draw, sites, bulk, rng, days.days)
        storm = weather.storm.among(sites.places) if weather.storm else None
        for node, day_share in enumerate(days.shares[row]):
            chances = margins.on_day(days.of_draw(row, margins, node)).log_survival(values[row])
            thresholds = weather.field.level(chances.clip(-600, -1e-9))
            for share, correlation in days.weather(weather, row, node).kinds:
                matrix = correlation.among(sites.places)
                sampler = count_sampler(weather.field, matrix, thresholds, count, storm)
                weights.append(np.log(day_share * share) + sampler(mc_samples, rng))
        results.append(log_mean(np.logaddexp.reduce(weights)))
        means = special.logsumexp(np.reshape(weights, (days.nodes, -1)), axis=1)
        by_node.append(means - np.log(mc_samples * days.shares[row]))
        of_sites.append(margins.log_survival(values[row]).ravel())
    logs, relative_errors = np.transpose(results)
    if np.median(relative_errors) > 0.2:
        warn(f"Monte Carlo error exceeds 20% in most draws: raise mc_samples= above {mc_samples}.")
    logs = events = np.minimum(logs, 0)
    if periods.counts_storms:
        clustering = over_sites(posterior, indices, sites, np.median(of_sites, axis=0), int(count))
        storms = clustering.log_storms(np.minimum(by_node, 0).T)
        events = np.logaddexp.reduce(storms + np.log(days.shares.T))
    years = periods.years(events)
    errors = np.where(np.isfinite(years), periods.errors(events, relative_errors), np.inf)
    coords = sample_coordinates(indices) | periods.coordinate
    coords |= {"mc_error": ("sample", errors), "daily_probability": ("sample", np.exp(logs))}
    return labelled(spec, "joint_return_period", years, ("sample",), coords, "years")
