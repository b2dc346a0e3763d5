"""A read-only install, for a user with no home. Files stand where folders would be made, since
root ignores permissions."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import bayesimg as bi

pytestmark = pytest.mark.skipif(os.name != "posix", reason="Windows always has a profile")

SETTINGS = (
    "NUMBA_CACHE_DIR",
    "XDG_CACHE_HOME",
    "XDG_CONFIG_HOME",
    "MPLCONFIGDIR",
    "PYTENSOR_FLAGS",
)
ANALYSIS = """
import bayesimg as bi
fit = bi.MeanImage(bi.simulate_mean(20, "cubic", mask=[[1] * 8] * 8)[0]).fit()
posterior = fit.sample("raw", "nuts", 20, chains=1, tune=20)
bi.compare(fit, fit.band(draws=20), posterior).report("report.html")
print(fit.model.pymc_model().free_RVs, fit.estimate.mean().item())
import pytensor
(pytensor.config.compiledir / "probe").touch()
"""


@pytest.fixture
def python(tmp_path):
    for name in ("bayesimg", "freq"):
        source = Path(bi.__file__).parents[1] / name
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for package in list(tmp_path.rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    environment = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    environment |= {"HOME": tmp_path / "home", "TMPDIR": tmp_path / "tmp", "PYTHONPATH": tmp_path}

    def run(code, **more):
        command = [sys.executable, "-W", "ignore", "-c", code]
        return subprocess.check_output(command, env=environment | more, cwd=tmp_path, text=True)

    return run


def test_fits_draws_graphs_and_reports_need_no_home(python, tmp_path):
    variables, mean = python(ANALYSIS).split()
    fit = bi.MeanImage(bi.simulate_mean(20, "cubic", mask=[[1] * 8] * 8)[0]).fit()
    assert (variables, float(mean)) == ("[theta]", pytest.approx(fit.estimate.mean().item()))
    assert "raw posterior" in (tmp_path / "report.html").read_text("utf-8")
    (caches,) = (tmp_path / "tmp").glob("bayesimg-*")
    assert {"numba", "pytensor"} <= {path.name for path in caches.iterdir()}
    assert (caches / "arviz").exists() == version("arviz").startswith("0.")  # its daily stamp


def test_kernels_compile_with_nowhere_to_keep_them(python):
    code = (
        "import numpy as np; from freq.linalg.kernels import _same; print(_same(*np.ones((2, 3))))"
    )
    assert python(code) == "True\n"


def test_settings_are_left_alone_where_they_work(python, tmp_path):
    code = f"import os, bayesimg; print([name for name in {SETTINGS} if name in os.environ])"
    assert python(code, HOME=tmp_path) == "[]\n"
    code = "import os, bayesimg; print(os.environ['PYTENSOR_FLAGS'])"
    assert python(code, PYTENSOR_FLAGS="base_compiledir=mine") == "base_compiledir=mine\n"


def test_a_folder_that_others_can_write_is_not_used(python, tmp_path):
    (shared := tmp_path / f"tmp/bayesimg-{os.getuid()}").mkdir()
    shared.chmod(0o777)
    used = Path(python("import os, bayesimg; print(os.environ['XDG_CACHE_HOME'], end='')"))
    assert (used.parent, used.exists(), list(shared.iterdir())) == (shared.parent, False, [])
