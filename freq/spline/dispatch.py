"""Lets a compiled kernel take any smooth loss, and call its formulas with no cost.

Each set of formulas is a Numba type, so a kernel is compiled and cached once for each.
"""

import zlib
from functools import cache
from typing import Any

from numba import extending, types

from freq.losses import SmoothLoss

_FORMULAS = ("rho", "psi", "psi_slope")


class _LossType(types.Opaque):
    """Only a name, so that a cache on disk refers to no class and notices a changed formula."""


_formulas_of: dict[_LossType, dict[str, Any]] = {}


@cache
def _type_of(kind: type[SmoothLoss]) -> _LossType:
    formulas = {name: extending.register_jitable(getattr(kind, name)) for name in _FORMULAS}
    digest = zlib.crc32(repr([*map(_essence, formulas.values())]).encode())
    found = _LossType(f"loss_{digest}")
    _formulas_of[found] = formulas
    return found


def _essence(formula: Any) -> list[Any]:
    code = formula.__code__
    enclosed = [cell.cell_contents for cell in formula.__closure__ or ()]
    return [code.co_code, code.co_consts, code.co_names, enclosed]


def _typeof(loss: SmoothLoss, context: Any) -> _LossType:
    kind: Any = type(loss)
    return _type_of(kind)


def _offer(name: str) -> None:
    @extending.overload_method(_LossType, name, inline="always")
    def method(loss: Any, e: Any, k: Any) -> Any:
        formula = _formulas_of[loss][name]

        def call(loss: Any, e: Any, k: Any) -> Any:
            return formula(e, k)

        return call


def register() -> None:
    extending.typeof_impl.register(SmoothLoss)(_typeof)
    extending.register_model(_LossType)(extending.models.OpaqueModel)
    extending.unbox(_LossType)(lambda kind, loss, context: extending.NativeValue(loss))
    for name in _FORMULAS:
        _offer(name)
