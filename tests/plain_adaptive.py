"""Section 2.3 of Li et al. as loops, with the formulas of their example 4."""

import numpy as np
from scipy import stats


def voxelwise(x, y):
    """(17), for x (subject, visit, term) and y (subject, visit)."""
    noise = np.eye(y.shape[1])
    for _ in range(300):
        inverse = np.linalg.inv(noise)
        beta = np.linalg.solve(
            (x.mT @ inverse @ x).sum(0), np.einsum("ivp,vw,iw->p", x, inverse, y)
        )
        errors, before = y - x @ beta, noise
        noise = errors.T @ errors / (len(y) - len(beta))
        if np.abs(noise - before).max() < 1e-13:
            break
    return beta, np.linalg.inv(noise)


def adapt(x, y, distances, scales, similarity=None):
    """For y (voxel, subject, visit): estimates and covariances by scale, and the last scales."""
    voxels, (n, _, p) = range(len(y)), x.shape
    similarity = similarity or np.log(n) * stats.chi2.ppf(0.95, p)
    first, precisions = zip(*(voxelwise(x, each) for each in y), strict=True)

    def information(w):
        return sum(w[e] * (x.mT @ precisions[e] @ x).sum(0) for e in np.flatnonzero(w))

    def scores(w, values):
        return np.einsum(
            "ivp,iv->ip", x, sum(w[e] * values(e) @ precisions[e] for e in np.flatnonzero(w))
        )

    def sandwich(w, beta):
        each = scores(w, lambda e: y[e] - x @ beta[e]) @ np.linalg.inv(information(w))
        return each.T @ each

    betas, stopped = [np.array(first)], np.zeros(len(y), int)
    covariances = [np.array([sandwich(w, first) for w in np.eye(len(y))])]
    for s in range(1, scales + 1):
        beta, covariance, weights = betas[-1].copy(), covariances[-1].copy(), {}
        for d in (d for d in voxels if stopped[d] == s - 1):
            gaps = betas[-1][d] - betas[-1]
            unlike = np.einsum("ep,pq,eq->e", gaps, np.linalg.inv(covariances[-1][d]), gaps)
            w = np.maximum(1 - distances[d] / 1.1**s, 0) * np.exp(-unlike / similarity)
            new = np.linalg.solve(information(w), scores(w, lambda e: y[e]).sum(0))
            if s > 3:
                moved = betas[3][d] - new
                if moved @ np.linalg.solve(covariances[3][d], moved) > stats.chi2.ppf(0.8, p):
                    continue
            beta[d], weights[d], stopped[d] = new, w, s
        for d, w in weights.items():
            covariance[d] = sandwich(w, beta)
        betas.append(beta)
        covariances.append(covariance)
    return np.array(betas), np.array(covariances), stopped
