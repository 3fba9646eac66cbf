"""The paper's method as a competent user would write it: maximum likelihood and a bootstrap.

It imports nothing from bayeslaplace. To be fair to it, rounding is handled by intervals, the calm
probability uses fixed Sobol points, and each refit starts at the estimate with its curvature.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
from scipy import optimize, special, stats

LEVEL = np.log(20)


class Paper:
    def __init__(self, folder: Path) -> None:
        gusts = pd.read_csv(folder / "gusts.csv", index_col="date", parse_dates=True)
        stations = pd.read_csv(
            folder / "stations.csv", dtype={"station": str}, index_col="station"
        ).loc[gusts.columns]
        plane = pyproj.Proj(
            proj="aeqd", lon_0=stations["lon"].mean(), lat_0=stations["lat"].mean(), units="km"
        )
        places = np.column_stack(plane(stations["lon"], stations["lat"]))
        self.values, self.inland = gusts.to_numpy(float), stations["dist_sea_km"].to_numpy() / 100
        self.above, self.pairs = np.quantile(self.values, 0.975), np.triu_indices(len(places), 1)
        self.lags = places[self.pairs[0]] - places[self.pairs[1]]
        points = special.ndtri(stats.qmc.Sobol(len(places) + 1, rng=0).random(4096))
        self.normals, self.limits = (
            points[:, 1:],
            LEVEL / stats.rayleigh.ppf(special.ndtr(points[:, :1])),
        )

    def margins(self, values: np.ndarray):
        day, site = (values > self.above).nonzero()
        high, calm = values[day, site], (values <= self.above).sum(axis=0)

        def cost(p: np.ndarray) -> float:
            scale = np.exp(p[1] + p[2] * self.inland)
            tail = lambda z, s: np.exp(-((z / s) ** p[0]))  # noqa: E731
            between = tail(high - 0.5, scale[site]) - tail(high + 0.5, scale[site])
            return -np.log(between).sum() - calm @ np.log1p(-tail(self.above + 0.5, scale))

        return cost

    def dependence(self, values: np.ndarray):
        x = stats.laplace.ppf(stats.rankdata(values, axis=0) / (len(values) + 1))
        events, sites = x[x.max(axis=1) > LEVEL], x.shape[1]

        def cost(p: np.ndarray) -> float:
            range_km, nu, ratio = np.exp(p[:3])
            turn = np.array([[np.cos(p[3]), -np.sin(p[3])], [np.sin(p[3]), np.cos(p[3])]])
            h = np.linalg.norm(self.lags @ turn.T * [ratio, 1], axis=1) / range_km
            scale = np.zeros((sites, sites))
            scale[self.pairs] = 2 ** (1 - nu) / special.gamma(nu) * h**nu * special.kv(nu, h)
            scale += scale.T + np.eye(sites)
            root, order = np.linalg.cholesky(scale), 1 - sites / 2
            r = np.linalg.norm(events @ np.linalg.inv(root).T, axis=1)
            density = (
                order * np.log(r)
                + np.log(special.kve(order, r))
                - r
                - np.log(root.diagonal()).sum()
            )
            common = root.sum(axis=0) / np.sqrt(scale.sum())
            loading = root @ common
            rest = self.normals @ (root - np.outer(loading, common)).T
            calm = special.ndtr(((self.limits - rest) / loading).min(axis=1)).mean()
            return -density.sum() - (len(x) - len(events)) * np.log(calm)

        return cost

    def bootstrap(self, refits: int = 100) -> np.ndarray:
        """The sd of each parameter."""
        rng, stages = np.random.default_rng(0), []
        for stage, start in ((self.margins, [2, 2.5, -0.1]), (self.dependence, [9, -1.4, 0.3, 1])):
            rough = optimize.minimize(stage(self.values), start, method="Nelder-Mead").x
            stages.append((stage, rough, _whitening(stage(self.values), rough)))
        blocks, estimates = np.array_split(np.arange(len(self.values)), len(self.values) // 30), []
        for _ in range(refits):
            values = self.values[
                np.concatenate([blocks[k] for k in rng.integers(len(blocks), size=len(blocks))])
            ]
            estimates.append(
                np.concatenate([_refit(stage(values), *rest) for stage, *rest in stages])
            )
        return np.std(estimates, axis=0)


def _whitening(cost, point: np.ndarray) -> np.ndarray:
    steps = 3e-3 * np.eye(len(point))
    hessian = [
        [
            cost(point + a + b) - cost(point + a - b) - cost(point - a + b) + cost(point - a - b)
            for a in steps
        ]
        for b in steps
    ]
    values, vectors = np.linalg.eigh(np.array(hessian) / (4 * 3e-3**2))
    return vectors / np.sqrt(np.abs(values))


def _refit(cost, start: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    options = {"gtol": 0.05, "eps": 1e-3}
    return (
        start
        + whitening
        @ optimize.minimize(lambda z: cost(start + whitening @ z), 0 * start, options=options).x
    )
