"""Bands, posteriors and tests as plain trees, and back."""

from dataclasses import asdict
from typing import Any

import xarray as xr

from bayesimg._warnings import remember
from bayesimg.design import saved as designs
from bayesimg.io import trees as inputs
from bayesimg.io.trees import Tree
from bayesimg.models.adaptive.view import AdaptiveFit
from bayesimg.models.fit import Fit
from bayesimg.models.spline.hierarchical import Generator, HierarchicalPosterior
from bayesimg.results.band import Band
from bayesimg.results.diagnostics import Diagnostics
from bayesimg.results.posterior import Posterior
from bayesimg.results.wald import WaldTest


def pack_band(band: Band) -> Tree:
    return {
        "domain": inputs.pack_domain(band._domain),
        "terms": band._terms,
        "center": band._center,
        "se": band._se,
        "critical": band._critical,
        "settings": {"level": band.level, "method": band.method, **band._made},
        "warnings": band.warnings,
    }


def unpack_band(tree: Tree) -> Band:
    made, domain = dict(tree["settings"]), inputs.unpack_domain(tree["domain"])
    terms, center, se, critical = (tree[key] for key in ("terms", "center", "se", "critical"))
    band = Band(domain, terms, center, se, critical, made.pop("level"), made.pop("method"))
    band._set(_made=made)
    remember(band, tree.get("warnings", ()))
    return band


def pack_posterior(posterior: Posterior) -> Tree:
    groups = dict(posterior._groups)
    beta = groups["posterior"]["beta"].to_numpy()
    groups["posterior"] = groups["posterior"].drop_dims("pixel")
    tree: Tree = {
        "domain": inputs.pack_domain(posterior._domain),
        "terms": posterior._terms,
        "beta": beta,
        "settings": {"kind": posterior.kind, "sampler": posterior.sampler, **posterior._made},
        "diagnostics": posterior.diagnostics and asdict(posterior.diagnostics),
        "groups": {name: _pack_dataset(group) for name, group in groups.items()},
        "warnings": posterior.warnings,
    }
    if isinstance(posterior, HierarchicalPosterior):
        design, *rest = posterior._generator
        tree["generator"] = [designs.pack(design), *rest]
    return tree


def unpack_posterior(tree: Tree) -> Posterior:
    made = dict(tree["settings"])
    parts: list[Any] = [inputs.unpack_domain(tree["domain"]), tree["terms"], tree["beta"]]
    parts += [made.pop("kind"), made.pop("sampler")]
    parts += [tree["diagnostics"] and Diagnostics(**tree["diagnostics"])]
    parts += [{name: _unpack_dataset(group) for name, group in tree["groups"].items()}]
    posterior = Posterior(*parts)
    if "generator" in tree:
        design, *rest = tree["generator"]
        posterior = HierarchicalPosterior(Generator(designs.unpack(design), *rest), *parts)
    posterior._set(_made=made)
    remember(posterior, tree.get("warnings", ()))
    return posterior


def pack_test(test: WaldTest) -> Tree:
    tested = test._fit
    return {
        "settings": {"correction": test.correction, "alpha": test.alpha},
        "hypothesis": test._hypothesis,
        "values": test._values,
        "signs": test._signs,
        "view": [tested._contrasts, tested._terms, tested.scale, tested._domain.mask],
        "warnings": test.warnings,
    }


def unpack_test(tree: Tree, fit: Fit) -> WaldTest:
    """The test as it came out; it is not run again."""
    test = WaldTest.__new__(WaldTest)
    test._set(_fit=AdaptiveFit(fit.model, *tree["view"]), **tree["settings"])
    test._set(_hypothesis=tree["hypothesis"], _values=tree["values"], _signs=tree["signs"])
    remember(test, tree["warnings"])
    return test


def _pack_dataset(data: xr.Dataset) -> list[Any]:
    return [[name, v.dims, v.to_numpy(), name in data.coords] for name, v in data.variables.items()]


def _unpack_dataset(entries: list[Any]) -> xr.Dataset:
    data = xr.Dataset({name: (dims, values) for name, dims, values, _ in entries})
    return data.set_coords([name for name, *_, labels in entries if labels])
