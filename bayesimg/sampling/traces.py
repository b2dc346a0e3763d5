"""From a user's trace, or the draws of a user's graph, to a `Posterior`."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesimg import _compat as compat
from bayesimg._errors import InputError, check_memory, listed
from bayesimg._progress import progress
from bayesimg.results.diagnostics import diagnose
from bayesimg.results.posterior import KINDS, Posterior
from bayesimg.results.view import View
from bayesimg.sampling.layouts import Layout, Reading, read

_DRAWS = ("chain", "draw")
_FEWEST_DRAWS = 4
_MOST_CHECKED = 5000  # entries of a variable; checking one takes milliseconds


def check_name(name: Any) -> str:
    if name is None:
        return "own"
    if not isinstance(name, str) or not name.strip() or name in KINDS:
        raise InputError(
            f"name must be text other than the library's own kinds ({listed(KINDS)}), such as "
            f"'student-t'; got {name!r}."
        )
    return name


def beta_among(names: Collection[Any], where: str) -> str:
    """A model with a name of its own puts that before its variables'."""
    found = ["beta"] if "beta" in names else [n for n in names if str(n).endswith("::beta")]
    if len(found) != 1:
        raise InputError(
            f"The {where} must have one variable beta, and has {listed(names)}. Record the maps "
            "with pm.Deterministic('beta', maps, dims=('term', 'pixel'))."
        )
    return found[0]


def from_trace(view: View, layouts: Sequence[Layout], trace: Any, name: str) -> Posterior:
    groups = _groups_of(trace)
    drawn = groups["posterior"]
    label = beta_among(list(drawn.data_vars), "trace's posterior")
    beta = drawn[label]
    if not set(_DRAWS) <= set(beta.dims) or beta.sizes["draw"] < _FEWEST_DRAWS or not beta.size:
        raise InputError(
            f"beta needs the dims chain and draw, and {_FEWEST_DRAWS} draws or more; it has "
            f"{dict(beta.sizes)}. To keep one chain, select it with a list: trace.sel(chain=[0])."
        )
    count = beta.sizes["chain"] * beta.sizes["draw"]
    check_memory(8 * count * view.estimate.size, f"{count} draws", "Thin the trace.")
    one = with_marks(beta.isel(chain=0, draw=0), groups.get("constant_data", {}))
    reading = read(one, layouts)
    maps = reading.maps(beta)
    statistics = groups.get("sample_stats", xr.Dataset())
    by_nuts = "diverging" in statistics and not {"tree_depth", "depth"}.isdisjoint(statistics)
    with progress("Checking convergence"):
        diagnostics = diagnose(_varying(drawn), statistics, "NUTS" if by_nuts else "The trace")
    groups["posterior"] = beside_maps(drawn.drop_vars(label), view, reading)
    return Posterior(
        domain=view.domain,
        terms=view.terms,
        beta=maps.reshape(beta.sizes["chain"], -1, *maps.shape[1:]),
        kind=name,
        sampler="nuts" if by_nuts else "unknown",
        diagnostics=diagnostics,
        groups={title: plain(group) for title, group in groups.items()},
        quantity=view.quantity,
        origin="trace",
    )


def with_marks(beta: xr.DataArray, constants: Mapping[Any, xr.DataArray]) -> xr.DataArray:
    """The adaptive graph says in `voxel` which region its pixels are of."""
    voxel = constants.get("voxel")
    if voxel is None or voxel.dims != ("pixel",) or "pixel" not in beta.dims:
        return beta
    return beta.assign_coords(voxel=voxel.reindex(pixel=beta["pixel"]))


def beside_maps(others: xr.Dataset, view: View, reading: Reading) -> xr.Dataset:
    """Other variables, whose terms and pixels are the view's or else "model_term" and so on."""
    others = others.drop_vars([n for n in reading.layout.marks if n in others.coords])
    pixels = range(view.estimate.shape[1] if reading.layout.lies_on(view.domain) else 0)
    shown: dict[str, list[Any]] = {"term": list(view.terms), "pixel": list(pixels)}
    for dim, labels in shown.items():
        if dim not in others.variables and dim not in others.dims:
            continue
        own = others[dim].to_numpy().tolist() if others[dim].dims == (dim,) else [None]
        if len(own) == len(labels) and set(own) == set(labels):
            others = others.assign_coords({dim: own}).sel({dim: labels})
        else:
            others = others.rename({dim: f"model_{dim}"})
    used = {dim for variable in others.data_vars.values() for dim in variable.dims}
    return others.drop_dims(set(others.dims) - used)


def plain(group: xr.Dataset) -> xr.Dataset:
    """A copy that a file can hold: draws count from 0, and labels are numbers or text."""
    group = group.drop_vars([name for name in _DRAWS if name in group.coords])
    labels = {dim: np.arange(group.sizes[dim]) for dim in _DRAWS if dim in group.dims}
    for name, coord in group.coords.items():
        if coord.dtype.kind not in "biufU" and coord.dims == (name,):
            labels[str(name)] = np.array([str(label) for label in coord.to_numpy()])
    levels = [name for dim in labels if dim in group.indexes for name in _levels(group, dim)]
    return group.drop_vars(levels).assign_coords(labels).copy(deep=True).drop_attrs()


def _levels(group: xr.Dataset, dim: str) -> list[Any]:
    return list(group.xindexes.get_all_coords(dim))


def _groups_of(trace: Any) -> dict[str, xr.Dataset]:
    if isinstance(trace, str | os.PathLike):
        trace = _opened(Path(os.path.expanduser(trace)))
    names = compat.group_names(trace)
    if names is None:
        raise InputError(
            "trace must be what pm.sample returns (an InferenceData or a DataTree, with all its "
            f"groups), or the path of a netCDF file of one; got {type(trace).__name__}."
        )
    if "posterior" not in names:
        raise InputError(
            f"The trace has no posterior group, only {listed(names) or 'variables'}. Give the "
            "whole result of pm.sample; draws from the prior are no posterior."
        )
    return {name: compat.group(trace, name) for name in names if not name.startswith("warmup")}


def _opened(path: Path) -> xr.DataTree:
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot open {path} as a trace ({error}). Give a file that trace.to_netcdf wrote."
        ) from error


def _varying(drawn: xr.Dataset) -> xr.Dataset:
    """The entries that chains can be judged by; of a large variable, some that are evenly spread.

    A trace does not say which variables were free, and a deterministic one may be constant.
    """
    found = {}
    for name, variable in drawn.data_vars.items():
        if set(_DRAWS) <= set(variable.dims) and variable.dtype.kind in "iuf" and variable.size:
            values = variable.transpose(*_DRAWS, ...).to_numpy()
            values = values.reshape(*values.shape[:2], -1)
            values = values[..., :: -(-values.shape[2] // _MOST_CHECKED)]
            varies = np.isfinite(values).all(axis=(0, 1))
            varies &= values.max(axis=(0, 1)) > values.min(axis=(0, 1))
            if varies.any():
                found[name] = ((*_DRAWS, f"{name} entry"), values[..., varies].astype(float))
    if not found:
        raise InputError("All the trace's draws are the same: the sampler never moved.")
    return xr.Dataset(found)
