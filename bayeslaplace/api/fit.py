"""The fit that a user holds."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from ..checks.backtest import run_backtest
from ..checks.predictive import run_checks
from ..checks.station_holdout import leave_one_station_out
from ..data.rasters import Raster, is_raster
from ..data.repair import discounted_in
from ..inference import diagnostics, storage
from ..inference.description import describe
from ..inference.posterior import Posterior
from ..messages.waiting import step
from ..plots.accessors import FitPlots
from ..predict import storms
from ..predict.areal import ArealRequest
from ..predict.attribution import attribute
from ..predict.catalogue import lazy_catalogue
from ..predict.condition import with_condition
from ..predict.events import BySite
from ..predict.given import Given
from ..predict.joint_exceedance import joint_return_periods
from ..predict.levels import SiteRequest
from ..predict.sites import Where
from ..predict.spells import is_over_days, simulate_spells
from ..predict.theory import Theory
from ..predict.today import When, design_life, with_climate
from ..report.page import write_report
from ..user_model.arviz_tree import arviz_tree
from ..user_model.reading import read_model
from .maps import by_region, on_the_grid
from .views import as_html, as_text


class Fit:
    """A posterior, and all that follows from it. ``Model.fit`` and ``load`` make one.

    Predictions are DataArrays in the data's units, with one posterior draw per ``sample``.
    They share these arguments:

    at, over
        Station labels, an xarray object on ``site``, a GeoDataFrame of points, or a grid of rows
        and columns. By default, the stations. A result for such a grid is on its two dimensions
        in place of ``site``, with its coordinate system, and NaN where it is masked.
    when
        Values for time covariates, such as ``{"year": 2050}``. Lists of one length are a
        path, which is averaged over. A trend that is not named stands at the last year of the
        records, and ``"records"`` averages over them all. The result's coordinate ``climate``
        says which.
    draws
        How many posterior draws to use, evenly spaced. None takes all. ``sample`` is labelled
        by the draw, so results line up, unless more are asked for than there are. In
        ``simulate`` and ``catalogue`` the seed decides where the spacing starts.
    seed
        For whatever is random beyond the posterior.
    progressbar
        After two seconds, a terminal or notebook shows what is happening. False hides it.
    per
        What a return period of T years counts. The result's coordinate ``per`` repeats it.

        - ``"day"``: the level is passed on one day in T years, on average.
        - ``"storm"``, the default: it is passed in one storm in T years, however long that
          lasts. Printing the model shows how many days part two storms.
        - ``"year"``: a year passes it with the chance 1/T, as in design codes and in fits to
          annual maxima.

        With m records a year, of which a share p exceeds, T is 1/(mp), 1/(mθp) and
        1/(1 − (1 + κmθp)^(−1/κ)). θ is the share of those days that start a storm, and κ says how
        far storms bunch in some years. Both are estimated from the records.

    Examples
    --------
    The other examples continue from this one.

    >>> import bayeslaplace as bl
    >>> gusts, outline, _ = bl.simulated_island()
    >>> fit = bl.Model.recommended(gusts).fit(seed=1)
    >>> grid = bl.make_raster(outline, spacing_km=20)

    References
    ----------
    Opitz (2016). Modeling asymptotically independent spatial extremes based on Laplace random
    fields. arXiv:1507.02537.
    """

    def __init__(self, posterior: Posterior, changed: Any = None) -> None:
        self._fitted, self._changed = posterior, changed

    def __getstate__(self) -> dict:
        """A changed ``model.pymc`` holds closures, and only ``to_arviz`` needs it."""
        return vars(self) | {"_changed": None}

    @property
    def _posterior(self) -> Posterior:
        """A copy without cached draws, so that each call follows edits to ``idata``."""
        return dataclasses.replace(self._fitted)

    @property
    def idata(self) -> xr.DataTree:
        """The ArviZ tree."""
        return self._posterior.idata

    @property
    def data(self) -> xr.DataArray:
        """The records that were fitted: those given, with the changes in ``discounted``."""
        return self._posterior.spec.records

    @property
    def discounted(self) -> pd.DataFrame:
        """What the model took for damage in the records. It is saved with the fit.

        Each row is one change: its ``kind``, ``site``, ``start`` and ``end``, the number of
        ``days``, and a ``message`` that says what was read and what counts in its place.
        """
        return discounted_in(self.idata)

    @property
    def warnings(self) -> list[str]:
        """What the model and the sampler warned of. They are saved with the fit."""
        return list(self._posterior.notes)

    @property
    def records_per_year(self) -> float:
        """The number of records in a year, which turns daily chances into return periods."""
        return self._posterior.spec.records_per_year

    @property
    def extremes(self) -> str:
        """Which end of the records was fitted: ``"high"`` or ``"low"``."""
        return self._posterior.spec.options.extremes

    def to_arviz(self, *, draws: int = 400, seed: int | None = 0) -> xr.DataTree:
        """A tree for ArviZ's prior and predictive checks.

        It serves ``az.psense_summary``, ``az.plot_prior_posterior`` and ``az.plot_ppc_pit``. ArviZ
        takes observations to be independent, and days are not. So here an observation is one block
        of days: its ``highest`` excess over a station's threshold, in units of that station's mean
        excess. ``draws`` is the size of the prior and of both predictive groups.

        The log-likelihood is the calibrated one of the whole record. ``az.loo`` and ``az.compare``
        refuse it: rank fits with ``bl.compare``. A model with potentials gets no prior groups.

        Examples
        --------
        >>> tree = fit.to_arviz(draws=20)
        """
        if self._changed is None and self._posterior.is_changed:
            raise ValueError(
                "This fit is of a changed model.pymc, which a saved or pickled fit does not "
                "hold. Call to_arviz() on the fit that Model.fit gave."
            )
        return arviz_tree(self._posterior, self._changed, draws, seed)

    def summary(self, **options: Any) -> pd.DataFrame:
        """One row per parameter. Intervals hold 90%, and the options go to ``az.summary``.

        Examples
        --------
        >>> table = fit.summary(kind="stats")
        """
        return diagnostics.summary(self.idata, self._posterior.shown, **options)

    @on_the_grid
    def return_levels(
        self,
        periods: ArrayLike,
        at: Where = None,
        *,
        when: When = None,
        draws: int | None = None,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.DataArray:
        """The levels exceeded once in so many years, on (sample, period, site).

        Per day, the T-year level z solves P(Z > z) = 1/(mT), with m records a year.

        Examples
        --------
        >>> levels = fit.return_levels(50, per="year")  # a 2% chance in any one year
        >>> interval = levels.quantile([0.05, 0.5, 0.95], "sample")
        >>> fit.return_levels(50, at=grid, draws=100).dims
        ('sample', 'period', 'y', 'x')
        """
        request = SiteRequest(self._posterior, at, when, draws, seed, per=per)
        return with_climate(request.return_levels(periods), self._fitted.spec, when)

    @on_the_grid
    def predictive_return_levels(
        self,
        periods: ArrayLike,
        at: Where = None,
        *,
        when: When = None,
        draws: int | None = None,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.DataArray:
        """The single levels whose posterior-mean exceedance rate is 1/period, on (period, site).

        With ``per="year"`` that mean is of the chance that a year passes the level.

        Per day, z solves E[P(Z > z)] = 1/(mT), where E is the mean over the posterior.

        Examples
        --------
        >>> design = fit.predictive_return_levels(50, per="year")
        """
        request = SiteRequest(self._posterior, at, when, draws, seed, per=per)
        return with_climate(request.predictive_return_levels(periods), self._fitted.spec, when)

    @on_the_grid
    def return_periods(
        self,
        levels: ArrayLike,
        at: Where = None,
        *,
        when: When = None,
        draws: int | None = None,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.DataArray:
        """The return periods of these levels, in years, on (sample, level, site).

        Examples
        --------
        >>> years = fit.return_periods([30, 35], at="S01", per="year").median("sample")
        """
        request = SiteRequest(self._posterior, at, when, draws, seed, per=per)
        return with_climate(request.return_periods(levels), self._fitted.spec, when)

    @on_the_grid
    def exceedance_risk(
        self,
        levels: ArrayLike,
        years: float,
        at: Where = None,
        *,
        start: int | None = None,
        when: When = None,
        draws: int | None = None,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.DataArray:
        """The chance of exceeding these levels within a design life, on (sample, level, site).

        ``years`` is its length. Under a trend in ``year`` it runs forward from ``start``, by
        default the last year of the records. A trend in another covariate needs ``when``. A storm
        counts once. With ``per="day"`` its days count as independent, which errs on the high side
        when storms last.

        For a return period T, it is 1 − exp(−years/T), or per year 1 − (1 − 1/T)^years.

        Examples
        --------
        >>> risk = fit.exceedance_risk(35, years=50, at="S01", per="year").mean("sample")
        """
        life = design_life(self._fitted.spec, years, start, when)
        request = SiteRequest(self._posterior, at, life, draws, seed, per=per)
        return with_climate(request.exceedance_risk(levels, years), self._fitted.spec, life)

    def attribution(
        self,
        level: float | Given,
        at: Where = None,
        *,
        then: When,
        now: When = None,
        draws: int | None = None,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.Dataset:
        """How much likelier and more intense an event is ``now`` than ``then``, on (sample, site).

        ``level`` is one number, or one per site in the forms of ``given`` in ``simulate``.
        ``then`` and ``now`` are like ``when``, so ``now`` is by default the records' last year.

        Returns
        -------
        Dataset
            - ``probability_ratio``: ``return_period_then`` over ``return_period_now``. It is
              infinite in a draw whose tail ended short of the level then, and NaN if it still
              does. Take its quantiles with ``method="nearest"``.
            - ``intensity_change``: the level less the one that was as rare then, in the data's
              units. For a level that is impossible now, it is the change of the tail's end.

        Examples
        --------
        >>> trend = bl.Model.recommended(gusts, covariates="year").fit(seed=1)
        >>> event = trend.attribution(30, then={"year": int(gusts["time.year"][0])})
        >>> ratio = event["probability_ratio"].quantile([0.05, 0.95], "sample", method="nearest")
        """
        event = attribute(self._posterior, level, at, then, now, draws, seed, per)
        return (
            xr.Dataset({n: Raster(at).restored(v) for n, v in event.items()})
            if is_raster(at)
            else event
        )

    def areal_return_levels(
        self,
        periods: ArrayLike,
        over: Where = None,
        *,
        of: str = "max",
        by: Any = None,
        when: When = None,
        draws: int | None = 200,
        mc_samples: int = 2000,
        seed: int | None = 0,
        progressbar: bool = True,
        per: str = "storm",
    ) -> xr.DataArray:
        """The levels that a region exceeds once in so many years, on (sample, period).

        ``of="max"`` asks for the level anywhere in the region, and ``of="mean"`` for the level of
        one day's mean over its points, such as the rain on a basin.

        Each draw uses that many rare-event ``mc_samples`` (fewer on large grids); the
        coordinate ``mc_error`` is their standard error.

        ``by`` gives one result for each polygon, from the points of ``over`` inside it, on the
        further dimension ``region``. It is a GeoDataFrame whose index names them, a GeoJSON or
        GeoPackage file, or a dict of shapely polygons.

        Per day, the T-year level z solves P(max Z(s) > z) = 1/(mT) over the sites s, or the same
        for the mean.

        Examples
        --------
        >>> areal = fit.areal_return_levels(50, over=grid, per="year", draws=20)

        References
        ----------
        Owen, Maximov and Chertkov (2017). Importance sampling the union of rare events with an
        application to power systems analysis.
        """
        request = self._areal(when, draws, mc_samples, seed, progressbar, per=per, of=of)
        levels = by_region(self._fitted.spec, over, by, lambda o: request(o).return_levels(periods))
        return with_climate(levels, self._fitted.spec, when)

    def areal_return_periods(
        self,
        levels: ArrayLike,
        over: Where = None,
        *,
        of: str = "max",
        by: Any = None,
        when: When = None,
        draws: int | None = 200,
        mc_samples: int = 2000,
        seed: int | None = 0,
        progressbar: bool = True,
        per: str = "storm",
    ) -> xr.DataArray:
        """The inverse of ``areal_return_levels``, in years, on (sample, level).

        Examples
        --------
        >>> years = fit.areal_return_periods(40, over=grid, draws=20)
        """
        request = self._areal(when, draws, mc_samples, seed, progressbar, per=per, of=of)
        years = by_region(self._fitted.spec, over, by, lambda o: request(o).return_periods(levels))
        return with_climate(years, self._fitted.spec, when)

    def _areal(self, *options: Any, **named: Any) -> Callable[[Where], ArealRequest]:
        return lambda over: ArealRequest(self._posterior, over, *options, **named)

    def joint_return_periods(
        self,
        levels: Given,
        at_least: int | None = None,
        *,
        when: When = None,
        draws: int = 200,
        mc_samples: int = 4000,
        seed: int | None = 0,
        per: str = "storm",
    ) -> xr.DataArray:
        """The years between storms in which so many sites exceed their levels, on (sample).

        ``levels`` takes the forms of ``given`` in ``simulate``. By default all its sites must
        exceed. The coordinates ``daily_probability`` and ``mc_error`` come with the result.

        Examples
        --------
        >>> years = fit.joint_return_periods({"S01": 28, "S02": 30}, draws=20)
        """
        years = joint_return_periods(
            self._posterior, levels, at_least, when, draws, mc_samples, seed, per
        )
        return with_climate(years, self._fitted.spec, when)

    @on_the_grid
    def simulate(
        self,
        at: Where = None,
        given: Given = None,
        *,
        days: int | None = None,
        when: When = None,
        draws: int = 100,
        seed: int | np.random.Generator | None = None,
        progressbar: bool = True,
    ) -> xr.DataArray:
        """Simulated days, on (sample, site).

        ``given`` holds values at any sites, which the fields then pass through: a day's records,
        a dict by label, or one site's return level with its ``sample`` dimension. NaN is unknown.

        A fit with ``lasting=True`` also gives that many consecutive ``days``, on (sample, day,
        site). ``given`` is then the first day, or the records of several days on ``time``.

        Examples
        --------
        >>> worst = gusts.isel(time=int(gusts.mean("site").argmax("time")))
        >>> storm = fit.simulate(at=grid, given=worst, draws=10, seed=1)
        """
        with step("Simulating", progressbar):
            request = self._posterior, at, given, when, draws
            if days is not None or is_over_days(given):
                fields = simulate_spells(*request, days, seed)
            else:
                fields = storms.simulate(*request, seed, progressbar)
        return with_climate(with_condition(fields, given), self._fitted.spec, when, given)

    def catalogue(
        self,
        years: int,
        at: Where = None,
        *,
        above: BySite | None = None,
        when: When = None,
        draws: int | None = None,
        seed: int | None = None,
        per: str = "storm",
    ) -> xr.Dataset:
        """Every simulated storm of so many years, as a lazy Dask array on (year, storm, site).

        A storm begins when some site exceeds ``above``, and ends after three days on which none
        does. It holds each site's most extreme value. ``above`` is one level or one per site, by
        default the sites' thresholds. Storms come as often, and as unevenly from year to year, as
        in the records. With ``lasting=True`` they follow the fitted memory instead, and
        ``duration`` gives their days. With ``per="day"`` each such day is an independent event.

        Each year's storms come first on ``storm``, and NaN fills the rest. Successive chunks of
        years take the posterior ``draws`` in turn. ``write_catalogue`` streams it to disk.

        Examples
        --------
        >>> storms = fit.catalogue(10, draws=5, seed=1)
        """
        return lazy_catalogue(self._posterior, years, at, above, when, draws, seed, per)

    @property
    def theory(self) -> Theory:
        """Tail correlations, residual coefficients and extrapolation factors, per draw."""
        return Theory(self._posterior)

    def check(
        self, *, draws: int = 200, seed: int | None = 0, progressbar: bool = True
    ) -> pd.DataFrame:
        """Compare the records with replicates of them: one row per check, with advice if it fails.

        A check fails at a predictive p-value of 0.01 or less. The groups ``predictive_checks``,
        ``posterior_predictive`` and ``log_likelihood`` are added to ``idata``.

        Examples
        --------
        >>> failed = fit.check(draws=100).query("not passed")["advice"]
        """
        with step("Checking", progressbar):
            return run_checks(self._posterior, draws, seed, progressbar)

    def backtest(
        self, *, folds: int = 2, seed: int | None = 0, client: Any = None, progressbar: bool = True
    ) -> pd.DataFrame:
        """Did this model's return levels hold in years that it was not fitted to?

        The years are dealt in turn into ``folds`` groups. Each group is held out once, and the
        model is fitted to the rest by this fit's ``method``, on a Dask ``client`` if one is given.

        Returns
        -------
        DataFrame
            Each row has a ``value``, what the model ``expected``, a 95% range from ``low`` to
            ``high``, and whether it ``passed``. The rows are:

            - ``stations``: days above each station's 1-, 10- and 50-year level, summed;
            - ``network``: days above the 1-, 5- and 20-year level over all stations;
            - ``regret``: the loss from wrong 10- and 50-year levels per year, on the annual
              maxima, beside a Gumbel fit per station, which is 1, and a pooled GEV. Lower is
              better. These rows need a station with four whole years in a fold and four outside;
            - ``hidden stations``: the share whose observed 1-year level lies in the 90% interval
              that a site without records would get.

        Examples
        --------
        >>> table = fit.backtest()
        """
        with step("Backtesting", progressbar):
            return run_backtest(self._posterior, folds, seed, client, progressbar)

    def leave_one_station_out(self, *, draws: int = 50, seed: int | None = 0) -> pd.DataFrame:
        """How well each station is predicted from the others on storm days, beside two baselines.

        The station's values, bulk distribution and site effect are hidden; the few shared
        parameters are not fitted again.

        Examples
        --------
        >>> scores = fit.leave_one_station_out(draws=10)
        """
        return leave_one_station_out(self._posterior, draws, seed)

    @property
    def plot(self) -> FitPlots:
        """Return-level curves, maps, the correlation and the checks, in matplotlib."""
        return FitPlots(self._posterior)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        at: Where = None,
        over: Where = None,
        outline: Any = None,
        periods: ArrayLike = (10, 100, 1000),
        title: str = "Extreme value report",
        seed: int | None = 0,
        overwrite: bool = False,
        progressbar: bool = True,
        backtest: bool = True,
        per: str = "storm",
        notes: Sequence[str] = (),
    ) -> None:
        """Write one self-contained HTML file: a design sheet, warnings, levels, maps and checks.

        ``at`` is a grid for the maps, and ``outline`` is as in ``plot.map``. Areal levels are for
        the points of ``over``, by default the same grid.
        The checks are those of the last ``check()``, which is run if there has been none. So is
        the backtest, which fits the model twice more; ``backtest=False`` leaves it out.
        ``notes`` are sentences of your own, such as what you left out, to list with the warnings.
        """
        with step("Writing the report", progressbar):
            write_report(
                self._posterior,
                path,
                at,
                at if over is None else over,
                outline,
                periods,
                title,
                seed,
                overwrite,
                progressbar,
                backtest,
                per,
                notes,
            )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write one NetCDF file, records included, from which ``load`` restores everything."""
        storage.save_posterior(self._posterior, path, overwrite)

    def _view(self) -> tuple:
        draws = self.idata["posterior"]
        sampling = f"{draws.attrs['method']}, {draws.sizes['chain']} × {draws.sizes['draw']} draws"
        facts = describe(self._posterior.spec) | {"posterior": sampling}
        names = [name for name in self._posterior.shown if not name.endswith("_effect")]
        table = self.summary(var_names=names)
        table = table.drop(columns=["mcse_mean", "mcse_sd", "ess_tail"])
        return "bayeslaplace.Fit", facts, self.warnings, table

    def __repr__(self) -> str:
        return as_text(*self._view())

    def _repr_html_(self) -> str:
        return as_html(*self._view())


def load(path: str | os.PathLike[str], *, model: Any = None) -> Fit:
    """Open a fit that ``Fit.save`` wrote.

    A file holds no code. So a fit from ``Model.from_pymc`` serves the stations in the records'
    climate, and needs its ``pm.Model`` again, as ``model``, for new sites, dates or refits.

    Examples
    --------
    >>> fit.save("gusts.nc")
    >>> same = bl.load("gusts.nc")
    """
    posterior = storage.load_posterior(path)
    return Fit(posterior if model is None else read_model(model).attached(posterior))
