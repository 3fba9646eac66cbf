"""The likelihood of the peaks' summary: three regional surfaces, each seen with a normal error.

Their coefficients and effects are marginalised, so NUTS samples only nine hyperparameters. Each
column on time adds a surface, with three more.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize

from ...blocks.log_density import Term
from ...maths.newton import matrix_power
from ...maths.pooled import Block
from ...model.layout import Layout
from ...model.peaks.estimates import Estimates, correlation_of_errors
from ...model.peaks.surfaces import RegionalSurface
from ...model.peaks.tail import SURFACES
from ...model.pooled_normal import PooledNormal
from ...model.spec import Spec
from ...model.unknowns import Values
from .base import Calibration
from .pooling import draw_pooled
from .station_records import allowing_records

_EXPOSURE_DEGREES_OF_FREEDOM, _EM_STEPS = 4, 4


@dataclass(frozen=True)
class _Observed:
    """A surface's estimates less its centre. Beside its effects they hold the regression, the
    outlying parts and the sampling error, whose covariances are all known."""

    residuals: NDArray
    prior_root: NDArray
    outlying_variance: NDArray
    sampling_covariance: NDArray

    @property
    def errors(self) -> NDArray:
        regression = self.prior_root @ self.prior_root.T
        return regression + np.diag(self.outlying_variance) + self.sampling_covariance

    def density(self, distances: NDArray) -> PooledNormal:
        return PooledNormal(self.residuals, np.empty((len(distances), 0)), self.errors, distances)

    def draw(
        self,
        prior: Block,
        distances: NDArray,
        standard_errors: NDArray,
        rng: np.random.Generator,
        cores: int | None,
    ) -> tuple[NDArray, NDArray, NDArray]:
        """The effects, the standard coefficients and the outlying parts, by Matheron's rule: one
        draw for each row of the sampling errors, which are given as standard normals."""
        coefficients = rng.standard_normal((len(standard_errors), self.prior_root.shape[1]))
        outlying = np.sqrt(self.outlying_variance) * rng.standard_normal(standard_errors.shape)
        # With a symmetric root, each normal stands for the same station in every surface.
        sds = np.sqrt(self.sampling_covariance.diagonal())
        root = matrix_power(self.sampling_covariance / np.outer(sds, sds), 0.5) * sds
        rest = self.residuals - coefficients @ self.prior_root.T - outlying - standard_errors @ root
        effects = draw_pooled([prior], rest, self.errors, distances, rng, cores)
        weights = np.linalg.solve(self.errors, (rest - effects).T).T
        coefficients += weights @ self.prior_root
        return effects, coefficients, outlying + weights * self.outlying_variance


@dataclass(frozen=True)
class PeakEstimate:
    """The margins' calibrated likelihood, with one part for each surface."""

    observed: list[_Observed]
    distances: NDArray

    def marginal_density(self, layout: Layout, values: Values) -> list[Term]:
        pairs = zip(_surfaces(layout), self.observed, strict=True)
        return [part.density(self.distances).at([surface.block(values)]) for surface, part in pairs]

    def draw_effects(
        self, spec: Spec, draws: Values, rng: np.random.Generator, cores: int | None
    ) -> Values:
        """Each surface's parts, given many draws of the hyperparameters."""
        assert spec.peaks is not None
        drawn = self.draw_surfaces(spec, draws, rng, cores)
        of_tail = _surfaces(spec.layout)[: len(SURFACES)]
        allowed = allowing_records(spec, np.array([drawn[s.name] for s in of_tail]), rng)
        for surface, total in zip(of_tail, allowed, strict=True):
            # A site beside a station adds up the parts, with the drawn size as its covariate and
            # not the estimate. All that this would miss is the station's own, which it shares.
            coefficients = drawn[surface.coefficients_name]
            shared = coefficients @ surface.regression.design.T + drawn[surface.effect_name]
            if surface.regression.takes_size:
                shared += coefficients[:, -1:] * (allowed[0] - spec.peaks.size.value)
            drawn[surface.outlying_name] = total - shared
            drawn[surface.name] = total
        return drawn

    def draw_surfaces(
        self, spec: Spec, draws: Values, rng: np.random.Generator, cores: int | None
    ) -> Values:
        """The same, from the three numbers alone."""
        assert spec.peaks is not None
        count = len(next(iter(draws.values())))
        values = spec.complete(draws)
        drawn: Values = {}
        # The sampling variances rest on few peaks, so a station's numbers follow Student's law.
        freedom = spec.peaks.degrees_of_freedom
        widening = np.sqrt(freedom / rng.chisquare(freedom, (count, 1)))
        size_error = np.zeros((count, len(self.distances)))
        errors = rng.standard_normal((len(self.observed), *size_error.shape))
        # A great storm raises both the size and the scale, so their errors add up in a level.
        mixing = matrix_power(correlation_of_errors(_estimates(spec)[: len(SURFACES)]), 0.5)
        errors[: len(mixing)] = np.tensordot(mixing, errors[: len(mixing)], 1)
        for surface, part, error in zip(_surfaces(spec.layout), self.observed, errors, strict=True):
            regression, prior = surface.regression, surface.block(values)
            effects, standard, outlying = part.draw(prior, self.distances, error, rng, cores)
            coefficients = regression.coefficients(standard)
            total = coefficients @ regression.design.T + effects + outlying
            if regression.takes_size:
                total += coefficients[:, -1:] * size_error
            if not drawn:  # the size of a station without estimates is known only now
                size_error = np.where(spec.peaks.is_estimated, 0.0, total - spec.peaks.size.value)
            total = total.mean(axis=0) + widening * (total - total.mean(axis=0))
            parts = total, effects, outlying, coefficients
            drawn |= dict(zip(surface.reported, parts, strict=True))
        return drawn


