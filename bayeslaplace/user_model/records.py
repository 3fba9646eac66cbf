"""The Laplace field and its tail in one statement."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pytensor.graph import Variable
from pytensor.tensor.variable import TensorVariable

from ..blocks import field as blocks
from ..blocks.observed import SIZES, observe
from ..blocks.ops import TENSOR, as_double
from ..checks.replicates import as_recorded
from ..data.repair import refuse_ceilings
from ..inference.likelihoods import likelihood_of
from ..maths.linalg import square_root
from ..maths.namespace import Array, Namespace, Operand
from ..maths.scale_mixture import SCALES
from ..messages import listed
from ..model.built_in_tails import WeibullTail
from ..model.correlations import Exponential, Kernel
from ..model.fields import FieldFamily
from ..model.kernels import as_family_kernel
from ..model.options import DIRECTIONS, Options
from ..model.parameters import Parameter
from ..model.points import Designs, Sites
from ..model.recommended import recommended_threshold
from ..model.spec import Spec
from ..model.tails import BoundTail, TailFamily, links_of
from ..model.unknowns import Values
from ..predict.bulk import Bulk, placement
from ..predict.margins import SiteMargins
from .data import ModelData

DENSITIES, STORMS = "scale densities", "storm scales"


@dataclass(frozen=True)
class TabulatedScale(FieldFamily):
    """A storm scale whose log density is known on the grid that a mixture sums over.

    A table among the values, which may be a graph, goes before its own.
    """

    log_densities: Sequence[float] = tuple((np.log(SCALES) - SCALES**2 / 2).tolist())

    def parameters(self) -> Sequence[Parameter]:
        return []

    def log_scale_density(self, y: Array, values: Values, xp: Namespace) -> Array:
        table = xp.asarray(values.get(DENSITIES, self.log_densities))
        return table[xp.index(xp.minimum(xp.searchsorted(SCALES * 1.01, y), len(SCALES) - 1))]

    def residual_coefficient(self, q: np.ndarray, values: Values) -> np.ndarray | float:
        """A density that falls like exp(−y^p) gives q^(−p/(p + 2)); p is read at the grid's end."""
        falls = max(self.log_densities) - np.array(self.log_densities[-17::16])
        power = np.inf if falls[-1] >= 1e299 else np.log(falls[1] / falls[0])
        return q ** (2 / (power + 2) - 1)


@dataclass(frozen=True, eq=False)
class ObservedRecords:
    """What ``records`` was told. ``spec`` has the censoring and the ranks."""

    name: str
    data: ModelData
    spec: Spec
    kernel: Kernel | None

    def _tail(self, inputs: Values, thresholds: np.ndarray | None) -> BoundTail:
        predictors, terms = self.spec.predictors, self.spec.terms
        linked = {role: inputs[role] for role in predictors.links}
        if thresholds is not None and terms.has_rate:
            return BoundTail(terms.tail, predictors.links, linked, thresholds)
        return BoundTail(terms.tail, predictors.links, linked, terms.censoring.threshold)

    def by_day(self, inputs: Values) -> Array:
        spec, censoring = self.spec, self.spec.censoring
        day, site = spec.margins.exceeds.nonzero()
        calm = self._tail(inputs, censoring.own).log_cdf(censoring.cut, TENSOR)
        daily = pt.where(spec.margins.present & ~spec.margins.exceeds, calm, 0.0).sum(axis=1)
        high = {role: _at(inputs[role], day, site) for role in spec.predictors.links}
        tail = self._tail(high, None if censoring.own is None else censoring.own[site])
        cut, step = as_double(censoring.cut[site]), as_double(censoring.resolution[site])
        terms = tail.log_exceedance(as_double(spec.values[day, site]), cut, step, TENSOR)
        daily = daily[day].inc(terms)
        if not spec.is_spatial:
            return daily
        by_day = likelihood_of(spec).dependence_by_day  # type: ignore[attr-defined]
        return daily + by_day(inputs["matrix"], inputs, inputs.get(STORMS))

    def draw(self, inputs: Values, rng: np.random.Generator) -> np.ndarray:
        """At other sites than the stations, values are not rounded and none is missing."""
        spec = self.spec
        places = inputs["places"]
        days, count = inputs[SIZES]
        censoring = spec.censoring
        field = spec.options.spatial.field.at(inputs)
        at_stations = np.array_equal(places, self.data.covariates["places"].values)
        if not at_stations and censoring.own is not None:
            raise ValueError(
                "With a threshold per station, new sites need one too, which a fit predicts: use "
                "bl.Model.from_pymc(...).fit().simulate(at=...)."
            )
        station = np.arange(count) if at_stations else np.full(count, -1)
        sites = Sites(pd.DataFrame(index=station), places, station, Designs((), np.empty(0)))
        spread = np.sqrt(inputs["matrix"].diagonal())
        gaussian = rng.standard_normal((days, count)) @ square_root(inputs["matrix"]).T / spread
        tail = self._tail(inputs, censoring.own)
        bulk = Bulk(spec, sites)
        margins = SiteMargins(tail, bulk, *placement(censoring, censoring.own), {})
        with np.errstate(all="ignore"):  # vague priors can overflow
            x = field.draw_scale(days, rng)[:, None] * gaussian
            values = margins.level(field.log_survival(x))
            if at_stations and days == len(spec.records):
                values = as_recorded(spec, values)
        return spec.options.direction * values


