"""A fitted model as plain data: all that predictions, checks and files need."""

import dataclasses
import functools
import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..data.limits import check_draws
from ..messages import require_count, warn
from ..model.spec import Spec
from ..model.unknowns import Values

SHOWN, CHANGED = "summary_variables", "pymc_model_was_changed"


def evenly_spaced(total: int, count: int, offset: float) -> np.ndarray:
    """Systematic sampling: with an ``offset`` uniform on [0, 1), all indices are equally likely."""
    return (np.arange(count) * total + int(offset * total)) // count


@dataclass(frozen=True)
class Posterior:
    """``notes`` are the warnings that the fit raised."""

    spec: Spec
    idata: xr.DataTree
    method: str
    notes: tuple[str, ...]
    more: Values = dataclasses.field(default_factory=dict)  # per draw, for one calculation

    @property
    def shown(self) -> list[str]:
        """The variables that summaries and diagnostics are about."""
        draws = self.idata["posterior"]
        names = json.loads(draws.attrs[SHOWN]) if SHOWN in draws.attrs else self._names
        return [name for name in names if name in draws]

    @property
    def is_changed(self) -> bool:
        """Whether the user altered ``model.pymc``, so that the spec is not the whole model."""
        return CHANGED in self.idata["posterior"].attrs

    def warn_before_refit(self) -> None:
        if self.is_changed:
            warn("This fits the model again without your changes to model.pymc, so it judges that.")

    @property
    def _names(self) -> list[str]:
        return list(map(self.spec.terms.posterior_name, self.spec.reported))

    @functools.cached_property
    def values(self) -> dict[str, np.ndarray]:
        """Each parameter, with chains and draws as one first axis."""
        draws = self.idata["posterior"].variables
        found = {
            name: draws[own].to_numpy().reshape(-1, *draws[own].shape[2:])
            for name, own in zip(self.spec.reported, self._names, strict=True)
        }
        return self.spec.predictors.completed(found) | self.more

    def __len__(self) -> int:
        return len(next(iter(self.values.values())))

    def parameters_only(self) -> "Posterior":
        """Without the storm scales and replicates, for sending to a worker."""
        draws = self.idata["posterior"].to_dataset()[self._names]
        return dataclasses.replace(self, idata=xr.DataTree.from_dict({"posterior": draws}))

    def draw(self, index: int) -> Values:
        return self.spec.complete({name: value[index] for name, value in self.values.items()})

    def median(self) -> Values:
        return self.spec.complete({n: np.median(v, axis=0) for n, v in self.values.items()})

    def many(self, indices: np.ndarray) -> Values:
        """Several draws at once. Fixed parameters keep their own shape."""
        return self.draw(0) | {name: value[indices] for name, value in self.values.items()}

    def spread_indices(self, count: int | None, offset: float = 0.0) -> np.ndarray:
        """That many draws, evenly spaced through all chains, and repeated if there are fewer."""
        if count is None:
            return np.arange(len(self))
        require_count("draws", count)
        check_draws(count)
        return evenly_spaced(len(self), count, offset)

    @functools.cached_property
    def coordinates(self) -> np.ndarray:
        """Every draw in the working coordinates."""
        return np.array([self.spec.coordinates(self.draw(i)) for i in range(len(self))])
