import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesimg as bi
from tests.bayesimg.cli.running import run

PLUG_IN = """
import time
import numpy as np
import bayesimg as bi

def slow(seed):
    time.sleep(0.15)
    images = bi.Images(np.random.default_rng(seed).normal(size=(10, 2, 2)))
    return bi.AdaptiveRegression(images, "~ 1", scales=0), 0
"""


def scenario(effect=0.0, log=None, pause=0):
    """Four independent means of ten values. A closure, so that workers need not import it."""

    def means(seed):
        time.sleep(pause)
        if log:
            (log / f"{os.getpid()}-{seed}").touch()
        images = bi.Images(np.random.default_rng(seed).normal(effect, 1, (10, 2, 2)))
        return bi.AdaptiveRegression(images, "~ 1", scales=0), effect

    return means


def known_noise(fit, level, seed):
    half = stats.norm.ppf((1 + level**0.25) / 2) / np.sqrt(10)
    return fit.estimate - half, fit.estimate + half


def same(first, second):
    pd.testing.assert_frame_equal(*(each.drop(columns="seconds") for each in (first, second)))


def test_an_exact_band_scores_what_theory_says():
    result = bi.study({"one": scenario(1.0)}, known_noise, 400, levels=[0.5, 0.9], jobs=1)
    for row in result.table.itertuples():
        z = stats.norm.ppf((1 + row.level**0.25) / 2)
        assert row.coverage == pytest.approx(row.level, abs=3 * 0.025)
        assert (row.width, row.error) == pytest.approx((2 * z / np.sqrt(10), 0.1), rel=0.1)
        assert row.power == pytest.approx(stats.norm.sf(z - np.sqrt(10)), abs=0.03)
        interval = stats.binomtest(round(400 * row.coverage), 400).proportion_ci()
        assert (row.coverage_low, row.coverage_high) == pytest.approx(interval)
    (line, _, _), table = result.plot().axes[0].containers[0], result.table
    np.testing.assert_allclose(line.get_xydata(), table[["level", "coverage"]])
    plt.close("all")


def test_failures_are_counted_and_shown():
    def flaky(seed):
        return scenario()(seed) if seed % 2 else 1 / 0

    scenarios = {"flaky": flaky, "broken": lambda seed: None}
    with pytest.warns(bi.BayesimgWarning, match="failures"):
        result = bi.study(scenarios, ["pointwise", "wild"], 12, levels=0.9, jobs=1)
    fine, wild, broken = result.table.itertuples()
    assert (
        0 < fine.failed == 12 - fine.runs == result.failures["failure"].str.contains("Zero").sum()
    )
    hits = round(fine.coverage * fine.runs)
    assert fine.coverage_high == pytest.approx(
        stats.binomtest(hits + fine.failed, 12).proportion_ci().high
    )
    assert (wild.method, wild.failed, broken.scenario, broken.failed) == ("wild", 12, "broken", 12)
    assert "ZeroDivisionError" in result.summary()


def test_a_store_extends_and_refuses_other_settings(tmp_path):
    (log := tmp_path / "log").mkdir()
    study = partial(bi.study, methods="pointwise", store=tmp_path / "store", jobs=1)
    study(scenario(log=log), replications=3)
    for file in log.iterdir():
        file.unlink()
    longer = study(scenario(log=log), replications=5)
    assert len(list(log.iterdir())) == 2
    same(longer.runs, bi.study(scenario(), "pointwise", 5, jobs=2).runs)
    for changed, settings in {
        "seed": {"seed": 1},
        "methods": {"methods": "raw"},
        "draws": {"draws": 99},
    }.items():
        with pytest.raises(bi.InputError, match=f"other {changed}"):
            study(scenario(log=log), **settings)
    with pytest.raises(bi.InputError, match="other scenarios"):
        study(scenario(2.0, log))


def test_a_killed_command_resumes(tmp_path):
    (tmp_path / "own.py").write_text(PLUG_IN)
    arguments = ["study", "--scenario", f"{tmp_path / 'own.py'}:slow", "--method", "pointwise"]
    arguments += ["--replications", "12", "--jobs", "1", "--out"]
    with subprocess.Popen(
        [sys.executable, "-m", "bayesimg", *arguments, tmp_path / "a"]
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("a/replications/*-*.json"))) < 3:
            time.sleep(0.02)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("a/replications/*-*.json")}
    assert 3 <= len(kept) < 12
    assert run(*arguments, tmp_path / "a") == run(*arguments, tmp_path / "b") == 0
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    same(*(pd.read_csv(tmp_path / name / "study.csv") for name in "ab"))
    assert run(*arguments, tmp_path / "a", "--seed", 1) == 2


def test_dask_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    from distributed import LocalCluster

    killed, over = [], threading.Event()

    def kill_a_worker():
        while not over.wait(0.02):
            started = [int(path.name.split("-")[0]) for path in tmp_path.iterdir()]
            if len(started) >= 4 and len(set(started)) == 2:
                killed.append((len(started), os.kill(started[0], signal.SIGKILL)))
                return

    settings = {"methods": ["auto", "raw"], "replications": 40, "draws": 40}
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **quiet) as cluster:
        threading.Thread(target=kill_a_worker).start()
        try:
            there = bi.study(
                scenario(0, tmp_path, 0.2), scheduler=cluster.scheduler_address, **settings
            )
        finally:
            over.set()
    assert 4 <= killed[0][0] < 40
    same(there.table, bi.study(scenario(), jobs=1, **settings).table)


def test_every_papers_design_is_built_in():
    names = [
        "mean/sine/stripes",
        "regression/50",
        "thin-plate/bowl/t3",
        "concurrent/2",
        "adaptive/skewed/60",
    ]
    table = bi.study(names, "pointwise", 1, levels=0.95, draws=40, jobs=1).table
    assert (table["pixel_coverage"] > 0.7).all()
    assert table.groupby("scenario", sort=False)["warned"].max().tolist() == [0, 0, 0, 1, 0]
    for arguments, message in (
        (("median",), "no scenario 'median'"),
        (("mean", "best"), "'sign-flip'"),
    ):
        with pytest.raises(bi.InputError, match=message):
            bi.study(*arguments)


@pytest.mark.parametrize("shape", [(12, 12), (12, 4, 3)])
@pytest.mark.parametrize("kind", ["splits", "flips"])
def test_a_null_study_shows_that_the_raw_posterior_fails(study, kind, shape):
    shifts = np.random.default_rng(0).normal(size=(30, 1))
    null = bi.null_scenario(bi.Images((study[0].values + shifts).reshape(30, *shape)), kind)
    table = bi.study(null, ["auto", "raw"], 10, levels=0.95, draws=100, jobs=1).table
    assert table["coverage"][0] >= 0.8 > table["coverage"][1]
