"""NUTS on a PyMC model, by nutpie or by PyMC."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from ..blocks.lock import compiling
from ..messages.waiting import giving_way, step
from .likelihoods.latent_storms import FIELD_LATENT
from .reuse import Compiled, Computation

_compiled = Compiled[Any]()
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
    may_lengthen: bool = False  # if the chains do not converge


@dataclass(frozen=True)
class Trace:
    """The free variables by name, with the chains one after another on their first axis."""

    values: dict[str, NDArray]
    sample_stats: xr.Dataset | None = None


type Sample = Callable[[Run, np.random.Generator], Trace]


def holds_latent_field(model: pm.Model) -> bool:
    return any(variable.name.endswith(FIELD_LATENT) for variable in model.free_RVs)


def _kept(model: pm.Model) -> list[str]:
    """All free variables but the latent field, whose draws would take hundreds of megabytes."""
    return [rv.name for rv in model.free_RVs if not rv.name.endswith(FIELD_LATENT)]


def nutpie_sampler(model: pm.Model) -> Sample:
    """Compile the model, for one run or several."""
    import nutpie  # it loads ArviZ and matplotlib, which a saved fit does not need

    with step("Compiling"), compiling():
        computation = Computation(model)
        compiled = _compiled.get(
            computation, lambda: nutpie.compile_pymc_model(model, var_names=_kept(model))
        )
    for name, value in computation.data.items() if computation.is_swappable else []:
        with suppress(KeyError):  # the compiled graph may not need it
            compiled = compiled.with_data(**{name: value})
    # A dense mass matrix follows the parameters' correlations, but a latent field is too large.
    adaptation = "diag" if holds_latent_field(model) else "low_rank"

    def sample(run: Run, rng: np.random.Generator) -> Trace:
        with giving_way(run.progressbar) as shown:
            sampler = nutpie.sample(
                compiled,
                draws=run.draws,
                tune=run.tune,
                chains=run.chains,
                cores=run.cores,
                seed=int(rng.integers(2**63)),
                target_accept=run.target_accept,
                adaptation=adaptation,
                save_warmup=False,
                progress_bar=shown,
                blocking=False,
            )
            try:
                return _as_trace(sampler.wait(), model)
            except BaseException:  # nutpie would turn an interrupt into ragged chains
                sampler.cancel()
                raise

    return sample


def pymc_sampler(model: pm.Model) -> Sample:
    def sample(run: Run, rng: np.random.Generator) -> Trace:
        try:
            with compiling(), giving_way(run.progressbar) as shown:
                tree = pm.sample(
                    run.draws,
                    tune=run.tune,
                    chains=run.chains,
                    cores=run.cores,
                    model=model,
                    nuts_sampler="pymc",
                    var_names=_kept(model),
                    target_accept=run.target_accept,
                    random_seed=rng,
                    progressbar=shown,
                    compute_convergence_checks=False,
                )
        except ValueError as error:
            if "Not enough samples" not in str(error):
                raise
            raise KeyboardInterrupt from None
        # PyMC swallows an interrupt, and gives the draws so far.
        sizes = tree["posterior"].sizes
        if (sizes["chain"], sizes["draw"]) != (run.chains, run.draws):
            raise KeyboardInterrupt
        return _as_trace(tree, model)

    return sample


def _as_trace(tree: xr.DataTree, model: pm.Model) -> Trace:
    """With the sampler's numeric statistics, which a file can hold, also under ArviZ's names."""
    draws = {name: tree["posterior"][name].to_numpy() for name in _kept(model)}
    values = {name: chains.reshape(-1, *chains.shape[2:]) for name, chains in draws.items()}
    variables = tree["sample_stats"].to_dataset().drop_attrs().data_vars
    stats = {n: v for n, v in variables.items() if v.ndim == 2 and v.dtype.kind in "biuf"}
    renamed = {new: stats[old] for old, new in _ARVIZ_NAMES.items() if old in stats}
    return Trace(values, xr.Dataset(renamed | stats))
