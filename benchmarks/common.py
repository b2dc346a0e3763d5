"""What the benchmarks share."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import bayesimg as bi

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared(name: str) -> Path:
    if not (SHARED / name).exists():
        sys.exit(f"This benchmark needs {SHARED / name}.")
    return SHARED / name


def reference(name: str) -> dict[str, Any]:
    return dict(np.load(shared(f"reference/{name}.npz")))


def brain_mask() -> Any:
    """The 921 pixels of Long et al., on their 40 x 40 grid."""
    mask = np.zeros((40, 40), dtype=bool)
    mask[*np.rint(39 * reference("robust_mean")["coords"]).astype(int).T] = True
    return mask


def fmri_slice(z: int) -> bi.Images:
    return bi.load_images(shared("data/emotion_regulation") / "*.hdr", slice=("z", z))


def timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The best of several times in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def judge(band: bi.Band, truth: Any, term: int = 0) -> dict[str, Any]:
    """Whether a term's band holds the whole truth, and its mean width."""
    maps = np.broadcast_arrays(band.lower, band.upper, truth)
    lower, upper, truth = (each[term] for each in maps)
    covers = not ((truth < lower) | (truth > upper)).any()
    width = np.mean(upper - lower, where=np.isfinite(upper))
    return {"band": band.method, "coverage": covers, "width": width}


def replicate(run: Callable[..., list[dict[str, Any]]], cases: Iterable[tuple]) -> pd.DataFrame:
    """Rows from every case, on all cores; `warned` says whether the run gave a warning."""

    def guarded(*case: Any) -> list[dict[str, Any]]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", bi.BayesimgWarning)
            rows = run(*case)
        return [row | {"warned": bool(caught)} for row in rows]

    results = joblib.Parallel(-1)(joblib.delayed(guarded)(*case) for case in cases)
    return pd.DataFrame([row for rows in results for row in rows])


def report(rows: pd.DataFrame, by: list[str]) -> None:
    groups = rows.groupby(by, sort=False)
    print(groups.mean().assign(runs=groups.size()).round(3).to_string(), flush=True)


def choose(studies: dict[str, tuple[Callable[[int], None], int]], description: str | None) -> None:
    """Run the study named on the command line; each comes with its usual number of runs."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args()
    study, runs = studies[arguments.study]
    study(arguments.runs or runs)
