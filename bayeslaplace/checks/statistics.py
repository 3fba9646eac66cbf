"""The features of a record on which data and replicates are compared."""

import numpy as np
from scipy import special

from ..data.calendar import day_numbers
from ..maths.fields import LAPLACE
from ..model.censoring import per_station
from ..model.ranks import Ranks
from ..model.spec import Spec
from .empirical import QUANTILES, hill_coefficients, tail_correlations

_MOST_PAIRS = 600
_DISTANCE_BINS = 6
_SUM_QUANTILES = np.array([0.95, 0.965, 0.975, 0.985, 0.99, 0.995, 0.998, 0.999])
_LONGEST_RUN = 5


def run_lengths(is_event: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The lengths of the runs of consecutive calendar days with an event."""
    return np.bincount(np.cumsum(np.diff(days[is_event], prepend=-2) > 1))[1:]


def _mean(values: np.ndarray, axis: int) -> np.ndarray:
    """Without the NaN of pairs that never meet. NumPy's warns, which threads cannot silence."""
    is_known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.where(is_known, values, 0).sum(axis) / is_known.sum(axis)


class Statistics:
    """``labels`` gives each statistic's dimensions and their coordinates."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.days = day_numbers(spec.records["time"])
        sites = spec.records["site"].to_numpy()
        stations = len(spec.stations)
        self.levels = per_station("threshold", spec.options.threshold, spec.stations.index)
        self._steady, apart = spec.detrending, spec.geometry.distances
        self.places_from_top = 2 ** np.arange(int(np.log2(max(0.025 * len(self.days), 2))) + 1)
        self.labels: dict[str, dict[str, np.ndarray]] = {
            "station_count": {"site": sites},
            "station_tail": {"rank_from_top": self.places_from_top, "site": sites},
            "run_length": {"run_days": np.arange(1, _LONGEST_RUN + 1)},
        }
        if spec.terms.has_own:  # each station's count is then fitted exactly
            del self.labels["station_count"]
        if not spec.is_spatial:
            return
        first, second = np.triu_indices(stations, 1)
        order = np.argsort(apart[first, second], kind="stable")
        order = order[np.unique(np.linspace(0, len(order) - 1, _MOST_PAIRS).astype(int))]
        self.pairs = first[order], second[order]
        self.bins = np.array_split(np.arange(len(order)), min(_DISTANCE_BINS, len(order)))
        distances = self.binned(apart[self.pairs])
        self.hit_edges = np.unique(np.ceil(stations * np.array([1e-9, 0.04, 0.1, 0.25, 0.5, 0.8])))
        self.labels |= {
            "tail_correlation": {"quantile_level": np.array(QUANTILES), "distance_km": distances},
            "residual_coefficient": {"distance_km": distances},
            "spatial_sum": {"sum_quantile": _SUM_QUANTILES},
            "stations_hit": {"hit_from": self.hit_edges.astype(int)},
            "roughness": {"measure": np.array(["spread between storms"])},
        }

    def binned(self, by_pair: np.ndarray) -> np.ndarray:
        return np.stack([_mean(by_pair[..., pairs], -1) for pairs in self.bins], axis=-1)

    def __call__(self, values: np.ndarray) -> dict[str, np.ndarray]:
        spec, direction = self.spec, self.spec.options.direction
        ranks = Ranks(self._steady(values)).probabilities()
        hits = (ranks > self.levels).sum(axis=1)
        runs = np.minimum(run_lengths(hits > 0, self.days), _LONGEST_RUN)
        of_stations = {
            "station_count": (values > spec.censoring.cut).sum(axis=0),
            "station_tail": -direction * np.sort(-values, axis=0)[self.places_from_top - 1],
            "run_length": np.bincount(runs, minlength=_LONGEST_RUN + 1)[1:] / max(len(runs), 1),
        }
        if not self.spec.is_spatial:
            return of_stations
        with np.errstate(invalid="ignore"):
            sums = _mean(LAPLACE.quantile(ranks), 1) * ranks.shape[1]
            counts = np.histogram(hits, np.append(self.hit_edges, np.inf))[0]
            return of_stations | {
                "tail_correlation": self.binned(tail_correlations(ranks, QUANTILES, self.pairs)),
                "residual_coefficient": self.binned(hill_coefficients(ranks, self.pairs)),
                "spatial_sum": np.quantile(sums, _SUM_QUANTILES),
                "stations_hit": counts / np.maximum(counts.sum(), 1),
                "roughness": np.array([self._roughness(ranks[hits > 0])]),
            }

    def _roughness(self, ranks: np.ndarray) -> float:
        """How much storms differ in their contrast between near stations: the mark of Y."""
        near = np.concatenate(self.bins[:2])
        scores = special.ndtri(ranks)
        squares = (scores[:, self.pairs[0][near]] - scores[:, self.pairs[1][near]]) ** 2
        logs = np.log(_mean(squares / _mean(squares, 0), 1) + 0.01)
        return float(np.sqrt(_mean((logs - _mean(logs, 0)) ** 2, 0)))
