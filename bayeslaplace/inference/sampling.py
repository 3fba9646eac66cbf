"""Positions drawn from a calibrated model, by NUTS or from a normal approximation."""

import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..maths.newton import Peak, find_peak
from ..messages import warn
from ..messages.waiting import step
from ..model.graph import GraphInputs, build_graph
from ..model.likelihood import Calibration
from ..model.unknowns import Dims, Values
from .apart import sample_apart
from .chains import Positions, Run, Whitening, by_nutpie, by_pymc
from .code import in_parts
from .compiled import compiled
from .stand_in import dear_calls, sample_with_stand_ins
from .threads import in_threads
from .unrolled import Program


class Sampler:
    """For a model that is all ours, and so has a single peak, near which it is nearly normal."""

    is_changed = False

    def __init__(self, calibration: Calibration) -> None:
        problem = calibration.problem
        self.calibration, self.functions = calibration, compiled(problem)
        self.inputs = GraphInputs(problem.data, calibration.adjustment)
        self.space = self.functions.code.space(problem.layout.shared.lengths)
        self.values = self.functions.values.bound(self.space, self.inputs)
        self.size = self.space.parameter_count
        self.dims: Dims = {}
        self.coords: dict = {}

    @step("Finding the peak")
    def peak(self, *terms: Callable, cores: int | None = 1) -> Peak:
        """``terms`` add up to the posterior, if it is at hand already."""
        if not self.calibration.problem.likelihood.integrates_effects:
            return self._peak_without_latents()
        terms = terms or (self.functions.posterior.bound(self.space, self.inputs),)
        cores = cores if dear_calls(terms[0]) else 1
        return _peak(_row_by_row(*terms, cores=cores), self._near_the_centre(), 0.1)

    def _peak_without_latents(self) -> Peak:
        """Of the prior times the likelihood's normal approximation."""
        start, calibration = self.space.start, self.calibration
        normal = self.functions.normal.bound(self.space, self.inputs)

        def density(parameters: np.ndarray) -> tuple:
            position = np.concatenate([parameters, start[self.size :]])
            height, gradient = normal(position, calibration.centre, calibration.precision)
            return height, gradient[: self.size]

        return _peak(_row_by_row(density), start[: self.size], 0.02)

    def _near_the_centre(self) -> np.ndarray:
        """The position nearest to the likelihood's peak."""
        start, centre = self.space.start, self.calibration.centre

        def misses(positions: np.ndarray) -> np.ndarray:
            coordinates = self.values(positions)[0]
            miss = coordinates - centre[: coordinates.shape[1]]
            return np.hstack([miss, 0.03 * (positions - start)])

        def slopes(position: np.ndarray) -> np.ndarray:
            found = misses(position + 1e-6 * np.eye(len(start) + 1, len(start)))
            return (found[:-1] - found[-1]).T / 1e-6

        return optimize.least_squares(lambda p: misses(p[None])[0], start, slopes, max_nfev=10).x

    def approximate(self, run: Run, rng: np.random.Generator) -> Positions:
        if not (peak := self.peak(cores=run.cores)).converged:
            warn("The search for the posterior's peak did not converge. Fit with NUTS instead.")
        size = self.space.spans.get("effects_latent", slice(self.size)).stop
        white = rng.standard_normal((run.chains, run.draws, size))
        return Positions(Whitening.about(peak).position(white), None)

    @functools.cached_property
    def of_field(self) -> np.ndarray:
        """Where the field lies in a position."""
        found = np.zeros(len(self.space.start), bool)
        for name in self.functions.of_field & self.space.spans.keys():
            found[self.space.spans[name]] = True
        return found

    def nutpie(self, run: Run, rng: np.random.Generator) -> Positions:
        problem = self.calibration.problem
        thinning = problem.likelihood.effort(problem).field_thinning or 0
        is_apart = thinning and 0 < self.of_field.sum() < self.size
        functions = self.functions.margins_and_field if is_apart else [self.functions.posterior]
        first, *field = (function.bound(self.space, self.inputs) for function in functions)
        peak = self.peak(first, *field, cores=run.cores)

        def sample(density: Callable, own: Run) -> Positions:
            if is_apart:
                return sample_apart([density, *field], self.of_field, peak, thinning, own, rng)
            whitening = Whitening.about(peak)
            return by_nutpie(density, self.space, whitening, self.space.scattered, own, rng)

        if isinstance(first, Program) and dear_calls(first):
            return sample_with_stand_ins(first, sample, peak, run, rng)
        return sample(first, run)

    def pymc(self, run: Run, rng: np.random.Generator) -> Positions:
        model = build_graph(self.calibration.problem, self.calibration.adjustment).model
        start = np.concatenate([self.peak().point, self.space.start[self.size :]])
        return by_pymc(model, self.space, start, run, rng)

    def draws(self, positions: np.ndarray, rng: np.random.Generator, cores: int | None) -> Values:
        """What the graph holds, and exact draws of the effects that it integrates out."""
        problem, (points, *found) = (
            self.calibration.problem,
            in_parts(self.values, positions, self.space),
        )
        held = dict(zip(self.functions.named, found, strict=True))
        values = problem.complete(held)
        return held | problem.likelihood.draw_effects(self.calibration, values, points, rng, cores)


def _row_by_row(*terms: Callable, cores: int | None = 1) -> Callable:
    def density(position: np.ndarray) -> list:
        return [sum(each) for each in zip(*(term(position) for term in terms), strict=True)]

    return lambda rows: [
        np.array(each) for each in zip(*in_threads(density, rows, cores), strict=True)
    ]


def _peak(densities: Callable, start: np.ndarray, tolerance: float) -> Peak:
    """``densities`` gives the heights and gradients at rows of positions."""

    def expand(point: np.ndarray, probes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = point + np.vstack([probes.T, -probes.T, 0 * point])
        slopes = densities(np.ascontiguousarray(rows))[1] @ probes
        changes = np.subtract(*np.split(slopes[:-1], 2))
        return slopes[-1], (changes + changes.T) / 4

    return find_peak(lambda point: densities(point[None])[0].item(), expand, start, None, tolerance)
