import json

import numpy as np
import pandas as pd
import pytest

import bayesimg as bi
from tests.bayesimg.cli.running import run
from tests.bayesimg.mapping.stations import height, pixels, ring, table, within
from tests.rasters import GRID, grid, write

BARE = ["--sampler", "none", "--draws", "100", "--out", "out", "--loss", "squared"]
# Most repeat and have two digits, so that `read_table` would take them for numbers.
IDS = [f"{n % 30:02d}" for n in range(60)]


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = table().assign(wmo=IDS, w=np.linspace(1, 3, 60))
    data.loc[4, "cool"] = np.nan
    data.loc[7, "cool"] += 5
    data.to_csv("stations.csv", index=False, sep=";", decimal=",")
    return data


def text(name):
    return pd.read_csv(f"out/{name}.csv", dtype=str, keep_default_na=False)


def test_points_a_raster_and_a_boundary_with_all_of_the_models_options(data, tmp_path):
    x, y = np.meshgrid(*(1000 * (np.arange(40) + 0.5),) * 2)
    dem = write("dem.tif", height(GRID.c + x, GRID.f - y), grid(1000))
    box = 15.05, 36.75, 15.4, 37.0
    (tmp_path / "area.json").write_text(
        json.dumps({"type": "Polygon", "coordinates": [ring(*box)]})
    )
    (tmp_path / "towns.csv").write_text(
        "no;land;lat;lon;elev;w;shift\n01;NA;36,9;15,2;450;2;-1,5\n1;;36,8;15,3;500;9;2\n"
        "01;IT;36,72;15,2;1;1;3\n"
    )
    options = "--coords lon,lat --value cool --id wmo --weights w --geometry sphere --threshold 4"
    options += " --covariate elev=dem.tif --like dem.tif --boundary area.json --at towns.csv"
    assert run("smooth", "stations.csv", *options.split(), "--prediction-level", 0.8, *BARE) == 0

    known = data.dropna()
    settings = {"covariates": known[["elev"]], "weights": known["w"], "geometry": "sphere"}
    fit = bi.ThinPlate(known[["lon", "lat"]], known["cool"], "squared", **settings).fit()
    points, values = pixels("out/estimate.tif", "EPSG:4326")
    expected = fit.predict(points, covariates=pixels(dem)[1])
    np.testing.assert_allclose(values, np.where(within(points, *box), expected, np.nan), atol=1e-5)

    written = text("predictions")
    assert written[["no", "land", "shift", "status"]].to_numpy().tolist() == [
        ["01", "NA", "-1.5", "predicted"],
        ["1", "", "2.0", "predicted"],
        ["01", "IT", "3.0", "outside the boundary"],
    ]
    towns = pd.read_csv("out/predictions.csv")[:2]
    interval = fit.prediction_interval(towns, covariates=towns, level=0.8, weights=towns["w"])
    np.testing.assert_allclose(towns["prediction_lower"], interval.lower)
    np.testing.assert_allclose(
        towns["upper"], fit.at(towns, covariates=towns).band(draws=100).upper[0]
    )

    assert text("sites")["wmo"].tolist() == text("maps")["wmo"].tolist() == IDS
    assert text("sites")["row"].tolist() == [str(n) for n in range(1, 61)]
    peak = pd.read_csv("out/regions_clusters.csv", dtype={"wmo": str}).iloc[0]
    assert peak["wmo"] == IDS[np.abs(data["lon"] - peak["lon"]).argmin()]
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<td>07</td>" in report
    assert "left out: 5 (04)." in report
    assert "Wendelberger J (1981)" in report
    assert bi.load_fit("out/fit.nc").sites.index[7] == (8, "07")


def test_without_a_raster_covariates_are_held_and_no_map_is_written(data, tmp_path, capsys):
    options = "--coords x,y --value cool --covariate elev --scales 1,2 --grid 8 --crs 32633"
    assert run("smooth", "stations.csv", *options.split(), *BARE) == 0
    assert "elev=mean" in capsys.readouterr().err
    assert not list(tmp_path.glob("out/*.tif"))
    assert text("sites")["wmo"].tolist() == IDS
    known = data.dropna()
    settings = {"covariates": known[["elev"]], "scales": [1, 2]}
    fit = bi.ThinPlate(known[["x", "y"]], known["cool"], "squared", **settings).fit()
    found = pd.read_csv("out/grid.csv")
    np.testing.assert_allclose(found["estimate"], fit.predict(found, covariates="mean"))


def test_faults_in_the_options_are_named(data, capsys):
    data[["lon", "lat"]].to_csv("points.csv", index=False)
    for options, message in [
        ("--id station", "no column 'station'"),
        ("--covariate elev --resolution 100", "elev=raster.tif"),
        ("--covariate level", "given twice"),
        ("--categorical w", "needs --covariate w"),
        ("--at points.csv", "--at-coords"),
        ("--at points.csv --at-coords lon,lat --at-crs 4326", "needs the stations'"),
        ("--at-crs 4326", "need --at"),
        ("--like absent.tif", "No file matches"),
    ]:
        arguments = ["--coords", "x,y", "--value", "level", *options.split(), *BARE]
        assert run("smooth", "stations.csv", *arguments) == 2
        assert message in capsys.readouterr().err
