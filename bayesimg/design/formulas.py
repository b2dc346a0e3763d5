"""Formulas and contrasts as users write them.

formulaic evaluates a formula's parts as Python, so each part is first held to columns, arithmetic
and the transforms listed here.
"""

import ast
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesimg._errors import InputError, listed, real_array
from freq.types import Array

_PLAIN = "C I Q center scale standardize poly bs cr cc log log2 log10 exp exp2 exp10"
_NUMPY = "log log2 log10 log1p exp sqrt abs square sin cos tanh minimum maximum"
_CODINGS = "treatment sum helmert diff poly"
TRANSFORMS = (
    *_PLAIN.split(),
    *(f"np.{name}" for name in _NUMPY.split()),
    *(f"contr.{name}" for name in _CODINGS.split()),
    "Treatment",
    "Sum",
)
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.Tuple, ast.keyword)


class Uses(NamedTuple):
    """A formula's columns, those that it declares `categories`, and those that must stay `whole`.

    Whole numbers name a category 2 and not 2.0, and only they serve logical operators.
    """

    columns: list[str]
    categories: Collection[str] = ()
    whole: Collection[str] = ()


def parse(text: str) -> tuple[Any, Uses]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    response, tilde, right = text.partition("~")
    if tilde and response.strip():
        raise InputError(f"The images are the response: write '~{right}', with nothing before.")
    try:
        formula: Any = Formula(text)
        factors = [factor for term in formula for factor in term.factors]
    except (FormulaicError, SyntaxError, AttributeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot read the formula {text!r}: {reason}") from error
    columns: list[str] = []
    categories: set[str] = set()
    whole: set[str] = set()
    for factor in factors:
        if factor.eval_method.value == "lookup":
            columns.append(factor.expr)
        elif factor.eval_method.value == "python":
            used = _columns_in(factor.expr)
            columns += used
            if re.search(r"\bC\(|[&|^~]|<<|>>", factor.expr):
                whole.update(used)
            if factor.expr.startswith("C(") and re.match(r"C\((`[^`]*`|\w+)[,)]", factor.expr):
                categories.add(used[0])
    return formula, Uses(list(dict.fromkeys(columns)), categories, whole)


def _columns_in(code: str) -> list[str]:
    quoted = re.findall(r"`([^`]*)`", code)
    refusal = InputError(
        f"A formula may use columns, arithmetic and the transforms {', '.join(TRANSFORMS)}; "
        f"{code!r} uses more. Compute it as a column of the table."
    )
    # Quotes within backticks, or the reverse, could make formulaic see other code than this does.
    if any(re.search(r"['\"\\]", name) for name in quoted) or re.search(r"['\"].*`", code):
        raise refusal
    names = {f"_column{place}": name for place, name in enumerate(quoted)}
    for alias, name in names.items():
        code = code.replace(f"`{name}`", f" {alias} ", 1)

    def walk(node: ast.AST) -> list[str]:
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))], keywords=[]):
                return [name]
            case ast.Call() if ast.unparse(node.func) in TRANSFORMS:
                return [name for part in (*node.args, *node.keywords) for name in walk(part)]
            case ast.Name() | ast.Attribute() if (
                ast.unparse(node).startswith(("contr.", "Sum")) and ast.unparse(node) in TRANSFORMS
            ):
                return []
            case ast.Name():
                return [names.get(node.id, node.id)]
            case ast.Constant() | ast.operator() | ast.unaryop() | ast.cmpop() | ast.Load():
                return []
            case _ if isinstance(node, _OPERATIONS):
                return [name for part in ast.iter_child_nodes(node) for name in walk(part)]
        raise refusal

    try:
        return walk(ast.parse(code.strip(), mode="eval").body)
    except SyntaxError:
        raise refusal from None


def named_contrasts(
    unnamed: Sequence[Any], named: Mapping[str, Any], terms: Sequence[str]
) -> tuple[Array, list[str]]:
    """Their weights (contrast, term) and their names."""
    weights = [contrast_weights(each, terms) for each in (*unnamed, *named.values())]
    names = [*(describe(w, terms) for w in weights[: len(unnamed)]), *named]
    return np.array(weights), check_names(names)


def check_names(names: list[str]) -> list[str]:
    if not names or len(set(names)) < len(names):
        raise InputError("Give one or more contrasts, with distinct names.")
    return names


def contrast_weights(contrast: Any, terms: Sequence[str]) -> Array:
    """From an expression in the terms, a mapping from term to weight, or one weight a term."""
    if isinstance(contrast, str):
        weights = _expression(contrast, terms)
    elif isinstance(contrast, Mapping):
        if unknown := [name for name in contrast if name not in terms]:
            raise InputError(f"There is no term {listed(unknown)}; there are {listed(terms, 20)}.")
        weights = real_array("The contrast", [contrast.get(term, 0) for term in terms])
    else:
        weights = real_array("The contrast", contrast)
    if weights.shape != (len(terms),) or not np.isfinite(weights).all() or not weights.any():
        raise InputError(
            f"A contrast gives a weight to each of {listed(terms, 20)}, and not all zero; "
            f"got {contrast!r}."
        )
    return weights


def _expression(text: str, terms: Sequence[str]) -> Array:
    if (weights := weighted_sum(text, terms)) is None:
        raise InputError(
            f"Cannot read the contrast {text!r}. Write a weighted sum of {listed(terms, 20)}, "
            "such as 'a - 0.5 * b'."
        )
    return weights


def weighted_sum(text: str, terms: Sequence[str]) -> Array | None:
    """The weight of each term, if the text is such a sum."""
    from formulaic.errors import FormulaicError
    from formulaic.utils.constraints import LinearConstraints

    plain, aliases = aliased(text, terms)
    if len(re.findall("=+", plain)) > 1:  # formulaic would read a = b = c as a - b + c
        return None
    try:
        parsed = LinearConstraints.from_spec(plain, aliases)
    except (FormulaicError, KeyError, RuntimeError, SyntaxError, ValueError, ZeroDivisionError):
        return None
    if len(parsed.constraint_matrix) != 1 or parsed.constraint_values.any():
        return None
    return np.array(parsed.constraint_matrix[0], dtype=float)


def aliased(text: str, terms: Sequence[str]) -> tuple[str, list[str]]:
    """The text with a plain name for each term, and those names.

    Term names hold brackets and colons, which a parser would take apart.
    """
    aliases = {term: f"term_{place}" for place, term in enumerate(terms)}
    either = "|".join(map(re.escape, sorted(terms, key=len, reverse=True)))
    plain = re.sub(rf"`?(?<![\w.])({either})(?!\w)`?", lambda m: aliases[m[1]], text)
    return plain, list(aliases.values())


def describe(weights: Array, terms: Sequence[str]) -> str:
    parts = [
        f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):g} * '}{term}"
        for w, term in zip(weights, terms, strict=True)
        if w
    ]
    return " ".join(parts).removeprefix("+ ")


def written_out(names: Sequence[str], contrasts: Array, terms: Sequence[str]) -> dict[str, str]:
    """The contrasts whose names do not say what they are, each as a sum of the `terms`."""
    sums = {name: describe(row, terms) for name, row in zip(names, contrasts, strict=True)}
    return {name: formula for name, formula in sums.items() if formula != name}
