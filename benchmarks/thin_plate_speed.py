"""The thin plate's speed against R's fields::Tps and mgcv::bam, and its growth."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import bayesimg as bi
from benchmarks.common import choose, in_new_process, peak_memory, timed

Timed = Callable[[], tuple[float, np.ndarray]]  # gives seconds, and the fitted values

# A small fit comes first, as it does for ours, so that loading code is not timed.
_R = """suppressMessages(library(%s)); files <- commandArgs(TRUE); d <- read.csv(files[1])
fit <- function(d) %s; invisible(fit(d[1:%d, ])); seconds <- system.time(found <- fit(d))[[3]]
write(c(seconds, found$fitted.values), files[2], 1)"""
_TPS = 'Tps(d[, 1:2], d$value, scale.type = "unscaled", give.warnings = FALSE)'
_SMOOTHS = {
    "thin plate of 200": "s(x, y, k = 200)",
    "tensor of 15 x 15": "te(x, y, k = 15)",
    "tensor of 15 x 15, Student-t": "te(x, y, k = 15), family = scat()",
}


def _rscript(*arguments: object, blas_threads: int = 1) -> subprocess.CompletedProcess:
    threads = {
        "OPENBLAS_NUM_THREADS": str(blas_threads),
        "OMP_NUM_THREADS": str(joblib.cpu_count()),
    }
    command = ["Rscript", "-e", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | threads)


def _has(package: str) -> bool:
    """Whether R has it. It also prints R's BLAS, which changes a ratio several times over."""
    about = f'cat(format(packageVersion("{package}")), "on the BLAS", extSoftVersion()["BLAS"])'
    if not shutil.which("Rscript") or (done := _rscript(about)).returncode:
        print(f"R with {package} is not installed, so there are no ratios.")
        return False
    print(f"R's {package} {done.stdout}")
    return True


def _in_r(script: str, coords: np.ndarray, values: np.ndarray, blas_threads: int) -> tuple:
    with tempfile.TemporaryDirectory() as folder:
        given = Path(folder) / "points.csv"
        found = Path(folder) / "fit"
        pd.DataFrame(coords, columns=["x", "y"]).assign(value=values).to_csv(given, index=False)
        _rscript(script, given, found, blas_threads=blas_threads).check_returncode()
        numbers = np.loadtxt(found)
    return numbers[0], numbers[1:]


def _ours(coords: np.ndarray, values: np.ndarray, *loss: str, **options: object) -> tuple:
    seconds, fit = timed(lambda: bi.ThinPlate(coords, values, *loss, **options).fit())
    return seconds, fit.estimate[0].to_numpy()


def _race(entrants: dict[str, Timed], truth: np.ndarray, rounds: int) -> None:
    """In turns, so that all meet the same load. A ratio is R's best time over the row's best."""
    bi.ThinPlate(*bi.simulate_thin_plate()[:2], rank=50).fit()
    rows = []
    for _ in range(rounds):
        for name, run in entrants.items():
            seconds, fitted = run()
            error = np.sqrt(np.mean((fitted - truth) ** 2))
            rows.append({"fit": name, "seconds": seconds, "error against the truth": error})
    best = pd.DataFrame(rows).groupby("fit", sort=False).min()
    if len(peers := best[best.index.str.startswith("R ")]):
        best["ratio"] = peers["seconds"].min() / best["seconds"]
    print(best.to_string(float_format="{:.3g}".format), flush=True)


def _thread_counts() -> list[int]:
    return sorted({1, joblib.cpu_count()})


def _tps(coords: np.ndarray, values: np.ndarray) -> dict[str, Timed]:
    counts = _thread_counts() if _has("fields") else []
    script = _R % ("fields", _TPS, 100)
    return {f"R Tps, threads: {n}": partial(_in_r, script, coords, values, n) for n in counts}


def exact(rounds: int) -> None:
    """Least squares with GCV on 2,000 points, as Tps does it."""
    coords, values, truth = bi.simulate_thin_plate(2000, "waves", "t3")
    rng = np.random.default_rng(0)
    more = {"covariates": rng.normal(size=2000), "weights": rng.uniform(0.5, 2, 2000)}
    gcv = partial(_ours, coords, values, "squared", penalty="gcv")
    entrants = {
        "squared, gcv": gcv,
        "with a covariate and weights": partial(gcv, **more),
        "on the sphere": partial(gcv, geometry="sphere"),
    }
    _race(_tps(coords, values) | entrants, truth, rounds)


def robust(rounds: int) -> None:
    coords, values, truth = bi.simulate_thin_plate(2000, "waves", "t3")
    ours = {f"{loss}, rcv": partial(_ours, coords, values, loss) for loss in ("huber", "absolute")}
    _race(_tps(coords, values) | ours, truth, rounds)


def large(rounds: int) -> None:
    """100,000 points. bam has threads of its own, beside which its BLAS should have one."""
    coords, values, truth = bi.simulate_thin_plate(100_000, "waves", "t3")
    entrants: dict[str, Timed] = {}
    for threads in _thread_counts() if _has("mgcv") else []:
        for name, smooth in _SMOOTHS.items():
            call = f"bam(value ~ {smooth}, data = d, discrete = TRUE, nthreads = {threads})"
            run = partial(_in_r, _R % ("mgcv", call, 300), coords, values, 1)
            entrants[f"R bam, {name}, threads: {threads}"] = run
    for rank in (200, 800):
        ours = partial(_ours, coords, values, rank=rank)
        entrants[f"squared, gcv, rank {rank}"] = partial(ours, "squared", penalty="gcv")
        entrants[f"huber, rcv, rank {rank}"] = ours
    _race(entrants, truth, rounds)


def _size(points: int) -> None:
    bi.ThinPlate(*bi.simulate_thin_plate()[:2], rank=50).fit()
    coords, values, _ = bi.simulate_thin_plate(points, "waves", "t3")
    seconds, fit = timed(lambda: bi.ThinPlate(coords, values).fit())
    case = f"{points} points: fit {seconds:.1f} s, {peak_memory()}"
    print(f"{case}; band on a grid {timed(fit.grid().band)[0]:.1f} s, {peak_memory()}", flush=True)


def growth(_: int) -> None:
    for points in (10_000, 100_000):
        in_new_process(_size, points)


if __name__ == "__main__":
    studies = {
        "exact": (exact, 5),
        "robust": (robust, 2),
        "large": (large, 2),
        "growth": (growth, 1),
    }
    choose(studies, __doc__)
