"""Hypotheses about a model's terms, linear or not: R(θ) in (11) and (12) of Li et al. (2011).

Text is parsed and never run. A function is called once, on stand-ins for the terms.
"""

import ast
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from bayesimg._errors import InputError, listed
from bayesimg.design import formulas
from bayesimg.design.expressions import (
    FUNCTIONS,
    OPERATIONS,
    SYMBOLS,
    Applied,
    Expression,
    Number,
    Term,
    as_expression,
    operation_name,
)
from freq.types import Array

_OPERATORS: dict[type, str] = {symbol: name for name, symbol in SYMBOLS.items()}
_SYNONYMS = {"ln": "log", "sigmoid": "expit", "sqr": "square", "max": "maximum", "min": "minimum"}


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Some functions of the terms. Each of the `parts` is a row of weights, or an expression."""

    names: list[str]
    parts: list[Array | Expression]

    @property
    def rows(self) -> Array | None:
        """The weights (contrast, term), if all are weighted sums with no constant."""
        if any(isinstance(part, Expression) for part in self.parts):
            return None
        return np.array(self.parts)

    def at(self, beta: Array) -> tuple[Array, Array]:
        """Values (pixel, contrast) and Jacobian (pixel, contrast, term) at `beta` (term, pixel).

        Where a contrast has no value or no derivative, both are NaN.
        """
        beta = np.asarray(beta, dtype=float)
        values = np.empty((beta.shape[1], len(self.parts)))
        jacobian = np.empty((*values.shape, len(beta)))
        with np.errstate(all="ignore"):
            for place, part in enumerate(self.parts):
                values[:, place], gradient = _evaluated(part, beta)
                jacobian[:, place] = gradient.T
        undefined = ~(np.isfinite(values) & np.isfinite(jacobian).all(axis=2))
        values[undefined] = np.nan
        jacobian[undefined] = np.nan
        return values, jacobian


def parse_hypothesis(contrasts: tuple[Any, ...], terms: Sequence[str]) -> Hypothesis:
    """From linear contrasts in any form, text such as "a / b", and functions of the terms.

    A function gets the terms by name, as in ``lambda b: b["size"] / b["rate"]``. It may use NumPy
    or PyTensor, and return a list of several contrasts.
    """
    parts = [part for contrast in contrasts for part in _parts(contrast, terms)]
    names = [
        repr(part) if isinstance(part, Expression) else formulas.describe(part, terms)
        for part in parts
    ]
    return Hypothesis(formulas.check_names(names), parts)


def _evaluated(part: Array | Expression, beta: Array) -> tuple[Array, Array]:
    if isinstance(part, Expression):
        return part.at(beta)
    used = part != 0
    return part[used] @ beta[used], part[:, None]


def _parts(contrast: Any, terms: Sequence[str]) -> list[Array | Expression]:
    if callable(contrast):
        return [_simplest(each, terms) for each in _traced(contrast, terms)]
    if isinstance(contrast, str) and formulas.weighted_sum(contrast, terms) is None:
        return [_simplest(each, terms) for each in _parsed(contrast, terms)]
    return [formulas.contrast_weights(contrast, terms)]


def _simplest(expression: Expression, terms: Sequence[str]) -> Array | Expression:
    """Its weights, if it is a weighted sum."""
    if not expression.linear:
        return expression
    with np.errstate(all="ignore"):
        offset, weights = expression.at(np.zeros((len(terms), 1)))
    if not (np.isfinite(offset).all() and np.isfinite(weights).all() and weights.any()):
        raise InputError(
            f"The contrast {expression} is constant or undefined. It must depend on some of "
            f"{listed(terms, 20)}."
        )
    return expression if offset.any() else weights[:, 0]


def _stand_ins(terms: Sequence[str]) -> dict[str, Expression]:
    return {name: Term(name, place) for place, name in enumerate(terms)}


def _parsed(text: str, terms: Sequence[str]) -> list[Expression]:
    """One expression, or the differences between the successive sides of an equation."""
    plain, aliases = formulas.aliased(text, terms)
    leaves = dict(zip(aliases, _stand_ins(terms).values(), strict=True))
    # In Python ^ binds more loosely than +, so it is replaced before parsing.
    code = " ".join(plain.split()).replace("^", "**")
    try:
        trees = [ast.parse(side.strip(), mode="eval") for side in re.split("==?", code)]
        sides = [_from_syntax(tree.body, leaves) for tree in trees]
    except (SyntaxError, ValueError, TypeError, OverflowError, RecursionError) as error:
        cause = f": {error}" if isinstance(error, TypeError) else ""
        raise InputError(
            f"Cannot read the contrast {text!r}{cause}. Write a weighted sum of "
            f"{listed(terms, 20)}, such as 'a - 0.5 * b', or a function of them, such as 'a / b' "
            "or 'exp(a) - 1'."
        ) from None
    return [
        left if repr(right) == "0" else left - right for left, right in pairwise(sides)
    ] or sides


def _from_syntax(node: ast.expr, leaves: Mapping[str, Expression]) -> Expression:
    read = partial(_from_syntax, leaves=leaves)
    match node:
        case ast.Name(name) if name in leaves:
            return leaves[name]
        case ast.Name(name):
            raise TypeError(f"there is no term {name}")
        case ast.Constant(value) if type(value) in (int, float):
            return Number(value)
        case ast.UnaryOp(ast.UAdd(), operand):
            return read(operand)
        case ast.UnaryOp(ast.USub(), operand):
            return -read(operand)
        case ast.BinOp(left, operator, right) if type(operator) in _OPERATORS:
            return Applied(_OPERATORS[type(operator)], read(left), read(right))
        case ast.Call(ast.Name(name) | ast.Attribute(ast.Name("np" | "pt"), name), arguments, []):
            name = repr(leaves[name]) if name in leaves else name  # a term may be called "exp"
            if _SYNONYMS.get(name, name) not in FUNCTIONS:
                raise TypeError(f"{name} is not among the functions {', '.join(FUNCTIONS)}")
            return Applied(_SYNONYMS.get(name, name), *map(read, arguments))
    raise ValueError


def _traced(function: Callable[..., Any], terms: Sequence[str]) -> list[Expression]:
    try:
        try:
            return [as_expression(each) for each in _several(function(_stand_ins(terms)))]
        except (TypeError, NotImplementedError, AttributeError):
            # PyTensor's functions refuse the stand-ins, and only its users have imported it.
            if "pytensor" not in sys.modules:
                raise
            return _traced_in_pytensor(function, terms)
    except Exception as error:  # the user's own code
        raise InputError(
            f"The contrast's function failed with {error!r}. It takes one argument b, which has "
            f"{listed(terms, 20)} by name, and may use arithmetic and these functions from NumPy, "
            f"SciPy or PyTensor: {', '.join(FUNCTIONS)}."
        ) from error


def _several(result: Any) -> Sequence[Any]:
    if isinstance(result, np.ndarray):
        return result.ravel().tolist()
    return result if isinstance(result, list | tuple) else [result]


def _traced_in_pytensor(function: Callable[..., Any], terms: Sequence[str]) -> list[Expression]:
    import pytensor.tensor as pt

    b = {name: pt.dscalar(name) for name in terms}
    leaves = dict(zip(b.values(), _stand_ins(terms).values(), strict=True))
    return [_from_graph(pt.as_tensor_variable(each), leaves) for each in _several(function(b))]


def _from_graph(variable: Any, leaves: Mapping[Any, Expression]) -> Expression:
    if variable.owner is None:
        return leaves[variable] if variable in leaves else Number(variable.data)
    name = operation_name(variable)
    arguments = [_from_graph(each, leaves) for each in variable.owner.inputs]
    if name in ("cast", "identity"):
        return arguments[0]
    if name == "softplus":
        return Applied("logaddexp", 0, *arguments)
    if name in ("add", "mul"):  # which take any number of arguments
        return reduce(partial(Applied, name), arguments)
    if _SYNONYMS.get(name, name) not in OPERATIONS:
        raise TypeError(f"{name or variable.owner.op} is not among the functions")
    return Applied(_SYNONYMS.get(name, name), *arguments)
