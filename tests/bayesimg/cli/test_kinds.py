import pandas as pd

import bayesimg as bi
from tests.bayesimg.cli.running import QUICK, run


def test_an_analyst_chooses_the_posteriors(tmp_path, capsys):
    coords, values, _ = bi.simulate_thin_plate(30)
    pd.DataFrame(coords, columns=["a", "b"]).assign(v=values).to_csv(tmp_path / "sites.csv")
    command = ["smooth", tmp_path / "sites.csv", "--coords", "a,b", "--value", "v", *QUICK]
    command += ["--loss", "squared", "--grid", 4, "--out", tmp_path / "out"]
    assert run(*command, "--kind", "sandwich") == 2
    assert "--kind must be one of" in capsys.readouterr().err
    assert run(*command, "--kind", "raw", "--sampler", "none") == 2
    assert run(*command, "--kind", "tempered", "--kind", "bootstrap") == 0
    bands = pd.read_csv(tmp_path / "out/comparison.csv")["band"].tolist()
    assert bands == ["multiplier", "tempered posterior", "bootstrap posterior"]
    assert "learning rate is" in (tmp_path / "out/summary.txt").read_text("utf-8")


def test_a_study_takes_the_calibrations(tmp_path):
    command = ["study", "--scenario", "thin-plate/bump/gaussian", "--replications", 1, "--jobs", 1]
    command += ["--method", "bootstrap", "--method", "tempered", "--draws", 40, "--level", 0.9]
    assert run(*command, "--out", tmp_path) == 0
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert runs["method"].tolist() == ["bootstrap", "tempered"]
    assert runs["width"].max() < 1.3 * runs["width"].min()
