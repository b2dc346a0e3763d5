"""What users' own graphs and traces need of an adaptive regression's fit."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from bayesimg.models.adaptive.posterior import WhitenedVoxels
from bayesimg.models.adaptive.view import AdaptiveView
from bayesimg.sampling.layouts import Anchor, Guide, Layout, Reading
from freq.types import Array

_MARK = "voxel"


def _layouts(view: AdaptiveView) -> list[Layout]:
    """Of the view's region or the whole mask, without the marked voxels or with them."""
    whole = AdaptiveView.of(view.solution)
    return [
        _layout(view, source, pixels, terms, weights)
        for terms, weights in ((whole.terms, view.contrasts), (view.terms, np.eye(len(view.terms))))
        for source in (view, whole)
        for pixels in (np.flatnonzero(source.judged), np.arange(len(source.voxels)))
    ]


def _layout(
    view: AdaptiveView, source: AdaptiveView, pixels: Array, terms: Sequence[str], weights: Array
) -> Layout:
    """For a beta at some `pixels` of the `source`. Marked voxels get no draws."""
    voxels = source.voxels[pixels]
    needed = np.searchsorted(voxels, view.voxels[view.judged])

    def to_view(beta: Array) -> Array:
        maps = np.full((len(beta), *view.estimate.shape), np.nan)
        maps[..., view.judged] = weights @ beta[..., needed]
        return maps

    marks = dict(zip(source.domain.axis_names, source.domain.points[pixels].T, strict=True))
    return Layout(terms, pixels, to_view, marks | {_MARK: voxels}, needed)


def _anchor(view: AdaptiveView, reading: Reading) -> Anchor | None:
    whole = view.but(region=view.solution.stack.domain.mask)
    voxels = reading.layout.marks[_MARK]
    if tuple(reading.layout.terms) != view.solution.terms or not whole.judged[voxels].all():
        return None
    to_terms = view.solution.to_terms
    blocks = to_terms @ WhitenedVoxels(whole, voxels).root
    places = reading.flat_places().T
    rows, columns = np.broadcast_arrays(places[:, :, None], places[:, None, :])
    values = np.empty(places.size)
    values[places] = whole.theta[voxels] @ to_terms.T
    return Anchor(
        "beta", values, sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())))
    )


GUIDE = Guide(_layouts, _anchor)
