"""Estimates on a ladder of thresholds, for choosing one.

Standard errors are sandwich estimates over blocks of days, since neighbouring stations and days
share their storms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ..maths.namespace import NUMPY
from ..maths.newton import slopes
from ..maths.tails import censoring_point
from ..model.margins import FEWEST_EXCEEDANCES
from ..model.spec import Spec
from ..model.tails import FACTOR, Anchor, BoundTail, links_of


class Rung(NamedTuple):
    threshold: float
    estimate: float
    error: float


def _ladder(spec: Spec, columns: np.ndarray) -> Iterator[tuple[float, np.ndarray]]:
    """Thresholds from the 0.85 quantile up, each with the stations' rounding edges above it.

    Stations with thresholds of their own each take their own quantile, and the median is given.
    """
    values = spec.values[:, columns]
    censoring = spec.censoring
    steps = censoring.resolution[columns]
    offset = censoring.cut[columns] - steps / 2  # a point of each station's lattice
    levels = 1 - np.geomspace(0.15, 0.001, 16)
    axis = 0 if spec.terms.has_own else None
    for threshold in np.unique(np.nanquantile(values, levels, axis, method="lower"), axis=0):
        cut = offset + censoring_point(threshold - offset, steps)
        exceeds = values > cut
        if exceeds.any(axis=1).sum() >= FEWEST_EXCEEDANCES and np.ptp(values[exceeds]) > 0:
            yield spec.options.direction * float(np.median(threshold)), cut


def _units(spec: Spec, columns: np.ndarray) -> np.ndarray:
    """Each station's size over the median one's, where they differ by factors."""
    censoring = spec.censoring
    if censoring.own is None or not censoring.sign:
        return np.ones(len(columns))
    return censoring.own[columns] / np.median(censoring.own[columns])


def mean_excesses(spec: Spec, columns: np.ndarray) -> list[Rung]:
    values = spec.values[:, columns]
    rungs = []
    for threshold, cut in _ladder(spec, columns):
        exceeds = values > cut
        excess = ((values - cut) / _units(spec, columns))[exceeds]
        residuals = np.bincount(spec.blocks[exceeds.nonzero()[0]], excess - excess.mean())
        rungs.append(Rung(threshold, excess.mean(), float(np.linalg.norm(residuals)) / len(excess)))
    return rungs


def shapes(spec: Spec, columns: np.ndarray) -> list[Rung]:
    """The tail's shape by maximum likelihood, with the scale's site covariates."""
    if "shape" not in spec.predictors.links:
        name = type(spec.options.margins).__name__
        raise ValueError(f"{name} has no shape to follow. Use model.plot.mean_excess.")
    return [
        Rung(threshold, *shape_and_error)
        for threshold, cut in _ladder(spec, columns)
        if (cut.min() > 0 or spec.terms.has_rate)
        and (shape_and_error := _shape(spec, columns, cut))
    ]


def _shape(spec: Spec, columns: np.ndarray, cut: np.ndarray) -> tuple[float, float] | None:
    values = spec.values[:, columns]
    units = _units(spec, columns)
    has_rate = spec.terms.has_rate
    excess = ((values - cut) / units)[values > cut]
    anchor = Anchor((cut / units).mean(), len(excess) / np.isfinite(values).sum(), excess.mean())
    # Where the rate is a parameter of its own, the days under the threshold say nothing more.
    day, site = (values > cut if has_rate else ~np.isnan(values)).nonzero()
    cells, which, counts = np.unique(
        site + 1j * np.maximum(values, cut)[day, site], return_inverse=True, return_counts=True
    )
    site = cells.real.astype(int)
    value = cells.imag
    steps = spec.censoring.resolution[columns][site]
    edge = cut[site]
    design = spec.terms.regressors["scale"].sites.matrix[columns][site]
    design = linalg.orth(design) * np.sqrt(len(cells))
    family = spec.options.margins
    links = links_of(family, anchor)
    typical = {role: link.forward(link.declared.typical) for role, link in links.items()}
    free = ["shape", *(role for role in links if role not in ("shape", "scale", "rate"))]

    def terms(x: np.ndarray) -> np.ndarray:
        """In coordinates that are free of the data's units, and 0 at a rough estimate."""
        linked = typical | {role: typical[role] + c for role, c in zip(free, x, strict=False)}
        gain = links["scale"].gain(links["shape"].inverse(linked["shape"]))
        shift = (design @ x[len(free) :] + links["scale"].offset(NUMPY)) / gain
        linked["scale"] = linked["scale"] + shift
        tail = BoundTail(family, links, linked, edge if has_rate else anchor.threshold)
        tail = tail.shifted({"scale" if has_rate else FACTOR: np.log(units[site])})
        return tail.log_likelihood(value, edge, steps)

    def loss(x: np.ndarray) -> float:
        return -counts @ terms(x) / len(excess)

    with np.errstate(all="ignore"):
        best = optimize.minimize(loss, np.zeros(design.shape[1] + len(free)), jac="3-point").x
        probes = 1e-4 * np.eye(len(best))
        curvature = slopes(lambda x: slopes(loss, x, probes), best, probes) * len(excess)
        scores = slopes(terms, best, probes).T
    shape, beside = links["shape"].inverse(typical["shape"] + best[0] + np.array([0, 1e-6]))
    is_peak = np.isfinite(curvature).all() and np.linalg.eigvalsh(curvature).min() > 1e-3
    if not (is_peak and links["shape"].is_regular(shape)):
        return None
    influence = np.linalg.solve(curvature, scores)[0]
    error = float(np.linalg.norm(np.bincount(spec.blocks[day], influence[which])))
    return shape, error * abs(beside - shape) / 1e-6
