"""The spline models on volumes and surfaces: speed against nilearn, and growth."""

import warnings
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import linalg, ndimage, sparse
from scipy.interpolate import BSpline
from scipy.spatial import ConvexHull

import bayesimg as bi
from benchmarks.common import choose, fmri_volumes, in_new_process, peak_memory, timed


def real(repeats: int) -> None:
    """The robust mean of the voxels that all 30 subjects have."""
    from nilearn.mass_univariate import permuted_ols

    scans = fmri_volumes()[0]
    full = np.full((len(scans), *scans.mask.shape), np.nan)
    full[:, scans.mask] = scans.values
    mask = ~np.isnan(full).any(axis=0)
    spacing = np.ptp(scans.coords, axis=0) / np.subtract(mask.shape, 1)
    ones = np.ones((len(scans), 1))

    def ours() -> bi.Band:
        return bi.MeanImage(bi.Images(full, mask, spacing=spacing)).fit().band()

    def theirs(jobs: int) -> Any:
        return permuted_ols(ones, full[:, mask], model_intercept=False, n_perm=1000, n_jobs=jobs)

    seconds, band = timed(ours, repeats)
    print(f"{band}: {seconds:.1f} s")
    for jobs in (1, 2):
        peer = timed(lambda jobs=jobs: theirs(jobs), repeats)[0]
        print(f"permuted_ols, n_jobs={jobs}: {peer:.1f} s; ours takes {seconds / peer:.2f} of that")


def bases(_: int) -> None:
    """Tensor B-splines on the real volumes' box, with knots 2 voxels apart, against ours."""
    shape = fmri_volumes()[0].mask.shape
    for degree in (2, 3):
        factors = []
        for size in shape:
            knots = 2 * np.arange(-degree, -(-size // 2) + degree + 1) - 0.5
            factors.append(BSpline.design_matrix(np.arange(size), knots, degree))
        along = factors[0].toarray()
        bump = 0.5 ** ((np.arange(shape[0]) - 20) / 1.5) ** 2
        kept = (along @ np.linalg.lstsq(along, bump)[0]).max() ** 3
        gram = reduce(sparse.kron, [each.T @ each for each in factors]).tocoo()
        lower = gram.row >= gram.col
        banded = np.zeros(((gram.row - gram.col).max() + 1, gram.shape[0]))
        banded[(gram.row - gram.col)[lower], gram.col[lower]] = gram.data[lower]
        banded[0] += 1e-6  # functions at the border hold few voxels
        seconds = timed(partial(linalg.cholesky_banded, banded, lower=True))[0]
        print(
            f"degree {degree}: {gram.shape[0]} functions keep {kept:.2f} of a bump 3 wide; "
            f"a factor takes {seconds:.1f} s and {banded.nbytes / 1e9:.2f} GB"
        )


def _volumes(subjects: int, voxels: int, blur: float) -> bi.Images:
    """An ellipsoid of about so many voxels, with one bump."""
    radii = np.array([1, 1.2, 0.9]) * (voxels / 1.08 / (4 * np.pi / 3)) ** (1 / 3)
    place = np.indices(np.ceil(2 * radii).astype(int)).T - radii
    values = np.random.default_rng(0).standard_normal((subjects, *place.shape[:3]), np.float32)
    values = ndimage.gaussian_filter(values, blur, axes=(1, 2, 3))
    values += values[0].std() * 0.5 ** ((place**2).sum(axis=3) / 6)
    return bi.Images(values, ((place / radii) ** 2).sum(axis=3) < 1)


def _spheres(subjects: int, vertices: int, blur: float) -> bi.Images:
    place = np.arange(vertices) + 0.5
    z = 1 - 2 * place / vertices
    around = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (1 + 5**0.5) * place)
    points = np.column_stack([around.real, around.imag, z])
    triangles = ConvexHull(points).simplices
    values = np.random.default_rng(0).standard_normal((subjects, vertices), np.float32)
    for each in values[: subjects * (blur > 0)]:
        each[:] = np.bincount(triangles.ravel(), each[triangles].sum(axis=1).repeat(3))
    values += values[0].std() * (z > 0.999)
    return bi.Images(values, coords=points, triangles=triangles)


def _size(make: Any, subjects: int, size: int, blur: float, formula: str) -> None:
    warnings.simplefilter("ignore", bi.BayesimgWarning)
    table = {
        "age": np.random.default_rng(1).uniform(20, 60, subjects),
        "group": np.arange(subjects) % 2,
    }

    def model(images: bi.Images) -> Any:
        return bi.ImageRegression(images, formula, table) if formula else bi.MeanImage(images)

    model(make(subjects, 500, blur)).fit().band()  # loads the kernels
    images = make(subjects, size, blur)
    fitting, fit = timed(lambda: model(images).fit())
    case = (
        f"{make.__name__[1:]}, {subjects} x {len(images.coords)}, {'smooth' if blur else 'white'}"
    )
    band = timed(fit.band)[0]
    print(
        f"{case}, {formula or 'mean'}: fit {fitting:.1f} s, band {band:.1f} s, {peak_memory()}",
        flush=True,
    )


def growth(_: int) -> None:
    for case in (
        (_volumes, 100, 23_000, 1.2, ""),
        (_volumes, 100, 230_000, 1.2, ""),
        (_volumes, 30, 76_000, 1.2, ""),
        (_volumes, 30, 760_000, 1.2, ""),
        (_spheres, 500, 6400, 1, "~ age + group"),
        (_spheres, 500, 64_000, 1, "~ age + group"),
    ):
        in_new_process(_size, *case)


def white(_: int) -> None:
    """White noise is the costly case, because the band must smooth every subject's image."""
    in_new_process(_size, _volumes, 100, 230_000, 0, "")
    in_new_process(_size, _spheres, 500, 64_000, 0, "")


if __name__ == "__main__":
    choose(
        {"real": (real, 3), "bases": (bases, 1), "growth": (growth, 1), "white": (white, 1)},
        __doc__,
    )