def _at(values: TensorVariable, day: np.ndarray, site: np.ndarray) -> TensorVariable:
    cells = zip((day, site), values.type.broadcastable, strict=True)
    return values[tuple(0 if is_broadcast else index for index, is_broadcast in cells)]


class LaplaceField(blocks.LaplaceField):
    __doc__ = blocks.LaplaceField.__doc__

    def records(
        self,
        name: str,
        data: Mapping[str, TensorVariable],
        *,
        shape: Operand | None = None,
        log_scale: Operand,
        threshold: float | None = None,
        tail: TailFamily | None = None,
        extremes: str = "high",
        latent: bool = False,
        storm_scale: TensorVariable | None = None,
        **parameters: Operand,
    ) -> TensorVariable:
        """The records as one observed variable on (time, site), in their own units.

        Above the threshold, P(Z > z) = exp(−(z/δ)^γ). A value up to it counts only as being there,
        rounded values count as their interval, and gaps are integrated out. The field ties the
        stations' ranks on each day, as in Opitz (2016). Replicates take values under the threshold
        from the records' own distribution.

        The log-likelihood has one term per day. It takes days and stations' margins as independent
        facts, so ``pm.sample`` gives intervals that are too narrow: ``Model.from_pymc`` mends that.

        Parameters
        ----------
        data
            What ``model_data`` gave.
        shape, log_scale
            γ and log δ: numbers, or expressions on (site), (time, 1) or (time, site).
        threshold, extremes
            As in ``Model``.
        tail
            Another tail, such as ``GeneralisedWeibullTail(above="own")``, for its family, its
            ``above`` and its ``resolution``. Give its other parameters by role, as in ``rate=``.
        latent
            Keep each stormy day's scale Y as the variable ``f"{name}_scale"``, with its Rayleigh
            prior. By default it is integrated out, which gives the same posterior sooner.
        storm_scale
            Another prior for that variable, such as ``pm.Gamma.dist(4, 4)``. The field's margins
            and the chance of a calm day follow it.

        References
        ----------
        Opitz, T. (2016). Modeling asymptotically independent spatial extremes based on Laplace
        random fields. Spatial Statistics 16, 1-18.

        Examples
        --------
        >>> import bayeslaplace as bl, pymc as pm
        >>> with pm.Model() as own:
        ...     data = bl.model_data(bl.simulated_network().records)
        ...     field = bl.LaplaceField(bl.ExponentialKernel(pm.LogNormal("range_km", 6, 1)))
        ...     shape, level = pm.LogNormal("shape", 0.7, 0.3), pm.Normal("level", 2.5, 0.5)
        ...     gust = field.records("gust", data, shape=shape, log_scale=level)
        """
        model = pm.modelcontext(None)
        tail = WeibullTail() if tail is None else tail
        if not isinstance(data, ModelData) or data.model.root is not model.root:
            raise TypeError("data must be what bl.model_data(records) gave, inside this pm.Model.")
        field = "laplace" if storm_scale is None else TabulatedScale()
        if data.repair:
            refuse_ceilings(data.records, extremes)
        if threshold is None:
            threshold = recommended_threshold(DIRECTIONS.get(extremes, 1) * data.records.to_numpy())
        options = Options(
            tail, Exponential(nugget=True), threshold, field, "two-stage", True, "max", None, None,
            None, 30, extremes,
        )  # fmt: skip
        # Dates serve only return periods, which are no concern of the likelihood.
        spec = Spec.of(data.records, dataclasses.replace(options, records_per_year=365))
        is_event = likelihood_of(spec).is_event
        kernel = as_family_kernel(self.cov_func)
        by_role = parameters | {"scale": log_scale} | ({} if shape is None else {"shape": shape})
        inputs = _linked(tail, by_role, data) | {"places": data["places"]}
        inputs["matrix"] = self._scale(data["places"])
        if storm_scale is not None:
            if not isinstance(storm_scale, Variable) or storm_scale.ndim or storm_scale.name:
                raise TypeError("storm_scale must be one scalar prior, like pm.Gamma.dist(4, 4).")
            inputs[DENSITIES] = pt.maximum(pm.logp(storm_scale, SCALES), -1e300)
        drawn_from = list(inputs)
        observed = ObservedRecords(model.name_for(name), data, spec, kernel)
        if latent or storm_scale is not None:
            model.add_coord("stormy_day", spec.records["time"][is_event])
            if storm_scale is None:
                inputs[STORMS] = blocks.rayleigh(f"{name}_scale", dims="stormy_day")
            else:
                daily_prior = change_dist_size(storm_scale, (model.dim_lengths["stormy_day"],))
                inputs[STORMS] = model.register_rv(
                    daily_prior, f"{name}_scale", dims=("stormy_day",)
                )
        if kernel is not None:
            inputs |= {f"field {k}": pt.as_tensor(v).squeeze() for k, v in kernel.values.items()}
        records = data.records.to_numpy()
        return observe(name, records, inputs, observed.draw, drawn_from, observed.by_day, observed)


