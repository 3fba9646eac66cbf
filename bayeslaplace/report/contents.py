"""What a report says of a fit, section by section."""

import numpy as np
from scipy.spatial import KDTree

from ..checks.backtest import GROUP, backtest_table, run_backtest
from ..checks.predictive import verdicts
from ..data.grid import settled_spacing_km
from ..data.repair import discounted_in
from ..inference.description import describe
from ..inference.posterior import Posterior
from ..messages import silenced
from ..model.points import Sites
from ..plots import checks
from ..plots.accessors import FitPlots, ModelPlots
from ..predict import storms
from ..predict.areal import ArealRequest
from ..predict.condition import with_condition
from ..predict.levels import SiteRequest
from ..predict.sites import Where, as_table, resolve
from . import sheet, summary, tables
from .figures import Drawing, draw

_DATA_FACTS = ("data", "source", "year")
_CURVES = 4
_SMALL_GRID, _LARGE_GRID = 500, 5000  # beyond each, whole fields get half the draws
_CHECK_CAPTIONS = {
    "station_count": "How often a station passes the threshold.",
    "station_tail": "A station's highest value, its second, its fourth, its eighth, and so on.",
    "run_length": "How many days in a row hold an extreme.",
    "tail_correlation": "The chance that one station passes its quantile u when another does.",
    "residual_coefficient": "How fast dependence fades as levels rise.",
    "spatial_sum": "The strength of region-wide events, above their 0.95 quantile.",
    "stations_hit": "How many stations an event reaches.",
    "roughness": "How much events differ in the contrast between near stations.",
    "trend": "How much the extremes change per decade, beside what chance alone would give.",
}


def _effort(sites: Sites) -> int:
    return 2 if len(sites) <= _SMALL_GRID else 1


