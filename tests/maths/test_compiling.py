import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.linalg import cython_lapack

from bayeslaplace.maths import compiling, linalg
from bayeslaplace.maths.routine import from_scipy

CALLEE = "from .compiling import kernel\n@kernel()\ndef inner(): return {}\n"
CALLER = "from .callee import inner, kernel\n@kernel()\ndef outer(): return inner()\n"


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "kernels").mkdir()
    shutil.copy(compiling.__file__, folder)
    for name, text in {"__init__": "", "callee": CALLEE.format(1), "caller": CALLER}.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def result_and_cache_hits(package, **environment):
    code = "from kernels.caller import outer; print(outer(), len(outer.stats.cache_hits))"
    settings = os.environ | {"NUMBA_CACHE_DIR": ""} | environment
    command = [sys.executable, "-B", "-c", code]
    return subprocess.check_output(command, cwd=package.parent, env=settings, text=True).split()


def test_a_change_in_a_called_file_is_noticed(package):
    assert result_and_cache_hits(package) == ["1", "0"]
    assert result_and_cache_hits(package) == ["1", "1"]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert result_and_cache_hits(package) == ["2", "0"]


def test_kernels_run_where_no_folder_is_writable(package):
    (blocked := package / "__pycache__").write_text("a file stops even root from making a folder")
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(blocked))
    assert result_and_cache_hits(package, **homes) == ["1", "0"]
    assert not list(package.parent.rglob("*.nbi"))


def test_no_kernel_has_a_cache_of_its_own():
    files = Path(compiling.__file__).parent.glob("*.py")
    assert [file.name for file in files if "cache=True" in file.read_text()] == ["compiling.py"]


def test_a_c_function_of_another_shape_is_never_called(monkeypatch):
    exported = cython_lapack.__pyx_capi__
    monkeypatch.setitem(exported, "dpotrf", exported["spotrf"])  # single precision
    potrf = from_scipy("linalg.cython_lapack", "dpotrf", numba.void(*[numba.types.voidptr] * 5))
    with pytest.raises(ImportError, match="cannot call safely"):
        numba.njit(lambda x: potrf(x.ctypes, x.ctypes, x.ctypes, x.ctypes, x.ctypes))(np.ones(1))


def test_lapack_factors_and_reports_failure():
    matrix = np.array([[4.0, 2], [2, 3]])
    factor, inverse = linalg.factor_and_inverse(matrix)
    np.testing.assert_allclose(factor, np.linalg.cholesky(matrix))
    np.testing.assert_allclose(inverse @ factor, np.eye(2), atol=1e-15)
    assert np.isnan(linalg.factor_and_inverse(-matrix)).all()
