import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayeslaplace as bl
from bayeslaplace.inference.code import Code
from bayeslaplace.inference.fitting import sampler_of
from bayeslaplace.inference.threads import in_threads
from studies.simulator import network
from tests.helpers import ISOTROPIC, central_difference

FIXED = np.random.default_rng(0).normal(size=(3, 4))
GRAPHS = {
    "arithmetic": lambda x: pt.add(x, 2 * x, FIXED) * x * FIXED / (1 + x**2) - abs(x) ** 1.5 - (-x),
    "functions": lambda x: pt.stack(
        [f(x) for f in (pt.exp, pt.log, pt.log1p, pt.expm1, pt.sqrt, pt.sign, pt.sin, pt.cos)]
    ),
    "tails": lambda x: pt.stack([f(500 * x) for f in (pt.sigmoid, pt.softplus, pt.tanh)]),
    "angles": lambda x: pt.arctan2(x, x[::-1]),
    "choices": lambda x: pt.switch((x > 0) & ~(x >= FIXED) | pt.isnan(pt.log(x + 1)), x, FIXED),
    "ties": lambda x: 1.0 * pt.stack([f(x, x[0]) for f in (pt.lt, pt.le, pt.eq, pt.neq)]),
    "extremes": lambda x: pt.maximum(pt.log(x), x.min(axis=0)) + pt.minimum(x.max(), pt.log(x + 1)),
    "reductions": lambda x: x.sum(axis=0) + x.prod(axis=1)[:, None] + x[:0].sum() + (x > -1).all(),
    "moves": lambda x: pt.concatenate([x.T[::-2], x.reshape((4, 3))[[0, 0, 3]]]).diagonal(1),
    "products": lambda x: x @ FIXED.T @ x @ x[0],
    "increments": lambda x: x[[0, 0, 2]].inc(x**2)[1, 1:].set(x[0, 0]),
    "calls": lambda x: pt.erfc(pt.gammaln(x**2) + x).cumsum(axis=1) * (x > 0).sum(),
    "a matrix's factor": lambda x: pt.linalg.cholesky(x @ x.T + np.eye(3)),
    "an index that varies": lambda x: x.ravel()[x.argmax() // 2] * x,
    "a shape that varies": lambda x: (x[x > 0] ** 2).sum() + x,
    "a gradient": lambda x: pt.grad(pt.logsumexp(x[[0, 0, 1], 1:] * pt.erf(x[:, :3])), x),
    "a constant": lambda x: pt.as_tensor(FIXED).sum() + x.shape[0],
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", GRAPHS)
def test_it_gives_what_pytensor_gives_far_from_where_it_was_traced(name):
    with pm.Model() as model:
        pm.Normal("x", shape=FIXED.shape)
    code = Code(model, None, {})
    graph = GRAPHS[name](code.values[0])
    ours = code.small([graph]).bound(code.space({}), None)
    theirs = pytensor.function(code.values, graph, mode="FAST_COMPILE", on_unused_input="ignore")
    points = np.random.default_rng(1).normal(size=(8, *FIXED.shape))
    for point, (found,) in zip(points, in_threads(ours, points.reshape(8, -1), 2), strict=True):
        np.testing.assert_allclose(found, theirs(point), rtol=1e-11, atol=1e-14)


@pytest.mark.filterwarnings("ignore::bayeslaplace.BayesLaplaceWarning")
def test_the_recommended_posterior_is_one_list_with_the_graphs_values_and_a_true_gradient():
    problem = bl.Model.recommended(network(3, ISOTROPIC, sites=6), "inland_km")._problem
    sampler = sampler_of(problem.likelihood.calibrate(problem, 1))
    program = sampler.functions.posterior.bound(sampler.space, sampler.inputs)
    assert not program.calls
    for point in sampler.peak().point + np.random.default_rng(0).normal(0, 0.2, (3, sampler.size)):
        (height, gradient), expected = program(point), program.slowly(point)
        np.testing.assert_allclose([height, *gradient], [expected[0], *expected[1]], rtol=1e-9)
        slopes = central_difference(lambda p: program(p)[0], point)
        np.testing.assert_allclose(gradient, slopes, rtol=1e-4, atol=1e-4)