class Contents:
    """Each method gives the values that the template needs for one section."""

    def __init__(
        self,
        posterior: Posterior,
        at: Where,
        over: Where,
        outline: object,
        periods: np.ndarray,
        seed: int | None,
        progressbar: bool,
        per: str,
    ) -> None:
        self.posterior, self.spec = posterior, posterior.spec
        self.at, self.over, self.outline, self.periods = at, over, outline, periods
        self.seed, self.progressbar, self.per = seed, progressbar, per
        self.plot, self.facts = FitPlots(posterior), describe(self.spec)
        self.draws = min(len(posterior), 500)
        # Made first, so that bad sites are refused before the slow sections.
        self.mapped = SiteRequest(posterior, at, None, self.draws, seed, per=per)
        self.region = resolve(as_table(over, self.spec), self.spec)

    def data(self) -> dict:
        spec = self.spec
        figures = []
        if spec.is_spatial:
            caption = "The level that each station passes on one day in a hundred."
            figures.append(draw(caption, ModelPlots(spec).stations, outline=self.outline))
        return {
            "facts": {name: fact for name, fact in self.facts.items() if name in _DATA_FACTS},
            "years": len(spec.records) / spec.records_per_year,
            "table": tables.stations(spec),
            "discounted": discounted_in(self.posterior.idata)["message"].tolist(),
            "figures": figures,
        }

    def model(self) -> dict:
        figures = []
        draws = self.posterior.idata["posterior"]
        if self.spec.is_spatial:
            figures.append(draw("How alike two places are on one day.", self.plot.correlation))
            if self.spec.options.correlation.anisotropic:
                caption = "Events stretch along the long axis of the ellipse."
                figures.append(draw(caption, self.plot.anisotropy))
        estimates, convergence = tables.parameters(self.posterior)
        return {
            "facts": {name: fact for name, fact in self.facts.items() if name not in _DATA_FACTS},
            "tail": summary.tail_name(self.spec),
            "table": estimates,
            "convergence": convergence,
            "sampler": draws.attrs["method"],
            "sizes": draws.sizes,
            "figures": figures,
        }

    def levels(self) -> dict:
        request = SiteRequest(self.posterior, None, None, None, self.seed, per=self.per)
        levels = request.return_levels(self.periods)
        table = tables.site_levels(self.spec, levels)
        longest = max(self.periods[-1], 100)
        figures = []
        # A station that hardly ever reaches the threshold has no curve.
        probe = SiteRequest(self.posterior, None, None, self.draws, self.seed, quiet=True)
        heights = probe.return_levels(longest / 4).isel(period=0).median("sample")
        heights = heights.isel(site=~heights["from_bulk"].to_numpy())
        ranked = heights.sortby(-self.spec.options.direction * heights)["site"].values
        ranks = np.linspace(0, len(ranked) - 1, min(_CURVES, len(ranked))).round().astype(int)
        options = {"longest": longest, "seed": self.seed, "per": self.per}
        for rank in np.unique(ranks):
            caption = f"Number {rank + 1} of {len(table)} stations, from the most extreme down."
            caption = caption if self.spec.is_spatial else "The levels, and the records."
            figures.append(draw(caption, self.plot.return_levels, str(ranked[rank]), **options))
        return {"table": table, "figures": figures, **sheet.design_levels(self.spec, levels)}

    def maps(self) -> dict | None:
        if not self.spec.is_spatial:
            return None
        levels = self.mapped.return_levels(self.periods)
        figures = []
        for index in range(len(self.periods)):
            level = levels.isel(period=index)
            figures.append(self._map("The best estimate of the level.", level))
            figures.append(self._map("How unsure that level is.", level, uncertainty=True))
        if self.at is not None:
            figures += self._strongest_day()
        return {"figures": figures, "is_grid": self.at is not None, **self._areal()}

    def _areal(self) -> dict:
        count, spec, effort = len(self.region), self.spec, _effort(self.region)
        draws = 100 * effort if count <= _LARGE_GRID else 50
        settings = draws, 1000 * effort, self.seed, self.progressbar
        request = ArealRequest(self.posterior, self.over, None, *settings, per=self.per)
        name = f"{count:,} {'stations' if self.over is None else 'points'}"
        spacing_km = np.median(KDTree(self.region.places).query(self.region.places, 2)[0][:, 1])
        finest_km = settled_spacing_km(smallest_scale_km=spec.options.smallest_scale_km)
        return {
            "table": tables.areal_levels(request.return_levels(self.periods), name),
            "is_settled": self.over is not None and spacing_km < 1.05 * finest_km,
        }

    def _strongest_day(self) -> list[Drawing]:
        records = self.spec.records
        # With gaps filled, or a day on which one exposed station reports would win.
        means = records.fillna(records.mean("time")).mean("site").to_numpy()
        day = records[int(np.argmax(self.spec.options.direction * means))]
        with silenced():  # its warnings ask for the units of values that a user has typed
            draws = 100 * _effort(self.mapped.sites)
            fields = storms.simulate(self.posterior, self.at, day, None, draws, self.seed, False)
        fields = with_condition(fields, day)
        date = str(day["time"].values)[:10]
        median = f"The strongest day, {date}: the best estimate between its records (dots)."
        return [
            self._map(median, fields, given=day),
            self._map(
                "One way that day may have been, as patchy as a real one.", fields[0], given=day
            ),
        ]

    def _map(self, caption: str, values: object, **options: object) -> Drawing:
        return draw(caption, self.plot.map, values, outline=self.outline, **options)

    def backtest(self) -> dict:
        """Short records, or a loaded fit with priors of its own, cannot be backtested."""
        try:
            if GROUP not in self.posterior.idata.children:
                run_backtest(self.posterior, 2, self.seed, None, self.progressbar)
        except ValueError as error:
            return {"obstacle": str(error), "failed": [], "is_unsafe": False}
        table = backtest_table(self.posterior)
        caption = "Exceedances in held-out years. A dot inside its bar means that the level held."
        return {
            "obstacle": "",
            "table": tables.backtest(table, self.spec.is_spatial),
            **summary.held_out(table, self.spec.is_spatial),
            "figures": [draw(caption, self.plot.backtest)],
        }

    def checks(self) -> dict:
        evidence = checks.evidence_of(self.posterior, self.seed, self.progressbar)
        table = verdicts(evidence)
        titles = {name: wording[0] for name, wording in checks.WORDING.items()}
        meanings = summary.MEANINGS | ({} if self.spec.is_spatial else summary.MEANINGS_ALONE)
        return {
            "table": tables.checks(table, titles),
            "failed": [
                (titles[name], meanings.get(name, advice), advice)
                for name, advice in table["advice"][~table["passed"]].items()
            ],
            "replicates": evidence.sizes["replicate"],
            "figures": [draw(_CHECK_CAPTIONS[name], self.plot.check, name) for name in table.index],
        }
