import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.link.c.op import COp

from bayeslaplace.inference.code import Code
from bayeslaplace.inference.interpreter import INTERPRETED
from tests.remembering import REMEMBERING

X, COUNTS, SINGLE = pt.dmatrix(), pt.bvector(), pt.fvector()
GRAPHS = {
    "long sums": pt.add(*[X * k for k in range(20)]) + pt.mul(X, X, SINGLE, COUNTS),
    "fills": pt.fill(X, SINGLE) + pt.ones_like(X),
    "tails": pt.log1mexp(-pt.exp(20 * X)) + pt.softplus(400 * X) + pt.erfc(X),
    "small integers": pt.exp(COUNTS) + COUNTS / (COUNTS + 1) + pt.add(COUNTS, COUNTS, COUNTS),
    "choices": pt.switch((X > 0) & (COUNTS < 2), SINGLE, X) + pt.isnan(pt.log(X)),
    "axes": X.dimshuffle(1, "x", 0).sum(axis=(0, 1))[:, None] + X.sum()[None, None] + COUNTS.sum(),
    "several outputs": pt.concatenate(pt.split(X, [2, 3], n_splits=2)[::-1]) * SINGLE,
    "a gradient": pt.grad((pt.softplus(X) * pt.maximum(X, SINGLE)).mean(axis=0).sum(), X),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", GRAPHS)
def test_it_gives_what_pytensors_own_interpreter_gives(name):
    x = np.random.default_rng(0).normal(size=(5, 3))
    inputs = x, np.array([0, 1, 7], "i1"), np.array([0.1, -2, 3], "f4")
    ours, theirs = (
        pytensor.function([X, COUNTS, SINGLE], GRAPHS[name], mode=mode, on_unused_input="ignore")(
            *inputs
        )
        for mode in (INTERPRETED, "FAST_COMPILE")
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-12, strict=True)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_tests_stand_in_for_the_compiler_follows_every_change_of_its_inputs():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(5, 3)), np.array([0, 1, 7], "i1"), np.array([0.1, -2, 3], "f4")
    ours, afresh = (
        pytensor.function([X, COUNTS, SINGLE], list(GRAPHS.values()), mode=mode)
        for mode in (REMEMBERING, INTERPRETED)
    )
    for changed in rng.integers(3, size=12):
        rng.shuffle(inputs[changed])
        for found, expected in zip(ours(*inputs), afresh(*inputs), strict=True):
            np.testing.assert_array_equal(found, expected)
            found[...] = 0


def test_an_operation_with_an_inner_graph_calls_no_c_compiler(monkeypatch):
    monkeypatch.setattr(pytensor.config, "cxx", "any compiler")
    monkeypatch.setattr(COp, "make_c_thunk", lambda *_: pytest.fail("It compiles C."))
    with pm.Model() as model:
        pm.Normal("x", shape=2)
    code = Code(model, None, {})
    function = code.interpret([pt.diag(code.values[0])]).bound(code.space({}), None)
    np.testing.assert_array_equal(function(np.array([2.0, 3]))[0], np.diag([2, 3]))
