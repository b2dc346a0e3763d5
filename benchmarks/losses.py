"""The robust losses side by side: error, and the default band's coverage, width and power."""

from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np

import bayesimg as bi
from benchmarks.common import choose, fmri_slice

LOSSES = ("huber", "tukey", "logistic")
SHOWN = ["scenario", "term", "runs", "failed", "coverage", "width", "error", "power"]


def _mean(noise: str, loss: str, data: int) -> tuple[Any, Any]:
    images, truth = bi.simulate_mean(60, "sine", noise, 0.1, seed=data)
    return bi.MeanImage(images, loss=loss), truth


def _thin_plate(noise: str, loss: str, data: int) -> tuple[Any, Any]:
    coords, values, truth = bi.simulate_thin_plate(300, "waves", noise.split()[0], seed=data)
    if noise.endswith("shifted"):  # one value in ten, all to one side
        values = values + 10 * (np.random.default_rng([data, 1]).random(len(values)) < 0.1)
    return bi.ThinPlate(coords, values, loss), truth


@cache
def _slice() -> tuple[bi.Images, bi.Mesh]:
    images = fmri_slice(18)
    return images, bi.MeanImage(images).mesh


def _split(effect: str, loss: str, data: int) -> tuple[Any, Any]:
    """Random halves of 30 real subjects. One half gets a bump of twice the noise's deviation."""
    images, mesh = _slice()
    width = {"null": 1, "focal": 10, "broad": 40}[effect]  # mm
    distance = np.linalg.norm(images.coords - np.median(images.coords, axis=0), axis=1)
    height = 2 * np.median(np.nanstd(images.values, axis=0)) * (effect != "null")
    bump = height * np.exp(-((distance / width) ** 2) / 2)
    bump[bump < height / 100] = 0
    group = np.random.default_rng(data).permutation(len(images)) < 15
    planted = bi.Images(images.values + np.outer(group, bump), coords=images.coords)
    model = bi.ImageRegression(planted, "~ group", {"group": group}, mesh, loss=loss)
    return model.fit().contrast("group"), bump


def _compare(scenario: Any, cases: tuple[str, ...], losses: tuple[str, ...], runs: int) -> None:
    """A study's data depend on the scenario's name, so each loss has a study of its own."""
    for case, loss in product(cases, losses):
        found = bi.study(
            {case: partial(scenario, case, loss)}, "auto", runs, levels=0.95, draws=500
        )
        print(
            loss, found.table[SHOWN].round(4).to_csv(index=False, header=False), end="", flush=True
        )


if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached slice between runs.
    from benchmarks import losses as module

    print("loss", ",".join(SHOWN))
    studies = {
        "mean": partial(_compare, module._mean, ("none", "stripes", "cauchy"), LOSSES),
        "thin-plate": partial(
            _compare, module._thin_plate, ("gaussian", "t3", "gaussian shifted"), LOSSES[:2]
        ),
        "real": partial(_compare, module._split, ("null", "focal", "broad"), ("squared", *LOSSES)),
    }
    choose({name: (study, 200) for name, study in studies.items()}, __doc__)
