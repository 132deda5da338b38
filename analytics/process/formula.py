"""Rate formulas: parsed into trees, evaluated on arrays and differentiated. Never run as Python.

Python's own parser is of no use here, because any identifier may name a parameter, `lambda` included.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from analytics.io.errors import InputError, shown, unknown

Formula: TypeAlias = float | str | tuple[Any, ...]
"""A number, a name, or (operation, operand, ...)."""

MAX_LENGTH = 4000
MAX_DEPTH = 100
INPUT_ERROR = 2.0**-48  # Of a number that is not whole. It leaves room for the few steps that may have led to it.
STEP_ERROR = 2.0**-52  # Of one operation's result.

FUNCTIONS = ("exp", "log", "sqrt", "abs", "min", "max")
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "if_positive": lambda test, yes, no: np.where(test > 0, yes, no),  # Only derivatives hold this one.
}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 3}
_TOKEN = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|\*\*|\S")


class _Parser:
    """Precedence climbing. Each method returns a tree and its height."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [("^" if m[0] == "**" else m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(("", len(text)))
        self.index = 0

    @property
    def token(self) -> str:
        return self.tokens[self.index][0]

    def fail(self, expected: str) -> InputError:
        found = f"{shown(self.token)} at character {self.tokens[self.index][1] + 1}" if self.token else "the end"
        hint = " (write decimals with a point)" if self.token == "," else ""
        return InputError(f"in {shown(self.text)}, expected {expected} but found {found}{hint}")

    def take(self, token: str) -> bool:
        found = self.token == token
        self.index += found
        return found

    def node(self, operation: str, *operands: tuple[Formula, int]) -> tuple[Formula, int]:
        tree = apply(operation, *(operand for operand, _ in operands))
        if isinstance(tree, float) and not math.isfinite(tree):
            raise InputError(f"a constant part of {shown(self.text)} is not a finite number")
        return tree, self.within_depth(1 + max(height for _, height in operands))

    def within_depth(self, depth: int) -> int:
        if depth > MAX_DEPTH:
            raise InputError(f"the formula is nested or chained more than {MAX_DEPTH} levels deep")
        return depth

    def expression(self, depth: int, weakest: int = 1) -> tuple[Formula, int]:
        left = self.operand(self.within_depth(depth))
        while (strength := _PRECEDENCE.get(self.token, 0)) >= weakest:
            operation = self.token
            self.index += 1
            left = self.node(operation, left, self.expression(depth + 1, strength + (operation != "^")))
        return left

    def operand(self, depth: int) -> tuple[Formula, int]:
        token = self.token
        if self.take("-") or self.take("+"):
            sign = -1.0 if token == "-" else 1.0
            return self.node("*", (sign, 0), self.expression(depth + 1, _PRECEDENCE["^"]))
        if self.take("("):
            inner = self.expression(depth + 1)
            if not self.take(")"):
                raise self.fail("')'")
            return inner
        if re.match(r"\.?[0-9]", token):
            self.index += 1
            return self.node("*", (1.0, 0), (float(token), 0))
        if not token.isidentifier():
            raise self.fail("a number, a name or '('")
        self.index += 1
        return self.call(token, depth) if self.take("(") else (token, 0)

    def call(self, name: str, depth: int) -> tuple[Formula, int]:
        function = name.lower()
        if function not in FUNCTIONS:
            raise InputError(unknown("function", name, FUNCTIONS))
        result = self.expression(depth + 1)
        if function not in ("min", "max"):
            result = self.node(function, result)
        elif self.token != ",":
            raise self.fail(f"a second argument of {function}")
        while function in ("min", "max") and self.take(","):
            result = self.node(function, result, self.expression(depth + 1))
        if not self.take(")"):
            raise self.fail("')'")
        return result


