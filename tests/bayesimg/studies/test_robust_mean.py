import numpy as np

import bayesimg as bi


def test_the_design_is_the_one_behind_the_reference_images(shared):
    data = np.load(shared / "reference/robust_mean.npz")
    mask = np.zeros((40, 40), dtype=bool)
    mask[*np.rint(39 * data["coords"]).astype(int).T] = True
    images, truth = bi.simulate_mean(mask=mask)
    np.testing.assert_allclose(truth.values[0, mask], data["truth"], atol=1e-12)
    ours, theirs = images.values - data["truth"], data["images"] - data["truth"]
    np.testing.assert_array_equal((ours > 8).any(axis=0), (theirs > 8).any(axis=0))
    # Their clean images lie in the span of our two subject effects, but for the noise.
    clean = theirs[(theirs < 8).all(axis=1)]
    effects = np.linalg.svd(ours[10:], full_matrices=False)[2][:2]
    assert abs(np.std(clean - clean @ effects.T @ effects) - 0.2) < 0.005
