"""What happens when a part that another library does not promise has moved."""

import subprocess
import sys
from pathlib import Path

import numba
import numpy as np

from bayeslaplace.blocks.linking import linked

FIXTURE = Path(__file__).parents[1] / "inference" / "saved" / "format-1-default.nc"
INNER = {
    "formulaic.parser.algos": ["tokenize"],
    "formulaic.utils.code": ["sanitize_variable_names"],
    "pymc.distributions.dist_math": ["check_parameters"],
    "pymc.distributions.multivariate": ["quaddist_chol"],
    "pymc.distributions.shape_utils": ["implicit_size_from_params"],
    "pymc.pytensorf": ["normalize_rng_param"],
    "pytensor.link.numba.cache": ["compile_numba_function_src"],
    "pytensor.link.numba.dispatch.basic": [
        "numba_njit",
        "register_funcify_and_cache_key",
        "register_funcify_default_op_cache_key",
    ],
    "pytensor.tensor.random.utils": ["normalize_size_param"],
}


def test_a_saved_fit_opens_without_them():
    code = f"""
import importlib
modules = {{importlib.import_module(name): parts for name, parts in {INNER}.items()}}
for module, parts in modules.items():
    for part in parts:
        vars(module).pop(part, None)
import bayeslaplace as bl
print(bl.load({str(FIXTURE)!r}).return_levels(100, draws=3).shape)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "(3, 1, 5)"


def test_a_routine_is_called_directly_if_it_cannot_be_linked(monkeypatch):
    @numba.njit
    def double(values):
        return (2 * values,)

    by_symbol, key = linked(double, "bayeslaplace_test_double", [1], 1)
    monkeypatch.setitem(sys.modules, "numba.core.cgutils", None)
    direct, other_key = linked(double, "bayeslaplace_test_double", [1], 1)
    monkeypatch.undo()
    strided = np.arange(6.0)[::2]
    assert by_symbol(strided).tolist() == direct(strided).tolist() == [0, 4, 8]
    assert key != other_key
