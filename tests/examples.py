"""A small fit of each model, what it should predict from, and ways to look into results."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesimg as bi
from bayesimg.results.base import core_of

NEW = {
    "mean": [[0.4, 0.5]],
    "regression": {"x1": 0.3, "group": "c"},
    "thin-plate": [[0.4, 0.5]],
    "concurrent": {"x": np.ones((12, 12))},
    "adaptive": {"x1": 0.3, "group": "c"},
    "counts": {"x1": 0.3},
    "non-linear": {"x1": 0.3},
}


def fit(name):
    images, table, _ = bi.simulate_regression(36, mask=np.ones((8, 8)), seed=2)
    table["group"] = pd.Categorical([*"abc"] * 12, [*"bca"])
    if name == "mean":
        return bi.MeanImage(images).fit()
    if name == "regression":
        model = bi.ImageRegression(
            images, "~ scale(x1) + group", table, degree=3, smoothness=0, seed=3
        )
        return model.fit().contrast("scale(x1)", gap="group[T.a] - group[T.c]")
    if name == "thin-plate":
        coords, values, _ = bi.simulate_thin_plate(40, "waves", "t3")
        values[3] = np.nan
        with warnings.catch_warnings(action="ignore"):
            return bi.ThinPlate(pd.DataFrame(coords, columns=["east", "north"]), values).fit()
    if name == "concurrent":
        x = np.random.default_rng(0).normal(size=(12, 12))
        return bi.ConcurrentRegression(
            images.values[:4].reshape(16, 16)[:12, :12] + x, {"x": x}
        ).fit()
    if name == "adaptive":
        return bi.AdaptiveRegression(images, "~ x1 + group", table, 5).fit()
    if name == "counts":
        counts = bi.Images(np.random.default_rng(0).binomial(4, 0.4, (36, 4, 4, 2)))
        return bi.AdaptiveRegression(counts, "~ x1", table, 2, family="binomial", trials=4).fit()
    settings = {"mean": lambda b, x: b["a"] + 2 * b["b"] ** 3 * x["x1"], "start": {"a": 0, "b": 1}}
    rising = bi.Images(images.values.reshape(36, 8, 8) + 6 * table["x1"].to_numpy()[:, None, None])
    return bi.AdaptiveRegression(
        rising, "~ x1", table, 2, groups=np.arange(36) // 2, **settings
    ).fit()


def solution(model):
    """The internal solution, for the few tests of what no public name shows."""
    with warnings.catch_warnings(action="ignore"):
        return core_of(model.fit()).solution


def render(comparison):
    with tempfile.TemporaryDirectory() as folder:
        comparison.report(path := Path(folder, "report.html"))
        return path.read_text("utf-8")
