"""The concurrent regression's speed against scikit-learn, its growth, and NUTS."""

import warnings
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

import bayesimg as bi
from bayesimg.models.concurrent.view import ConcurrentView
from bayesimg.results.base import core_of
from benchmarks import olinda
from benchmarks.common import choose, in_new_process, peak_memory, timed
from freq.lasso.problem import PATH_GAP


def _model(size: int, **settings: Any) -> bi.ConcurrentRegression:
    warnings.simplefilter("ignore", bi.BayesimgWarning)
    response, covariate, _ = bi.simulate_concurrent(size=size)
    return bi.ConcurrentRegression(response, {"x": covariate}, **settings)


def _haar(size: int) -> sparse.csc_array:
    """The wavelets of level 2 and up, as columns."""
    columns = []
    for width in 2 ** np.arange(2, int(np.log2(size)) + 1):
        flat, step = (
            sparse.kron(sparse.eye_array(size // width), shape[:, None] / np.sqrt(width))
            for shape in (np.ones(width), np.repeat([1, -1], width // 2))
        )
        columns += [sparse.kron(*pair) for pair in ((flat, step), (step, flat), (step, step))]
    return sparse.hstack([*columns, sparse.kron(flat, flat)], "csc")


def path(repeats: int) -> None:
    """30 penalties down to half the chosen one. Both stop at a gap of 1e-5 of the objective."""
    from sklearn.linear_model import lasso_path

    model, basis = _model(256), _haar(256)
    fit = model.fit()
    solution = core_of(fit).solution
    problem = solution.problem
    values = solution.values.ravel()
    penalties = np.geomspace(problem.largest_penalty, fit.penalty / 2, 30)
    ours, solutions = timed(lambda: list(map(problem.path(), penalties)), repeats)
    objectives = [
        s.squares + h * np.abs(s.coefficients).sum()
        for h, s in zip(penalties, solutions, strict=True)
    ]
    columns = [sparse.diags_array(term.ravel()) @ basis for term in solution.design]
    design = sparse.csc_matrix(sparse.hstack(columns))
    design.indices, design.indptr = (a.astype(np.int32) for a in (design.indices, design.indptr))

    def theirs() -> list[float]:
        # Its tolerance is on half our gap, relative to y'y, so it is set for each penalty.
        start, found = None, []
        for penalty, objective in zip(penalties, objectives, strict=True):
            settings = {"tol": PATH_GAP * objective / (2 * values @ values), "max_iter": 100_000}
            alphas = [penalty / (2 * len(values))]
            start = lasso_path(design, values, alphas=alphas, coef_init=start, **settings)[1][:, 0]
            found.append(((values - design @ start) ** 2).sum() + penalty * np.abs(start).sum())
        return found

    seconds, found = timed(theirs)
    apart = np.abs(np.divide(found, objectives) - 1).max()
    print(f"path {ours:.2f} s, lasso_path {seconds:.1f} s, ratio {seconds / ours:.0f}")
    print(f"the objectives differ by at most {apart:.0e}")
    for wavelet in ("haar", "coif1"):
        model = _model(256, wavelet=wavelet)
        # model.fit() would include the standard deviations, which it checks.
        fitting, fit = timed(lambda model=model: ConcurrentView(model._solution))
        print(f"{wavelet}: fit {fitting:.2f} s, sd {timed(lambda fit=fit: fit.se)[0]:.3f} s")


def _smooth_model(size: int) -> bi.ConcurrentRegression:
    rng = np.random.default_rng(0)
    x = olinda.field(rng, 2, size)
    response = olinda.slopes("step", size) * x + olinda.field(rng, 3, size)
    return bi.ConcurrentRegression(response, {"x": x})


def _size(noise: str, size: int) -> None:
    build = _model if noise == "independent" else _smooth_model
    build(64).fit().band(draws=20)
    fitting, fit = timed(lambda: build(size).fit())
    banding, _ = timed(fit.band)
    times = f"fit {fitting:.1f} s, band {banding:.1f} s"
    print(f"{size} x {size}, {noise} noise: {times}, {peak_memory()}", flush=True)


def growth(_: int) -> None:
    for noise, size in product(("independent", "correlated"), (512, 2048)):
        in_new_process(_size, noise, size)


def nuts(draws: int) -> None:
    fit = _model(64).fit()
    for kind, count in (("raw", draws), ("hierarchical", 3 * draws)):
        seconds, posterior = timed(lambda k=kind, n=count: fit.sample(k, "nuts", n))
        print(f"{kind}, 4 chains of {count}: {seconds:.0f} s, {posterior.diagnostics}", flush=True)


if __name__ == "__main__":
    choose({"path": (path, 3), "growth": (growth, 1), "nuts": (nuts, 1000)}, __doc__)
