"""Adaptive regression's speed against nilearn, and its growth."""

import warnings

import numpy as np

import bayesimg as bi
from benchmarks.common import choose, fmri_volumes, in_new_process, peak_memory, timed


def volumes(repeats: int) -> None:
    from nilearn.mass_univariate import permuted_ols

    warnings.simplefilter("ignore", bi.BayesimgWarning)
    images, table = fmri_volumes()
    formula, success = "~ Y_Reappraisal_Success", table[["Y_Reappraisal_Success"]].to_numpy()
    ours, _ = timed(lambda: bi.AdaptiveRegression(images, formula, table).fit(), repeats)
    tested, _ = timed(lambda: bi.AdaptiveRegression(images, formula, table).fit().test(), repeats)
    values = np.nan_to_num(images.values)
    theirs, _ = timed(lambda: permuted_ols(success, values, n_perm=1000, verbose=0), repeats)
    print(f"10 scales {ours:.2f} s, permuted_ols {theirs:.2f} s, ratio {theirs / ours:.1f}")
    print(f"10 scales and the test with 1,000 flips {tested:.2f} s, ratio {theirs / tested:.1f}")


def _size(subjects: int, depth: int) -> None:
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(subjects), rng.normal(size=(subjects, 2))])
    bi.AdaptiveRegression(bi.Images(rng.normal(size=(subjects, 4, 4, 4))), design).fit().test()
    images = bi.Images(rng.normal(size=(subjects, 100, 100, depth)))
    seconds, fit = timed(bi.AdaptiveRegression(images, design).fit)
    case = f"{subjects} subjects, {len(images.coords)} voxels: fit {seconds:.1f} s, {peak_memory()}"
    print(f"{case}; test {timed(lambda: fit.test('x1'))[0]:.1f} s, {peak_memory()}", flush=True)


def growth(_: int) -> None:
    for case in ((100, 5), (400, 5), (100, 50)):
        in_new_process(_size, *case)


if __name__ == "__main__":
    choose({"volumes": (volumes, 3), "growth": (growth, 1)}, __doc__)
