"""Positions drawn from a model that a user wrote or changed.

Nothing is known of its shape, and a hierarchical model may have no useful peak. So a pilot first
samples it with the likelihood's normal approximation, which is cheap and finite everywhere. The
pilot's draws then scale the true run.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import pymc as pm

from ..maths.newton import matrix_power
from ..model.graph import GraphInputs, build_open_graph
from ..model.likelihood import Calibration
from ..model.unknowns import Dims, Values
from .chains import UNWHITENED, Positions, Run, Whitening, by_nutpie, by_pymc
from .code import Space, in_parts
from .compiled import CompiledOpen, compiled_open

_PILOT_TUNE, _PILOT_DRAWS, _DRAWS_PER_PARAMETER = 300, 600, 8


class OpenSampler:
    """``changed`` is ``model.pymc`` with its functions, if the user has altered it."""

    def __init__(
        self, calibration: Calibration, changed: tuple[pm.Model, CompiledOpen] | None = None
    ) -> None:
        self.calibration, self._changed, self.is_changed = calibration, changed, bool(changed)
        self.functions = changed[1] if changed else compiled_open(calibration.problem)
        self.inputs = GraphInputs(calibration.problem.data, calibration.adjustment)
        self.space, model = self.functions.code.space({}), self.functions.code.model
        self.dims: Dims = dict(model.named_vars_to_dims)
        # A model that is all ours may have been compiled for other stations and terms.
        coords = model.coords if changed or calibration.problem.terms.given else {}
        self.coords = {dim: np.array(labels) for dim, labels in coords.items() if labels}

    def _composed(self, likelihood: Callable) -> Callable:
        coordinates = self.functions.coordinates.bound(self.space, self.inputs)
        pulled_back = self.functions.pulled_back.bound(self.space, self.inputs)

        def density(position: np.ndarray) -> tuple[float, np.ndarray]:
            height, pull = likelihood(coordinates(position)[0])
            rest, gradient = pulled_back(position, pull)
            return height + rest, gradient

        return density

    def _normal(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        miss = self.calibration.centre - coordinates
        pull = self.calibration.precision @ miss
        return -miss @ pull / 2, pull

    def _pilot(self, run: Run, rng: np.random.Generator) -> Positions:
        """Without the joint model's latent variables."""
        size, composed = self.space.parameter_count, self._composed(self._normal)
        start, latent = self.space.start[:size], self.space.start[size:]

        def density(position: np.ndarray) -> tuple[float, np.ndarray]:
            height, gradient = composed(np.concatenate([position, latent]))
            return height, gradient[:size]

        def scattered(own: np.random.Generator) -> np.ndarray:
            return start + own.uniform(-0.5, 0.5, size)

        run = dataclasses.replace(run, tune=max(run.tune, _PILOT_TUNE))
        space = Space(start, {}, {})
        return by_nutpie(density, space, UNWHITENED, scattered, run, rng, "low_rank")

    def approximate(self, run: Run, rng: np.random.Generator) -> Positions:
        return self._pilot(dataclasses.replace(run, target_accept=0.9), rng)

    def _scouted(self, run: Run, rng: np.random.Generator) -> np.ndarray:
        total = max(_PILOT_DRAWS, _DRAWS_PER_PARAMETER * self.space.parameter_count)
        chains = min(run.chains, 2)
        pilot = self._pilot(Run(total // chains, 0, chains, run.cores, 0.8, False), rng)
        return pilot.values.reshape(-1, pilot.values.shape[-1])

    def nutpie(self, run: Run, rng: np.random.Generator) -> Positions:
        draws = self._scouted(run, rng)
        spread = draws.std(axis=0) + 1e-12
        correlation = np.atleast_2d(np.cov((draws / spread).T)) + 1e-9 * np.eye(len(spread))
        whitening = Whitening(draws.mean(axis=0), matrix_power(correlation, 0.5) * spread)
        likelihood = self.calibration.problem.likelihood.compiled_density(self.calibration)
        if likelihood is None:
            density = self.functions.posterior.bound(self.space, self.inputs)
        else:
            density = self._composed(likelihood)

        def start(own: np.random.Generator) -> np.ndarray:
            point = self.space.scattered(own)
            miss = own.choice(draws) - whitening.centre
            point[: len(miss)] = np.linalg.solve(whitening.root.T, miss)
            return point

        return by_nutpie(density, self.space, whitening, start, run, rng)

    def pymc(self, run: Run, rng: np.random.Generator) -> Positions:
        if self._changed:
            model = self._changed[0]
        else:
            graph = build_open_graph(self.calibration.problem, self.calibration.adjustment)
            model = graph.model
            pm.Potential("likelihood", graph.density + graph.evidence, model)
        start = self._scouted(run, rng)[-1]
        start = np.concatenate([start, self.space.start[len(start) :]])
        return by_pymc(model, self.space, start, run, rng)

    def draws(self, positions: np.ndarray, rng: np.random.Generator, cores: int | None) -> Values:
        found = in_parts(
            self.functions.values.bound(self.space, self.inputs), positions, self.space
        )
        return dict(zip(self.functions.named, found, strict=True))
