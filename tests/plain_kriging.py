"""Splines by the textbook's bordered system, and R's, as oracles for the thin plate."""

import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import legendre
from scipy import special
from scipy.spatial.distance import cdist


def plane_kernel(first, second):
    distance = cdist(first, second)
    return special.xlogy(distance**2, distance) / (8 * np.pi)


def directions(degrees):
    longitude, latitude = np.radians(degrees).T
    across = np.cos(latitude)
    return np.c_[across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]


def sphere_kernel(first, second, terms=3000):
    """By its series in Legendre's polynomials, on a sphere whose arcs are in degrees."""
    degree = np.arange(1.0, terms)
    series = np.r_[0, (2 * degree + 1) / (degree * (degree + 1)) ** 2] / (4 * np.pi)
    return legendre.legval(directions(first) @ directions(second).T, series) * (180 / np.pi) ** 2


def bordered(kernel, free, weights, penalty):
    """The matrix whose inverse takes the values to the kernels' and the free coefficients."""
    ridge = np.diag(2 * len(weights) * penalty / weights)
    return np.block([[kernel + ridge, free], [free.T, np.zeros((free.shape[1],) * 2)]])


def coefficients(kernel, free, values, weights, penalty):
    right = np.r_[values, np.zeros(free.shape[1])]
    return np.linalg.solve(bordered(kernel, free, weights, penalty), right)


def with_fields(code, table):
    """The numbers that R code prints, given the `table` as d."""
    probe = ["Rscript", "-e", "quit(status = !nzchar(system.file(package = 'fields')))"]
    if not shutil.which("Rscript") or subprocess.run(probe, check=False).returncode:
        pytest.skip("needs R with the package fields")
    start = "suppressMessages(library(fields)); d <- read.csv(file('stdin')); "
    command = ["Rscript", "-e", f"{start}write.csv({{{code}}}, row.names = FALSE)"]
    text = table.to_csv(index=False)
    done = subprocess.run(command, input=text, capture_output=True, text=True, check=True)
    return pd.read_csv(io.StringIO(done.stdout)).to_numpy().ravel()
