"""Expressions over columns. They are parsed here and never reach `eval`."""

import re
from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import islice
from typing import Any

import numpy as np

from calib.arrays import Array
from calib.errors import InputError, counted, shorten, suggest
from calib.tables import limits
from calib.tables.table import labels
from calib.tables.text import fold

# A node is ("number", 2.0), ("text", "A"), ("name", "drift") or (operator or function, *operands).
Node = tuple[Any, ...]

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|`(?P<quoted>[^`]+)`
    |"(?P<double>[^"]*)"|'(?P<single>[^']*)'|(?P<word>[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>]))""",
    re.VERBOSE,
)
_COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "^": 8}


def _unknown_if(unknown: Any, value: Any) -> Array:
    return np.where(unknown, np.nan, value)


def _both(a: Array, b: Array) -> Array:
    """An empty cell leaves the answer open only if the other side does not settle it."""
    return np.where((a == 0) | (b == 0), 0.0, _unknown_if(np.isnan(a) | np.isnan(b), 1.0))


def _negate(a: Array) -> Array:
    return _unknown_if(np.isnan(a), a == 0)


_OPERATORS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "minus": np.negative,
    "not": _negate,
    "and": _both,
    "or": lambda a, b: _negate(_both(_negate(a), _negate(b))),
}
# Each function with its least and greatest number of arguments.
FUNCTIONS: dict[str, tuple[Callable[..., Array], int, int]] = {
    "log": (np.log, 1, 1),
    "ln": (np.log, 1, 1),
    "log10": (np.log10, 1, 1),
    "exp": (np.exp, 1, 1),
    "sqrt": (np.sqrt, 1, 1),
    "abs": (np.abs, 1, 1),
    "sin": (np.sin, 1, 1),
    "cos": (np.cos, 1, 1),
    "tan": (np.tan, 1, 1),
    "atan": (np.arctan, 1, 1),
    "tanh": (np.tanh, 1, 1),
    "min": (lambda *values: reduce(np.minimum, values), 2, 20),
    "max": (lambda *values: reduce(np.maximum, values), 2, 20),
    "if": (lambda test, yes, no: _unknown_if(np.isnan(test), np.where(test != 0, yes, no)), 3, 3),
}


@dataclass(frozen=True)
class Expression:
    text: str
    tree: Node
    names: tuple[str, ...]
    text_names: frozenset[str]  # those that are compared with quoted text

    @property
    def number_names(self) -> set[str]:
        return {node[1] for node in walk(self.tree) if node[0] == "name"}

    def __call__(self, columns: Mapping[str, Any]) -> Array:
        """Floats; true is 1, false is 0, and what depends on an empty cell is NaN."""
        with np.errstate(all="ignore"):
            return np.asarray(evaluate(self.tree, columns), dtype=float)


def evaluate(node: Node, columns: Mapping[str, Any]) -> Any:
    kind, *operands = node
    if kind == "number":
        return np.float64(operands[0])
    if kind == "name":
        return np.asarray(columns[operands[0]], dtype=float)
    if kind == "is":
        cells = np.asarray(columns[operands[0]], dtype=object)
        words = labels(cells.ravel())
        wanted = fold(operands[1])
        same = {word: float(fold(word) == wanted) for word in set(words)}
        if wanted:
            same[""] = np.nan  # an empty cell is neither the same nor different
        return np.array([same[word] for word in words]).reshape(cells.shape)
    values = [evaluate(operand, columns) for operand in operands]
    if kind in _COMPARISONS:
        return _unknown_if(np.isnan(values[0]) | np.isnan(values[1]), _COMPARISONS[kind](*values))
    return _OPERATORS[kind](*values) if kind in _OPERATORS else FUNCTIONS[kind][0](*values)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[tuple[str, str]] = []
        self.names: dict[str, None] = {}
        self.text_names: set[str] = set()
        at = 0
        end = len(text.rstrip())
        while at < end:
            token = _TOKEN.match(text, at)
            if token is None or token.lastgroup is None:
                sign = text[at:].lstrip()[0]
                hint = "Compare with ==." if sign == "=" else "Put a name with spaces or signs in `backticks`."
                raise self.fault(f"'{sign}' is not allowed here. {hint}")
            kind, value = token.lastgroup, token[token.lastgroup]
            if kind == "word" and value.lower() in ("and", "or", "not"):
                kind = "sign"
                value = value.lower()
            self.tokens.append((kind, "^" if (kind, value) == ("sign", "**") else value))
            at = token.end()
        self.tokens = [("end", ""), *reversed(self.tokens)]

    def fault(self, cause: str) -> InputError:
        return InputError(f"cannot read the expression '{shorten(self.text)}': {cause}")

    def accept(self, sign: str) -> bool:
        found = self.tokens[-1] == ("sign", sign)
        if found:
            self.tokens.pop()
        return found

    def whole(self) -> Node:
        tree = self.numeric(self.expression(0, 0))
        if len(self.tokens) > 1:
            raise self.fault(
                f"'{self.tokens[-1][1]}' is unexpected. Is an operator missing, or does a name need `backticks`?"
            )
        return tree

    def numeric(self, node: Node) -> Node:
        if node[0] == "text":
            raise self.fault("quoted text can only be compared with a column, by == or !=.")
        return node

    def expression(self, binding: int, depth: int) -> Node:
        left = self.operand(depth + 1)
        compared = None
        while self.tokens[-1][0] == "sign" and _BINDING.get(self.tokens[-1][1], 0) > binding:
            sign = self.tokens.pop()[1]
            depth += 1
            right = self.expression(_BINDING[sign] - (sign == "^"), depth)
            if sign not in _COMPARISONS:
                left = (sign, self.numeric(left), self.numeric(right))
                compared = None
            else:  # a < b < c is a < b and b < c
                link = self.comparison(sign, compared or left, right)
                left = ("and", left, link) if compared else link
                compared = right
        return left

    def comparison(self, sign: str, left: Node, right: Node) -> Node:
        name, text = sorted((left, right), key=lambda node: node[0])
        if (name[0], text[0]) == ("name", "text") and sign in ("==", "!="):
            self.text_names.add(name[1])
            return ("is", name[1], text[1]) if sign == "==" else ("not", ("is", name[1], text[1]))
        return (sign, self.numeric(left), self.numeric(right))

    def operand(self, depth: int) -> Node:
        if depth > limits.EXPRESSION_DEPTH:
            raise self.fault(f"it is nested deeper than the limit of {limits.EXPRESSION_DEPTH}.")
        kind, value = self.tokens.pop()
        if kind == "number":
            return ("number", float(value))
        if kind in ("double", "single"):
            return ("text", value)
        if kind == "word" and self.accept("("):
            return self.call(value, depth)
        if kind in ("word", "quoted"):
            self.names[value] = None
            return ("name", value)
        if value in ("-", "+", "not"):
            inner = self.numeric(self.expression(3 if value == "not" else 7, depth))
            return inner if value == "+" else ("minus" if value == "-" else "not", inner)
        if value == "(":
            return self.closed(self.expression(0, depth))
        raise self.fault("it ends too soon." if kind == "end" else f"'{value}' is unexpected.")

    def closed(self, node: Node) -> Node:
        if not self.accept(")"):
            raise self.fault("a ')' is missing.")
        return node

    def call(self, name: str, depth: int) -> Node:
        if name.lower() not in FUNCTIONS:
            raise self.fault(f"there is no function '{name}'. {suggest(name, FUNCTIONS)}")
        arguments = [self.numeric(self.expression(0, depth))]
        while self.accept(","):
            arguments.append(self.numeric(self.expression(0, depth)))
        _, least, most = FUNCTIONS[name.lower()]
        if not least <= len(arguments) <= most:
            wanted = f"{least} or more arguments" if most > least else counted(least, "argument")
            raise self.fault(f"{name} takes {wanted}.")
        return self.closed((name.lower(), *arguments))


def walk(tree: Node) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        node = waiting.pop()
        yield node
        waiting += [part for part in node if isinstance(part, tuple)]


@lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"the expression '{shorten(text)}' is past the limit of {limits.EXPRESSION_LENGTH} signs.")
    parser = _Parser(text)
    tree = parser.whole()
    # Chained comparisons share their middle operand, so nesting them multiplies the work.
    if next(islice(walk(tree), 2 * limits.EXPRESSION_LENGTH, None), None):
        raise parser.fault("it is too intricate.")
    expression = Expression(text, tree, tuple(parser.names), frozenset(parser.text_names))
    if both := expression.number_names & expression.text_names:
        raise parser.fault(f"'{min(both)}' is used both as text and as a number.")
    return expression


def quote_if_column(text: str, columns: Container[str]) -> str:
    """A column's whole name needs no backticks, unless it also reads as an expression of other columns."""
    try:
        if all(name in columns for name in parse(text).names):
            return text
    except InputError:
        pass
    return f"`{text.strip()}`" if text.strip() in columns and "`" not in text else text


def likely_names(text: str) -> list[str]:
    """Column names that `text` may refer to, before the table is known."""
    try:
        return [text, *parse(text).names]
    except InputError:
        return [text]
