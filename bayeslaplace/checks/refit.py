"""The route from a spec to its posterior, for checks that fit a part of the records again."""

import numpy as np

from ..inference.fitting import draw_posterior
from ..inference.graph import build_model
from ..inference.likelihoods import likelihood_of
from ..inference.posterior import Posterior
from ..inference.sampling import Run
from ..inference.threads import one_blas_thread
from ..model.spec import Spec
from .replicates import PredictiveRecords


def refit(spec: Spec, method: str, run: Run, rng: np.random.Generator) -> Posterior:
    with one_blas_thread():
        calibration = likelihood_of(spec).calibrate(run.cores)
        model = build_model(
            calibration, PredictiveRecords(calibration), approximate=method == "map"
        )
        return draw_posterior(calibration, model, method, run, rng)


def refit_as(method: str, spec: Spec, draws: int, rng: np.random.Generator) -> Posterior:
    """By the estimator of a fit whose ``method`` that was, in one short chain."""
    effort = likelihood_of(spec).effort()
    run = Run(draws, effort.tune, 1, 1, effort.target_accept, progressbar=False)
    return refit(spec, "map" if method == "map" else "nutpie", run, rng)
