"""The mean image's speed against plain dense implementations, and its growth with size."""

import tracemalloc
from typing import Any

import numpy as np

import bayesimg as bi
from bayesimg.results.base import core_of
from benchmarks.common import choose, reference, timed
from tests import plain

GRID = 2 * 10.0 ** np.arange(-5, 3)
TOLERANCE = 1e-6  # of the baseline's steps, ten times looser than ours


def _model(**settings: Any) -> bi.MeanImage:
    data = reference("robust_mean")
    images = bi.Images(data["images"], coords=data["coords"])
    return bi.MeanImage(images, bi.Mesh(data["vertices"], data["triangles"]), k=0.1, **settings)


def _line(work: str, ours: float, baseline: float) -> None:
    print(f"{work}: {ours:.2f} s, baseline {baseline:.1f} s, ratio {baseline / ours:.0f}")


def solver(replicates: int) -> None:
    """The baseline is dense IRLS, handed our basis; its bootstrap is scaled up from a few fits."""
    ours, fit = timed(lambda: _model(penalty_grid=GRID).fit(), 5)
    problem = (*plain.dense(fit.model), fit.model.images.values, 0.1)
    baseline, _ = timed(lambda: [plain.gcv(*problem, h, tolerance=TOLERANCE) for h in GRID])
    _line("basis and GCV over 8 penalties", ours, baseline)

    ours, _ = timed(lambda: fit.band(method="weighted"), 3)
    weights = np.random.default_rng(0).standard_exponential((replicates, 100, 1))
    start = fit.estimate.values[0]
    baseline, _ = timed(
        lambda: [plain.irls(*problem, fit.penalty, w, start, TOLERANCE) for w in weights]
    )
    _line("1,000 weighted replicates", ours, baseline * 1000 / replicates)


def sampler(draws: int) -> None:
    """The baseline is the dense graph under the same NUTS (nutpie), started at the mode.

    Both are timed from the fit to checked draws, on both cores, and judged on the maps.
    """
    import arviz as az
    import pymc as pm

    fit = _model(penalty=0.002).fit()
    (basis, energy), values = plain.dense(fit.model), fit.model.images.values
    variance = core_of(fit).linear.dispersion

    def baseline() -> Any:
        with pm.Model():
            theta = pm.Flat("theta", shape=basis.shape[1], initval=fit.coefficients.copy())
            size = abs(values - pm.Deterministic("beta", pm.math.dot(basis, theta)))
            loss = pm.math.switch(size <= 0.1, size**2 / 2, 0.1 * size - 0.005).sum()
            roughness = 0.001 * pm.math.dot(theta, pm.math.dot(energy, theta))
            pm.Potential("objective", -(loss + roughness) / variance)
            return pm.sample(
                draws,
                tune=draws,
                chains=2,
                cores=2,
                nuts_sampler="nutpie",
                random_seed=0,
                progressbar=False,
            )

    rates = []
    for name, work in (("ours", lambda: fit.sample("raw").idata), ("baseline", baseline)):
        seconds, idata = timed(work)
        ess = az.ess(idata, var_names=["beta"])["beta"].to_numpy()
        rates.append(np.array([ess.min(), np.median(ess)]) / seconds)
        steps = float(idata.sample_stats["n_steps"].mean())
        print(f"{name}: {seconds:.0f} s, {steps:.0f} steps a draw, ESS/s {rates[-1].round(1)}")
    print(f"ratio of bulk ESS/s (worst pixel, median pixel): {(rates[0] / rates[1]).round(1)}")


def growth(repeats: int) -> None:
    """All defaults, from the images to the band; memory is the peak of NumPy's allocations."""

    def measure(name: str, work: Any) -> None:
        seconds, _ = timed(work, repeats)
        tracemalloc.start()
        work()
        print(f"{name}: {seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()

    for subjects, side in ((100, 40), (1000, 40), (100, 127)):
        images, _ = bi.simulate_mean(subjects, mask=np.ones((side, side)))
        name = f"{subjects} subjects, {side**2} pixels"
        measure(name, lambda images=images: bi.MeanImage(images).fit().band())
    images, _ = bi.simulate_mean(mask=np.ones((150, 150)))
    mesh = bi.Mesh.from_mask(images.mask, spacing=[1 / 149] * 2, n_triangles=2100)
    name = f"{len(mesh.triangles)} triangles, 22500 pixels"
    measure(name, lambda: bi.MeanImage(images, mesh).fit().band())


if __name__ == "__main__":
    choose({"solver": (solver, 4), "sampler": (sampler, 150), "growth": (growth, 1)}, __doc__)
