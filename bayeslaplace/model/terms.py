"""What a tail's formulas and effects mean on some records, and the data that they need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..data.calendar import has_dates, season_years
from ..maths.namespace import Array
from ..messages import listed
from .censoring import Censoring
from .inputs import Inputs
from .points import Days, Designs, Sites
from .regressors import Columns, Regressors, day_table
from .surfaces import Sizes
from .tails import FACTOR, Anchor, TailFamily, links_of, roles_with
from .unknowns import Values


@dataclass(frozen=True)
class PredictorData(Inputs):
    """``columns`` follows the roles that have a formula, and ``season`` the classes of days."""

    anchor: Anchor
    columns: tuple[Columns, ...]
    season: Array | None
    thresholds: Array | None
    sizes: Sizes | None
    patterns: tuple[Array, ...] = ()


class Terms:
    """What a tail's options mean on these records. Days with equal covariates form a class.

    With a threshold per station, the parameter that sets the rate of exceedances has no site
    terms or pooled effects of its own: the thresholds already say how the stations differ in it.
    """

    # Where the priors are a user's own model: that model, and what sets our names apart in it.
    model_copy: object = None
    prefix = ""

    def __init__(self, tail: TailFamily, records: xr.DataArray, censoring: Censoring) -> None:
        self.tail, self.censoring, links = tail, censoring, links_of(tail)
        self.has_rate, self.has_own = "rate" in links, censoring.own is not None
        self.rate_role = "rate" if self.has_rate else "scale"
        self.days = days = Days(day_table(records), np.arange(len(records)))
        self.regressors = {
            role: Regressors(formula, records, days, self.has_own and role == self.rate_role)
            for role, link in links.items()
            if isinstance(formula := link.declared.setting, str)
        }
        self.site_roles, self.season_roles = (
            roles_with(tail, option) for option in ("site_effects", "season_effects")
        )
        self._check(records)
        if self.has_own and self.rate_role in self.site_roles:
            self.site_roles.remove(self.rate_role)
        self.seasons, self._season = np.empty(0, int), np.zeros(len(days), int)
        if self.season_roles:
            self.seasons, self._season = np.unique(season_years(records), return_inverse=True)
        daily = np.column_stack([self._season, *(r.day_kinds for r in self.regressors.values())])
        _, self._first_days, self.day_class = np.unique(
            daily, axis=0, return_index=True, return_inverse=True
        )

    def _check(self, records: xr.DataArray) -> None:
        censoring, name = self.censoring, type(self.tail).__name__
        if self.season_roles and not has_dates(records["time"]):
            raise ValueError("season_effects needs dates in the coordinate 'time'.")
        if self.site_roles and records.sizes["site"] == 1:
            raise ValueError("Effects per station need more than one station: switch them off.")
        lowest = censoring.threshold if censoring.own is None else censoring.own.min()
        if not self.has_rate and (lowest <= 0 or (self.has_own and censoring.sign < 1)):
            raise ValueError(
                f"{name} needs a positive threshold, at stations whose values are positive, and "
                f"here it is {lowest:g}. Low extremes count as negative. Use "
                "bl.GeneralisedWeibullTail or bl.ParetoTail, which take any values."
            )
        terms = self.regressors["scale"].names if "scale" in self.regressors else []
        if unknown := set(self.tail.coefficients) - set(terms):
            raise ValueError(
                f"coefficients names {listed(sorted(unknown))}, "
                f"but the terms are {listed(terms, 30)}."
            )

    @property
    def varies_in_time(self) -> bool:
        return bool(self.season_roles or self.covariates_of_days)

    @property
    def covariates_of_days(self) -> set[str]:
        """What ``when=`` can set."""
        return set().union(*(r.covariates_of_days for r in self.regressors.values()))

    @property
    def is_local(self) -> bool:
        """Whether what a day adds to the tail can differ between sites."""
        return any(r.mixed for r in self.regressors.values())

    @property
    def first_moves(self) -> Values:
        """A first estimate of the shift or factor on (day, station), where the terms bring one."""
        return {}

    def is_local_on(self, days: Days) -> bool:
        """The same for days that need not be like any of the records'."""
        return self.is_local

    def check_stations(self, sites: Sites) -> None:
        """Refuse stations whose covariates cannot be changed as these sites have them."""

    def season_weights(self, draws: np.ndarray, days: Days) -> np.ndarray:
        """On (draw, day): how much more than its share each of these days counts."""
        return np.ones((1, len(days)))

    @property
    def follows_rows(self) -> bool:
        """Whether days with equal covariates on ``time`` can still differ."""
        return any(r.mixed and r.mixed.by_both for r in self.regressors.values())

    def day_designs(self, days: Days) -> tuple[np.ndarray | None, ...]:
        return tuple(
            r.day_design(r.days.at(days.table)) if r.days else None
            for r in self.regressors.values()
        )

    @property
    def seasonal_freedom(self) -> int:
        """How many coordinates each belong to only a few blocks of days."""
        return len(self.seasons)

    @property
    def observed_name(self) -> str:
        return self.prefix or "records"

    def posterior_name(self, name: str) -> str:
        """What an unknown is called in PyMC's model and in ArviZ's tree."""
        return name

    def day_key(self, role: str) -> str:
        """The linked value that a role's time terms move. A scale about 0 moves all levels."""
        return FACTOR if role == "scale" and not self.has_rate else role

    def dim(self, role: str) -> str:
        return "term" if role == "scale" else f"{role}_term"

    @property
    def coords(self) -> dict[str, np.ndarray]:
        coords = {self.dim(role): np.array(r.names) for role, r in self.regressors.items()}
        if self.has_own:
            coords["threshold_term"] = np.array(self.regressors[self.rate_role].apart.names)
        return coords | {"season": self.seasons}

    def designs(self, table: pd.DataFrame) -> Designs:
        return Designs(
            tuple(r.site_design(r.sites.at(table)) for r in self.regressors.values()),
            self.regressors[self.rate_role].apart.at(table),
        )

    def data(self, values: np.ndarray, blocks: np.ndarray) -> PredictorData:
        censoring, sizes = self.censoring, None
        exceeds, excess = values > censoring.cut, values - censoring.cut
        mean_excess = excess[exceeds].mean()
        if censoring.own is not None:
            unit = np.abs(censoring.own) if censoring.sign else np.ones(len(censoring.own))
            relative = (excess / unit)[exceeds].mean()
            mean_excess = relative * (abs(censoring.threshold) if censoring.sign else 1)
            # Roughly, a quantile's error is the mean excess over the root of its storms.
            storms = np.array([len(np.unique(blocks[column])) for column in exceeds.T])
            design = self.regressors[self.rate_role].apart.matrix
            sizes = Sizes.of(censoring.size(censoring.own), relative**2 / (storms + 1), design)
        return PredictorData(
            Anchor(censoring.threshold, exceeds.sum() / np.isfinite(values).sum(), mean_excess),
            tuple(
                regressors.columns(self._first_days, links_of(self.tail)[role], self.has_own)
                for role, regressors in self.regressors.items()
            ),
            self._season[self._first_days] if self.season_roles else None,
            censoring.own,
            sizes,
        )
