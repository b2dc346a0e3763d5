"""The Olinda scene, copies of its layers that are tied to nothing, and smooth simulated fields."""

from functools import cache

import numpy as np
from scipy import ndimage

from bayesimg.models.concurrent.layers import Layers
from benchmarks.common import shared

SIDE = 320  # whole windows of 32 and 64, inside both files


@cache
def layers() -> dict[str, np.ndarray]:
    """Squares of 349 pixels."""
    scene = shared("data/olinda/L7_ETMs.tif")
    given = {name: f"{scene}:{band}" for name, band in {"blue": 1, "red": 3, "swir": 5}.items()}
    given["elevation"] = shared("data/olinda/olinda_dem_utm25s.tif")
    read = Layers.build(f"{scene}:4", given, ())
    found = {name: image[0, :349] for name, image in read.covariates.items()}
    found["nir"] = read.response[0, :349]
    found["ndvi"] = (found["nir"] - found["red"]) / (found["nir"] + found["red"])
    return found


def response(name: str) -> np.ndarray:
    return layers()[name][:SIDE, :SIDE]


def turned(name: str, rng: np.random.Generator, seams: bool) -> np.ndarray:
    """With standard deviation 1. Shifted around a torus it has `seams`; mirrored it has none."""
    image = np.rot90(layers()[name], rng.integers(1, 4))
    if not seams:
        image = np.pad(image, ((0, len(image)),) * 2, "symmetric")
    image = np.roll(image, rng.integers(len(image), size=2), (0, 1))[:SIDE, :SIDE]
    return (image - image.mean()) / image.std()


def field(rng: np.random.Generator, width: float, side: int) -> np.ndarray:
    """White noise through a Gaussian of standard deviation `width`, scaled to variance 1."""
    margin = int(4 * width) + 1
    image = ndimage.gaussian_filter(rng.normal(size=(side + 2 * margin,) * 2), width)
    image = image[margin:-margin, margin:-margin]
    return image / image.std()


def slopes(name: str, side: int) -> np.ndarray:
    u, v = np.indices((side, side)) / side
    shapes = {
        "none": 0 * u,
        "constant": 0.5 + 0 * u,
        "smooth": 0.5 + 0.5 * np.sin(2 * np.pi * u) * np.cos(np.pi * v),
        "step": 1.0 * (u + 0.3 * v > 0.6),
    }
    return shapes[name]
