"""The likelihoods that ``inference=`` chooses between."""

import xarray as xr

from ...model.likelihood import Likelihood
from ...model.options import Options
from ...model.prepare import prepare
from ...model.problem import Problem, Settled
from .joint import Joint
from .margins_alone import MarginsAlone
from .pairs import Pairs
from .ranks import TwoStage

LIKELIHOODS: dict[str, type[Likelihood]] = {"two-stage": TwoStage, "pairs": Pairs, "joint": Joint}


def problem_of(records: xr.DataArray, options: Options, settled: Settled) -> Problem:
    if options.inference not in tuple(LIKELIHOODS):
        raise ValueError(
            f"inference must be one of {tuple(LIKELIHOODS)}; got {options.inference!r}."
        )
    kind = LIKELIHOODS[options.inference] if records.sizes["site"] > 1 else MarginsAlone
    return prepare(records, options, settled, kind)
