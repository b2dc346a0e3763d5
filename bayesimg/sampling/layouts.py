"""How the `beta` of a user's graph or trace is laid out, and what that means for a fit's maps."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesimg._errors import InputError, listed
from bayesimg.geometry.domain import Domain
from bayesimg.results.view import View
from bayesimg.sampling.curvature import Root
from bayesimg.sampling.run import each_draw
from freq.types import Array


@dataclass(frozen=True, eq=False)
class Layout:
    """The labels that a `beta` may have, and how its draws (draw, term, pixel) become a view's.

    A beta that has one of the `marks`, such as coordinates, along its pixels must agree with it.
    Only the pixels that are `needed` must have finite draws. A posterior's own beta says if it is
    of another `quantity` than the model's maps.
    """

    terms: Sequence[str]
    pixels: Array
    to_view: Callable[[Array], Array] = np.asarray
    marks: Mapping[str, Array] = field(default_factory=dict)
    needed: Array | slice = field(default_factory=lambda: slice(None))
    quantity: str = ""

    @classmethod
    def on(
        cls, domain: Domain, terms: Sequence[str], to_view: Callable[[Array], Array] = np.asarray
    ) -> "Layout":
        """All the pixels of a domain, as in a posterior's `idata`."""
        marks = dict(zip(domain.axis_names, domain.points.T, strict=True))
        return cls(terms, np.arange(len(domain.points)), to_view, marks)

    def lies_on(self, domain: Domain) -> bool:
        """Whether its pixels are just the domain's."""
        axes = zip(domain.axis_names, domain.points.T, strict=True)
        return all(np.array_equal(self.marks.get(name, ()), values) for name, values in axes)


class Anchor(NamedTuple):
    """The fit as the `values` of a graph's free variable, and the `root` of their covariance."""

    name: str
    values: Array
    root: Root


class Guide(NamedTuple):
    """What a model tells the code that takes users' graphs. The first layout is its graph's."""

    layouts: Callable[[Any], list[Layout]]
    anchor: Callable[[Any, "Reading"], Anchor | None]


@dataclass(frozen=True, eq=False)
class Reading:
    """Where a beta has each of a layout's terms and pixels; `dims` are its own for these."""

    layout: Layout
    dims: tuple[Hashable, ...]
    transposed: bool
    terms: Array
    pixels: Array

    def flat_places(self) -> Array:
        """For each term and pixel of the layout, its place in the flattened beta."""
        if self.transposed:
            return self.terms[:, None] + len(self.terms) * self.pixels
        return len(self.pixels) * self.terms[:, None] + self.pixels

    def maps(self, beta: xr.DataArray) -> Array:
        """The view's maps (draw, term, pixel), from draws with dims chain and draw."""
        draws = beta.transpose("chain", "draw", *self.dims).to_numpy()
        draws = draws.reshape(-1, len(self.terms), len(self.pixels))

        def convert(some: Array) -> Array:
            some = some[:, self.terms][..., self.pixels].astype(float)
            if not np.isfinite(some[..., self.layout.needed]).all():
                raise InputError(
                    "Some draws of beta are NaN or infinite. If sampling was interrupted, keep the "
                    "finished draws, as with trace.isel(draw=slice(500)); or mend the graph."
                )
            return self.layout.to_view(some)

        return each_draw(convert, draws)


def with_contrasts(view: View, terms: Sequence[str], contrasts: Array) -> list[Layout]:
    """For a view whose maps are `contrasts` of the model's `terms`, on all its pixels."""
    return [
        Layout.on(view.domain, terms, lambda beta: contrasts @ beta),
        Layout.on(view.domain, view.terms),
    ]


def read(beta: xr.DataArray, layouts: Sequence[Layout]) -> Reading:
    """By the first layout that one draw of `beta` fits, in its shape and in all its labels."""
    faults = []
    for layout in layouts:
        try:
            return _read_as(beta, layout)
        except _MisfitError as fault:
            faults.append(fault)
    nearest = max(faults, key=lambda fault: fault.progress)
    raise InputError(
        f"beta does not belong to this fit: {nearest}. Give it dims ('term', 'pixel') with the "
        "coords of this model's pymc_model(), or use the fit that it was made for."
    )


class _MisfitError(Exception):
    """`progress` counts the checks that passed before it."""

    def __init__(self, message: str, progress: int) -> None:
        super().__init__(message)
        self.progress = progress


def _read_as(beta: xr.DataArray, layout: Layout) -> Reading:
    dims = beta.dims
    wanted = (len(layout.terms), len(layout.pixels))
    if len(dims) == 2 and (dims[0] == "pixel" or _holds_terms(beta, dims[1])):
        dims = dims[::-1]
    shape = tuple(beta.sizes[dim] for dim in dims)
    if wanted != (shape if len(dims) != 1 else (1, *shape)):
        raise _MisfitError(f"its shape is {beta.shape}, and the fit's (term, pixel) is {wanted}", 0)
    terms = _places(beta, dims[0], layout.terms, "terms") if len(dims) == 2 else np.zeros(1, int)
    pixels = _places(beta, dims[-1], layout.pixels.tolist(), "pixels")
    for name, values in layout.marks.items():
        if name in beta.coords and beta[name].dims == dims[-1:] != (name,):
            own = beta[name].to_numpy()[pixels]
            if own.dtype.kind in "iuf" and not np.allclose(own, values, 1e-9, 0, equal_nan=True):
                raise _MisfitError(f"its pixels lie elsewhere, by their {name}", 2)
    if (quantity := beta.attrs.get("quantity", "")) != layout.quantity:
        raise _MisfitError(f"it holds {quantity or 'the maps themselves'}", 3)
    return Reading(layout, dims, dims != beta.dims, terms, pixels)


def _holds_terms(beta: xr.DataArray, dim: Hashable) -> bool:
    return dim == "term" or (dim != "pixel" and all(isinstance(x, str) for x in _labels(beta, dim)))


def _labels(beta: xr.DataArray, dim: Hashable) -> list[Any]:
    return beta[dim].to_numpy().tolist()


def _places(beta: xr.DataArray, dim: Hashable, wanted: Sequence[Any], what: str) -> Array:
    """An axis without labels gets 0, 1, 2, ... from xarray, and is taken in the fit's order."""
    labels = _labels(beta, dim)
    if labels == list(range(len(labels))):
        return np.arange(len(labels))
    place = {label: index for index, label in enumerate(labels)}
    if set(place) != set(wanted):
        raise _MisfitError(f"its {what} are {listed(labels)}, and the fit's {listed(wanted)}", 1)
    return np.array([place[label] for label in wanted])
