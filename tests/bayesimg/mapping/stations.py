"""Stations around 15 degrees east and 37 north, which the rasters of `tests.rasters` cover."""

from functools import cache

import numpy as np
import pandas as pd
import rasterio
from rasterio import warp

import bayesimg as bi
from tests.rasters import GRID, UTM

SIDE = 40_000  # metres


def height(x, y):
    """Rough, so that no smooth surface stands in for it."""
    return 500 + 300 * np.sin((x - GRID.c) / 1500) * np.cos((GRID.f - y) / 2500)


def table():
    rng = np.random.default_rng(0)
    east, south = rng.uniform(0, 1, (2, 60))
    x = GRID.c + SIDE * east
    y = GRID.f - SIDE * south
    lon, lat = warp.transform(UTM, "EPSG:4326", x, y)
    level = 10 * east + 4 * np.sin(3 * south) + rng.normal(0, 0.2, 60)
    columns = {"x": x, "y": y, "lon": lon, "lat": lat, "elev": height(x, y), "level": level}
    return pd.DataFrame(columns).assign(cool=level - 0.006 * height(x, y))


@cache
def fitted(coords="x,y", covariate=None, **options):
    data = table()
    values = data["cool" if covariate else "level"]
    linear = data[[covariate]] if covariate else None
    axes = data[coords.split(",")]
    return bi.ThinPlate(axes, values, "squared", covariates=linear, **options).fit()


def pixels(path, crs=None):
    """Each pixel's centre, by rasterio's own account, and the value that it samples there."""
    with rasterio.open(path) as file:
        x, y = file.xy(*np.indices(file.shape).reshape(2, -1))
        values = np.ravel(list(file.sample(zip(x, y, strict=True))))
        if crs:
            x, y = warp.transform(file.crs, crs, x, y)
    return np.column_stack([x, y]), values


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def within(points, west, south, east, north):
    return ((points > [west, south]) & (points < [east, north])).all(axis=1)
