"""``model.plot`` and ``fit.plot``. Each plot draws on ``ax``, or a new figure, and returns it."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from numpy.typing import ArrayLike

from ..checks.empirical import QUANTILES
from ..inference.posterior import Posterior
from ..model.spec import Spec
from ..predict.given import Given
from ..predict.sites import Where
from ..predict.today import When
from . import (
    backtest,
    checks,
    dependence,
    empirical,
    levels,
    losses,
    maps,
    thresholds,
    trace,
    trend,
)
from .canvas import Axes


class ModelPlots:
    """The records and the prior, before any fit."""

    def __init__(self, spec: Spec) -> None:
        self._spec = spec

    def stations(
        self, quantile: float = 0.99, *, outline: Any = None, ax: Axes | None = None
    ) -> Axes:
        """A map of each station's high quantile. ``outline`` is as in ``fit.plot.map``.

        For low extremes the quantile counts from the top, so 0.99 is the lowest hundredth.
        """
        if self._spec.options.direction < 0:
            quantile = 1 - quantile
        return maps.station_map(self._spec, quantile, outline, ax)

    def tail_correlation(
        self, against: str = "distance", *, quantiles: ArrayLike = QUANTILES, ax: Axes | None = None
    ) -> Axes:
        """λ_u of station pairs, smoothed against ``"distance"`` or ``"direction"``.

        For direction, each pair is first moved along the distance curve to the median distance.
        """
        return empirical.tail_correlation(self._spec, against, quantiles, ax)

    def residual_coefficient(self, *, ax: Axes | None = None) -> Axes:
        """Hill's estimate of ρ for station pairs, against distance."""
        return empirical.residual_coefficient(self._spec, ax)

    def threshold_stability(self, site: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The tail's shape against the threshold, for all stations or one. It should level off."""
        return thresholds.threshold_stability(self._spec, site, ax)

    def mean_excess(self, site: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The mean excess against the threshold, for all stations or one."""
        return thresholds.mean_excess(self._spec, site, ax)

    def prior_predictive(
        self,
        site: str | None = None,
        *,
        draws: int = 200,
        seed: int | None = 0,
        ax: Axes | None = None,
    ) -> Axes:
        """The return levels that the prior allows at a station, with its records."""
        return levels.prior_curve(self._spec, site, draws, seed, ax)


class FitPlots:
    """What a fit predicts, and how well it matches the records. Intervals hold 90%."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    def return_levels(
        self,
        site: Where = None,
        *,
        longest: float = 10_000,
        when: When = None,
        seed: int | None = 0,
        ax: Axes | None = None,
        per: str = "storm",
    ) -> Axes:
        """One site's curve, up to ``longest`` years, with its records if it is a station.

        The shaded band is the uncertainty of the level. The dashed lines are wider: if the fit is
        right, each record falls between them 9 times in 10.

        By default the site is the station with most exceedances. The dots follow ``per``: they
        are days, the peaks of storms, or annual maxima. Under a trend they need ``when="records"``.

        Examples
        --------
        >>> ax = fit.plot.return_levels("S01", per="year")
        """
        return levels.site_curve(self._posterior, site, longest, when, seed, ax, per)

    def trend(
        self, site: str | None = None, *, periods: ArrayLike = (2, 50), ax: Axes | None = None
    ) -> Axes:
        """A station's annual extremes, with the levels per year in each year's climate.

        Examples
        --------
        >>> ax = fit.plot.trend("S01")
        """
        return trend.moving_levels(self._posterior, site, periods, ax)

    def areal_return_levels(
        self,
        over: Where = None,
        *,
        longest: float = 10_000,
        when: When = None,
        draws: int = 200,
        seed: int | None = 0,
        ax: Axes | None = None,
        per: str = "storm",
    ) -> Axes:
        """The curve for an exceedance anywhere in a region; by default, at any station."""
        return levels.areal_curve(self._posterior, over, longest, when, draws, seed, ax, per)

    def map(
        self,
        values: xr.DataArray,
        *,
        uncertainty: bool = False,
        given: Given = None,
        outline: Any = None,
        ax: Axes | None = None,
    ) -> Axes:
        """A map of any result at sites or on a grid, such as return levels or a simulated storm.

        Parameters
        ----------
        values
            If they have the dimension ``sample``, their median is shown.
        uncertainty
            Show the width of their 90% interval instead. On a grid, its Monte Carlo noise is
            smoothed away.
        given
            Values to mark in the same colours, such as those a storm was simulated from.
        outline
            A GeoJSON file or object in degrees. With planar stations, a shapely geometry in km.

        Examples
        --------
        >>> levels = fit.return_levels(50, at=grid, draws=100)
        >>> ax = fit.plot.map(levels, uncertainty=True, outline=outline)
        """
        return maps.value_map(self._posterior, values, uncertainty, given, outline, ax)

    def losses(
        self,
        curves: xr.Dataset,
        *,
        events: Mapping[str, ArrayLike] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """The exceedance curves of ``bl.losses``, with 90% bands of the posterior and bars of the
        Monte Carlo error. ``events`` sets named losses, or draws of them, on the occurrence curve.
        """
        return losses.loss_curves(self._posterior, curves, events or {}, ax)

    def correlation(self, *, ax: Axes | None = None) -> Axes:
        """The correlation against distance: along and across the main axis, if there is one."""
        return dependence.correlation(self._posterior, ax)

    def anisotropy(self, *, ax: Axes | None = None) -> Axes:
        """The ellipse of equal correlation around a site."""
        return dependence.anisotropy(self._posterior, ax)

    def trace(self, var_names: str | Sequence[str] | None = None, **options: Any) -> Any:
        """The chains, draw by draw, as an ArviZ ``PlotCollection``. They should overlap.

        By default it shows the parameters that all stations share. It leaves out the effects of
        single stations and seasons, the storm scales and the sampler's helper variables; name any
        of them in ``var_names``. The options go to ``az.plot_trace``.
        """
        return trace.trace(self._posterior, var_names, options)

    def backtest(self, *, ax: Axes | None = None) -> Axes:
        """The exceedances of ``fit.backtest()``, which is run if it has not been."""
        return backtest.backtest(self._posterior, ax)

    def check(self, name: str, *, site: str | None = None, ax: Axes | None = None) -> Axes:
        """The evidence for one row of ``fit.check()``, which is run if it has not been.

        ``site`` narrows ``"station_tail"`` to one station.
        """
        return checks.check(self._posterior, name, site, ax)
