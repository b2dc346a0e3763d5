"""Any PyMC model as functions of one vector: its free variables, unconstrained, end to end."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bayesimg import _compat as compat
from bayesimg._errors import InputError, listed, real_array
from bayesimg.sampling.curvature import LogDensity
from freq.types import Array

compat.arviz()

import pymc as pm  # noqa: E402
import pytensor  # noqa: E402
import pytensor.tensor as pt  # noqa: E402
from pymc.initial_point import make_initial_point_fn  # noqa: E402
from pymc.pytensorf import rewrite_pregrad  # noqa: E402
from pytensor.graph.replace import graph_replace  # noqa: E402
from pytensor.graph.traversal import ancestors  # noqa: E402
from pytensor.tensor.shape import Shape  # noqa: E402

# Compiling takes seconds, in which an interpreted graph passes over about this many numbers.
_MANY_NUMBERS = 3e6
_NUMBERS_A_CALL = 200  # what a call costs besides
_CALLS_OF_A_SEARCH = 3000


class Graph:
    """`places` says where each free variable lies in the vector, and `start` is a first one."""

    def __init__(self, model: Any, start: Mapping[str, Any] | None = None) -> None:
        if not isinstance(model, pm.Model):
            raise InputError(
                f"graph must be a pm.Model, such as model.pymc_model(); got {type(model).__name__}."
            )
        if not model.free_RVs:
            raise InputError("The graph has no free variables. Leave some unobserved and unfixed.")
        if discrete := [value.name for value in model.discrete_value_vars]:
            raise InputError(
                f"The graph has discrete variables ({listed(discrete)}), which have no gradient. "
                "Sum them out or fix them with pm.do; or use pm.sample, and then fit.posterior."
            )
        self.model = model
        values = _initial_values(model, start or {})
        self.start = np.concatenate([np.ravel(value) for value in values]).astype(float)
        ends = np.cumsum([value.size for value in values])
        names = [rv.name for rv in model.free_RVs]
        self.places = dict(zip(names, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
        self._vector = pt.dvector("parameters")
        self._parts = {}
        for rv, value, end in zip(model.free_RVs, values, ends.tolist(), strict=True):
            variable = model.rvs_to_values[rv]
            part = self._vector[end - value.size : end].reshape(value.shape)
            self._parts[variable] = variable.type.filter_variable(part.astype(variable.dtype))
        observed = (model.rvs_to_values[rv] for rv in model.observed_RVs)
        self._numbers = len(self.start) + sum(_numbers_in(value) for value in observed)

    def density(self, *, jacobian: bool, calls: int = 0) -> LogDensity:
        """With the `jacobian` it is that of the vector, and without, of the variables."""
        function = self.with_gradient(self.model.logp(jacobian=jacobian), calls=calls)
        return lambda point: finite(*function(point))

    def with_gradient(
        self, logp: Any, inputs: Sequence[Any] = (), calls: int = 0
    ) -> Callable[..., list[Array]]:
        """`logp` and its gradient, from the vector and other `inputs`, for a search and `calls`."""
        if any(isinstance(v.type, pt.random.type.RandomType) for v in _needed_by(logp)):
            raise InputError(
                "The graph's log density is random, as with pm.Minibatch or a distribution "
                "without a name as a parameter. Use all the data, and name every variable."
            )
        logp = rewrite_pregrad(self._of_vector([logp])[0])
        try:
            gradient = pt.grad(logp, self._vector, disconnected_inputs="ignore")
        except (NotImplementedError, pytensor.gradient.NullTypeGradError) as error:
            raise InputError(
                f"The graph has no gradient ({error}). Use pm.sample, and then fit.posterior."
            ) from error
        return self._compiled([logp, gradient], inputs, calls + _CALLS_OF_A_SEARCH)

    def function(self, outputs: Sequence[Any], calls: int) -> Callable[..., list[Array]]:
        """Of the vector, for `outputs` in terms of PyMC's value variables."""
        return self._compiled(self._of_vector(outputs), (), calls)

    def variables(self) -> dict[str, Any]:
        """The free variables and the deterministics, as outputs for `function`."""
        named = [*self.model.free_RVs, *self.model.deterministics]
        outputs = self.model.replace_rvs_by_values(named)
        return {variable.name: output for variable, output in zip(named, outputs, strict=True)}

    def sources(self, variable: Any) -> set[str]:
        """The free variables that this one is computed or drawn from directly."""
        others = [rv for rv in self.model.basic_RVs if rv is not variable]
        reached = set(ancestors([variable], blockers=others))
        return {rv.name for rv in self.model.free_RVs if rv in reached and rv is not variable}

    def _of_vector(self, outputs: Sequence[Any]) -> list[Any]:
        return graph_replace(list(outputs), self._parts, strict=False)

    def _compiled(
        self, outputs: list[Any], inputs: Sequence[Any], calls: int
    ) -> Callable[..., list[Array]]:
        worth_it = calls * (self._numbers + _NUMBERS_A_CALL) > _MANY_NUMBERS
        with self.model:  # whose check_bounds applies
            compiled = pm.compile(
                [self._vector, *inputs],
                outputs,
                mode=None if worth_it else compat.interpreted_mode(),
                on_unused_input="ignore",
                random_seed=0,
            )
        compiled.trust_input = True
        lock = threading.Lock()

        def function(point: Array, *others: Array) -> list[Array]:
            # A compiled function has one set of buffers for all chains.
            with lock, np.errstate(all="ignore"):
                return compiled(np.array(point, float), *others)

        return function


def finite(value: Array, gradient: Array) -> tuple[float, Array]:
    """A point with no finite value or gradient counts as outside the support."""
    if np.isfinite(value) and np.isfinite(gradient).all():
        return float(value), gradient
    return -np.inf, np.zeros(len(gradient))


def _needed_by(logp: Any) -> list[Any]:
    """The inputs of its value; a random variable may lend it only a shape."""
    shapes = [v for v in ancestors([logp]) if v.owner and isinstance(v.owner.op, Shape)]
    return list(ancestors([logp], blockers=shapes))


def _numbers_in(observed: Any) -> int:
    held = (v for v in ancestors([observed]) if v.owner is None)
    return sum(np.size(v.get_value() if hasattr(v, "get_value") else v.data) for v in held)


def _initial_values(model: pm.Model, start: Mapping[str, Any]) -> list[Array]:
    """Unconstrained. `start` may be what `find_map` returned, and so hold more than is needed."""
    if not isinstance(start, Mapping):
        raise InputError(f"start must map names to values; got {type(start).__name__}.")
    known = [*model.named_vars, *(value.name for value in model.value_vars)]
    if unknown := [name for name in start if name not in known]:
        raise InputError(f"start has {listed(unknown)}; the graph has {listed(known)}.")

    def initial(given: dict[str, Array], transformed: bool) -> dict[str, Array]:
        with pytensor.config.change_flags(mode="FAST_COMPILE"), np.errstate(all="ignore"):
            return make_initial_point_fn(
                model=model, overrides=given, jitter_rvs=set(), return_transformed=transformed
            )(0)

    usual = initial({}, True)
    if start:
        given = {}
        for name, value in (usual | initial({}, False)).items():
            if name in start:
                own = real_array(f"The start of {name}", start[name])
                if own.shape not in ((), value.shape):
                    raise InputError(
                        f"The start of {name} must have shape {value.shape}; got {own.shape}."
                    )
                given[name] = np.full(value.shape, own)
        usual = initial(given, True)
    return [usual[model.rvs_to_values[rv].name] for rv in model.free_RVs]
