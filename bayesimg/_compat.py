"""What differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import warnings
from types import ModuleType
from typing import Any

import xarray as xr


def arviz() -> ModuleType:
    with warnings.catch_warnings():
        # ArviZ 0.23 announces version 1 on import, and both are supported.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def inference_data(groups: dict[str, xr.Dataset]) -> Any:
    az = arviz()
    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def group(idata: Any, name: str) -> xr.Dataset:
    found = idata[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def group_names(idata: Any) -> list[str] | None:
    """None for anything but ArviZ's data."""
    if isinstance(idata, xr.DataTree):
        return list(idata.children)
    old = arviz().__version__.startswith("0.") and isinstance(idata, arviz().InferenceData)
    return list(idata.groups()) if old else None


def interpreted_mode() -> Any:
    """A PyTensor mode that runs on NumPy at once; by default version 2 compiles C, and 3 Numba."""
    from pytensor.compile.mode import Mode

    slow_in_numpy = ("fusion", "inplace", "cxx_only", "BlasOpt", "numba")
    return Mode(linker="py", optimizer="fast_run").excluding(*slow_in_numpy)
