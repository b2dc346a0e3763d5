"""Never write the store in fixtures/store-1 again: it stands for the studies that users keep."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayesimg as bi

STORE = Path(__file__).resolve().parents[2] / "fixtures/store-1"
SCENARIOS = [
    "mean/sine/stripes",
    "regression/50",
    "thin-plate/bump/t3",
    "concurrent/1",
    "adaptive/gaussian/60",
]
METHODS = ["auto", "pointwise", "raw:laplace"]


def study(store):
    return bi.study(SCENARIOS, METHODS, 1, levels=0.9, draws=20, seed=3, store=store, jobs=1)


@pytest.fixture
def store(tmp_path):
    """A copy. A store belongs to one version, so this one is given the current number."""
    copy = shutil.copytree(STORE, tmp_path / "store")
    settings = json.loads((copy / "settings.json").read_text("utf-8"))
    (copy / "settings.json").write_text(json.dumps(settings | {"version": bi.__version__}), "utf-8")
    return copy


def test_a_kept_study_resumes_without_running_anything_again(store):
    before = {path.name: path.read_bytes() for path in store.iterdir()}
    runs = study(store).runs
    assert {path.name: path.read_bytes() for path in store.iterdir()} == before

    # No second run could take the same seconds, so these rows were read.
    records = [json.loads(text) for name, text in before.items() if name != "settings.json"]
    rows = {record["scenario"]: record["rows"] for record in records}
    kept = pd.DataFrame([row for scenario in SCENARIOS for row in rows[scenario]])
    assert kept["seconds"].gt(0).all()
    pd.testing.assert_frame_equal(runs[kept.columns], kept, check_dtype=False, check_exact=True)
