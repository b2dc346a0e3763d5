"""What the tests find beside nilearn's, and how quickly. Run r uses the seed r."""

from functools import cache, partial
from itertools import product
from typing import Any

import nibabel as nib
import numpy as np
from nilearn.maskers import NiftiMasker
from nilearn.mass_univariate import permuted_ols
from scipy import stats

import bayesimg as bi
from bayesimg.geometry import neighbours
from bayesimg.geometry.images import stack_of
from benchmarks.common import choose, fmri_volumes, replicate, report, timed
from benchmarks.flips import significant
from freq.inference import clusters

BOX = np.s_[8:39, 10:46, 5:26]  # the middle of the brain, where every subject has data
EFFECTS = {"small": (3, 3.0), "medium": (7, 2.2), "broad": (15, 1.6)}  # radius, height in sd
DRAWS = 99
OURS = ("sign-flip", "tfce", "cluster-mass")


@cache
def _box() -> tuple[Any, clusters.Graph]:
    images = fmri_volumes()[0]
    maps = stack_of(images).domain.to_map(images.values, "", subject=images.subjects).to_numpy()
    maps = maps[:, *BOX]
    pairs = neighbours.touching(stack_of(bi.Images(maps)).domain, "faces")
    return maps, clusters.Graph.of(pairs, np.ones(maps[0].size))


def nilearns_tests(values: Any, x: Any, graph: clusters.Graph, rng: Any) -> dict[str, Any]:
    """nilearn's three statistics under permutations of x, or flips if it is constant.

    They are computed by our kernels, which the tests hold equal to nilearn's, since its own TFCE
    would take days here. Its step is a hundredth of each map's largest t, and it sums without it.
    """
    if np.ptp(x):
        values = values - values.mean(axis=0)
        draws = rng.permuted(np.tile(x - x.mean(), (DRAWS, 1)), axis=1)
        draws = np.vstack([x - x.mean(), draws])
    else:
        draws = np.vstack([x, rng.choice([-1, 1], (DRAWS, len(x)))])
    dof = len(x) - 1 - bool(np.ptp(x))
    r = draws / np.linalg.norm(draws[0]) @ (values / np.linalg.norm(values, axis=0))
    height = stats.t.isf(0.0005, dof)

    def evidence(t: Any) -> Any:
        found = clusters.clusters(t, graph, height)
        enhanced = np.abs(clusters.enhanced(t, graph, 0.5)) / np.abs(t).max()
        return np.array([np.abs(t), enhanced, np.append(found.masses, 0)[found.labels]])

    own, *others = (r * np.sqrt(dof / (1 - r**2))).astype(np.float32)
    maxima = np.sort([evidence(t).max(axis=1) for t in others], axis=0)
    return dict(zip(OURS, evidence(own) > maxima[-(DRAWS + 1) // 20, :, None], strict=True))


def _planted(design: str, spoilt: bool, effect: str, seed: int) -> list[dict[str, Any]]:
    rng = np.random.default_rng([seed, 3])
    maps, graph = _box()
    shape = maps.shape[1:]
    values = maps.reshape(len(maps), -1)
    places = np.indices(shape).reshape(3, -1).T
    radius, height = EFFECTS[effect]
    distance = np.linalg.norm(places - rng.integers(3, np.subtract(shape, 3)), axis=1) / radius
    bump = np.cos(np.pi / 2 * distance) ** 2 * (distance < 1)
    sd = values.std(axis=0)
    truth = height * np.median(sd[bump > 0.5]) * bump
    if design == "mean":
        x = np.ones(30)
        values = rng.choice([-1, 1], (30, 1)) * (values - np.median(values, axis=0)) + truth / 2
    else:
        x = rng.permutation(30) % 2 * 1.0
        values = values + np.outer(x, truth)
    if spoilt:
        # Three scans: one is five times as noisy, and two have stripes on a quarter of the planes.
        noisy, *striped = rng.choice(30, 3, replace=False)
        values[noisy] += 5 * rng.permutation(maps - maps.mean(axis=0))[0].ravel()
        for scan in striped:
            planes = (places[:, 1] + rng.integers(8)) % 8 < 2
            values[scan, planes] += rng.choice([-1, 1]) * rng.uniform(10, 20) * np.median(sd)

    images = bi.Images(values.reshape(maps.shape))
    models: dict[str, Any] = {"mean": partial(bi.MeanImage, images)}
    if design == "groups":
        regression = partial(bi.ImageRegression, images, "~ x", {"x": x})
        models = {
            "regression": regression,
            "adaptive": partial(bi.AdaptiveRegression, images, "~ x", {"x": x}),
        }
        if spoilt:
            models["regression, Huber"] = partial(regression, loss="huber")
    found = {name: significant(model(), OURS, seed, DRAWS) for name, model in models.items()}
    found["nilearn"] = nilearns_tests(values, x, graph, rng)
    return [
        {"design": design, "spoilt": spoilt, "effect": effect, "method": name}
        | {c: each[c][bump > 0.5].mean() for c in OURS}
        | {f"false {c}": each[c][bump == 0].sum() for c in OURS}
        for name, each in found.items()
    ]


def planted(runs: int) -> None:
    """Power is the share found of the voxels above half the height; false ones have no effect."""
    for design, spoilt in product(("mean", "groups"), (False, True)):
        rows = replicate(_planted, product([design], [spoilt], EFFECTS, range(runs)))
        report(rows, ["design", "spoilt", "effect", "method"])


def real(flips: int) -> None:
    """The mean of the whole volumes. nilearn's TFCE is timed on `flips`, and scaled to 1,000."""
    images = fmri_volumes()[0]
    complete = ~np.isnan(images.values).any(axis=0)
    mask = stack_of(images).domain.subset(complete).mask
    masker = NiftiMasker(nib.Nifti1Image(mask.astype(np.uint8), np.eye(4))).fit()
    peer = partial(
        permuted_ols,
        np.ones((30, 1)),
        images.values[:, complete],
        model_intercept=False,
        masker=masker,
        random_state=0,
    )
    level = -np.log10(0.05)
    print("nilearn's maximum:", (peer(n_perm=1000)["logp_max_t"] > level).sum(), flush=True)
    fits = {
        "mean": bi.MeanImage(images).fit(),
        "regression": bi.ImageRegression(images, "~ 1", {"unused": np.arange(30)}).fit(),
        "adaptive": bi.AdaptiveRegression(images, "~ 1").fit(),
    }
    for (name, fit), correction in product(fits.items(), OURS):
        seconds, test = timed(partial(fit.test, correction=correction))
        print(f"{name}, {correction}: {(abs(test.significant) > 0).sum():.0f} in {seconds:.1f} s")
    for jobs in (1, 2):
        peer(n_perm=2, tfce=True, n_jobs=jobs)  # so that starting the workers is not timed
        once, twice = (
            timed(partial(peer, n_perm=n, tfce=True, n_jobs=jobs))[0] for n in (4, 4 + flips)
        )
        print(f"nilearn's TFCE, {jobs} jobs: {(twice - once) * 1000 / flips:.0f} s", flush=True)


STUDIES = {"planted": (planted, 30), "real": (real, 60)}

if __name__ == "__main__":
    # Imported by name, so that each worker keeps its cached maps between runs.
    from benchmarks import power as module

    choose(module.STUDIES, __doc__)
