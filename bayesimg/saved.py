"""Opening saved results. Internal: import public names from `bayesimg`."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from bayesimg._errors import InputError
from bayesimg._warnings import recorded_warnings, remember, reset_warnings
from bayesimg.comparison.comparison import Comparison
from bayesimg.io import container
from bayesimg.io.trees import Tree, unpack_dataset, unpack_domain
from bayesimg.methods.base import source_of
from bayesimg.models.adaptive.saved import unpack_early_test
from bayesimg.models.fit import Fit, warned_parts
from bayesimg.models.model import reopened
from bayesimg.models.spline.predictive import HierarchicalPosterior, unpack_generator
from bayesimg.models.table import BAND_METHODS, MODELS
from bayesimg.results.band import Band, band_of
from bayesimg.results.base import core_of
from bayesimg.results.diagnostics import Diagnostics
from bayesimg.results.limits import BY_HAND, Limits, Source
from bayesimg.results.outcome import unpack_outcome
from bayesimg.results.posterior import KINDS, Posterior
from bayesimg.results.regions import Regions
from bayesimg.results.sets import Sets
from bayesimg.results.wald import WaldTest

T = TypeVar("T")
PathLike = str | os.PathLike[str]

# An older file has only the name of a band's method.
_SOURCES = {name: source_of(method) for name, method in BAND_METHODS.items()}
_SOURCES |= {f"{kind} posterior": source for kind, source in KINDS.items()}


def load_fit(path: PathLike) -> Fit:
    """Open what a fit or a comparison saved, or a command's ``fit.nc``. Nothing in it is run."""
    return _load(path, "fit", lambda tree: _fit(tree["fit"]))


def load_band(path: PathLike) -> Band:
    """Open what `Band.save` wrote."""
    return _load(path, "band", lambda tree: _band(tree["band"]))


def load_posterior(path: PathLike) -> Posterior:
    """Open what `Posterior.save` wrote, under either version of PyMC."""
    return _load(path, "posterior", lambda tree: _posterior(tree["posterior"]))


def load_regions(path: PathLike) -> Regions:
    """Open what `Regions.save` wrote."""
    return _load(path, "regions", lambda tree: _regions(tree["regions"]))


def load_comparison(path: PathLike) -> Comparison:
    """Open what `Comparison.save` wrote, or a command's ``fit.nc``, which has no draws."""
    return _load(path, "bands", _comparison)


def load_analysis(path: PathLike) -> Fit | Comparison:
    return _load(path, "fit", lambda t: _comparison(t) if "bands" in t else _fit(t["fit"]))


def _fit(tree: Tree) -> Fit:
    kind = MODELS[tree["model"]]
    view = kind.unpack(tree)
    if not view.estimate.shape == tree["estimate"].shape == tree["se"].shape:
        raise ValueError("its maps do not fit its data")
    vars(view).update(estimate=tree["estimate"], se=tree["se"])
    fit = kind.fit(reopened(kind.model, view.solution), view)
    for name, part in warned_parts(fit).items():
        reset_warnings(part, tree.get("warnings", {}).get(name, ()))
    return fit


def _band(tree: Tree) -> Band:
    made = dict(tree["settings"])
    level, method = made.pop("level"), made.pop("method")
    usual = _SOURCES.get(method, BY_HAND) if made else BY_HAND
    limits = Limits(
        domain=unpack_domain(tree["domain"]),
        **{name: tree[name] for name in ("terms", "center", "se", "critical")},
        level=level,
        method=method,
        source=Source(**tree["source"]) if "source" in tree else usual,
        made=made,
        resolution=tree.get("resolution"),
        identified=tree.get("identified"),
    )
    return _warned(band_of(limits), tree)


def _regions(tree: Tree) -> Regions:
    return _warned(Regions(Sets(core_of(_band(tree)), **tree["sets"])), tree)


def _posterior(tree: Tree) -> Posterior:
    make: Callable[..., Posterior] = Posterior
    if generator := unpack_generator(tree):
        make = partial(HierarchicalPosterior, generator)
    posterior = make(
        domain=unpack_domain(tree["domain"]),
        terms=tree["terms"],
        beta=tree["beta"],
        diagnostics=tree["diagnostics"] and Diagnostics(**tree["diagnostics"]),
        groups={name: unpack_dataset(group) for name, group in tree["groups"].items()},
        **tree["settings"],
    )
    return _warned(posterior, tree)


def _comparison(tree: Tree) -> Comparison:
    fit = _fit(tree["fit"])
    tests = [_test(fit, each) for each in tree.get("tests", ())]
    bands = map(_band, tree["bands"])
    posteriors = map(_posterior, tree["posteriors"])
    regions = map(_regions, tree.get("compared_regions", ()))
    return _warned(Comparison(fit, bands, posteriors, tests=tests, regions=regions), tree)


def _test(fit: Fit, tree: Tree) -> WaldTest:
    """As it came out; it is not run again."""
    view = core_of(fit)
    if "outcome" not in tree:
        return _warned(WaldTest(unpack_early_test(view.solution, tree)), tree)
    return _warned(WaldTest(unpack_outcome(tree["outcome"], view.identity())), tree)


def _warned(result: T, tree: Tree) -> T:
    remember(result, tree.get("warnings", ()))
    return result


def _load(path: PathLike, part: str, build: Callable[[Tree], T]) -> T:
    path = Path(os.path.expanduser(path))
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path and the working folder.")
    try:
        tree = container.read(path)
        if part not in tree:
            kind = next(iter(tree))
            raise InputError(f"{path} holds a {kind}. Open it with bi.load_{kind}.")
        with recorded_warnings(
            shown=False
        ):  # they were given when it was made, and are in the file
            return build(tree)
    except InputError:
        raise
    except Exception as error:  # HDF5, JSON and a tree with parts missing share no base class
        reason = " ".join(str(error).split())
        raise InputError(
            f"Cannot open {path} ({reason}). Check that it is complete, and saved by bayesimg."
        ) from error
