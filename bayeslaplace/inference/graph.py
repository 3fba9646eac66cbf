"""From a calibration to the PyMC model: the priors, and the records as one observed variable."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray

from ..blocks.lock import pytensor_lock
from ..blocks.log_density import Term, total
from ..blocks.observed import observe
from ..model.layout import Layout
from ..model.spec import Spec
from ..model.unknowns import Values
from .likelihoods import likelihood_of
from .likelihoods.base import Calibration

_DENSITY = "log likelihood"

type Replicate = Callable[[Values, np.random.Generator], NDArray]


def build_model(
    calibration: Calibration, replicate: Replicate, approximate: bool = False
) -> pm.Model:
    """``replicate`` simulates the records from the parameters, for PyMC's predictive sampling.

    The likelihood reads the named variables, so ``pm.do`` on one of them reaches it. It is no sum
    over days, so the whole record is one observation.
    """
    spec = calibration.spec
    likelihood = likelihood_of(spec)
    with pytensor_lock:
        layout = _layout_in_graph(spec)
        with_effects = not likelihood.marginalises_effects
        model, values = _priors(spec, layout, with_effects, calibration.centre)
        with model, pm.Model(spec.terms.prefix):
            terms = likelihood.log_density(calibration, layout, values, approximate)
        inputs = {name: values[name] for name in spec.reported if name in values}
        with model:
            observe(
                spec.terms.observed_name,
                spec.records.to_numpy(),
                inputs | {_DENSITY: total(terms + _other_evidence(spec, layout, values))},
                draw=replicate,
                drawn_from=list(inputs),
                log_likelihood=lambda arguments: arguments[_DENSITY],
                about=calibration,
            )
    return model


def prior_model(spec: Spec) -> pm.Model:
    """The priors alone, those of the effects included."""
    with pytensor_lock:
        return _priors(spec, _layout_in_graph(spec), with_effects=True, centre=None)[0]


def _layout_in_graph(spec: Spec) -> Layout:
    spatial = spec.options.spatial if spec.is_spatial else None
    return Layout(spec.terms, spatial, spec.predictor_data.shared(), spec.geometry.shared())


def _priors(
    spec: Spec, layout: Layout, with_effects: bool, centre: NDArray | None
) -> tuple[pm.Model, Values]:
    """The bearing is given within 90° of that at ``centre``, so that its draws do not wrap."""
    model, of_user = spec.predictors.given_model()
    coords = spec.coords | {"time": spec.records["time"].to_numpy()}
    model.add_coords({dim: labels for dim, labels in coords.items() if dim not in model.coords})
    with model, pm.Model(spec.terms.prefix):
        values = layout.shared.add_prior(of_user)[0]
        if centre is not None and "anisotropy_bearing" in spec.reported:
            near = pytensor.shared(spec.read(centre)["anisotropy_bearing"] % 180, "bearing_near")
            turns = pt.round((values["anisotropy_bearing"] - near) / 180)
            values["anisotropy_bearing"] = values["anisotropy_bearing"] - 180 * turns
        values = _named(spec, model, values)
        for effect in layout.effects if with_effects else []:
            values = _named(spec, model, values | effect.add_prior(values)[0])
    return model, values


def _named(spec: Spec, model: pm.Model, values: Values) -> Values:
    """With each reported parameter replaced by its variable in the model."""
    named = dict(values)
    for name, dims in spec.reported.items():
        if name in values:
            known = model.named_vars.get(spec.terms.posterior_name(name))
            named[name] = (
                pm.Deterministic(name, values[name], dims=dims) if known is None else known
            )
    return named


def _other_evidence(spec: Spec, layout: Layout, values: Values) -> list[Term]:
    """What the stations' thresholds say of their surface, and what history says of the tail."""
    terms: list[Term] = []
    if surface := spec.predictors.threshold_surface:
        terms.append(surface.marginal().at([surface.surface.block(values)]))
    if spec.history is not None:
        stations = np.zeros(len(spec.stations))
        terms.append(spec.history.shared().log_density(layout.predictors, values, stations))
    return terms
