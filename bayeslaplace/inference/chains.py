"""NUTS on a log density of one flat vector, by nutpie or by PyMC."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from ..maths.newton import Peak, matrix_power
from ..messages.waiting import giving_way, step
from .code import Space, without_fastmath

_ARVIZ_NAMES = {
    "depth": "tree_depth",
    "logp": "lp",
    "maxdepth_reached": "reached_max_treedepth",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Run:
    draws: int
    tune: int
    chains: int
    cores: int | None
    target_accept: float
    progressbar: bool


@dataclass(frozen=True)
class Positions:
    """(chain, draw, position), cut off before the joint model's latent field."""

    values: np.ndarray
    sample_stats: xr.Dataset | None


@dataclass(frozen=True)
class Whitening:
    """The sampler sees the first parameters standardised by a normal approximation.

    With fewer rows than columns in ``root``, it moves them along those rows alone.
    """

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def about(cls, peak: Peak) -> "Whitening":
        return cls(peak.point, matrix_power(peak.curvature, -0.5))

    def position(self, white: np.ndarray) -> np.ndarray:
        if white.shape[-1] == (size := len(self.root)):  # slices cost as much as a small gradient
            return self.centre + white @ self.root
        return np.concatenate([self.position(white[..., :size]), white[..., size:]], axis=-1)

    def pulled_back(self, gradient: np.ndarray) -> np.ndarray:
        if len(gradient) == (size := len(self.centre)):
            return self.root @ gradient
        return np.concatenate([self.root @ gradient[:size], gradient[size:]])


UNWHITENED = Whitening(np.empty(0), np.empty((0, 0)))


def by_nutpie(
    density: Callable,
    space: Space,
    whitening: Whitening,
    start: Callable[[np.random.Generator], np.ndarray],
    run: Run,
    rng: np.random.Generator,
    adaptation: str = "diag",
) -> Positions:
    """``density`` gives a position's log density and gradient, and ``start`` a whitened point."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc
    from pymc.progress_bar import NutpieProgressBarManager

    kept = space.kept

    def log_density(white: np.ndarray) -> tuple[float, np.ndarray]:
        found = density(whitening.position(white))
        return float(found[0]), whitening.pulled_back(found[1])

    def keep(*_: int) -> Callable:
        return lambda white: {"position": whitening.position(white[:kept])}

    # Numba compiles on the first call, which is best done in one thread.
    with step("Compiling"):
        log_density(start(np.random.default_rng(0)))
    model = from_pyfunc(
        len(space.start),
        lambda: log_density,
        keep,
        [np.dtype(float)],
        [whitening.position(np.zeros(kept)).shape],
        ["position"],
        make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
    )
    with (
        giving_way(run.progressbar) as shown,
        NutpieProgressBarManager(run.chains, run.draws, shown) as bars,
    ):
        sampler = nutpie.sample(
            model,
            draws=run.draws,
            tune=run.tune,
            chains=run.chains,
            cores=run.cores,
            seed=int(rng.integers(2**63)),
            target_accept=run.target_accept,
            adaptation=adaptation,
            save_warmup=False,
            progress_bar=False,
            progress_callback=bars.update,
            blocking=False,
        )
        try:
            trace = sampler.wait()
        except BaseException:  # nutpie would turn an interrupt into ragged chains
            sampler.cancel()
            raise
    return Positions(trace.posterior["position"].to_numpy(), _per_draw(trace.sample_stats))


def by_pymc(
    model: pm.Model, space: Space, start: np.ndarray, run: Run, rng: np.random.Generator
) -> Positions:
    names = {name: model.rvs_to_values[model[name]].name for name in space.spans}
    initial = {names[n]: start[span].reshape(space.shapes[n]) for n, span in space.spans.items()}
    try:
        with without_fastmath(), giving_way(run.progressbar) as shown:
            trace = pm.sample(
                run.draws,
                tune=run.tune,
                chains=run.chains,
                cores=run.cores,
                model=model,
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=initial,
                target_accept=run.target_accept,
                random_seed=rng,
                progressbar=shown,
                compute_convergence_checks=False,
                idata_kwargs={"include_transformed": True},
            )
    except ValueError as error:
        if "Not enough samples" not in str(error):
            raise
        raise KeyboardInterrupt from None
    # PyMC swallows an interrupt, and gives the draws so far.
    if (trace["posterior"].sizes["chain"], trace["posterior"].sizes["draw"]) != (
        run.chains,
        run.draws,
    ):
        raise KeyboardInterrupt
    kept = [names[name] for name, span in space.spans.items() if span.start < space.kept]
    groups = [trace[g] for g in ("posterior", "unconstrained_posterior") if g in trace.children]
    found = {name: group[name].to_numpy() for group in groups for name in kept if name in group}
    values = np.concatenate([found[n].reshape(run.chains, run.draws, -1) for n in kept], axis=-1)
    return Positions(values, _per_draw(trace.sample_stats))


def _per_draw(stats: xr.DataTree) -> xr.Dataset:
    """The sampler's numeric statistics, which a file can hold, also under ArviZ's names."""
    variables = stats.to_dataset().drop_attrs().data_vars
    found = {n: v for n, v in variables.items() if v.ndim == 2 and v.dtype.kind in "biuf"}
    return xr.Dataset(
        {new: found[old] for old, new in _ARVIZ_NAMES.items() if old in found} | found
    )
