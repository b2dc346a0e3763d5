"""The regression's speed against nilearn and the authors' software, and its memory."""

import resource

import numpy as np

import bayesimg as bi
from benchmarks.common import choose, fmri_slice, reference, timed

AUTHORS_WILD_BOOTSTRAP = 1080  # seconds for 1,000 replicates in FDAimage, on the same machine


def bands(repeats: int) -> None:
    from nilearn.mass_univariate import permuted_ols

    data = reference("regression")
    images = bi.Images(data["images"], coords=data["coords"])
    mesh = bi.Mesh(data["vertices"], data["triangles"])
    fit = bi.ImageRegression(images, data["design"], mesh=mesh, penalty=data["penalty"]).fit()
    seconds, _ = timed(lambda: fit.band(method="recalibrated"), repeats)
    print(f"wild bootstrap: {seconds:.1f} s, ratio {AUTHORS_WILD_BOOTSTRAP / seconds:.0f}")

    groups = np.column_stack([np.ones(30), np.arange(30) % 2])
    for name, scans, design, own in (
        ("regression.npz", images, data["design"], mesh),
        ("fMRI slice", fmri_slice(18), groups, None),
    ):
        # A new fit each time, so that the band's own refit is counted.
        fits = [bi.ImageRegression(scans, design, mesh=own).fit() for _ in range(repeats)]
        ours = min(timed(fit.band)[0] for fit in fits)
        theirs, _ = timed(
            lambda x=design, y=scans.values: permuted_ols(
                x[:, 1:], y.copy(), n_perm=1000, random_state=0, verbose=0
            ),
            repeats,
        )
        times = f"every term's band {ours:.2f} s, permuted_ols {theirs:.2f} s"
        print(f"{name}: {times}, ratio {theirs / ours:.1f}")


def memory(subjects: int) -> None:
    """The size of the paper's application; the peak is that of the whole process."""
    rng = np.random.default_rng(0)
    images, _, _ = bi.simulate_regression(subjects, mask=np.ones((79, 95)))
    design = np.column_stack([np.ones(subjects), rng.normal(size=(subjects, 6))])
    seconds, fit = timed(bi.ImageRegression(images, design).fit)
    for name, work in (("fit", None), ("standard errors", lambda: fit.se), ("band", fit.band)):
        seconds = timed(work)[0] if work else seconds
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
        print(f"{name}: {seconds:.1f} s, peak so far {peak:.0f} MB")


if __name__ == "__main__":
    choose({"bands": (bands, 3), "memory": (memory, 447)}, __doc__)
