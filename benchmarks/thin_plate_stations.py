"""The thin plate on real stations, beside R's fields::Tps and mgcv::bam on the same folds.

The data are those of the R package fields, and are read there.
"""

import io
import shutil
import subprocess
import sys
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.transform import Rotation

import bayesimg as bi
from benchmarks.common import choose
from freq.types import Array

LEVEL = 0.9
PENALTY = 1e-4
PLACE = ["longitude", "latitude"]

_COLORADO = """data(COmonthlyMet, package = "fields")
d <- data.frame(longitude = CO.loc[, 1], latitude = CO.loc[, 2], elevation = CO.elev, value = %s)"""
_RAINFALL = """data(NorthAmericanRainfall, package = "fields")
d <- with(NorthAmericanRainfall, data.frame(longitude, latitude, elevation, value = %s))"""

# Both peers' intervals are normal, with the variance of the fit plus that of the noise. That of
# Tps is by the kriging equations at its own penalty, since predictSE takes minutes a fold.
_PEERS = """suppressMessages({library(fields); library(mgcv)})
d <- read.csv(file("stdin")); given <- commandArgs(TRUE)
elevation <- given[1] == "True"; size <- as.integer(given[2])
Z <- function(rows) if (elevation) cbind(rows$elevation)
kriging <- function(train, test, lambda) {
  x <- function(rows) scale(rows[1:2], FALSE, sapply(train[1:2], function(a) diff(range(a))))
  free <- function(rows) cbind(1, scale(x(rows), colMeans(x(train)), FALSE), Z(rows))
  columns <- function(rows) {
    r <- rdist(x(rows), x(train)) + 1e-100
    cbind(r^2 * log(r) / (8 * pi * lambda), free(rows))
  }
  n <- nrow(train); m <- ncol(free(train))
  system <- rbind(columns(train) + diag(1, n, n + m), cbind(t(free(train)), matrix(0, m, m)))
  -colSums(t(columns(test)) * solve(system, t(columns(test)), tol = 0))
}
formula <- value ~ s(longitude, latitude, k = size)
if (elevation) formula <- update(formula, . ~ . + elevation)
out <- matrix(NA, nrow(d), 4, dimnames = list(NULL, c("Tps", "Tps_sd", "mgcv", "mgcv_sd")))
for (fold in unique(d$fold)) {
  held <- d$fold == fold; train <- d[!held, ]; test <- d[held, ]; at <- as.matrix(test[1:2])
  fit <- Tps(as.matrix(train[1:2]), train$value, Z = Z(train), give.warnings = FALSE)
  out[held, 1] <- predict(fit, at, Z = Z(test))
  out[held, 2] <- fit$tauHat.GCV * sqrt(1 + kriging(train, test, fit$lambda))
  fit <- bam(formula, data = train, method = "fREML"); new <- predict(fit, test, se.fit = TRUE)
  out[held, 3] <- new$fit
  out[held, 4] <- sqrt(new$se.fit^2 + fit$sig2)
}
write.csv(out, row.names = FALSE)"""

_FIXED = """suppressMessages(library(fields)); d <- read.csv(file("stdin"))
fit <- Tps(as.matrix(d[1:2]), d$value, Z = cbind(d$elevation), scale.type = "unscaled",
           lambda = as.numeric(commandArgs(TRUE)), give.warnings = FALSE)
write.csv(data.frame(fitted = c(fit$fitted.values)), row.names = FALSE)"""


class Case(NamedTuple):
    """`source` is R code that makes the table; mgcv gets `size` basis functions."""

    source: str
    elevation: bool
    size: int
    folds: int


CASES = {
    "Colorado, spring maximum, elevation": Case(_COLORADO % "CO.tmax.MAM.climate", True, 100, 10),
    "Colorado, spring minimum, elevation": Case(_COLORADO % "CO.tmin.MAM.climate", True, 100, 10),
    "Colorado, spring maximum": Case(_COLORADO % "CO.tmax.MAM.climate", False, 100, 10),
    "rainfall, elevation": Case(_RAINFALL % "precip", True, 400, 5),
    "rainfall": Case(_RAINFALL % "precip", False, 400, 5),
}


