"""Whole records simulated from a model, with the real rounding and gaps."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import optimize

from ..data.calendar import day_numbers
from ..data.records import as_observed
from ..inference.likelihoods import likelihood_of
from ..inference.likelihoods.base import Calibration
from ..inference.posterior import Posterior
from ..inference.threads import in_threads, one_blas_thread
from ..maths.linalg import square_root
from ..maths.memory import Memory, Persistence, persistent
from ..maths.simulation import pick
from ..maths.spells import draw_spells
from ..maths.tails import round_to
from ..maths.weather import Weather
from ..messages.waiting import progress, step
from ..model.ranks import Ranks
from ..model.spec import Spec
from ..model.unknowns import Values
from ..predict.bulk import Bulk
from ..predict.margins import margins_of_draw
from ..predict.sites import resolve

_KEPT = 50
_MOST_SHARED = 5_000_000  # values in a record; several larger ones would fill the memory
_DAYS_TO_MATCH = 20_000
_LONGEST_MEMORY = 0.995
_LONGEST_BREAK = 60


def lasting_days(
    weather: Weather,
    places: np.ndarray,
    days: int,
    memory: float,
    rng: np.random.Generator,
    log_ranges: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Days that each have the weather's law, and whose W and Y resemble the day before's."""
    if weather.storm or np.any(log_ranges):
        both = Persistence(slow=memory, slow_share=1.0)
        weather = dataclasses.replace(weather, memory=Memory(both, both))
        return draw_spells(weather, places, (np.zeros(days) + log_ranges)[:, None], rng)[:, 0]
    white = persistent(rng.standard_normal((days, len(places))), memory)
    which = pick(np.tile(weather.shares, (days, 1)), rng)
    for index, kind in enumerate(weather.kinds):
        rows = which == index
        white[rows] = white[rows] @ square_root(kind.correlation.among(places)).T
    order = np.argsort(np.argsort(persistent(rng.standard_normal(days), memory)))
    return np.sort(weather.field.draw_scale(days, rng))[order, None] * white


class Replicator:
    """Simulates a whole record from one posterior draw.

    Where the likelihood allows for storms that last, so do the replicates: one stormy day then
    follows another as often as in the records. A fit with a memory of its own gets no such help.
    """

    def __init__(self, spec: Spec, typical: Values) -> None:
        """The storms' persistence is matched to the records at the ``typical`` parameters."""
        self.spec, self._typical = spec, typical
        self.sites = resolve(self.spec.stations, self.spec)
        self.bulk = Bulk(self.spec, self.sites)

    @functools.cached_property
    def _rows(self) -> np.ndarray:
        """Each record's place among consecutive days, with long breaks cut short."""
        steps = np.diff(day_numbers(self.spec.records["time"]), prepend=0)
        return np.minimum(steps, _LONGEST_BREAK).cumsum()

    @functools.cached_property
    def memory(self) -> float:
        spec, present = self.spec, self.spec.margins.present
        is_next = np.diff(day_numbers(spec.records["time"])) == 1
        weather = spec.weather(self._typical)
        steady = spec.detrending(spec.values)
        is_high = Ranks(steady).probabilities() > spec.options.threshold
        levels = weather.field.quantile(
            1 - np.maximum(is_high.sum(axis=0), 0.5) / present.sum(axis=0)
        )

        def repeats(is_high: np.ndarray) -> float:
            is_event = is_high.any(axis=-1)
            after = is_event[..., :-1] & is_next
            return (after & is_event[..., 1:]).sum() / max(after.sum(), 1)

        def excess_repeats(memory: float) -> float:
            rng = np.random.default_rng(0)
            copies = _DAYS_TO_MATCH // len(present) + 1
            x = lasting_days(weather, spec.places, copies * len(present), memory, rng)
            is_high_in_copies = (x.reshape(copies, *present.shape) > levels) & present
            return repeats(is_high_in_copies) - repeats(is_high)

        if excess_repeats(0) >= 0:
            return 0.0
        if excess_repeats(_LONGEST_MEMORY) <= 0:
            return _LONGEST_MEMORY
        return optimize.brentq(excess_repeats, 0, _LONGEST_MEMORY, xtol=0.002)

    def __call__(self, draw: Values, rng: np.random.Generator) -> np.ndarray:
        """A record, with its extremes turned upwards."""
        spec = self.spec
        days = len(self.spec.records)
        if spec.is_spatial:
            weather = spec.weather(draw)
            log_ranges = spec.log_ranges(draw)
            if weather.memory:
                calendar = np.full((self._rows[-1] + 1, 1), np.nan)
                calendar[self._rows, 0] = log_ranges
                x = draw_spells(weather, spec.places, calendar, rng)[self._rows, 0]
            elif likelihood_of(spec).allows_lasting_storms:
                x = lasting_days(weather, spec.places, days, self.memory, rng, log_ranges)
            else:
                x = weather.draw(spec.places, days, rng)
            logs = weather.field.log_survival(x)
        else:
            logs = -rng.standard_exponential((days, 1))
        margins = margins_of_draw(spec, draw, self.sites, self.bulk, rng)
        return as_recorded(spec, margins.on_day(spec.predictors.on_days(draw)).level(logs))

    def summaries[Result](
        self,
        posterior: Posterior,
        indices: np.ndarray,
        rng: np.random.Generator,
        summarise: Callable[[Values, np.ndarray], Result],
        progressbar: bool = True,
    ) -> list[Result]:
        """A summary of a record for each of these draws, made side by side."""

        def one(task: tuple[int, np.random.Generator]) -> Result:
            draw = posterior.draw(task[0])
            return summarise(draw, self(draw, task[1]))

        tasks = list(zip(indices, rng.spawn(len(indices)), strict=True))
        cores = None if self.spec.values.size < _MOST_SHARED else 1
        with one_blas_thread(), step("Replicating the records", progressbar):
            rest = progress(tasks, "Draws")
            first = one(next(rest))  # alone, since it fills the caches
            return [first, *in_threads(one, rest, cores)]


