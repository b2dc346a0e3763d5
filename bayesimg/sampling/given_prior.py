"""A user's prior on a positive parameter: its checks, its density and its limits."""

import threading
import warnings
from functools import cached_property, partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size, convert_dims
from pymc.distributions.transforms import _default_transform
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import walk
from pytensor.tensor.shape import Shape, Shape_i

from bayesimg._errors import InputError
from bayesimg.sampling.support import Support
from bayesimg.sampling.variables import Law, NoDrawsError
from freq.types import Array

_UNCOMPILED = {"mode": "FAST_COMPILE"}  # quicker for a few calls
_DRAWS = 200
_OFFSETS = np.linspace(-40, 40, 321)  # from the default's logarithm; beyond, a limit has no effect
_HALVINGS = 40  # of a step between those, which finds a limit to twelve digits


class GivenPrior:
    """The distribution `prior`, for a parameter whose default prior has the `medians`.

    Arrays of logarithms are flat.
    """

    def __init__(self, name: str, prior: Any, medians: Array) -> None:
        self._name = name
        self._prior = prior
        self._shape = medians.shape
        self._center = np.log(medians).ravel()
        self._lock = threading.Lock()
        self._check_kind()
        self._joint = prior.owner.op.ndim_supp > 0
        self._logs = pt.dvector()
        self._logp = self._checked_logp()
        if isinstance(prior.owner.op, pm.Flat) or (self._draws < 0).any():
            raise self._error(
                "must be on positive values. Use another, or pm.Truncated.dist(prior, lower=0)."
            )

    def register(self, name: str, dims: Any) -> Any:
        """Add it to the PyMC model in context."""
        variable = self._sized()
        dims = convert_dims(dims)
        if len(self._draws) and not self._joint and self._starts_inside(variable):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "No safe default transform")
                transform = _default_transform(variable.owner.op, variable)
            return pm.modelcontext(None).register_rv(
                variable, name, dims=dims, default_transform=transform or self._transform()
            )
        start = np.exp(self.start(self._center)).reshape(self._shape)
        law = _Restarted(variable, drawable=bool(len(self._draws)))
        return law.variable(name, start, dims=dims, default_transform=self._transform())

    def log_density(self, logs: Array) -> tuple[float, Array]:
        """Of the logarithms, with its gradient."""
        _, value, gradient = self._evaluate(logs)
        return (value, gradient) if np.isfinite(value) else (-np.inf, np.zeros(len(logs)))

    def start(self, guess: Array) -> Array:
        """The likeliest logarithms if the data said only that each is within about 1 of `guess`."""
        points, densities = self._scan
        points = np.vstack([guess, points])
        densities = np.vstack([self._evaluate(guess)[0], densities])
        distances = (points - guess) ** 2
        if self._joint:
            distances = distances.sum(axis=1, keepdims=True)
        # A point on a limit has no unbounded coordinate.
        inside = (self.support.lower < points) & (points < self.support.upper)
        scores = np.where(inside & np.isfinite(densities), densities - distances / 2, -np.inf)
        return points[scores.argmax(axis=0), np.arange(len(guess))]

    @cached_property
    def support(self) -> Support:
        """Of the logarithms. It is found from the density, since few distributions declare it."""
        points, densities = self._scan
        if self._joint:
            return Support(np.full(points.shape[1], -np.inf), np.full(points.shape[1], np.inf))
        inside = np.where(np.isfinite(densities), points, np.nan)
        lower = self._limit(np.nanmin(inside, axis=0), -1)
        upper = self._limit(np.nanmax(inside, axis=0), 1)
        return Support(lower, upper)

    def _limit(self, inside: Array, side: int) -> Array:
        step = _OFFSETS[1] - _OFFSETS[0]
        endless = side * (inside - self._center) > _OFFSETS[-1] - step / 2
        for _ in range(0 if endless.all() else _HALVINGS):
            step /= 2
            farther = inside + side * step
            inside = np.where(np.isfinite(self._evaluate(farther)[0]), farther, inside)
        return np.where(endless, side * np.inf, inside)

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """Points and their log densities: a wide grid, and draws, which find a narrow prior."""
        with np.errstate(divide="ignore"):
            drawn = np.clip(np.log(self._draws) - self._center, _OFFSETS[0], _OFFSETS[-1])
        points = self._center + np.vstack([_OFFSETS[:, None] + 0 * self._center, drawn])
        densities = np.array([self._evaluate(point)[0] for point in points])
        if not np.isfinite(densities).any(axis=0).all():
            raise self._error(
                f"has no density at any positive value near {np.exp(self._center[0]):.3g}. "
                "Check its parameters."
            )
        return points, densities

    @cached_property
    def _draws(self) -> Array:
        """Shape (draw, size); empty if the prior is improper, or has only a density."""
        try:
            with np.errstate(all="ignore"):
                draws = pm.draw(self._sized(), _DRAWS, random_seed=0, **_UNCOMPILED)
        except NotImplementedError:
            draws = []
        except ValueError as error:
            reason = str(error).splitlines()[0]
            raise self._error(f"cannot be drawn from ({reason}). Check its parameters.") from error
        return np.reshape(draws, (-1, self._center.size))

    @cached_property
    def _compiled(self) -> Any:
        total = self._logp.sum() + self._logs.sum()
        each = total + 0 * self._logs if self._joint else self._logp.ravel() + self._logs
        return pm.compile([self._logs], [each, total, pt.grad(total, self._logs)])

    def _evaluate(self, logs: Array) -> Any:
        """Each entry's log density, or the joint one for each; their total; and its gradient."""
        # A compiled function has one set of buffers for all chains.
        with self._lock, np.errstate(all="ignore"):
            return self._compiled(logs)

    def _starts_inside(self, variable: Any) -> bool:
        try:
            start = np.ravel(support_point(variable).eval(**_UNCOMPILED))
        except NotImplementedError:
            return False
        if not (np.isfinite(start) & (start > 0)).all():
            return False
        return bool(np.isfinite(self.log_density(np.log(start))[0]))

    def _transform(self) -> Any:
        lower, upper = (np.exp(limit).reshape(self._shape) for limit in self.support)
        if not lower.any() and np.isinf(upper).all():
            return transforms.log
        limits = (lower, upper if np.isfinite(upper).any() else None)
        return transforms.Interval(bounds_fn=partial(_constant, limits))

    def _sized(self) -> Any:
        """A fresh variable of the parameter's shape, so that the user's own joins no model."""
        batch = len(self._shape) - self._prior.owner.op.ndim_supp
        return change_dist_size(self._prior, self._shape[:batch])

    def _check_kind(self) -> None:
        prior = self._prior
        op = getattr(getattr(prior, "owner", None), "op", None)
        if op is None or not hasattr(op, "ndim_supp"):
            raise self._error(
                "must be a PyMC distribution without a name, such as pm.HalfNormal.dist(1.0); "
                f"got {prior!r}."
            )
        if not prior.dtype.startswith("float") or isinstance(op, _WITHOUT_DENSITY):
            raise self._error(
                "must have a density, with no weight on single values. Use a continuous "
                "distribution; to fix the parameter, use pm.do on the model's graph."
            )
        shape = prior.type.shape
        shape = tuple(map(int, prior.shape.eval())) if None in shape else shape
        pairs = zip(shape[::-1], self._shape[::-1], strict=False)
        if len(shape) > len(self._shape) or any(own not in (1, wanted) for own, wanted in pairs):
            raise self._error(f"must be a scalar or have shape {self._shape}.")

    def _checked_logp(self) -> Any:
        values = pt.exp(self._logs).reshape(self._shape)
        try:
            logp = pm.logp(self._sized(), values, warn_rvs=False)
        except (NotImplementedError, RuntimeError) as error:
            raise self._error(
                "has no density that PyMC can derive. Give pm.CustomDist.dist a logp."
            ) from error
        if any(self._varies(variable) for variable in walk([logp], _inputs_by_value)):
            raise self._error(
                "has a parameter that is itself random, or is a variable of another model. Give "
                "it numbers. For a hyperprior, write the graph with model.map_basis(), and pass "
                "it to fit.sample(graph=...)."
            )
        return logp

    def _varies(self, variable: Any) -> bool:
        if variable.owner is None:
            return variable is not self._logs and not isinstance(variable, Constant)
        return hasattr(variable.owner.op, "ndim_supp")

    def _error(self, problem: str) -> InputError:
        return InputError(f"The prior {self._name!r} {problem}")