def _linked(tail: TailFamily, by_role: Values, data: ModelData) -> Values:
    """Each of the tail's roles on its linked scale, with two axes."""
    links = links_of(tail)
    linked = {}
    if tail != type(tail)(**_kept_arguments(tail)):
        raise ValueError(
            "Here tail= gives only the family, its threshold and its rounding. Write its formulas, "
            "effects and priors into the expressions for its parameters."
        )
    if set(by_role) != set(links):
        names = ["log_scale" if role == "scale" else role for role in links]
        raise TypeError(
            f"{type(tail).__name__} takes these parameters, all of them: {listed(names)}."
        )
    for role, link in links.items():
        value = as_double(by_role[role])
        name = "log_scale" if role == "scale" else role
        sizes = tuple(value.shape.eval(mode="FAST_COMPILE").tolist()) if value.ndim else ()
        wanted = data.records.shape[2 - min(value.ndim, 2) :]
        fits = zip(sizes, wanted, value.type.broadcastable, strict=False)
        if value.ndim > 2 or not all(size == full or is_one for size, full, is_one in fits):
            raise ValueError(
                f"{name} has the shape {sizes}, which does not broadcast to (time, site), "
                f"{data.records.shape}. Write what varies by day as a column, like trend[:, None]."
            )
        linked[role] = pt.atleast_2d(value if role == "scale" else link.forward(value, TENSOR))
    return linked


def _kept_arguments(tail: TailFamily) -> dict:
    """Its threshold and rounding, and whatever a tail of the user's own adds."""
    ours = {field.name for field in dataclasses.fields(TailFamily)} | {"rate"}
    names = {field.name for field in dataclasses.fields(tail)} - (ours - {"above", "resolution"})
    return {name: getattr(tail, name) for name in names}
