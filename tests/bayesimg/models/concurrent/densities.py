"""The density that NUTS samples, held against the PyMC graph's."""

import numpy as np

from bayesimg.models.concurrent.hierarchical import LassoHierarchy
from bayesimg.models.concurrent.posterior import BayesianLasso
from tests.examples import solution


def assert_nuts_sees_the_graph(model, kind, priors):
    graph = model.pymc_model(kind, priors=priors)
    value = graph.compile_logp(mode="FAST_COMPILE")
    solved = solution(model)
    target = BayesianLasso(solved) if kind == "raw" else LassoHierarchy(solved, priors)
    steps = 1e-6 * np.eye(target.size)

    def slopes(function, white):
        return np.array([function(white + step) - function(white - step) for step in steps]) / 2e-6

    gaps = []
    for white in np.random.default_rng(0).normal(size=(3, target.size)):
        logs, free = target.parameters(white)
        theta, field = np.split(free, [solved.coefficients.size])
        point = {"theta": theta}
        if "field" in graph.named_vars:
            point["field"] = field
        if kind == "hierarchical":
            point |= {"sigma_log__": logs[0], "scale_log__": logs[1:].reshape(2, -1)}
        jacobian = slopes(lambda w: np.concatenate(target.parameters(w)), white)
        ours, gradient = target.log_density(white)
        gaps.append(ours - value(point) - np.linalg.slogdet(jacobian)[1])
        expected = slopes(lambda w: target.log_density(w)[0], white)
        np.testing.assert_allclose(gradient, expected, rtol=1e-4, atol=1e-4)
    assert np.ptp(gaps) < 1e-4