def _surfaces(layout: Layout) -> list[RegionalSurface]:
    return cast(list[RegionalSurface], layout.effects)


def _estimates(spec: Spec) -> list[Estimates]:
    assert spec.peaks is not None
    of_time = spec.trend.estimates if spec.trend else []
    return [spec.peaks.size, spec.peaks.scale, spec.peaks.shape, *of_time]


def calibrate_peaks(spec: Spec) -> Calibration:
    estimates, geometry = _estimates(spec), spec.geometry
    pairs = zip(_surfaces(spec.layout), estimates, strict=True)
    observed = [_with_outliers(surface, estimate, spec) for surface, estimate in pairs]
    precision = linalg.block_diag(*(np.linalg.inv(each.covariance) for each in estimates))
    centre = np.concatenate([each.value for each in estimates])
    adjustment = PeakEstimate(observed, geometry.distances)
    return Calibration(spec, adjustment, centre, precision, np.eye(len(centre)))


def peak_scores(spec: Spec, groups: NDArray) -> NDArray:
    """The score of each group of days, which has its share of each year's influence."""
    assert spec.peaks is not None
    shares = [_shares_of_years(spec.peaks.year, groups)] * 3
    if spec.trend:
        shares += [_shares_of_years(spec.trend.year, groups)] * len(spec.trend.estimates)
    pairs = zip(shares, _estimates(spec), strict=True)
    return np.hstack(
        [np.linalg.solve(e.covariance, (share @ e.influence).T).T for share, e in pairs]
    )


def _shares_of_years(years: NDArray, groups: NDArray) -> NDArray:
    days = np.zeros((groups.max() + 1, years.max() + 1))
    np.add.at(days, (groups, years), 1)
    return days / np.maximum(days.sum(axis=0), 1)


def _with_outliers(surface: RegionalSurface, estimates: Estimates, spec: Spec) -> _Observed:
    """Student's law for the exposure is a normal one with a variance per station. Those variances
    are found here, by steps of EM at the likeliest hyperparameters, and then held fixed."""
    residuals, distances = estimates.value - surface.regression.centre, spec.geometry.distances
    root, nothing = surface.regression.prior_root, np.zeros(len(residuals))
    normal = _Observed(residuals, root, nothing, estimates.covariance)
    typical = np.array([surface.typical_spread, spec.geometry.typical_km, surface.typical_spread])
    smooth, range_km, local = _likeliest(normal.density(distances), typical)
    others = normal.errors + smooth * np.exp(-distances / range_km)
    variances, freedom = np.full(len(residuals), local), _EXPOSURE_DEGREES_OF_FREEDOM
    for _ in range(_EM_STEPS):
        precision = np.linalg.inv(others + np.diag(variances))
        exposure = variances * (precision @ residuals)
        mean_square = exposure**2 + variances - variances**2 * precision.diagonal()
        variances = (freedom * local + mean_square) / (freedom + 1)
    return _Observed(residuals, root, np.maximum(variances - local, 0), estimates.covariance)


def _likeliest(density: PooledNormal, typical: NDArray) -> NDArray:
    """The variance, range and local variance at the peak, under the default priors."""
    density.at([Block(0.0)])
    powers = np.array([2, 1, 2])

    def negated(logs: NDArray) -> tuple[float, NDArray]:
        spreads = (typical * np.exp(logs)) ** powers
        height, gradient = density(spreads)
        prior = np.where(powers == 2, 2 * (logs - np.exp(logs)), -(logs**2) / 2)
        prior_slope = np.where(powers == 2, 2 * (1 - np.exp(logs)), -logs)
        return -height - prior.sum(), -gradient * powers * spreads - prior_slope

    peak = optimize.minimize(negated, np.zeros(3), jac=True, bounds=[(-6, 4)] * 3, tol=1e-10)
    return (typical * np.exp(peak.x)) ** powers