class PredictiveRecords:
    """The records' draws in PyMC's predictive sampling, from one draw of the model's variables.

    Effects that the model marginalises are first drawn given those and the real records.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._spec = calibration, calibration.spec

    @functools.cached_property
    def _replicator(self) -> Replicator:
        return Replicator(self._spec, self._spec.read(self._calibration.centre))

    def __call__(self, values: Values, rng: np.random.Generator) -> np.ndarray:
        spec = self._spec
        draws = {name: np.array([value]) for name, value in values.items()}
        effects = likelihood_of(spec).recover_effects(self._calibration, draws, rng, 1)
        draw = spec.complete(values | {name: effect[0] for name, effect in effects.items()})
        return spec.options.direction * self._replicator(draw, rng)


def as_recorded(spec: Spec, values: np.ndarray) -> np.ndarray:
    """With the records' rounding and gaps."""
    censoring = spec.censoring
    # Rounding is about the cut, which is an edge of the lattice wherever that lies.
    origin = censoring.cut - censoring.resolution / 2
    rounded = origin + round_to(values - origin, censoring.resolution)
    return np.where(spec.margins.present, rounded, np.nan)


def replicate_group(
    posterior: Posterior, replicate: Replicator, rng: np.random.Generator
) -> xr.Dataset:
    """About 50 replicates, as an ArviZ group. All draws would take gigabytes."""
    spec = posterior.spec
    chains = posterior.idata["posterior"].sizes["chain"]
    indices, coords = thinned(posterior, math.ceil(_KEPT / chains))
    records = replicate.summaries(posterior, indices.ravel(), rng, lambda _, z: z.astype("f4"))
    values = spec.options.direction * np.reshape(records, (*indices.shape, *records[0].shape))
    coords |= as_observed(spec.records).coords
    dims = "chain", "draw", "time", "site"
    return xr.Dataset({spec.terms.observed_name: (dims, values)}, coords)


def thinned(posterior: Posterior, per_chain: int) -> tuple[np.ndarray, dict]:
    """Evenly spaced draws: their indices on (chain, draw), and their coordinates."""
    sizes = posterior.idata["posterior"].sizes
    kept = np.unique(np.linspace(0, sizes["draw"] - 1, per_chain).astype(int))
    indices = np.arange(sizes["chain"])[:, None] * sizes["draw"] + kept
    return indices, {"chain": range(sizes["chain"]), "draw": kept}
