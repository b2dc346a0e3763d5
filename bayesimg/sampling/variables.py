"""Random variables of our own, on which all of PyMC's operations work.

`pm.CustomDist` makes a class at every call, whose density is lost in another process, and
`initval=` blocks `pm.do`, `pm.observe` and copies. A `Law` replaces the first, and `started` the
second. Build graphs inside `new_graph`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from types import MethodType
from typing import Any

import numpy as np

from bayesimg import _compat as compat
from bayesimg._errors import InputError
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.distributions.distribution import _support_point, support_point  # noqa: E402
from pymc.distributions.shape_utils import rv_size_is_none  # noqa: E402
from pymc.logprob.abstract import _logprob  # noqa: E402
from pytensor.compile.mode import optdb  # noqa: E402
from pytensor.graph.basic import Apply  # noqa: E402
from pytensor.graph.rewriting.basic import GraphRewriter  # noqa: E402
from pytensor.tensor.random import basic  # noqa: E402
from pytensor.tensor.random.op import RandomVariable  # noqa: E402
from pytensor.tensor.shape import Shape  # noqa: E402


class NoDrawsError(InputError, NotImplementedError):
    """A distribution has no random draws; PyMC's own raise the second class."""


@contextmanager
def new_graph(coords: Mapping[str, Any]) -> Iterator[pm.Model]:
    """A PyMC model in context, which plain `pickle` takes once it is built."""
    with pm.Model(coords=coords) as graph:
        yield graph
    # PyMC binds its printers as methods under names that pickle cannot find again.
    for owner in (graph, *graph.named_vars.values()):
        for name, value in list(vars(owner).items()):
            if isinstance(value, MethodType):
                setattr(owner, name, partial(value.__func__, owner))


def floats(*parameters: Any) -> list[Any]:
    return [pt.as_tensor_variable(p, dtype="float64").astype("float64") for p in parameters]


class Law(ABC):
    """A distribution, with whatever it holds fixed. Subclass it at the top level of a module.

    `signature` gives the axes of the parameters and of one value, as for a NumPy gufunc. Every
    parameter arrives with as many further axes in front as the variable has.
    """

    signature: str
    open_shape = False  # whether the variable's type admits values of other lengths

    @property
    def name(self) -> str:
        return type(self).__name__

    @abstractmethod
    def logp(self, value: Any, *parameters: Any) -> Any:
        """The log density, in PyTensor."""

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        """An array with the axes `size`, and then those of a value."""
        raise NoDrawsError(f"{self.name} has a density, but no random draws.")

    def start(self, *parameters: Any) -> Any:
        """Where a sampler starts, in PyTensor."""
        return parameters[0]

    def dist(self, *parameters: Any, **kw: Any) -> Any:
        """A variable outside any model."""
        return _Variable.dist(_LawRV(law=self), *parameters, **kw)

    def variable(self, name: str, *parameters: Any, **kw: Any) -> Any:
        """A variable of the model in context; `kw` as for any PyMC distribution."""
        return _Variable(name, _LawRV(law=self), *parameters, **kw)


class _LawRV(RandomVariable):
    __props__ = (*RandomVariable.__props__, "law")

    def __init__(self, law: Law, inplace: bool = False, **implied: Any) -> None:
        super().__init__(law.name, signature=law.signature, dtype="float64", inplace=inplace)
        self.law = law
        self._print_name = (law.name, rf"\operatorname{{{law.name}}}")

    def make_node(self, *inputs: Any) -> Apply:
        node = super().make_node(*inputs)
        if not self.law.open_shape:
            return node
        rng, value = node.outputs
        return Apply(self, node.inputs, [rng.type(), pt.tensor(shape=(None,) * value.ndim)])

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> Array:
        *parameters, size = arguments
        if size is None:
            pairs = zip(parameters, self.ndims_params, strict=True)
            size = np.broadcast_shapes(*(np.shape(p)[: np.ndim(p) - core] for p, core in pairs))
        return self.law.draw(rng, tuple(size), *map(np.asarray, parameters))


@_logprob.register(_LawRV)
def _(op: _LawRV, values: Any, rng: Any, size: Any, *parameters: Any, **kw: Any) -> Any:
    return op.law.logp(values[0], *parameters)


@_support_point.register(_LawRV)
def _(op: _LawRV, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    start = pt.as_tensor_variable(op.law.start(*parameters))
    if rv_size_is_none(size):
        return start
    return pt.full((*size, *tuple(start.shape)[start.ndim - op.ndim_supp :]), start)


class _Variable(pm.Distribution):
    """PyMC's handling of dims, shapes and observations, for an op that is given at the call."""

    @classmethod
    def dist(cls, op: RandomVariable, *parameters: Any, **kw: Any) -> Any:
        return super().dist([op, *floats(*parameters)], **kw)

    @classmethod
    def rv_op(cls, op: RandomVariable, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        return variable_of(op, *parameters, size=size, rng=rng)


def variable_of(op: RandomVariable, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
    """``op(*parameters)``, in the one form that neither version of PyTensor deprecates."""
    rng = pytensor.shared(np.random.default_rng()) if rng is None else rng
    return op.make_node(rng, size, *parameters).default_output()


@dataclass(frozen=True, eq=False)
class _Start:
    """An op's properties must be hashable, which an array is not."""

    values: Array


class _Started(RandomVariable):
    __props__ = (*RandomVariable.__props__, "start")

    def __init__(self, start: _Start, inplace: bool = False, **implied: Any) -> None:
        super().__init__(dtype="float64", inplace=inplace)
        self.start = start


class _StartedLaplace(_Started, basic.LaplaceRV):
    pass


class _StartedLogNormal(_Started, basic.LogNormalRV):
    pass


class _StartedNormal(_Started, basic.NormalRV):
    pass


_STARTED = {pm.Laplace: _StartedLaplace, pm.LogNormal: _StartedLogNormal, pm.Normal: _StartedNormal}


@_support_point.register(_Started)
def _(op: _Started, rv: Any, rng: Any, size: Any, *parameters: Any) -> Any:
    start = pt.as_tensor_variable(op.start.values)
    return start if rv_size_is_none(size) else pt.full(size, start)


def started(kind: type, name: str, center: Any, scale: Any, *, start: Array, **kw: Any) -> Any:
    """``kind(name, center, scale)``, still of that `kind`, from which samplers set out at `start`.

    `kind` is `pm.Laplace`, `pm.LogNormal` or `pm.Normal`.
    """
    op = _STARTED[kind](_Start(np.array(start, float)))
    return _Variable(name, op, center, scale, **kw)


class _ShapesWithoutDraws(GraphRewriter):
    """PyMC finds the shapes for a diagram by drawing every variable, which a flat prior cannot.

    So where only shapes are asked for, each `Law`'s start stands in for its draw.
    """

    def apply(self, fgraph: Any) -> None:
        if all(out.owner and isinstance(out.owner.op, Shape) for out in fgraph.outputs):
            for node in fgraph.toposort():
                if isinstance(node.op, _LawRV):
                    drawn = node.default_output()
                    fgraph.replace(drawn, support_point(drawn), reason="only its shape is needed")


optdb.register(
    "bayesimg_shapes", _ShapesWithoutDraws(), "minimum_compile", position=0, overwrite_existing=True
)
