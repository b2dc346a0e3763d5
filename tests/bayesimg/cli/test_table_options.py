import numpy as np
import pandas as pd

import bayesimg as bi
from tests.bayesimg.cli.running import run


def test_the_sheet_and_the_decimal_mark_can_be_named(tmp_path, capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((40, 2)), columns=["x", "y"])
    rain = (500 + 1000 * table["x"] + rng.normal(0, 30, 40)).astype(int)
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        table.to_excel(book, sheet_name="sites", index=False)
        table.assign(rain=rain.map("{:,}".format)).to_excel(book, sheet_name="rain", index=False)
    command = ["smooth", tmp_path / "t.xlsx", "--sheet", "rain"]
    command += ["--coords", "x,y", "--value", "rain"]
    command += ["--sampler", "none", "--draws", 40, "--grid", 8, "--out", tmp_path / "out"]
    assert run(*command) == 2
    assert "--decimal" in capsys.readouterr().err
    assert run(*command, "--decimal", ".") == 0
    assert bi.load_fit(tmp_path / "out/fit.nc").model.values.tolist() == rain.tolist()
