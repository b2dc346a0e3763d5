"""An exchangeable covariance as one dense matrix over all the images, and what follows from it."""

import numpy as np
import statsmodels.api as sm


def variances(x, y, who):
    """Within and between people: a regression with a term for each, and one of their means."""
    members = (who[:, None] == np.unique(who)).astype(float)
    sizes = members.sum(axis=0)
    both = np.column_stack([members, x])
    within = np.sum((y - both @ np.linalg.lstsq(both, y)[0]) ** 2)
    within /= len(y) - np.linalg.matrix_rank(both)
    means = sm.OLS(y @ members / sizes, members.T @ x / sizes[:, None]).fit()
    kept = 1 - means.get_influence().hat_matrix_diag
    return within, max(means.scale - within * (kept / sizes).sum() / means.df_resid, 0)


def covariance(who, within, between):
    same = who[:, None] == who
    most = 2 * np.sort(np.unique(who, return_counts=True)[1])[-5]
    return np.diag(within * np.maximum(same.sum(axis=1) / most, 1)) + between * same


def precision(x, y, who):
    """Zero for the images that have no value."""
    seen = ~np.isnan(y)
    noise = covariance(who[seen], *variances(x[seen], y[seen], who[seen]))
    inverse = np.zeros((len(y), len(y)))
    inverse[np.ix_(seen, seen)] = np.linalg.inv(noise)
    return inverse


def pooled(x, y, precisions, weights):
    """The maximum of the weighted likelihood of y (voxel, image)."""
    total = np.tensordot(weights, precisions, 1)
    sums = np.einsum("e,eik,ek->i", weights, precisions, np.nan_to_num(y))
    return np.linalg.solve(x.T @ total @ x, x.T @ sums)


def jackknife(x, y, who, precisions, weights):
    """The sum of the squared steps that leaving out each person causes."""
    whole = pooled(x, y, precisions, weights)
    steps = [pooled(x, y, precisions * (who != each), weights) - whole for each in np.unique(who)]
    return np.transpose(steps) @ steps
