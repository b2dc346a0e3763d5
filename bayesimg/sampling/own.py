"""Draws from a user's own graph, which itself is what is sampled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from bayesimg._errors import InputError, warn
from bayesimg._progress import progress
from bayesimg.results.posterior import Posterior
from bayesimg.results.view import View
from bayesimg.sampling import curvature
from bayesimg.sampling.coordinates import Start, for_nuts
from bayesimg.sampling.curvature import LogDensity, side_by_side
from bayesimg.sampling.graph import Graph
from bayesimg.sampling.kinks import Kinks
from bayesimg.sampling.layouts import Anchor, Guide, read
from bayesimg.sampling.normal import for_laplace, no_laplace
from bayesimg.sampling.run import Run
from bayesimg.sampling.traces import beside_maps, beta_among, plain, with_marks
from freq.types import Array

_CALLS_OF_NUTS = 20_000  # even of a short run, with its warm-up
_MOST_SHARED = 64  # scales that the other variables follow; each costs a hundred gradients a round
_MOST_LIKELIHOODS = 2.5e8  # numbers, which take 2 GB


def sample_graph(view: View, guide: Guide, model: Any, run: Run, name: str) -> Posterior:
    graph = Graph(model)
    variables = graph.variables()
    label = beta_among(list(variables), "graph")
    for constant in (each for each in model.deterministics if not graph.sources(each)):
        if constant.name != label:  # such as a summary of the data
            del variables[constant.name]
    likelihoods = _likelihoods(model)
    outputs = [*variables.values(), *likelihoods.values()]
    record = graph.function(outputs, calls=run.count)
    first = record(graph.start)
    beta = _labelled(model, label, first[list(variables).index(label)])
    reading = read(with_marks(beta, _constants(model)), guide.layouts(view))
    sizes = [value.size for value in first]
    if run.count * sum(sizes[len(variables) :]) > _MOST_LIKELIHOODS:
        warn("The log-likelihood would take gigabytes, so it is left out. For az.loo lower draws.")
        likelihoods = {}
    kept = len(variables) + len(likelihoods)
    run.settings.check_memory(2 * sum(sizes[:kept]) + view.estimate.size + 3 * len(graph.start))

    kinked = bool(Kinks(graph).nodes)
    if kinked and not run.by_nuts:
        raise no_laplace("it has kinks, such as a Laplace prior's, and they have no curvature")
    density = graph.density(jacobian=True, calls=_CALLS_OF_NUTS if run.by_nuts else 0)
    with np.errstate(all="ignore"), progress("Whitening the graph"):
        start = _start(graph, density, label, guide.anchor(view, reading), run.rng)
        if run.by_nuts:
            target = for_nuts(density, start, kinked, run.rng)
        else:
            target = for_laplace(density, start, run.rng)
    points = target.points(run.draw(target, graph=True, serial=True))

    draws = [np.empty((run.count, *value.shape), value.dtype) for value in first[:kept]]
    with progress("Recording the draws", run.count) as advance:
        for index, point in enumerate(points):
            for column, value in zip(draws, record(point), strict=False):
                column[index] = value
            advance(1)
    drawn = _dataset(model, run, dict(zip(variables, draws, strict=False)))
    maps = reading.maps(drawn[label])
    run.check(
        **{
            free: run.labelled(points[:, places], **{f"{free} entry": places})
            for free, places in graph.places.items()
        }
    )
    likelihood = _dataset(model, run, dict(zip(likelihoods, draws[len(variables) :], strict=True)))
    others = beside_maps(drawn.drop_vars(label), view, reading)
    return run.posterior(name, maps, others, likelihood if likelihoods else None, origin="graph")


def _start(
    graph: Graph, density: LogDensity, beta: str, anchor: Anchor | None, rng: np.random.Generator
) -> Start:
    """At the fit, if the graph has the variable that holds it and allows its values."""
    point = graph.start
    anchored = _anchored(graph, anchor)
    if anchor is not None and len(anchored):
        point = point.copy()
        point[anchored] = anchor.values
        # The same name may stand for coefficients of another basis, which the fit's do not suit.
        if not density(point)[0] > density(graph.start)[0] - 1e3 * len(point):
            point = graph.start
    if not np.isfinite(density(point)[0]):
        raise InputError(
            "The graph's log density or its gradient is not finite, at the fit or at its initial "
            "point. graph.debug() shows which variable is at fault; graph.set_initval moves it."
        )
    is_scale = np.zeros(len(point), bool)
    shared: list[int] = []
    for places in sorted((graph.places[name] for name in _scales(graph, beta)), key=len):
        if not np.isin(places, anchored).any():
            is_scale[places] = True
            shared += places.tolist() if len(shared) + len(places) <= _MOST_SHARED else []
    rest = ~is_scale
    rest[anchored] = False
    spread = np.ones(len(point))
    if rest.any():
        given = curvature.restricted(density, point, np.flatnonzero(rest))
        spread[rest] = curvature.scales(given, point[rest], rng)
    others = np.flatnonzero(~is_scale)
    root = sparse.diags_array(spread[others])
    if anchor is not None and len(anchored):
        root = side_by_side(anchor.root, np.searchsorted(others, anchored), spread[others])
    return Start(
        point=point,
        at_fit=point is not graph.start,
        scales=np.flatnonzero(is_scale),
        shared=np.array(shared, int),
        others=others,
        root=root,
    )


def _anchored(graph: Graph, anchor: Anchor | None) -> Array:
    """The places of the anchor's variable, if it is free, unconstrained and of its size."""
    for rv in graph.model.free_RVs:
        places = graph.places[rv.name]
        named = anchor is not None and rv.name.rpartition("::")[2] == anchor.name
        if anchor and named and len(places) == len(anchor.values) and not _constrained(graph, rv):
            return places
    return np.zeros(0, int)


