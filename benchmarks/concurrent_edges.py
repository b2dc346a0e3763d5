"""The error of a concurrent slope where an image's size or its gaps leave wavelets little data."""

import numpy as np

import bayesimg as bi

RUNS = 5


def outlines():
    """By name, the pixels with data and the part of them that is in doubt."""
    for shape in ((64, 64), (33, 33), (65, 65), (66, 66), (70, 129), (75, 75)):
        i, j = np.indices(shape)
        edge = (i == shape[0] - 1) | (j == shape[1] - 1)
        yield f"{shape[0]} x {shape[1]}, last row and column", i >= 0, edge
    i, j = np.indices((64, 64))
    block = (i < 17) & (j < 33)
    yield "mask of 17 x 33, last row and column", block, block & ((i == 16) | (j == 32))
    island = (abs(i - 50) < 2) & (abs(j - 45) < 2)
    yield "island of 3 x 3", island | ((i < 24) & (j < 24)), island


def error(inside, part, slope, wavelet, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(10, 2, inside.shape)
    y = np.where(inside, 1 + slope * x + rng.normal(size=x.shape), np.nan)
    found = bi.ConcurrentRegression(y, {"x": x}, wavelet).fit().estimate.sel(term="x").to_numpy()
    return np.abs(found - slope)[part].mean()


def main():
    print("mean absolute error: haar constant, haar stepped, coif1 constant, coif1 stepped")
    for name, inside, part in outlines():
        stepped = np.where(np.arange(inside.shape[1]) < 16, 1.0, 3.0)
        errors = [
            np.mean([error(inside, part, slope, wavelet, seed) for seed in range(RUNS)])
            for wavelet in ("haar", "coif1")
            for slope in (2.0, stepped)
        ]
        print(name.ljust(38), *(f"{each:.2f}" for each in errors), flush=True)


if __name__ == "__main__":
    main()
