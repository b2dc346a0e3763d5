"""Draws from the hierarchical model of volumes and surfaces."""

from functools import partial

import numpy as np

from bayesimg._progress import progress
from bayesimg.models.spline.hierarchical_checks import check_nodal_hierarchy
from bayesimg.models.spline.hierarchy_nodal import NodalHierarchy
from bayesimg.models.spline.predictive import HierarchicalPosterior, NodalProcess
from bayesimg.models.spline.view import SplineView
from bayesimg.results.posterior import Posterior
from bayesimg.sampling.laplace import Laplace
from bayesimg.sampling.run import Run
from bayesimg.sampling.skewed import Skewed
from freq.parallel import map_batches, serial_blas
from freq.spline.recursive import IMAGES_A_BATCH
from freq.types import Array


@serial_blas()
def sample_nodal(view: SplineView, run: Run) -> Posterior:
    solution = view.solution
    hierarchy = NodalHierarchy(solution, run.settings.priors)
    check_nodal_hierarchy(hierarchy, view)
    others = {}
    made = {}
    if hierarchy.learns_weight:
        weights = _draw_weights(hierarchy, run)
        others["prior_subjects"] = run.labelled(weights)
        run.check(**others)
    else:
        weights = np.full(run.count, hierarchy.weight)
        made["sampler"] = "exact"
    beta, likelihood = draw_maps(hierarchy, view.contrasts, weights, run.rng)
    others["coupling"] = run.labelled(run.rng.standard_normal(run.count))
    generator = NodalProcess(
        design=solution.design,
        subjects=solution.stack.subjects,
        process=hierarchy.process,
        weight=None if hierarchy.learns_weight else hierarchy.weight,
        own_terms=np.array_equal(view.contrasts, np.eye(len(solution.design.terms))),
    )
    by_subject = run.labelled(likelihood, subject=hierarchy.coords["subject"])
    make = partial(HierarchicalPosterior, generator)
    return run.posterior("hierarchical", beta, others, by_subject, make, **made)


def draw_maps(
    hierarchy: NodalHierarchy, contrasts: Array, weights: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """For each of the kernel's `weights`, the `contrasts`' maps and each subject's likelihood."""
    process = hierarchy.process
    whitened = hierarchy.whitened
    subjects, terms = hierarchy.design.shape
    beta = np.empty((len(weights), len(contrasts), len(process.kernel.scale)))
    likelihood = np.empty((len(weights), subjects))
    size = max(IMAGES_A_BATCH // terms, 1)
    streams = rng.spawn(1 + len(weights) // size)

    def batch(part: slice) -> None:
        own = streams[part.start // size]
        noise = process.noise(weights[part], terms, own)
        np.matmul(contrasts, process.maps(weights[part], noise, own), out=beta[part])
        likelihood[part] = whitened.log_likelihood(weights[part], noise)

    with progress("Drawing the maps", len(weights)) as advance:
        map_batches(batch, len(weights), size, advance)
    return beta, likelihood


def _draw_weights(hierarchy: NodalHierarchy, run: Run) -> Array:
    priors = hierarchy.priors
    log_prior = priors.log_density()

    def log_density(logs: Array) -> tuple[float, Array]:
        prior, by_prior = log_prior(logs)
        likelihood, by_likelihood = hierarchy.whitened.log_marginal(np.exp(logs[0]))
        return prior + likelihood, by_prior + by_likelihood

    start = priors.start(np.log([hierarchy.weight]))
    target = Skewed(Laplace(log_density, start, priors.support))
    return np.exp(target.parameters(run.draw(target, serial=True))[:, 0])
