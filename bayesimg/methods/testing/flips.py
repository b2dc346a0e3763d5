"""The corrections by sign flips: the data's evidence against the largest of each replicate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayesimg._progress import progress
from bayesimg.geometry import neighbours
from bayesimg.geometry.domain import Domain
from bayesimg.geometry.extents import extents
from bayesimg.methods.testing.corrections import Resampling, Support
from bayesimg.methods.testing.question import Settings
from freq.inference import multiplicity, signflip
from freq.inference.clusters import Graph
from freq.inference.fields import Fields
from freq.types import Array

# TFCE's power of the extent, from Smith and Nichols (2009) for grids, and as usual on surfaces.
_GRID_POWER = 0.5
_SURFACE_POWER = 1.0


class Verdict(NamedTuple):
    """What each pixel is judged by, its corrected p, and the largest evidence in each replicate."""

    evidence: Array
    corrected: Array
    maxima: Array


def support_of(domain: Domain, fields: Fields, settings: Settings) -> Support:
    """Extents are in units of the average pixel."""
    sizes = extents(domain).sizes
    sizes = sizes / sizes.mean() if np.ptp(sizes) else np.ones(len(sizes))
    tail = settings.threshold * (2 if fields.side else 1)
    return Support(
        graph=Graph.of(neighbours.touching(domain, settings.contact), sizes),
        height=float(np.sqrt(special.fdtri(fields.rank, fields.dof, 1 - tail))),
        power=_GRID_POWER if domain.triangles is None else _SURFACE_POWER,
    )


def sided(field: Array, side: int) -> Array:
    """Zero where it lies on the side that does not count."""
    return np.where(side * field > 0, field, 0) if side else field


def judge(
    fields: Fields, methods: Sequence[Resampling], support: Support, settings: Settings
) -> list[Verdict]:
    """Several corrections can share the replicates."""

    def evidence(field: Array) -> list[Array]:
        field = sided(field, fields.side)
        return [method.evidence(field, support) for method in methods]

    signs = signflip.random_signs(
        np.random.default_rng(settings.seed), fields.people, settings.draws
    )
    with progress("Sign flips", settings.draws) as advance:
        maxima = fields.flipped(signs, lambda field: [e.max() for e in evidence(field)], advance)
    pairs = zip(evidence(fields.observed), maxima.T, strict=True)
    return [Verdict(own, multiplicity.resampled(own, largest), largest) for own, largest in pairs]