_WITHOUT_DENSITY = (pm.Censored, pm.DiracDelta, pm.Dirichlet)


def _constant(limits: tuple[Any, Any], *inputs: Any) -> tuple[Any, Any]:
    return limits


def _inputs_by_value(variable: Any) -> list[Any]:
    """Those whose values matter, and not only their shapes."""
    node = variable.owner
    return [] if node is None or isinstance(node.op, Shape | Shape_i) else node.inputs


class _Restarted(Law):
    """A prior that has no usable start of its own, or no draws; its parameter is the start.

    A joint density is shared out among the entries, since PyMC transforms only those one by one.
    """

    signature = "()->()"

    def __init__(self, prior: Any, drawable: bool) -> None:
        self._prior = prior
        self._drawable = drawable

    @property
    def name(self) -> str:
        return type(self._prior.owner.op).__name__.removesuffix("RV")

    def logp(self, value: Any, *parameters: Any) -> Any:
        logp = pm.logp(self._prior, value)
        return logp if logp.ndim == value.ndim else pt.full_like(value, logp.sum() / value.size)

    def draw(self, rng: np.random.Generator, size: tuple[int, ...], *parameters: Any) -> Array:
        if not self._drawable:
            raise NoDrawsError(
                f"The prior {self.name} has no random draws. For prior predictive checks use a "
                "proper prior that has."
            )
        return pm.draw(self._prior, random_seed=rng, **_UNCOMPILED)
