"""A formula's coefficients, as one vector."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pymc as pm

from ..blocks.ops import TENSOR
from ..maths.namespace import Array, Namespace, Operand
from .priors import Setting, is_fixed, variable
from .regressors import Columns
from .unknowns import Dims, Unknowns, Values


@dataclass(frozen=True)
class Coefficients(Unknowns):
    """In the covariates' own units. The intercept is the first value and the last coordinate.

    A slope's coordinate is gain × the change over one sd of its covariate. The intercept's is
    gain × (the linked value at the covariates' means − ``zero``).
    """

    name: str
    dim: str
    settings: Sequence[Setting]
    columns: Columns
    gain: Callable[[Values, Namespace], Operand]
    zero: Callable[[Values, Namespace], Operand]

    @property
    def _is_plain(self) -> bool:
        """Whether every term has the default prior."""
        return all(setting is None for setting in self.settings)

    @property
    def _order(self) -> list[int]:
        return [*range(1, len(self.settings)), 0]

    @property
    def _free(self) -> list[int]:
        return [j for j in self._order if not is_fixed(self.settings[j])]

    @property
    def start(self) -> list[float]:
        return [0.0] * len(self._free)

    @property
    def coordinate_names(self) -> list[str]:
        return [f"{self.name}_{j}" for j in self._free]

    @property
    def reported(self) -> Dims:
        return {self.name: (self.dim,)}

    @property
    def _fixed(self) -> dict[int, Operand]:
        return {j: setting for j, setting in enumerate(self.settings) if is_fixed(setting)}

    def _vector(
        self,
        coordinates: dict[int, Operand],
        known: dict[int, Operand],
        values: Values,
        xp: Namespace,
    ) -> Array:
        """Each term has a coordinate or a ``known`` value. Scalars compile faster than vectors."""
        gain, means, sds = xp.asarray(self.gain(values, xp)), self.columns.means, self.columns.sds
        terms = range(1, len(self.settings))
        slopes = {j: known[j] if j in known else coordinates[j] / (gain * sds[j]) for j in terms}
        if 0 in known:
            intercept = known[0]
        else:
            at_means = self.zero(values, xp) + coordinates[0] / gain
            intercept = at_means - sum(slopes[j] * means[j] for j in terms)
        return xp.stack([xp.asarray(value) for value in (intercept, *slopes.values())])

    def read(self, coordinates: Array, values: Values, xp: Namespace) -> Values:
        by_term = {j: coordinates[k] for k, j in enumerate(self._free)}
        return {self.name: self._vector(by_term, self._fixed, values, xp)}

    def coordinates(self, values: Values, xp: Namespace) -> list[Array]:
        vector, gain, columns = values[self.name], xp.asarray(self.gain(values, xp)), self.columns
        at_means = sum(vector[j] * mean for j, mean in enumerate(columns.means))
        return [
            gain * (vector[j] * columns.sds[j] if j else at_means - self.zero(values, xp))
            for j in self._free
        ]

    def add_prior(self, values: Values) -> tuple[Values, list[Array]]:
        spreads = self.columns.spreads
        if self._is_plain:
            ordered = TENSOR.stack([spreads[j] for j in self._order])
            raw = pm.Normal(f"{self.name}_raw", 0, ordered, shape=len(self))
            return self.read(raw, values, TENSOR), [raw]
        coordinates, known = {}, self._fixed
        for j in self._free:
            name, setting = f"{self.name}_{j}", self.settings[j]
            if setting is None:
                coordinates[j] = pm.Normal(f"{name}_raw", 0, spreads[j])
            else:
                known[j] = variable(name, setting)
        vector = {self.name: self._vector(coordinates, known, values, TENSOR)}
        return vector, self.coordinates(values | vector, TENSOR)

    def recall(self, values: Values) -> Values:
        return {}
