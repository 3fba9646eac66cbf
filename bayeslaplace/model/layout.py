"""All of a model's parameters, in the order of their unconstrained coordinates."""

import numpy as np

from .geometry import Geometry
from .peaks.predictors import PeakPredictors, PeakTerms
from .predictors import Predictors
from .spatial import Spatial
from .terms import PredictorData, Terms
from .unknowns import Group
from .user.predictors import UserPredictors
from .user.terms import UserTerms

_PREDICTORS: dict[type, type[Predictors]] = {
    Terms: Predictors,
    UserTerms: UserPredictors,
    PeakTerms: PeakPredictors,
}


class Layout:
    """The tail's shared parameters come first, then the field's, then the effects.

    ``data`` and ``geometry`` hold arrays for NumPy, or shared variables for a PyMC model.
    """

    def __init__(
        self, terms: Terms, spatial: Spatial | None, data: PredictorData, geometry: Geometry
    ) -> None:
        self.geometry = geometry
        self.predictors = _PREDICTORS[type(terms)](terms, data, geometry)
        self.field = spatial.unknowns(geometry) if spatial else Group([])
        self.shared = Group([self.predictors.unknowns, self.field, self.predictors.hyperparameters])
        self.effects = self.predictors.effects
        self.all = Group([self.shared, *self.effects])

    @property
    def of_field(self) -> np.ndarray:
        """The positions of the field's coordinates."""
        return np.arange(len(self.shared) - len(self.field), len(self.shared))