def _constrained(graph: Graph, rv: Any) -> bool:
    return graph.model.rvs_to_transforms.get(rv) is not None


def _scales(graph: Graph, beta: str) -> list[str]:
    """Never the largest variable that the maps are made of."""
    free = graph.model.free_RVs
    found = {rv.name for rv in free if _constrained(graph, rv)}.union(*map(graph.sources, free))
    sources = [beta] if beta in graph.places else graph.sources(graph.model.named_vars[beta])
    candidates = [name for name in graph.places if name in sources] or list(graph.places)
    main = max(candidates, key=lambda name: (len(graph.places[name]), name not in found))
    return [name for name in graph.places if name in found - {main}]


def _likelihoods(model: Any) -> dict[str, Any]:
    """Of each observed variable; by subject if it has any, since LOO must leave out whole ones."""
    found = {}
    for rv in model.observed_RVs:
        (logp,) = model.logp(rv, sum=False)
        dims = list(model.named_vars_to_dims.get(rv.name, ()))[: logp.ndim]
        if "subject" in dims:
            logp = logp.sum(axis=[axis for axis, dim in enumerate(dims) if dim != "subject"])
        found[rv.name] = logp
    return found


def _constants(model: Any) -> dict[str, xr.DataArray]:
    held = (data for data in model.data_vars if hasattr(data, "get_value"))
    return {data.name: _labelled(model, data.name, data.get_value()) for data in held}


def _dataset(model: Any, run: Run, draws: Mapping[str, Array]) -> xr.Dataset:
    found = {n: _labelled(model, n, run.by_chain(d), ("chain", "draw")) for n, d in draws.items()}
    return plain(xr.Dataset(found))


def _labelled(model: Any, name: str, values: Array, leading: tuple[str, ...] = ()) -> xr.DataArray:
    """With the dims and coords that the model gives this variable, as far as they fit."""
    shape = values.shape[len(leading) :]
    declared = list(model.named_vars_to_dims.get(name, ()))
    if len(shape) == 1 and "subject" in declared:  # a log-likelihood
        declared = ["subject"]
    dims = []
    coords = {}
    for axis, size in enumerate(shape):
        dim = declared[axis] if axis < len(declared) else None
        labels = model.coords.get(dim)
        if dim is None or dim in dims or (labels is not None and len(labels) != size):
            dim = f"{name}_dim_{axis}"
        elif labels is not None:
            coords[dim] = [str(x) if isinstance(x, tuple) else x for x in labels]
        dims.append(dim)
    return xr.DataArray(values, coords, (*leading, *dims))