def run_r(code: str, *arguments: Any, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """The table that `code` prints, given this `table` as its input."""
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R, with fields and mgcv.")
    command = ["Rscript", "-e", code, *map(str, arguments)]
    given = "" if table is None else table.to_csv(index=False)
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout))


def stations(case: Case, seed: int) -> pd.DataFrame:
    table = run_r(f"{case.source}\nwrite.csv(na.omit(d), row.names = FALSE)")
    return table.assign(fold=np.random.default_rng(seed).permutation(len(table)) % case.folds)


def peers(case: Case, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    found = run_r(_PEERS, case.elevation, case.size, table=table)
    limits = {}
    for name in ("Tps", "mgcv"):
        estimate = found[name]
        half = stats.norm.ppf((1 + LEVEL) / 2) * found[f"{name}_sd"]
        limits[name] = pd.DataFrame(
            {"estimate": estimate, "lower": estimate - half, "upper": estimate + half}
        )
    return limits


def ours(case: Case, table: pd.DataFrame, **settings: Any) -> pd.DataFrame:
    parts = []
    for fold, test in table.groupby("fold"):
        train = table[table["fold"] != fold]
        known, new = (rows[["elevation"]] if case.elevation else None for rows in (train, test))
        fit = bi.ThinPlate(train[PLACE], train["value"], covariates=known, **settings).fit()
        interval = fit.prediction_interval(test[PLACE], covariates=new, level=LEVEL)
        columns = {name: getattr(interval, name) for name in ("estimate", "lower", "upper")}
        parts.append(pd.DataFrame(columns, test.index))
    return pd.concat(parts).sort_index()


def score(limits: pd.DataFrame, values: pd.Series) -> dict[str, float]:
    return {
        "error": np.sqrt(np.mean((limits["estimate"] - values) ** 2)),
        "coverage": values.between(limits["lower"], limits["upper"]).mean(),
        "width": (limits["upper"] - limits["lower"]).mean(),
    }


def accuracy(runs: int) -> None:
    """Each run has other folds. The ratio is of the error to that of the better peer."""
    warnings.simplefilter("ignore", bi.BayesimgWarning)
    for name, case in CASES.items():
        rows = []
        for seed in range(runs):
            table = stations(case, seed)
            found = peers(case, table)
            found["default"] = ours(case, table)
            found["sphere"] = ours(case, table, geometry="sphere")
            found["range"] = ours(case, table, scales="range")  # the axes as Tps takes them
            rows += [{"fit": fit} | score(each, table["value"]) for fit, each in found.items()]
        means = pd.DataFrame(rows).groupby("fit", sort=False).mean()
        means["ratio"] = means["error"] / means["error"][["Tps", "mgcv"]].min()
        print(name, means.round(3).to_string(), sep="\n", flush=True)


def agreement(_: int) -> None:
    """Largest differences over the values' standard deviation, with elevation as a covariate."""
    for name, case in CASES.items():
        if not case.elevation:
            continue
        table = stations(case, 0)
        fit = partial(bi.ThinPlate, values=table["value"], covariates=table[["elevation"]])
        plane = fit(table[PLACE], loss="squared", penalty=PENALTY).fit().sites["fitted"]
        tps = run_r(_FIXED, 2 * len(table) * PENALTY, table=table)["fitted"]
        sphere, *turned = (
            fit(places, geometry="sphere").fit().sites["fitted"] for places in _turned(table)
        )
        gaps = np.abs([plane - tps, *(each - sphere for each in turned)]).max(axis=1)
        words = "from Tps {:.1g}; turned to the pole {:.1g}, to the date line {:.1g}"
        print(f"{name}:", words.format(*gaps / table["value"].std()), flush=True)


def _turned(table: pd.DataFrame) -> Iterator[Array]:
    """The stations as they are, around the north pole, and across the date line."""
    longitude, latitude = np.radians(table[PLACE].to_numpy()).T
    x, y = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
    directions = np.column_stack([x, y, np.sin(latitude)])
    middle = directions.mean(axis=0)
    for target in (middle, [0, 0, 1], [-1, 0, 0]):
        x, y, z = Rotation.align_vectors(target, middle)[0].apply(directions).T
        yield np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


if __name__ == "__main__":
    choose({"accuracy": (accuracy, 3), "agreement": (agreement, 1)}, __doc__)
