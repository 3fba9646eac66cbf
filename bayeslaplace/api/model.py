"""The model that a user builds."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..blocks.observed import find_observed
from ..checks.level_counts import contradictions
from ..checks.prior import sample_prior
from ..checks.replicates import PredictiveRecords
from ..data.grid import SMALLEST_SCALE_KM
from ..data.records import checked_records
from ..data.repair import keep_in, refuse_ceilings, repaired
from ..data.screening import suspect_messages
from ..inference.description import describe
from ..inference.fitting import completed, draw_posterior
from ..inference.graph import build_model
from ..inference.likelihoods import likelihood_of
from ..inference.likelihoods.base import Calibration
from ..inference.posterior import CHANGED
from ..inference.sampling import Run
from ..inference.threads import one_blas_thread
from ..messages import listed, recorded, require_count, silenced, warn
from ..messages.waiting import step
from ..model.built_in_tails import WeibullTail
from ..model.censoring import per_station
from ..model.correlations import CorrelationFamily, Matern
from ..model.fields import FieldFamily
from ..model.history import Events, checked_events
from ..model.priors import Setting
from ..model.recommended import recommended_options, recommended_tail
from ..model.spec import Spec
from ..model.tails import TailFamily, by_label
from ..plots.accessors import ModelPlots
from ..user_model.reading import read_model
from .fit import Fit
from .views import as_html, as_text

_NOT_FOR_OWN_MODELS = {"joint"}


class Model:
    """A model of the extremes in daily station records. Bad input is refused here, at once.

    ``Model(data)`` is the recommended model, and each option given replaces one default. Its repr
    shows what was chosen.

    Parameters
    ----------
    data
        Records on (time, site), with NaN for gaps. Coordinates (``lon`` and ``lat``, or ``x`` and
        ``y`` in km) and covariates are coordinates on ``site``.
    margins
        ``PeakTail()``, ``GeneralisedWeibullTail()``, ``WeibullTail()``, ``ParetoTail()``, or a
        ``TailFamily`` of your own. By default the first, or the second where the records or other
        options need a tail of days.
    correlation
        ``Matern()``, ``Stable()``, ``Exponential()``, or a ``CorrelationFamily`` of your own. By
        default an anisotropic Matérn with a nugget and local storms.
    threshold
        A quantile level: of all records for the margins, and of each station for the dependence.
        With a level per station, by label, the margins use their mean. By default it rises from
        0.95 to 0.99 with the length of the records.
    field
        ``"laplace"``, ``"gaussian"``, or a ``FieldFamily`` of your own. ``"gamma"`` learns where
        between those two to be. The default, ``"regimes"``, also learns on what share of days the
        weather is active. It needs ``inference="pairs"``, without ``lasting``.
    inference
        ``"two-stage"`` fits the margins to the values and the dependence to their ranks.
        ``"pairs"`` fits the dependence to exceedances alone, so dry days do no harm.
        ``"latent"`` fits it to their ranks too, with each stormy day's Rayleigh scale and Gaussian
        field as PyMC variables; it takes minutes.
        ``"joint"`` fits both to the exceedances alone, with latent storms; it takes minutes.
    adjust
        Calibrate the likelihood for dependence in space and time, for ranks and for rounding.
        False gives the plain posterior, whose intervals are several times too narrow.
    exceedance, exceedance_site
        Which days inform the dependence: those on which the ``"max"``, ``"min"`` or ``"sum"``
        over stations is extreme, or one ``"site"``, named by its label.
    storm_shape
        A number or a prior for the shape k of the fields ``"gamma"`` and ``"regimes"``.
    records_per_year
        By default, the length of the part of the year that the dates cover.
    block_days
        Days further apart than this are taken as independent by the calibration. By default
        30, or more if extremes last for seasons.
    extremes
        ``"high"``, or ``"low"`` for cold and drought. Levels are then passed from above, and
        ``threshold`` is still the share of days that are not extreme.
    history
        Events from before the records, as dicts or the rows of a table. For "between 1850 and
        1950, station 310 passed 45 m/s in one storm", give ``dict(site="310", first_year=1850,
        last_year=1950, level=45, count=1)``. A count of 0 is evidence too.
    lasting, drift
        Whether days remember the days before them, and whether storms also move.
    range_formula
        Terms of the day that add to the log of the range, such as ``"harmonics(1)"``. This and
        the two options before it need ``inference="pairs"``.
    smallest_scale_km
        Under this distance, weather and exposure are smooth: a new site tends to the station beside
        it, and the level anywhere in a region settles as its grid gets finer. It does not change
        the fit. With 0, every point has an exposure of its own.
    repair
        Discount what is surely damaged, such as wild values and gaps filled with 0, and refuse
        stations that stop at a ceiling. ``discounted`` lists every change. False fits the records
        as they are.
    """

    _calibration: Calibration | None = None
    _pymc: pm.Model | None = None
    _built_with: Sequence = ()

    def __init__(
        self,
        data: xr.DataArray,
        margins: TailFamily | None = None,
        correlation: CorrelationFamily | None = None,
        threshold: float | Mapping[str, float] | xr.DataArray | pd.Series | None = None,
        *,
        field: str | FieldFamily | None = None,
        inference: str | None = None,
        adjust: bool = True,
        exceedance: str = "max",
        exceedance_site: str | None = None,
        storm_shape: Setting = None,
        records_per_year: float | None = None,
        block_days: int | None = None,
        extremes: str = "high",
        history: Events | pd.DataFrame | None = None,
        lasting: bool = False,
        drift: bool = False,
        range_formula: str | None = None,
        smallest_scale_km: float = SMALLEST_SCALE_KM,
        repair: bool = True,
    ) -> None:
        with recorded() as self._notes, step("Looking for damaged records"):
            records, self._discounted = repaired(checked_records(data), repair)
            if repair:
                refuse_ceilings(records, extremes)
        options = recommended_options(
            records,
            margins=margins,
            correlation=correlation,
            threshold=by_label(threshold),
            field=field,
            inference=inference,
            adjust=bool(adjust),
            exceedance=exceedance,
            exceedance_site=None if exceedance_site is None else str(exceedance_site),
            storm_shape=storm_shape,
            records_per_year=records_per_year,
            block_days=block_days,
            extremes=extremes,
            history=checked_events(history),
            lasting=lasting,
            drift=drift,
            range_formula=range_formula,
            smallest_scale_km=smallest_scale_km,
        )
        with recorded() as notes, step("Preparing the records"):
            self._spec = Spec.of(records, options)
            likelihood_of(self._spec)  # refuses what it cannot take
            level = per_station("threshold", options.threshold, self._spec.stations.index).mean()
            for suspect in suspect_messages(records, float(level), extremes):
                warn(suspect)
        self._notes += notes

    @classmethod
    def recommended(cls, data: xr.DataArray, covariates: str | None = None, **options: Any) -> Self:
        """``Model(data)``, with covariates in the scale of its tail.

        Parameters
        ----------
        data
            Records on (time, site), as for ``Model``.
        covariates
            The right-hand side of a formula, such as ``"log(catch_area) + alt_m"``. It helps to
            predict sites without records, which then need those coordinates too. Terms on time,
            such as ``year``, ``harmonics(n)`` or a coordinate on ``time``, move the whole
            distribution.
        **options
            Any of ``Model``'s, in place of the recommended ones. For cold or drought, give
            ``extremes="low"``.

        Examples
        --------
        >>> import bayeslaplace as bl
        >>> gusts = bl.simulated_network().records
        >>> model = bl.Model.recommended(gusts, covariates="dist_sea_km")
        """
        if not isinstance(covariates, str | None):
            raise TypeError(f'covariates is a formula, such as "alt_m + lat"; got {covariates!r}.')
        if not covariates:
            return cls(data, **options)
        if "margins" in options:
            raise ValueError(
                "covariates= goes into the recommended tail. Put them into your margins=."
            )
        with silenced():  # the model will speak of the records itself
            records = checked_records(data)
        return cls(data, recommended_tail(records, options, f"1 + {covariates}"), **options)

    @classmethod
    def paper(
        cls,
        data: xr.DataArray,
        margins: TailFamily | None = None,
        correlation: CorrelationFamily | None = None,
        threshold: float | Mapping[str, float] | xr.DataArray | pd.Series = 0.975,
        *,
        field: str | FieldFamily = "laplace",
        inference: str = "two-stage",
        block_days: int = 30,
        smallest_scale_km: float = 0.0,
        repair: bool = False,
        **options: Any,
    ) -> Self:
        """``Model``, with the defaults of Opitz (2016), for comparisons with that paper.

        All stations share one threshold and one ``WeibullTail()``, under a Laplace field with an
        isotropic ``Matern()``, and the records are taken as they are. Real stations differ more
        than that, so design with ``Model``.

        Examples
        --------
        >>> import bayeslaplace as bl
        >>> gusts = bl.simulated_network().records
        >>> model = bl.Model.paper(gusts, bl.WeibullTail("1 + dist_sea_km"))
        """
        return cls(
            data,
            WeibullTail() if margins is None else margins,
            Matern() if correlation is None else correlation,
            threshold,
            field=field,
            inference=inference,
            block_days=block_days,
            smallest_scale_km=smallest_scale_km,
            repair=repair,
            **options,
        )

    @classmethod
    def from_pymc(cls, model: pm.Model, **options: Any) -> Self:
        """A model of your own, whose fit is calibrated and can do all that any other does.

        ``model`` needs one variable from ``LaplaceField.records``, and may hold any other
        continuous variables, observed ones and potentials. It is copied, and never changed.

        Parameters
        ----------
        **options
            Those of ``Model``'s that the PyMC model does not decide, such as
            ``inference``, ``field`` or ``block_days``. They have ``Model``'s defaults.

        Examples
        --------
        >>> import bayeslaplace as bl, pymc as pm
        >>> with pm.Model() as own:
        ...     data = bl.model_data(bl.simulated_network().records)
        ...     field = bl.LaplaceField(bl.ExponentialKernel(pm.LogNormal("range_km", 6, 1)))
        ...     shape, level = pm.LogNormal("shape", 0.7, 0.3), pm.Normal("level", 2.5, 0.5)
        ...     gust = field.records("gust", data, shape=shape, log_scale=level)
        >>> model = bl.Model.from_pymc(own)
        """
        reading = read_model(model)
        if decided := sorted({"data", "repair", *reading.options} & set(options)):
            raise ValueError(f"Your PyMC model decides {listed(decided)}: change it there.")
        if options.get("inference") in _NOT_FOR_OWN_MODELS:
            raise ValueError(
                'A model of your own takes inference="pairs", "latent" or "two-stage".'
            )
        built = cls(reading.data.records, **reading.options, **options, repair=False)
        built._discounted = reading.data.discounted
        built._notes += reading.data.notes
        built._spec = reading.spec(built._spec)
        return built

    @property
    def data(self) -> xr.DataArray:
        """The records to be fitted, in order of time, with the changes in ``discounted``."""
        return self._spec.records

    @property
    def discounted(self) -> pd.DataFrame:
        """How ``data`` differs from the records given: one row per change, as in ``Fit``."""
        return self._discounted.copy()

    def _calibrated(self, cores: int | None = None) -> Calibration:
        if self._calibration is None:
            with recorded() as notes, one_blas_thread(), step("Calibrating"):
                self._calibration = likelihood_of(self._spec).calibrate(cores)
            self._notes += notes
        return self._calibration

    @property
    def pymc(self) -> pm.Model:
        """The PyMC model: the priors, and the records as an observed variable.

        Its likelihood is already calibrated. ``fit`` samples whatever it holds, so you can add
        variables inside ``with model.pymc:``, or set it to ``pm.do(model.pymc, ...)``.
        """
        if self._pymc is None:
            calibration = self._calibrated()
            self._pymc = build_model(calibration, PredictiveRecords(calibration))
            self._built_with = list(self._pymc.named_vars.values())
        return self._pymc

    @pymc.setter
    def pymc(self, model: pm.Model) -> None:
        if self._spec.terms.model_copy and model is not self._pymc:
            raise ValueError(
                "Predictions follow the model that from_pymc was given, so change that one: "
                "bl.Model.from_pymc(pm.do(your_model, ...))."
            )
        self._pymc = model

    @property
    def _is_changed(self) -> bool:
        """Whether the user has altered ``pymc``."""
        if self._pymc is None or list(self._pymc.named_vars.values()) == self._built_with:
            return False
        held = [about for _, about, _ in find_observed(self._pymc, Calibration)]
        if len(held) != 1 or held[0] is not self._calibration:
            raise ValueError(
                "model.pymc no longer holds this model's records. Change it only by adding "
                "variables or with pm.do; for a model of your own, use bl.Model.from_pymc."
            )
        return True

    @property
    def plot(self) -> ModelPlots:
        """Plots of the records and the prior, for choosing a model and a threshold."""
        return ModelPlots(self._spec)

    def sample_prior(self, *, draws: int = 200, seed: int | None = None) -> xr.DataTree:
        """The prior, with the return levels that it implies, and records simulated from it."""
        require_count("draws", draws)
        return sample_prior(self._spec, draws, seed)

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
        """Sample the posterior. Warnings are also kept in ``fit.warnings``.

        It warns if the chains did not converge, and if the records contradict the fit's levels.

        Parameters
        ----------
        seed
            The same seed gives the same draws.
        draws, tune, chains, cores, progressbar, target_accept
            As in ``pm.sample``. The defaults are short: 600 to 1,200 draws, after 200 to 500 of
            tuning. Chains that have not converged by then are run again for longer, and thinned to
            that number, unless you give ``draws``, ``tune`` or ``target_accept``.
        method
            ``"nuts"``, or ``"map"`` for a quick look: a calibrated normal approximation.
        nuts_sampler
            ``"nutpie"`` or ``"pymc"``.
        """
        if method not in ("nuts", "map") or nuts_sampler not in ("nutpie", "pymc"):
            raise ValueError('method is "nuts" or "map", and nuts_sampler is "nutpie" or "pymc".')
        effort = likelihood_of(self._spec).effort()
        is_default = draws is None and tune is None and target_accept is None
        draws, tune = (
            effort.draws if draws is None else draws,
            effort.tune if tune is None else tune,
        )
        for name, count in {"draws": draws, "tune": tune, "chains": chains}.items():
            require_count(name, count)
        if cores is not None:
            require_count("cores", cores)
        if target_accept is None:
            target_accept = effort.target_accept
        elif not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1; got {target_accept}.")
        run = Run(draws, tune, chains, cores, target_accept, progressbar, may_lengthen=is_default)
        rng, how = np.random.default_rng(seed), nuts_sampler if method == "nuts" else method
        # The matrices are small, and the chains already fill the cores.
        with one_blas_thread(), step("Fitting", progressbar):
            calibration, is_changed = self._calibrated(cores), self._is_changed
            if method == "map" and not is_changed:
                model = build_model(calibration, PredictiveRecords(calibration), approximate=True)
            else:
                model = self.pymc
            with recorded() as notes:
                posterior = draw_posterior(calibration, model, how, run, rng)
            posterior = completed(posterior, self._notes + notes, contradictions, rng, cores)
        if is_changed:
            posterior.idata["posterior"].attrs[CHANGED] = 1
        keep_in(posterior.idata, self._discounted)
        return Fit(posterior, model if is_changed else None)

    def __repr__(self) -> str:
        return as_text("bayeslaplace.Model", describe(self._spec), self._notes)

    def _repr_html_(self) -> str:
        return as_html("bayeslaplace.Model", describe(self._spec), self._notes)
