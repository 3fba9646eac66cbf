"""The fitted field's tail theory, for each posterior draw."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..data.limits import check_grid
from ..data.records import site_coordinates
from ..inference.posterior import Posterior
from ..maths import tail_theory
from ..maths.fields import LAPLACE
from ..maths.weather import Weather
from .climate import range_nodes
from .given import Given, paired_draws, site_values
from .margins import margins_of_draws
from .results import checked_numbers, labelled, sample_coordinates
from .sites import Where, as_table, resolve
from .today import When


class Theory:
    """``fit.theory``. Results for pairs are on (sample, ..., site, other_site).

    ``at`` picks the sites, by default the stations, and ``draws`` the number of posterior draws.
    With a ``range_formula``, correlations are averaged over the days, which ``when`` can pick.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, self._spec = posterior, posterior.spec

    @staticmethod
    def _of_kinds(
        weather: Weather, function: Callable, places: np.ndarray, is_limit: bool
    ) -> np.ndarray:
        """Kinds of day are averaged over, but in the limit the most dependent one decides."""
        storm = [weather.storm.among(places)] if weather.storm else []
        by_kind = [function(weather.field, c.among(places), *storm) for _, c in weather.kinds]
        return np.max(by_kind, axis=0) if is_limit else np.tensordot(weather.shares, by_kind, 1)

    def _by_draw(
        self,
        name: str,
        function: Callable,
        at: Where,
        draws: int,
        pairs: bool,
        is_limit: bool = True,
        when: When = None,
        **labels: np.ndarray,
    ) -> xr.DataArray:
        spec = self._spec
        indices = self._posterior.spread_indices(draws)
        sites = resolve(as_table(at, spec), spec)
        coords = sample_coordinates(indices) | labels
        check_grid(len(sites), len(sites) * (len(indices) if pairs else 10))
        values = []
        nodes, shares = range_nodes(self._posterior, indices, when)
        for row, draw in enumerate(map(self._posterior.draw, indices)):
            days = (spec.log_ranges(draw).max(), 1.0) if is_limit else (nodes[row], shares[row])
            weather = spec.weather(draw, sites).stretched(*days)
            values.append(self._of_kinds(weather, function, sites.places, is_limit))
        if pairs:
            coords |= dict.fromkeys(("site", "other_site"), sites.table.index.to_numpy(dtype=str))
            lags = sites.places[:, None] - sites.places
            coords["distance_km"] = ("site", "other_site"), np.linalg.norm(lags, axis=-1)
        dims = ("sample", *labels, *(("site", "other_site") if pairs else ()))
        return labelled(spec, name, np.array(values), dims, coords, "1")

    def _require_one_scale(self, name: str) -> None:
        if self._spec.options.spatial.has_storm_size:
            raise ValueError(
                f"{name} is known only where all sites share one storm scale. With a storm size, "
                "use fit.joint_return_periods, or residual_coefficient for pairs."
            )

    def correlation(self, at: Where = None, *, draws: int = 200, when: When = None) -> xr.DataArray:
        """The correlation r of the Gaussian part, averaged over the kinds of day."""
        return self._by_draw(
            "correlation", lambda _, matrix, *storm: matrix, at, draws, True, False, when
        )

    def tail_correlation(
        self, quantiles: ArrayLike, at: Where = None, *, draws: int = 200, when: When = None
    ) -> xr.DataArray:
        """λ_u: the chance that one site exceeds its quantile u, given that the other does."""
        levels = checked_numbers("quantiles", quantiles)
        if not ((levels > 0.5) & (levels < 1)).all():
            raise ValueError(f"quantiles must lie between 0.5 and 1, such as 0.99; got {levels}.")

        def each_level(field: tail_theory.Field, matrix: np.ndarray, *storm: np.ndarray) -> list:
            if storm:
                return [
                    tail_theory.tail_correlation_apart(field, matrix, storm[0], u) for u in levels
                ]
            return [tail_theory.tail_correlation(field, matrix, level) for level in levels]

        return self._by_draw(
            "tail_correlation", each_level, at, draws, True, False, when, quantile_level=levels
        )

    def residual_coefficient(self, at: Where = None, *, draws: int = 200) -> xr.DataArray:
        """ρ for pairs: √((1 + r)/2), or (1 + r)/2 for the Gaussian field.

        With a storm size it is √((1 + r)(1 + g))/2, where g is the storm scales' correlation.
        """
        return self._by_draw(
            "residual_coefficient", tail_theory.residual_coefficient, at, draws, True
        )

    def joint_residual_coefficient(self, at: Where = None, *, draws: int = 200) -> xr.DataArray:
        """ρ for all the sites at once, on (sample)."""
        self._require_one_scale("joint_residual_coefficient")
        function = tail_theory.joint_residual_coefficient
        return self._by_draw("joint_residual_coefficient", function, at, draws, False)

    def extrapolation_factor(
        self, shift: float, kind: str = "max", at: Where = None, *, draws: int = 200
    ) -> xr.DataArray:
        """In the limit, what raising all thresholds by ``shift`` does to a set's probability.

        The shift is on the Laplace scale; ``kind`` is "site", "max", "min" or "sum".
        """
        if kind in ("min", "sum"):
            self._require_one_scale(f'The factor for kind="{kind}"')

        def factor(field: tail_theory.Field, matrix: np.ndarray, *storm: np.ndarray) -> float:
            return np.exp(-shift * tail_theory.decay_rate(field, matrix, kind))

        return self._by_draw("extrapolation_factor", factor, at, draws, False)

    def conditional_limit(
        self, x: float, y: float, at: Where = None, *, draws: int = 200
    ) -> xr.DataArray:
        """The limit of P(Z₁ > tx, Z₂ > ty | Z₁ > t, Z₂ > t) for pairs, with Z = exp(X)."""
        if not (x >= 1 and y >= 1):
            raise ValueError(f"x and y must be at least 1; got {x} and {y}.")
        rho = self.residual_coefficient(at, draws=draws)
        return rho.copy(data=(x * y) ** (-0.5 / rho.to_numpy())).rename("conditional_limit")

    def _require_stationary(self) -> None:
        if self._spec.terms.varies_in_time:
            raise ValueError(
                "These margins change with time, so a value has no one place on the Laplace "
                "scale. Use a fit without time covariates or season effects."
            )

    def in_data_units(self, x: xr.DataArray, *, seed: int | None = 0) -> xr.DataArray:
        """Standard Laplace values on (sample, ..., site), from a model of your own, as data.

        Each ``sample`` takes the margins of another posterior draw.
        """
        if not isinstance(x, xr.DataArray) or not {"sample", "site"} <= set(x.dims):
            raise ValueError("x must be a DataArray with the dimensions 'sample' and 'site'.")
        self._require_stationary()
        sites = resolve(as_table(x, self._spec), self._spec)
        indices = self._posterior.spread_indices(x.sizes["sample"])
        ordered = x.transpose(..., "sample", "site")
        margins = margins_of_draws(self._posterior, indices, sites, np.random.default_rng(seed))
        upward = margins.level(LAPLACE.log_survival(ordered.to_numpy()))
        levels = ordered.copy(data=self._spec.options.direction * upward)
        return levels.transpose(*x.dims).assign_attrs(self._spec.records.attrs)

    def log_laplace(self, values: Given, *, draws: int = 200, seed: int | None = 0) -> xr.DataArray:
        """Values by site as Z = exp(X), for which P(Z > z) = 1/(2z), on (sample, site)."""
        self._require_stationary()
        given = site_values("values", values)
        sites = resolve(as_table(given, self._spec), self._spec)
        indices, levels = paired_draws(self._posterior, given, draws)
        margins = margins_of_draws(self._posterior, indices, sites, np.random.default_rng(seed))
        result = np.exp(LAPLACE.level(margins.log_survival(levels)))
        coords = sample_coordinates(indices) | site_coordinates(sites.table)
        return labelled(self._spec, "log_laplace", result, ("sample", "site"), coords, "1")
