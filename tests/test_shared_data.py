import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("ci", "status", "outcome"), [("", 0, "1 skipped"), ("true", 1, "1 error")]
)
def test_without_the_data_a_test_skips_but_in_ci_it_fails(tmp_path, ci, status, outcome):
    tests = tmp_path / "checkout/tests"
    tests.mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("conftest.py"), tests)
    (tests / "test_one.py").write_text("def test_one(shared):\n    pass\n")
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    settings = os.environ | {"CI": ci, "PYTHONPATH": paths, "PYTEST_ADDOPTS": ""}
    command = [sys.executable, "-m", "pytest", "-ra"]
    run = subprocess.run(command, cwd=tests, env=settings, capture_output=True, text=True)
    assert run.returncode == status
    assert outcome in run.stdout
    assert "the reference data (../shared) are not beside this checkout" in run.stdout
