"""A model's options joined with its records: checked, prepared, and ready to evaluate."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from ..data import calendar
from ..data.projection import GEOGRAPHIC, PLANAR, Plane
from ..data.records import site_table
from ..maths.correlation_matrix import Correlation
from ..maths.fields import Field
from ..maths.namespace import NUMPY
from ..maths.smooth_probability import sobol_normals
from ..messages import listed
from .censoring import Censoring
from .correlations import pair_inputs
from .dependence import Dependence, station_levels
from .fields import FIELDS
from .joint import Joint
from .margins import Margins
from .options import Options
from .parameters import Known, Parameter, read_all, start_of
from .priors import is_fixed

SAME_PLACE_KM = 1e-3


@dataclass(frozen=True)
class Settled:
    """What was worked out from the records. A saved fit keeps it, so it can never drift."""

    censoring: Censoring
    records_per_year: float
    log_factor: np.ndarray
    points: int = 1024  # the audit doubles it for as long as the error matters

    @classmethod
    def of(cls, records: xr.DataArray, options: Options) -> "Settled":
        labels = site_table(records).index
        level = station_levels(options.threshold, labels).mean()
        if options.records_per_year is None:
            calendar.warn_of_unequal_seasons(records)
        return cls(
            Censoring.of(records.to_numpy(), labels, options.margins, level),
            options.records_per_year or calendar.records_per_year(records["time"]),
            np.zeros(records.sizes["time"]),
        )


class Problem:
    """``inputs`` holds every array that the likelihood reads, so one compiled graph serves all."""

    def __init__(self, records: xr.DataArray, options: Options, settled: Settled) -> None:
        self.records, self.options, self.settled = records, options, settled
        self.stations = site_table(records)
        self.is_spatial = len(self.stations) > 1
        self.plane, self.places = self._locate()
        self.blocks = calendar.calendar_blocks(records["time"], options.block_days)
        self.margins = Margins(records, options.margins, settled.censoring)
        terms = {name: regressors.names for name, regressors in self.margins.regressors.items()}
        self.parameters: list[Parameter] = options.margins._parameters(terms)
        self.inputs: Known = self.margins.inputs | pair_inputs(self.places)
        self.dependence: Dependence | None = None
        self.joint: Joint | None = None
        self.effects = options.margins._effects(len(self.stations), len(self.margins.seasons))
        if self.is_spatial:
            self._add_field()
        elif any(group.name != "season_effect" for group in self.effects):
            raise ValueError("Effects per station need more than one station: switch them off.")
        self.shared_size = len(start_of(self.parameters))  # the coordinates before the effects
        self.parameters += self.effects
        if not any(parameter.start for parameter in self.parameters):
            raise ValueError("Every parameter is fixed, so there is nothing to fit. Free one.")

    def _locate(self) -> tuple[Plane | None, np.ndarray]:
        located = any(set(pair) <= set(self.stations) for pair in (GEOGRAPHIC, PLANAR))
        if not (self.is_spatial or located):
            return None, np.zeros((1, 2))
        plane = Plane.around(self.stations)
        places = plane.places(self.stations)
        pairs = sorted(KDTree(places).query_pairs(SAME_PLACE_KM))
        if pairs and not self.options.correlation._has_nugget:
            names = [" and ".join(self.stations.index[list(pair)]) for pair in pairs]
            raise ValueError(
                f"These stations lie at one point: {listed(names)}. Correct their coordinates, "
                "or allow two instruments at one place with bl.Matern(nugget=True)."
            )
        return plane, places

    def _add_field(self) -> None:
        options = self.options
        stage: Joint | Dependence
        if options.inference == "joint":
            if self.effects or self.margins.varies_in_time:
                raise ValueError('Effects and time covariates need inference="two-stage".')
            stage = self.joint = Joint(self.margins, options)
        else:
            stage = self.dependence = Dependence(
                self.records.to_numpy(),
                np.exp(self.settled.log_factor),
                self.settled.censoring.resolution,
                self.stations.index,
                options,
            )
        self.stage = stage
        self.inputs |= stage.inputs | {
            "points": sobol_normals(self.settled.points, len(self.places))
        }
        own = options.correlation._parameters() + FIELDS[options.field].parameters(
            options.storm_shape
        )
        self.parameters += own
        self.field_size = len(start_of(own))

    @property
    def stormy_blocks(self) -> int:
        """How many blocks of days hold an exceedance."""
        return len(np.unique(self.blocks[self.margins.exceeds.any(axis=1)]))

    @property
    def reported(self) -> dict[str, tuple[str, ...]]:
        """The posterior's variables and their dimensions, apart from ``storm_scale``."""
        tail = self.options.margins
        names: dict[str, tuple[str, ...]] = (
            {} if is_fixed(tail.shape) else {f"{tail._family}_shape": ()}
        )
        names |= {
            n: ("rate_term" if n.endswith("rate") else "term",) for n in self.margins.regressors
        }
        if self.is_spatial:
            names |= dict.fromkeys(self.options.correlation._reported(), ())
            if self.options.field == "gamma" and not is_fixed(self.options.storm_shape):
                names["storm_shape"] = ()
        for group in self.effects:
            names |= {n: () for n in group.hyperparameters if not is_fixed(group.priors.get(n))}
        for group in self.effects:
            names[group.name] = ("season" if group.name == "season_effect" else "site",)
        return names

    @property
    def coords(self) -> dict[str, np.ndarray]:
        reported = self.reported
        coords = {reported[n][0]: np.array(r.names) for n, r in self.margins.regressors.items()}
        coords |= {"site": self.records["site"].to_numpy(), "season": self.margins.seasons}
        if self.is_spatial:
            coords["time"] = self.records["time"].to_numpy()[self.stage.is_event]
        return {name: values for name, values in coords.items() if len(values)}

    def labelled_draws(self, arrays: list[np.ndarray]) -> xr.Dataset:
        """The reported variables, from arrays on (chain, draw, ...) in their order."""
        pairs = zip(self.reported.items(), arrays, strict=True)
        draws = xr.Dataset(
            {name: (("chain", "draw", *dims), array) for (name, dims), array in pairs}
        )
        coords = self.coords
        return draws.assign_coords(
            {d: coords.get(str(d), np.arange(n)) for d, n in draws.sizes.items()}
        )

    def read(self, coordinates: np.ndarray) -> Known:
        return read_all(self.parameters, coordinates, self.inputs, NUMPY)

    def complete(self, draw: Known) -> Known:
        """A posterior draw, joined by the inputs and the fixed parameters."""
        known = self.inputs | draw
        for parameter in self.parameters:
            known |= parameter.recall(known)
        return known

    def coordinates(self, known: Known) -> np.ndarray:
        return np.array([c for p in self.parameters for c in p.coordinates(known, NUMPY)], float)

    def field(self, known: Known) -> Field:
        return FIELDS[self.options.field].at(known)

    def correlation(self, known: Known) -> Correlation:
        if not self.is_spatial:
            raise ValueError("This fit has one station, so it knows nothing of spatial dependence.")
        return self.options.correlation._at(known)