def parse(text: str) -> Formula:
    """The tree of a formula of numbers, names, + - * / ^ **, exp, log, sqrt, abs, min and max."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_LENGTH:,}")
    parser = _Parser(text)
    tree, _ = parser.expression(0)
    if parser.token:
        raise parser.fail("an operator")
    return tree


def apply(operation: str, *operands: Formula) -> Formula:
    """The tree of an operation, or its value when every operand is a number."""
    numbers = [operand for operand in operands if isinstance(operand, float)]
    if len(numbers) == len(operands):
        with np.errstate(all="ignore"):
            value = float(_OPERATIONS[operation](*operands))
        nearly_cancels = operation in ("+", "-") and 0 < abs(value) < 1e-9 * abs(numbers[0])
        return float(evaluate_rate((operation, *operands), {})) if nearly_cancels else value
    return (operation, *operands)


def names(formula: Formula) -> set[str]:
    """Every parameter and species that a formula mentions."""
    if isinstance(formula, tuple):
        return set().union(*map(names, formula[1:]))
    return {formula} if isinstance(formula, str) else set()


def substitute(formula: Formula, values: Mapping[str, float | str]) -> Formula:
    """The formula with numbers, or other names, in place of some names."""
    if isinstance(formula, tuple):
        return apply(formula[0], *(substitute(operand, values) for operand in formula[1:]))
    value = values.get(formula, formula) if isinstance(formula, str) else formula
    return value if isinstance(value, str) else float(value)


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """The formula's value for numbers or arrays. Undefined results are NaN or infinite, with no warning."""

    def walk(tree: Formula) -> Any:
        if isinstance(tree, tuple):
            return _OPERATIONS[tree[0]](*map(walk, tree[1:]))
        return values[tree] if isinstance(tree, str) else tree

    with np.errstate(all="ignore"):
        return walk(formula)


def evaluate_rate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """Like `evaluate`, but a sum or difference that lies within its own rounding error of 0 is 0.

    So 0.7 - 0.07 * 10 is no negative rate. Each value carries a bound on its error, as in the kernel's `patch_rates`.
    Whole numbers are exact, so 1e15 + 1 - 1e15 is still 1.
    """

    def walk(tree: Formula) -> tuple[Any, Any]:
        if not isinstance(tree, tuple):
            value = values[tree] if isinstance(tree, str) else tree
            return value, np.where(value % 1 == 0, 0.0, INPUT_ERROR * np.abs(value))
        operation, (operands, errors) = _OPERATIONS[tree[0]], zip(*map(walk, tree[1:]))
        value, error = operation(*operands), 0.0
        for index in range(len(operands)):
            nudged = [operand + errors[i] if i == index else operand for i, operand in enumerate(operands)]
            error = error + np.abs(operation(*nudged) - value)
        if tree[0] in ("+", "-"):
            error = errors[0] + errors[1]
            value = np.where((np.abs(value) <= error) & np.isfinite(value), 0.0, value)
        return value, error + np.where(value % 1 == 0, 0.0, STEP_ERROR * np.abs(value))

    with np.errstate(all="ignore"):
        return walk(formula)[0]


def add(a: Formula, b: Formula) -> Formula:
    """a + b, without needless zeros."""
    return b if a == 0 else a if b == 0 else apply("+", a, b)


def multiply(a: Formula, b: Formula) -> Formula:
    """a * b, without needless zeros and ones."""
    return 0.0 if a == 0 or b == 0 else b if a == 1 else a if b == 1 else apply("*", a, b)


def derivative(formula: Formula, name: str) -> Formula:
    """The partial derivative. It is ours and not sympy's, whose import would outlast a small run."""
    if not isinstance(formula, tuple):
        return float(formula == name)
    operation, u, v = formula[0], formula[1], formula[-1]
    du = derivative(u, name)
    dv = derivative(v, name) if len(formula) > 2 else 0.0
    if operation == "if_positive":
        return apply(operation, u, derivative(formula[2], name), dv)
    if du == 0 and dv == 0:
        return 0.0
    if operation in ("min", "max"):
        return apply("if_positive", apply("-", u, v), *((du, dv) if operation == "max" else (dv, du)))
    by_u, by_v = _partials(formula)
    return add(multiply(by_u, du), multiply(by_v, dv))


def _partials(formula: tuple[Any, ...]) -> tuple[Formula, Formula]:
    """The derivatives of one operation by its first and its second operand."""
    match formula:
        case ("+", _, _):
            return 1.0, 1.0
        case ("-", _, _):
            return 1.0, -1.0
        case ("*", u, v):
            return v, u
        case ("/", _, v):
            return apply("/", 1.0, v), multiply(-1.0, apply("/", formula, v))
        case ("^", u, v):
            return multiply(v, apply("^", u, apply("-", v, 1.0))), multiply(formula, apply("log", u))
        case ("exp", _):
            return formula, 0.0
        case ("log", u):
            return apply("/", 1.0, u), 0.0
        case ("sqrt", _):
            return apply("/", 0.5, formula), 0.0
        case _:
            return apply("if_positive", formula[1], 1.0, -1.0), 0.0
