"""A user's non-linear mean, traced to a list of elementwise steps.

The list can be saved without any code, and built again on arrays of any shape.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesimg._errors import InputError, listed, real_array
from bayesimg.design.expressions import operation_name
from freq.types import Array

_NAMES = """add sub mul true_div pow neg reciprocal abs sqr sqrt exp exp2 expm1 log log2 log10 log1p
sin cos tan arctan sinh cosh tanh arcsinh sigmoid softplus erf erfc gammaln maximum minimum clip
switch lt le gt ge eq neq identity"""
OPERATIONS = frozenset(_NAMES.split())
_RENAMED = {"truediv": "true_div", "cast": "identity"}
_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class MeanFunction:
    """Each step is an operation and the earlier steps that it takes; the last is the mean.

    The leaves are ``("parameter", place)``, ``("column", place)`` and ``("constant", value)``.
    """

    parameters: tuple[str, ...]
    columns: tuple[str, ...]
    steps: list[list[Any]]

    @classmethod
    def trace(
        cls, mean: Callable[..., Any], parameters: Sequence[str], columns: Sequence[str]
    ) -> MeanFunction:
        import pytensor.tensor as pt

        b, x = ({name: pt.dscalar(name) for name in names} for names in (parameters, columns))
        try:
            result = pt.as_tensor_variable(mean(b, x))
        except Exception as error:  # the user's own code
            raise InputError(
                f"mean(b, x) failed with {error!r}. Write it in PyTensor, where b has "
                f"{listed(b)} and x has {listed(x)}."
            ) from error
        leaves = {v: ["parameter", i] for i, v in enumerate(b.values())}
        leaves |= {v: ["column", i] for i, v in enumerate(x.values())}
        steps: list[list[Any]] = []
        places: dict[Any, int] = {}

        def place(variable: Any) -> int:
            if variable not in places:
                steps.append(leaves.get(variable) or _step(variable, place))
                places[variable] = len(steps) - 1
            return places[variable]

        place(result)
        if unused := [name for name in b if b[name] not in places]:
            raise InputError(f"The mean does not use {listed(unused)}. Remove it from start.")
        return cls(tuple(parameters), tuple(columns), steps)

    def build(self, parameters: Any, columns: Any) -> Any:
        """The PyTensor graph; both arguments are indexed along their first axis."""
        import pytensor.tensor as pt

        made: list[Any] = []
        for name, *arguments in self.steps:
            if name in ("parameter", "column"):
                made.append((parameters if name == "parameter" else columns)[int(arguments[0])])
            elif name == "constant":
                made.append(np.float64(arguments[0]))
            elif name in OPERATIONS:
                made.append(getattr(pt, name)(*(made[int(place)] for place in arguments)))
            else:
                raise InputError(f"The saved mean has an unknown step {name!r}. Fit it again.")
        return made[-1]

    def evaluate(self, theta: Array, design: Array) -> tuple[Array, Array]:
        """As a `freq.adaptive.families.Predictor`, given the `design` (column, visit, subject)."""
        shape = (design.shape[1], theta.shape[1], design.shape[2])
        inputs = [*theta[:, None, :, None], *design[:, :, None]]
        with _LOCK:  # a compiled function has one set of buffers for all threads
            mean, *slopes = self._compiled(*(np.broadcast_to(a, shape).flatten() for a in inputs))
        return mean.reshape(shape), np.reshape(slopes, (len(theta), *shape))

    def __getstate__(self) -> dict[str, Any]:
        """Without the compiled function, which belongs to this machine and version of PyTensor."""
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> Any:
        import pytensor
        import pytensor.tensor as pt

        b, x = ([pt.dvector() for _ in names] for names in (self.parameters, self.columns))
        mean = self.build(b, x)
        # Each entry depends on its own copy of the parameters, so one gradient gives them all.
        return pytensor.function(b + x, [mean, *pt.grad(mean.sum(), b)], on_unused_input="ignore")


def check_start(start: Any) -> Array:
    if not isinstance(start, Mapping) or not start:
        raise InputError("With mean, start must name its parameters: start={'rate': 1.0}.")
    values = real_array("start", list(start.values()))
    if values.shape != (len(start),) or not np.isfinite(values).all():
        raise InputError(f"start must give one number for each parameter; got {start!r}.")
    return values


def _step(variable: Any, place: Callable[[Any], int]) -> list[Any]:
    if variable.owner is None and variable.ndim == 0 and hasattr(variable, "data"):
        return ["constant", float(variable.data)]
    op = variable.owner.op if variable.owner else variable
    name = operation_name(variable)
    if _RENAMED.get(name, name) not in OPERATIONS or variable.ndim:
        raise InputError(
            f"The mean uses {op}. It must give one number from one subject's covariates, by "
            f"{', '.join(sorted(OPERATIONS))}."
        )
    return [_RENAMED.get(name, name), *map(place, variable.owner.inputs)]
