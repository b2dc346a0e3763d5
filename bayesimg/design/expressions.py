"""Functions of a model's terms, held as trees of known operations, with exact derivatives."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Callable
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from freq.types import Array


class Operation(NamedTuple):
    """A NumPy function, and its slope in each of its arguments; NaN at a kink."""

    function: np.ufunc
    slopes: Callable[..., tuple[Any, ...]]


def _sign(x: Array) -> Array:
    return x / np.abs(x)


def _shares(lead: Array) -> tuple[Array, Array]:
    """The slopes of a choice of two values that takes the first where `lead` is positive."""
    first = (1 + _sign(lead)) / 2
    return first, 1 - first


FUNCTIONS = {
    "exp": Operation(np.exp, lambda x: (np.exp(x),)),
    "exp2": Operation(np.exp2, lambda x: (np.exp2(x) * np.log(2),)),
    "expm1": Operation(np.expm1, lambda x: (np.exp(x),)),
    "log": Operation(np.log, lambda x: (1 / x,)),
    "log2": Operation(np.log2, lambda x: (1 / (x * np.log(2)),)),
    "log10": Operation(np.log10, lambda x: (1 / (x * np.log(10)),)),
    "log1p": Operation(np.log1p, lambda x: (1 / (1 + x),)),
    "sqrt": Operation(np.sqrt, lambda x: (0.5 / np.sqrt(x),)),
    "square": Operation(np.square, lambda x: (2 * x,)),
    "reciprocal": Operation(np.reciprocal, lambda x: (-1 / x**2,)),
    "abs": Operation(np.absolute, lambda x: (_sign(x),)),
    "expit": Operation(special.expit, lambda x: (special.expit(x) * special.expit(-x),)),
    "logit": Operation(special.logit, lambda x: (1 / (x * (1 - x)),)),
    "erf": Operation(special.erf, lambda x: (2 / np.sqrt(np.pi) * np.exp(-(x**2)),)),
    "erfc": Operation(special.erfc, lambda x: (-2 / np.sqrt(np.pi) * np.exp(-(x**2)),)),
    "gammaln": Operation(special.gammaln, lambda x: (special.digamma(x),)),
    "sin": Operation(np.sin, lambda x: (np.cos(x),)),
    "cos": Operation(np.cos, lambda x: (-np.sin(x),)),
    "tan": Operation(np.tan, lambda x: (1 / np.cos(x) ** 2,)),
    "arctan": Operation(np.arctan, lambda x: (1 / (1 + x**2),)),
    "sinh": Operation(np.sinh, lambda x: (np.cosh(x),)),
    "cosh": Operation(np.cosh, lambda x: (np.sinh(x),)),
    "tanh": Operation(np.tanh, lambda x: (1 / np.cosh(x) ** 2,)),
    "arcsinh": Operation(np.arcsinh, lambda x: (1 / np.hypot(1, x),)),
    "arctan2": Operation(np.arctan2, lambda y, x: (x / (x**2 + y**2), -y / (x**2 + y**2))),
    "hypot": Operation(np.hypot, lambda x, y: (x / np.hypot(x, y), y / np.hypot(x, y))),
    "logaddexp": Operation(np.logaddexp, lambda x, y: (special.expit(x - y), special.expit(y - x))),
    "maximum": Operation(np.maximum, lambda x, y: _shares(x - y)),
    "minimum": Operation(np.minimum, lambda x, y: _shares(y - x)),
}
OPERATIONS = FUNCTIONS | {
    "add": Operation(np.add, lambda x, y: (1, 1)),
    "sub": Operation(np.subtract, lambda x, y: (1, -1)),
    "mul": Operation(np.multiply, lambda x, y: (y, x)),
    "truediv": Operation(np.divide, lambda x, y: (1 / y, -x / y**2)),
    "pow": Operation(np.power, lambda x, y: (y * x ** (y - 1), x**y * np.log(x))),
    "neg": Operation(np.negative, lambda x: (-1,)),
}
SYMBOLS = {"add": ast.Add, "sub": ast.Sub, "mul": ast.Mult, "truediv": ast.Div, "pow": ast.Pow}
_NAMES = {operation.function: name for name, operation in OPERATIONS.items()}
_CONSTANT, _LINEAR, _CURVED = range(3)


class Expression(NDArrayOperatorsMixin, ABC):
    """Python's arithmetic and NumPy's functions make larger expressions of it."""

    degree: int

    @property
    def constant(self) -> bool:
        return self.degree == _CONSTANT

    @property
    def linear(self) -> bool:
        """Whether it is a weighted sum of the terms, plus any constant."""
        return self.degree <= _LINEAR

    @abstractmethod
    def at(self, beta: Array) -> tuple[Array, Array]:
        """The value (pixel) and gradient (term, pixel) at `beta` (term, pixel)."""

    @abstractmethod
    def syntax(self) -> ast.expr: ...

    def __repr__(self) -> str:
        return ast.unparse(self.syntax())

    def __bool__(self) -> bool:
        raise TypeError("a term has a value in every pixel, so it cannot decide a branch")

    def __pos__(self) -> Expression:
        return self

    def __array_ufunc__(self, ufunc: np.ufunc, method: Any, *inputs: Any, **_: Any) -> Expression:
        if method != "__call__" or ufunc not in _NAMES:
            raise TypeError(f"{ufunc.__name__} is not among the functions")
        return Applied(_NAMES[ufunc], *inputs)


class Number(Expression):
    degree = _CONSTANT

    def __init__(self, value: Any) -> None:
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, Real):
            raise TypeError(f"a {type(value).__name__} is not one number")
        self._value = float(value)

    def at(self, beta: Array) -> tuple[Array, Array]:
        return np.full(beta.shape[1], self._value), np.zeros(beta.shape)

    def syntax(self) -> ast.expr:
        size = ast.Name(repr(abs(self._value)).removesuffix(".0"))
        return ast.UnaryOp(ast.USub(), size) if self._value < 0 else size


class Term(Expression):
    degree = _LINEAR

    def __init__(self, name: str, place: int) -> None:
        self._name = name
        self._place = place

    def at(self, beta: Array) -> tuple[Array, Array]:
        gradient = np.zeros(beta.shape)
        gradient[self._place] = 1
        return beta[self._place], gradient

    def syntax(self) -> ast.expr:
        return ast.Name(self._name)


class Applied(Expression):
    """One of the `OPERATIONS`, of expressions or numbers."""

    def __init__(self, name: str, *arguments: Any) -> None:
        if len(arguments) != (needed := OPERATIONS[name].function.nin):
            raise TypeError(f"{name} takes {'one argument' if needed == 1 else 'two arguments'}")
        self._name = name
        self._arguments = [as_expression(each) for each in arguments]
        self.degree = _degree(name, [each.degree for each in self._arguments])

    def at(self, beta: Array) -> tuple[Array, Array]:
        operation = OPERATIONS[self._name]
        values, gradients = zip(*(each.at(beta) for each in self._arguments), strict=True)
        total = np.zeros(beta.shape)
        slopes = operation.slopes(*values)
        for argument, slope, gradient in zip(self._arguments, slopes, gradients, strict=True):
            if not argument.constant:  # a ** 2 has no slope in the 2 where a is negative
                total += slope * gradient
        value = operation.function(*values)
        # An infinity could turn finite again further up, as in exp(-1 / 0).
        return np.where(np.isfinite(value), value, np.nan), total

    def syntax(self) -> ast.expr:
        parts = [each.syntax() for each in self._arguments]
        if self._name in SYMBOLS:
            return ast.BinOp(parts[0], SYMBOLS[self._name](), parts[1])
        if self._name == "neg":
            return ast.UnaryOp(ast.USub(), parts[0])
        return ast.Call(ast.Name(self._name), parts, [])


def as_expression(value: Any) -> Expression:
    return value if isinstance(value, Expression) else Number(value)


def operation_name(variable: Any) -> str:
    """Of the elementwise operation that made a PyTensor variable; empty if none did."""
    operation = getattr(variable.owner and variable.owner.op, "scalar_op", None)
    if operation is None:
        return ""
    name = type(operation).__name__.lower().removeprefix("scalar")
    return "" if name == "cast" and variable.dtype != "float64" else name


def _degree(operation: str, degrees: list[int]) -> int:
    scaled = (operation == "mul" and _CONSTANT in degrees) or (
        operation == "truediv" and degrees[1] == _CONSTANT
    )
    if scaled or operation in ("add", "sub", "neg") or max(degrees) == _CONSTANT:
        return max(degrees)
    return _CURVED
