"""The model that a user builds."""

import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from ..checks.prior import sample_prior
from ..data.records import checked_records
from ..data.screening import suspect_messages
from ..inference.calibration import Calibration, calibrate
from ..inference.fitting import fit_posterior
from ..inference.sampling import Run
from ..messages import recorded, require_count, warn
from ..model.correlations import CorrelationFamily, Matern
from ..model.dependence import station_levels
from ..model.description import describe
from ..model.graph import build_graph
from ..model.options import Options
from ..model.priors import Setting
from ..model.problem import Problem, Settled
from ..model.tails import TailFamily, WeibullTail
from ..plots.accessors import ModelPlots
from .fit import Fit
from .views import as_html, as_text


class Model:
    """A model of the extremes in daily station records. Bad input is refused here, at once.

    Parameters
    ----------
    data
        Records on (time, site), with NaN for gaps. Coordinates (``lon`` and ``lat``, or ``x`` and
        ``y`` in km) and covariates are coordinates on ``site``.
    margins
        ``WeibullTail()``, the default, or ``ParetoTail()``.
    correlation
        ``Matern()``, the default, ``Stable()`` or ``Exponential()``.
    threshold
        A quantile level: of all records for the margins, and of each station for the dependence.
        With a level per station, by label, the margins use their mean.
    field
        ``"laplace"``, ``"gaussian"``, or ``"gamma"``, which learns where between them to be.
    inference
        ``"two-stage"`` fits the margins to the values and the dependence to their ranks.
        ``"joint"`` fits both to the exceedances alone, with latent storms; it takes minutes.
    adjust
        Calibrate the likelihood for dependence in space and time, for ranks and for rounding.
        False gives the plain posterior, whose intervals are several times too narrow.
    exceedance, exceedance_site
        Which days inform the dependence: those on which the ``"max"``, ``"min"`` or ``"sum"``
        over stations is extreme, or one ``"site"``, named by its label.
    storm_shape
        A number or a prior for the shape k of ``field="gamma"``.
    records_per_year
        By default, the length of the part of the year that the dates cover.
    block_days
        Days further apart than this are taken as independent by the calibration.
    """

    _calibration: Calibration | None = None

    def __init__(
        self,
        data: xr.DataArray,
        margins: TailFamily | None = None,
        correlation: CorrelationFamily | None = None,
        threshold: float | Mapping[str, float] | xr.DataArray | pd.Series = 0.975,
        *,
        field: str = "laplace",
        inference: str = "two-stage",
        adjust: bool = True,
        exceedance: str = "max",
        exceedance_site: str | None = None,
        storm_shape: Setting = None,
        records_per_year: float | None = None,
        block_days: int = 30,
    ) -> None:
        if isinstance(threshold, xr.DataArray):
            threshold = threshold.to_series() if threshold.ndim else float(threshold)
        if isinstance(threshold, Mapping | pd.Series):
            threshold = {str(label): level for label, level in threshold.items()}
        options = Options(
            margins=WeibullTail() if margins is None else margins,
            correlation=Matern() if correlation is None else correlation,
            threshold=threshold,
            field=field,
            inference=inference,
            adjust=bool(adjust),
            exceedance=exceedance,
            exceedance_site=None if exceedance_site is None else str(exceedance_site),
            storm_shape=storm_shape,
            records_per_year=records_per_year,
            block_days=block_days,
        )
        with recorded() as self._notes:
            records = checked_records(data)
            self._problem = Problem(records, options, Settled.of(records, options))
            level = station_levels(threshold, self._problem.stations.index).mean()
            for suspect in suspect_messages(records, float(level)):
                warn(suspect)

    @property
    def data(self) -> xr.DataArray:
        """The records, in order of time."""
        return self._problem.records

    def _calibrated(self, cores: int | None = None) -> Calibration:
        if self._calibration is None:
            with recorded() as notes, threadpool_limits(1):
                self._calibration = calibrate(self._problem, cores)
            self._notes += notes
        return self._calibration

    @functools.cached_property
    def pymc(self) -> pm.Model:
        """The plain PyMC model that ``fit`` samples. Its likelihood is already calibrated."""
        calibration = self._calibrated()
        return build_graph(calibration.problem, calibration.inputs).model

    @property
    def plot(self) -> ModelPlots:
        """Plots of the records and the prior, for choosing a model and a threshold."""
        return ModelPlots(self._problem)

    def sample_prior(self, *, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """The prior, with the return levels that it implies, and records simulated from it."""
        require_count("draws", draws)
        return sample_prior(self._problem, draws, seed)

    def fit(
        self,
        *,
        seed: int | np.random.Generator | None = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        progressbar: bool = True,
        target_accept: float | None = None,
        method: str = "nuts",
        nuts_sampler: str = "nutpie",
    ) -> Fit:
        """Sample the posterior. A failure to converge is warned of, and kept in ``fit.warnings``.

        Parameters
        ----------
        seed
            The same seed gives the same draws.
        draws, tune, chains, cores, progressbar, target_accept
            As in ``pm.sample``. The sampler starts well scaled, so the defaults are short: 600
            draws after 200 of tuning, or 1,000 after 400 with pooled effects.
        method
            ``"nuts"``, or ``"map"`` for a quick look: a calibrated normal approximation.
        nuts_sampler
            ``"nutpie"`` or ``"pymc"``.
        """
        if method not in ("nuts", "map") or nuts_sampler not in ("nutpie", "pymc"):
            raise ValueError('method is "nuts" or "map", and nuts_sampler is "nutpie" or "pymc".')
        draws = (1000 if self._problem.effects else 600) if draws is None else draws
        tune = (400 if self._problem.effects else 200) if tune is None else tune
        for name, count in {"draws": draws, "tune": tune, "chains": chains}.items():
            require_count(name, count)
        if cores is not None:
            require_count("cores", cores)
        if target_accept is None:
            target_accept = 0.9 if self._problem.effects else 0.8
        elif not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept}.")
        run = Run(draws, tune, chains, cores, target_accept, progressbar)
        rng, how = np.random.default_rng(seed), nuts_sampler if method == "nuts" else method
        calibration = self._calibrated(cores)
        # The matrices are small, and the chains already fill the cores.
        with threadpool_limits(1):
            return Fit(fit_posterior(calibration, how, run, rng, self._notes))

    def __repr__(self) -> str:
        return as_text("bayeslaplace.Model", describe(self._problem), self._notes)

    def _repr_html_(self) -> str:
        return as_html("bayeslaplace.Model", describe(self._problem), self._notes)
