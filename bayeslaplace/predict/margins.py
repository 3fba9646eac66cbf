"""The whole distribution at some sites: the bulk, joined to the fitted tail."""

from dataclasses import dataclass

import numpy as np

from ..inference.posterior import Posterior
from ..maths.correlation_matrix import Correlation
from ..maths.fields import GAUSSIAN
from ..maths.namespace import NUMPY
from ..maths.simulation import draw_field, kriged
from ..maths.tails import Tail
from ..model.effects import RANGE, SPREADS
from ..model.parameters import Known
from ..model.problem import Problem
from .bulk import Bulk
from .sites import Sites

RAREST = -60.0


@dataclass(frozen=True)
class SiteMargins:
    """Arrays have sites on their last axis, after any axis of posterior draws."""

    tail: Tail
    bulk: Bulk

    @property
    def log_rate(self) -> np.ndarray:
        """The log chance of exceeding the threshold."""
        return np.minimum(self.tail.log_survival(self.bulk.cut), -1e-9)

    def log_survival(self, level: np.ndarray) -> np.ndarray:
        logs = self.tail.log_survival(np.maximum(level, self.bulk.cut))
        is_calm = np.broadcast_to(level < self.bulk.cut, logs.shape)
        if is_calm.any():
            share = self.bulk.share(
                np.broadcast_to(level, logs.shape)[is_calm], is_calm.nonzero()[-1]
            )
            logs[is_calm] = np.log1p(share * np.expm1(np.minimum(logs[is_calm], -1e-9)))
        return logs

    def log_survival_of_record(self, value: np.ndarray) -> np.ndarray:
        """The same, kept finite. A value at an atom, such as no rain, goes to the atom's middle."""
        nudge = 1e-12 * (1 + np.abs(value))
        middle = np.logaddexp(self.log_survival(value - nudge), self.log_survival(value + nudge))
        return np.clip(middle - np.log(2), RAREST, -1e-4)

    def level(self, log_survival: np.ndarray) -> np.ndarray:
        log_survival, log_rate = np.broadcast_arrays(log_survival, self.log_rate)
        levels = self.tail.level(np.minimum(log_survival, log_rate))
        is_calm = log_survival > log_rate
        if is_calm.any():
            share = np.expm1(log_survival[is_calm]) / np.expm1(log_rate[is_calm])
            levels[is_calm] = self.bulk.level(share, is_calm.nonzero()[-1])
        return levels


def margins_of_draw(
    problem: Problem, known: Known, sites: Sites, bulk: Bulk, rng: np.random.Generator
) -> SiteMargins:
    """For one posterior draw. Effects at new sites are drawn jointly."""
    effects = _effects(problem, known, sites, rng, jointly=True)
    return SiteMargins(problem.options.margins._at(known | sites.designs | effects, NUMPY), bulk)


def margins_of_draws(
    posterior: Posterior, indices: np.ndarray, sites: Sites, rng: np.random.Generator
) -> SiteMargins:
    """For many draws. Effects at new sites are drawn one by one, which serves site-wise results."""
    problem, known = posterior.problem, posterior.many(indices) | sites.designs
    if problem.effects:
        each = [_effects(problem, posterior.draw(i), sites, rng, jointly=False) for i in indices]
        known |= {name: np.array([effects[name] for effects in each]) for name in each[0]}
    return SiteMargins(problem.options.margins._at(known, NUMPY), Bulk(problem, sites))


def _effects(
    problem: Problem, known: Known, sites: Sites, rng: np.random.Generator, jointly: bool
) -> Known:
    effects, is_new = {}, sites.station < 0
    for group in problem.effects:
        spatial, local = SPREADS[group.name]
        if spatial is None:
            continue
        effects[group.name] = values = known[group.name][sites.station]
        if is_new.any():
            total = np.hypot(known[spatial], known[local])
            nugget = max(float(known[local] / total) ** 2, 1e-10)
            correlation = Correlation("exponential", float(known[RANGE]), nugget=nugget)
            new, given = sites.places[is_new], (problem.places, known[group.name] / total)
            if jointly:
                values[is_new] = total * draw_field(GAUSSIAN, correlation, new, 1, rng, *given)[0]
            else:
                values[is_new] = total * rng.normal(*kriged(correlation, new, *given))
    return effects
