"""Saved results. Internal: import public names from `bayesimg`.

What a release writes, every later one must read: add to the trees, or raise `container.FORMAT` and
migrate the older ones as they are read. The files in tests/fixtures hold that promise.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from bayesimg import saved_fits as fits
from bayesimg import saved_intervals as intervals
from bayesimg._errors import InputError, collected_warnings
from bayesimg._warnings import remember
from bayesimg.comparison.comparison import Comparison
from bayesimg.io import container
from bayesimg.io.atomic import atomic
from bayesimg.io.trees import Tree
from bayesimg.models.fit import Fit
from bayesimg.results.band import Band
from bayesimg.results.posterior import Posterior

T = TypeVar("T")
PathLike = str | os.PathLike[str]


def save(result: Any, path: PathLike, overwrite: bool) -> None:
    with atomic(path, overwrite) as scratch:
        tree: Tree
        main: Any
        if isinstance(result, Band):
            kind, main, tree = "band", result, {"band": intervals.pack_band(result)}
            names: tuple[str, ...] = ("lower", "upper", "significant")
        elif isinstance(result, Posterior):
            kind, main, names = "posterior", result, ("mean", "sd")
            tree = {"posterior": intervals.pack_posterior(result)}
        else:
            kind, main, names = "fit", getattr(result, "fit", result), ("estimate", "se")
            tree = {"fit": fits.pack(main)}
        settings = tree[kind]["settings"]
        seed = settings.get("seed")
        if isinstance(result, Comparison):
            tree["bands"] = [intervals.pack_band(band) for band in result.bands.values()]
            tree["posteriors"] = [intervals.pack_posterior(p) for p in result.posteriors.values()]
            tree["tests"] = [intervals.pack_test(test) for test in result.tests]
            tree["warnings"] = result.warnings
            seed = tree["bands"][0]["settings"].get("seed", seed)
        maps = {name: getattr(main, name) for name in names}
        container.write(scratch, tree, maps, {"settings": settings, "seed": seed})


def load_fit(path: PathLike) -> Fit:
    """Open what a fit or a comparison saved, or a command's ``fit.nc``. Nothing in it is run."""
    return _load(path, "fit", lambda tree: fits.unpack(tree["fit"]))


def load_band(path: PathLike) -> Band:
    """Open what `Band.save` wrote."""
    return _load(path, "band", lambda tree: intervals.unpack_band(tree["band"]))


def load_posterior(path: PathLike) -> Posterior:
    """Open what `Posterior.save` wrote, under either version of PyMC."""
    return _load(path, "posterior", lambda tree: intervals.unpack_posterior(tree["posterior"]))


def load_comparison(path: PathLike) -> Comparison:
    """Open what `Comparison.save` wrote, or a command's ``fit.nc``, which has no draws."""
    return _load(path, "bands", _comparison)


def load_analysis(path: PathLike) -> Fit | Comparison:
    return _load(path, "fit", lambda t: _comparison(t) if "bands" in t else fits.unpack(t["fit"]))


def _comparison(tree: Tree) -> Comparison:
    fit = fits.unpack(tree["fit"])
    comparison = Comparison(
        fit,
        map(intervals.unpack_band, tree["bands"]),
        [intervals.unpack_posterior(each) for each in tree["posteriors"]],
        tests=[intervals.unpack_test(each, fit) for each in tree.get("tests", ())],
    )
    remember(comparison, tree.get("warnings", ()))
    return comparison


def _load(path: PathLike, part: str, build: Callable[[Tree], T]) -> T:
    path = Path(os.path.expanduser(path))
    if not path.is_file():
        raise InputError(f"There is no file {path}. Check the path and the working folder.")
    try:
        tree = container.read(path)
        if part not in tree:
            kind = next(iter(tree))
            raise InputError(f"{path} holds a {kind}. Open it with bi.load_{kind}.")
        with collected_warnings():  # they were given when it was made, and are in the file
            return build(tree)
    except InputError:
        raise
    except Exception as error:  # HDF5, JSON and a tree with parts missing share no base class
        reason = " ".join(str(error).split())
        raise InputError(
            f"Cannot open {path} ({reason}). Check that it is complete, and saved by bayesimg."
        ) from error
