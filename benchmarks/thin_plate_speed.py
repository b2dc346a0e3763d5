"""The thin plate's speed against R's fields::Tps, and its growth."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import bayesimg as bi
from benchmarks.common import choose, in_new_process, peak_memory, timed

_R = """suppressMessages(library(fields)); d <- as.matrix(read.table(commandArgs(TRUE)[1]))
cat(min(replicate(%d, system.time(Tps(d[, 1:2], d[, 3], scale.type = "unscaled"))[3])))"""


def _fields(table: np.ndarray, repeats: int) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := Path(folder) / "points", table)
        done = subprocess.run(["Rscript", "-e", _R % repeats, path], capture_output=True, text=True)
    return None if done.returncode else float(done.stdout.split()[-1])


def exact(repeats: int) -> None:
    bi.ThinPlate(*bi.simulate_thin_plate()[:2]).fit()
    coords, values, _ = bi.simulate_thin_plate(2000, "waves", "t3")
    if (theirs := _fields(np.column_stack([coords, values]), repeats)) is None:
        print("R with fields is not installed, so there are no ratios.")
    for loss, penalty in (("squared", "gcv"), ("huber", "rcv"), ("absolute", "rcv")):
        ours, _ = timed(
            lambda a=loss, b=penalty: bi.ThinPlate(coords, values, a, penalty=b).fit(), repeats
        )
        ratio = f", fields {theirs:.2f} s, ratio {theirs / ours:.2f}" if theirs else ""
        print(f"{loss}, {penalty}: {ours:.2f} s{ratio}", flush=True)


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
    choose({"exact": (exact, 3), "growth": (growth, 1)}, __doc__)
