"""Two small hemispheres that lie in one place, as spheres do, and their files."""

import nibabel as nib
import numpy as np
from nibabel.cifti2 import BrainModelAxis, ScalarAxis
from scipy.spatial import ConvexHull

KEY = "AnatomicalStructurePrimary"
COUNT = 80


def sphere(count=COUNT, turn=0.0):
    """Evenly spread vertices, and their triangles."""
    height = np.linspace(-1, 1, 2 * count + 1)[1::2]
    angle = turn + np.pi * (3 - np.sqrt(5)) * np.arange(count)
    radius = np.sqrt(1 - height**2)
    points = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return (50 * points).astype("f4"), ConvexHull(points).simplices.astype("i4")


LEFT = sphere()
RIGHT = sphere(turn=0.01)
DATA = np.random.default_rng(0).normal(2.5, 0.3, (12, 2 * COUNT)).astype("f4")
HALVES = np.split(DATA, 2, axis=1)


def gifti(path, arrays, structure=None, intents=("none",)):
    intents = intents * (len(arrays) // len(intents))
    image = nib.GiftiImage(darrays=list(map(nib.gifti.GiftiDataArray, arrays, intents)))
    image.meta.update({KEY: structure} if structure else {})
    if path is None:
        return image
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(image, path)
    return path


def surface(path, geometry, structure=None):
    return gifti(path, geometry, structure, ("pointset", "triangle"))


def both_surfaces(folder):
    return [surface(folder / "hemi-L.surf.gii", LEFT), surface(folder / "hemi-R.surf.gii", RIGHT)]


def subject_files(folder, template="sub-{n:02}_hemi-{side}.gii", sides="LR", subjects=3):
    return [
        gifti(folder / template.format(n=n + 1, side=side), [values[n]])
        for side, values in zip(sides, HALVES, strict=True)
        for n in range(subjects)
    ]


def cortex(side, vertices):
    return BrainModelAxis.from_surface(np.asarray(vertices), COUNT, f"cortex_{side}")


def dense(path, values, axis, names=None):
    maps = ScalarAxis(names or [f"#{n + 1}" for n in range(len(values))])
    nib.save(nib.Cifti2Image(np.asarray(values, "f4"), (maps, axis)), path)
    return path
