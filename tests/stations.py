"""Simulated weather stations, with covariates and weights."""

import numpy as np
import pandas as pd

PLACE = ["lon", "lat"]
LINEAR = ["elevation", "soil"]
EFFECTS = [-0.006, 1.0, -0.5]


def stations(count=80, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform([-110, 36], [-100, 42], (count, 2)), columns=PLACE)
    table["elevation"] = 1500 + 500 * np.sin(table["lon"] / 2) + rng.normal(0, 200, count)
    table["soil"] = rng.permutation(np.resize(["clay", "loam", "sand"], count))
    table["weight"] = np.exp(rng.normal(0, 1, count))
    table["truth"] = 20 + 2 * np.sin(table["lon"] / 1.5) * np.cos(table["lat"] / 2)
    table["truth"] += design(table) @ EFFECTS
    table["value"] = table["truth"] + rng.normal(0, 0.3, count) / np.sqrt(table["weight"])
    return table


def design(table):
    return np.c_[table["elevation"], table["soil"] == "loam", table["soil"] == "sand"]


def arguments(table):
    """All that `ThinPlate` takes of such a table."""
    return {
        "coords": table[PLACE],
        "values": table["value"],
        "covariates": table[LINEAR],
        "weights": table["weight"],
    }
