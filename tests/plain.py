"""Plain dense implementations from the papers, which share no code with the solvers."""

import numpy as np
from scipy import linalg, optimize


def irls(basis, energy, values, k, penalty, weights=1.0, start=None, tolerance=1e-11):
    """Long et al. (2.8). Returns the coefficients, the weights W, and B'WB."""
    weights = weights * ~np.isnan(values)
    values = np.nan_to_num(values)
    fitted = np.median(values, axis=0) if start is None else start
    for _ in range(20_000):
        w = weights * np.minimum(1, k / np.maximum(np.abs(values - fitted), 1e-300))
        gram = basis.T @ (w.sum(axis=0)[:, None] * basis)
        theta = np.linalg.solve(gram + penalty * energy, basis.T @ (w * values).sum(axis=0))
        fitted, before = basis @ theta, fitted
        if np.abs(fitted - before).max() < tolerance:
            return theta, w, gram
    raise AssertionError("IRLS did not converge")


def gcv(basis, energy, values, k, penalty, **options):
    theta, w, gram = irls(basis, energy, values, k, penalty, **options)
    trace = np.trace(np.linalg.solve(gram + penalty * energy, gram))
    misfit = np.nansum(w * (values - basis @ theta) ** 2) / len(values)
    return misfit / (1 - trace / np.isfinite(values).sum()) ** 2


def sandwich_se(basis, energy, values, k, penalty, fitted):
    """Long et al., Remark 3."""
    residuals = values - fitted
    curvature = (np.abs(residuals) <= k).sum(axis=0)
    bread = basis @ np.linalg.inv(basis.T @ (curvature[:, None] * basis) + penalty * energy)
    scores = np.nan_to_num(np.clip(residuals, -k, k)) @ basis
    return np.sqrt(np.diag(bread @ scores.T @ scores @ bread.T))


def dense(model):
    return model.basis.evaluate(model.images.coords).toarray(), model.basis.penalty.toarray()


class Regression:
    """Yu et al. (2021) with the whole design U written out; for small cases only."""

    def __init__(self, model, penalties, k=np.inf):
        self.x, self.k = model.design.to_numpy(), k
        self.bases = [b.evaluate(model.images.coords).toarray() for b in model.bases.values()]
        self.u = np.concatenate(
            [x[:, None, None] * basis for x, basis in zip(self.x.T, self.bases, strict=True)],
            axis=2,
        )
        energies = [b.penalty.toarray() for b in model.bases.values()]
        self.penalty = linalg.block_diag(*(h * d for h, d in zip(penalties, energies, strict=True)))
        self.at_pixels = linalg.block_diag(*self.bases)

    def normal_matrix(self, weights):
        flat = self.u.reshape(weights.size, -1)
        return flat.T @ (weights.reshape(-1, 1) * flat) + self.penalty

    def fit(self, values, weights=1.0):
        """The coefficient maps, by (2.5) or by reweighting it."""
        weights, values = weights * ~np.isnan(values), np.nan_to_num(values)
        residuals = np.zeros_like(values)
        for _ in range(1000):
            w = weights * np.minimum(1, self.k / np.maximum(np.abs(residuals), 1e-300))
            theta = np.linalg.solve(self.normal_matrix(w), np.tensordot(w * values, self.u, 2))
            residuals, before = values - self.u @ theta, residuals
            if np.isinf(self.k).all() or np.abs(residuals - before).max() < 1e-9:
                return (self.at_pixels @ theta).reshape(len(self.bases), -1)
        raise AssertionError("IRLS did not converge")

    def decompose(self, residuals):
        """(3.1): the subjects' effects, and the noise."""
        basis = self.bases[0]
        effects = (basis @ np.linalg.lstsq(basis, residuals.T)[0]).T
        return effects, residuals - effects

    def se(self, residuals, contrasts):
        """(3.2) and (3.3)."""
        effects, noise = self.decompose(residuals)
        covariance = effects.T @ effects / len(effects) + np.diag((noise**2).mean(axis=0))
        meat = sum(u.T @ covariance @ u for u in self.u)
        bread = self.at_pixels @ np.linalg.inv(self.normal_matrix(np.ones_like(residuals)))
        bread = np.tensordot(contrasts, bread.reshape(len(self.bases), -1, len(meat)), 1)
        return np.sqrt((bread @ meat * bread).sum(axis=2))


class ThinPlate:
    """The minimiser of mean(w rho(y - f)) + penalty * energy(f) in the plane, at its sites."""

    def __init__(self, coords, penalty):
        count, distance = len(coords), np.linalg.norm(coords[:, None] - coords, axis=2)
        green = distance**2 * np.log(distance + np.eye(count)) / (8 * np.pi)
        self.kernel = green / (2 * count * penalty)
        self.plane = np.column_stack([np.ones(count), coords])

    def smoother(self, weights):
        """The matrix that takes values to their weighted least-squares fit."""
        top = [self.kernel + np.diag(1 / weights), self.plane]
        system = np.block([top, [self.plane.T, np.zeros((3, 3))]])
        return np.hstack([self.kernel, self.plane]) @ np.linalg.inv(system)[:, : len(weights)]

    def huber(self, values, k, weights):
        fitted = values
        for _ in range(20_000):
            w = weights * k / np.maximum(np.abs(values - fitted), k)
            fitted, before = self.smoother(w) @ values, fitted
            if np.abs(fitted - before).max() < 1e-10:
                return fitted
        raise AssertionError("IRLS did not converge")

    def median(self, values, weights):
        """For rho(e) = |e| / 2, by the dual programme; values off their bounds are fitted."""
        dual = optimize.minimize(
            lambda a: (a @ self.kernel @ a / 2 - a @ values, self.kernel @ a - values),
            np.zeros(len(values)),
            jac=True,
            bounds=optimize.Bounds(-weights / 2, weights / 2),
            constraints=optimize.LinearConstraint(self.plane.T, 0, 0),
            method="SLSQP",
            options={"ftol": 1e-14, "maxiter": 500},
        ).x
        bent, free = self.kernel @ dual, np.abs(dual) < weights / 2 - 1e-6
        return bent + self.plane @ np.linalg.lstsq(self.plane[free], (values - bent)[free])[0]
