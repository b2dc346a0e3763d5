"""The kinks of a log density, such as a Laplace prior's, and a smooth density that stands in.

An absolute value is the largest of s * u over -1 <= s <= 1. Charging ``width / 2 * (s - slope)²``
for s rounds the kink off, and the best s is the next `slope`. That is the method of multipliers
(Rockafellar 1976): it reaches the exact optimum while the width is still well above zero.
"""

from typing import Any

import numpy as np

from bayesimg import _compat as compat
from bayesimg.sampling.graph import Graph, finite
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pytensor.graph.replace import graph_replace  # noqa: E402
from pytensor.graph.traversal import ancestors, toposort  # noqa: E402

_KINKED = {"Abs", "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum"}
_ADDITIVE = {"Add", "Sub", "Neg", "Sum", "Cast", "Identity", "Second", "MakeVector", "Join"}
_ADDITIVE |= {"DimShuffle", "Reshape", "Subtensor", "SpecifyShape", "CheckParameterValue", "Alloc"}


class Kinks:
    """Those of a graph's log density, with no Jacobian."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.logp = _with_plain_kinks(graph.model)
        self.nodes = _linear_kinks(self.logp, graph.model.value_vars)


class Rounded:
    """The log density with its kinks rounded. It is never below the exact one."""

    def __init__(self, kinks: Kinks, point: Array, spread: Array, rng: np.random.Generator) -> None:
        """The kinks start as wide as their arguments vary when the `point` moves by `spread`."""
        graph = kinks.graph
        arguments = [_argument(node) for node in kinks.nodes]
        self._arguments = graph.function(arguments, calls=1)
        slopes = [argument.type() for argument in arguments]
        widths = [pt.dscalar() for _ in arguments]
        rounded = map(_rounded, kinks.nodes, arguments, slopes, widths)
        changes = dict(zip((node.out for node in kinks.nodes), rounded, strict=True))
        logp = graph_replace(kinks.logp, changes)
        self._function = graph.with_gradient(logp, [*slopes, *widths])

        here = self._arguments(point)
        nearby = self._arguments(point + spread * rng.standard_normal(len(point)))
        self._slopes = [np.zeros_like(argument) for argument in here]
        moves = [np.abs(a - b) for a, b in zip(here, nearby, strict=True)]
        self._widths = [np.array(np.nanmedian(m[m > 0]) if (m > 0).any() else 1.0) for m in moves]

    def __call__(self, point: Array) -> tuple[float, Array]:
        return finite(*self._function(point, *self._slopes, *self._widths))

    def update(self, point: Array, narrowing: float) -> None:
        """Take the slopes at this maximum of the rounded density, and narrow the kinks."""
        parts = zip(self._slopes, self._arguments(point), self._widths, strict=True)
        self._slopes = [np.asarray(np.clip(slope + u / width, -1, 1)) for slope, u, width in parts]
        self._widths = [np.array(width / narrowing) for width in self._widths]


def _name(node: Any) -> str:
    elementwise = isinstance(node.op, pt.elemwise.Elemwise)
    return type(node.op.scalar_op if elementwise else node.op).__name__


def _argument(node: Any) -> Any:
    """What is zero at the kink."""
    first, *second = node.inputs
    return (first - second[0] if second else first).astype("float64")


def _rounded(node: Any, argument: Any, slope: Any, width: Any) -> Any:
    best = pytensor.gradient.disconnected_grad(pt.clip(slope + argument / width, -1, 1))
    size = best * argument - width / 2 * (best - slope) ** 2
    if _name(node) != "Abs":
        size = (sum(node.inputs) + (size if "Max" in _name(node) else -size)) / 2
    return size.astype(node.out.dtype)


def _with_plain_kinks(model: pm.Model) -> Any:
    """The log density; PyMC writes that of an asymmetric Laplace variable with signs."""
    skewed = [
        rv
        for rv in model.basic_RVs
        if isinstance(rv.owner.op, pm.AsymmetricLaplace) and not model.rvs_to_transforms.get(rv)
    ]
    others = [rv for rv in (*model.basic_RVs, *model.potentials) if rv not in skewed]
    total = model.logp(others, jacobian=False) if others else 0.0
    for rv in skewed:
        rate, kappa, mu = model.replace_rvs_by_values(rv.owner.op.dist_params(rv.owner))
        error = model.rvs_to_values[rv] - mu
        loss = (kappa + 1 / kappa) * pt.abs(error) + (kappa - 1 / kappa) * error
        total += (pt.log(rate / (kappa + 1 / kappa)) - rate * loss / 2).sum()
    return total


def _linear_kinks(logp: Any, values: list[Any]) -> list[Any]:
    """Absolute values, maxima and minima that enter `logp` linearly.

    Others, such as those in Huber's loss, are mostly parts of a function that is smooth.
    """
    carried: dict[Any, set[Any]] = {}
    found = []
    spoilt: set[Any] = set()
    for node in toposort([logp]):
        name = _name(node)
        inputs = [carried.get(variable, set()) for variable in node.inputs]
        reaching = set().union(*inputs)
        if name in ("Shape", "Shape_i"):
            continue
        linear = {
            "Mul": sum(map(bool, inputs)) <= 1,
            "Dot": sum(map(bool, inputs)) <= 1,
            "TrueDiv": not any(inputs[1:]),
            "Switch": not any(inputs[:1]),
        }
        if not linear.get(name, name in _ADDITIVE):
            spoilt |= reaching
        if name in _KINKED and not set(values).isdisjoint(ancestors(node.inputs)):
            found.append(node)
            reaching.add(node)
        carried |= dict.fromkeys(node.outputs, reaching)
    return [node for node in found if node not in spoilt]
