"""The `filter` of a block: a condition on the factors, such as `n > 2 * p or p == 500`.

The text is parsed, and only the operations listed here are carried out. It never reaches `eval`.
"""

import ast
import difflib
import math
import operator
import re
from collections.abc import Callable, Collection, Mapping
from itertools import pairwise
from typing import Any, TypeAlias

from simsweep.code.signatures import Signature
from simsweep.core.errors import InputError, brief, describe_error, listing, suggest
from simsweep.core.values import canonical, is_number, show_all
from simsweep.study.levels import Level

Levels: TypeAlias = Mapping[str, Level]
Filter: TypeAlias = Callable[[Levels], bool]
#: Gives the value of one part of the condition.
_Part: TypeAlias = Callable[[Levels], Any]

_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
}
_ORDER = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{function.__name__: function for function in (abs, min, max, round, len, sum)},
    **{name: getattr(math, name) for name in ("sqrt", "log", "exp", "floor", "ceil")},
}
_MEANT = {ast.BitAnd: "`and` for &", ast.BitOr: "`or` for |", ast.BitXor: "** for a power"}
_WORDS = {"true": True, "false": False, "null": None, "inf": math.inf}
_ALLOWED = (
    f"Use factors, numbers, quoted text, arithmetic, comparisons, in, and, or, not, {listing(_FUNCTIONS)}."
)


def read_filter(raw: object, factors: Collection[str]) -> Filter:
    part = _of_function(raw, factors) if callable(raw) else _of_text(raw, factors)

    def keeps(levels: Levels) -> bool:
        try:
            verdict = canonical(_value(part(levels)))
        except Exception as error:
            problem = f"'{error.args[0]}' has no value" if type(error) is KeyError else describe_error(error)
            raise InputError(f"it fails at {_shown(levels)}: {problem}. Correct it.") from None
        if not isinstance(verdict, bool):
            raise InputError(f"it gives {brief(verdict)} at {_shown(levels)}. Expected true or false.")
        return verdict

    return keeps


def _shown(levels: Levels) -> str:
    return show_all({name: level.name or level.value for name, level in levels.items()})


def _of_function(function: Callable[..., object], factors: Collection[str]) -> _Part:
    signature = Signature.from_callable("the filter", function, 0, "a function of the factors")
    for name in signature.required:
        _check_factor(name, factors)
    return lambda levels: function(
        **{k: v.value if v.content is None else v.content for k, v in levels.items() if signature.accepts(k)}
    )


def _of_text(text: object, factors: Collection[str]) -> _Part:
    if not isinstance(text, str):
        raise InputError(f"expected a condition such as n > 2 * p, but found {brief(text)}.")
    try:
        return _part(_parsed(text), factors)
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{brief(text)} cannot be read ({getattr(error, 'msg', 'it is too long')})."
            " Write it as in Python, with ==, and, or and not."
        ) from None


def _parsed(text: str) -> ast.expr:
    """YAML's .inf is read as inf, except inside quotes."""
    line = re.sub(r"""('[^']*'|"[^"]*")|(?<![\w.])\.(inf)\b""", r"\1\2", " ".join(text.splitlines()))
    return ast.parse(line.strip(), mode="eval").body


def check_spelling(text: str, levels: Collection[tuple[str, str]]) -> None:
    """A misspelt level would quietly never match. ``levels`` has each (factor, text or name of a level).

    Text that is like no level is let through, so that a level can leave the grid and stay in the filter.
    """
    for comparison in ast.walk(_parsed(text)):
        if isinstance(comparison, ast.Compare):
            nodes = list(ast.walk(comparison))
            factors = {node.id for node in nodes if isinstance(node, ast.Name)}
            known = [name for factor, name in levels if factor in factors]
            for node in nodes:
                word = node.value if isinstance(node, ast.Constant) else None
                if isinstance(word, str) and word not in known and _resembles(word, known):
                    raise InputError(f"there is no level '{word}'. {suggest(word, known)}")


def _resembles(word: str, known: list[str]) -> bool:
    return bool(difflib.get_close_matches(word.lower(), [name.lower() for name in known], cutoff=0.78))


def _check_factor(name: str, factors: Collection[str]) -> None:
    if name not in factors:
        raise InputError(
            f"'{name}' is not a factor of this block. {suggest(name, factors)} Put text in quotes."
        )


def _part(node: ast.expr, factors: Collection[str]) -> _Part:
    def parts(*nodes: ast.expr) -> list[_Part]:
        return [_part(child, factors) for child in nodes]

    match node:
        case ast.Constant(value=constant):
            return lambda levels: constant
        case ast.Name(id=name) if name not in factors and name in _WORDS:
            return lambda levels: _WORDS[name]
        case ast.Name(id=name):
            _check_factor(name, factors)
            return lambda levels: levels[name]
        case ast.List(elts=nodes) | ast.Tuple(elts=nodes) | ast.Set(elts=nodes):
            items = parts(*nodes)
            return lambda levels: [_value(item(levels)) for item in items]
        case ast.BoolOp(op=operation, values=nodes):
            items, combine = parts(*nodes), all if isinstance(operation, ast.And) else any
            return lambda levels: combine(_value(item(levels)) for item in items)
        case ast.UnaryOp(op=ast.Not(), operand=child):
            negated = _part(child, factors)
            return lambda levels: not _value(negated(levels))
        case ast.UnaryOp(op=ast.USub(), operand=child):
            return _part(ast.BinOp(ast.Constant(0), ast.Sub(), child), factors)
        case ast.BinOp(left=one, op=sign, right=other) if type(sign) in _ARITHMETIC:
            items, calculate = parts(one, other), _ARITHMETIC[type(sign)]
            # Rounding errors are dropped, so that 0.1 + 0.2 == 0.3.
            return lambda levels: canonical(calculate(*(_number(item(levels)) for item in items)))
        case ast.Call(func=ast.Name(id=name), args=nodes, keywords=[]) if name in _FUNCTIONS:
            items = parts(*nodes)
            return lambda levels: _FUNCTIONS[name](*(_value(item(levels)) for item in items))
        case ast.Compare(left=first, ops=signs, comparators=nodes):
            pairs = list(zip(signs, pairwise(parts(first, *nodes)), strict=True))
            return lambda levels: all(_compare(sign, a(levels), b(levels)) for sign, (a, b) in pairs)
        case ast.BinOp(op=sign) if type(sign) in _MEANT:
            raise InputError(f"`{ast.unparse(node)}` is not allowed in a filter. Write {_MEANT[type(sign)]}.")
    raise InputError(f"`{ast.unparse(node)}` is not allowed in a filter. {_ALLOWED}")


def _value(item: Any) -> Any:
    return item.value if isinstance(item, Level) else item


def _number(item: object) -> float:
    if not (is_number(value := _value(item)) or isinstance(value, bool)):
        raise TypeError(f"{brief(value)} is not a number")
    return float(value)


def _compare(sign: ast.cmpop, one: object, other: object) -> bool:
    if type(sign) in _ORDER:
        if _value(one) is None or _value(other) is None:
            raise TypeError("null has no order, so test for it first, as in `x == null or x > 1`")
        return _ORDER[type(sign)](_value(one), _value(other))
    choices = _value(other) if isinstance(sign, ast.In | ast.NotIn) else [other]
    found = any(_equal(one, choice) or _equal(choice, one) for choice in choices)
    return found == isinstance(sign, ast.In | ast.Eq | ast.Is)


def _equal(one: object, other: object) -> bool:
    """A named level equals its name as well as its value."""
    by_name = isinstance(one, Level) and one.name is not None and one.name == _value(other)
    return by_name or _value(one) == _value(other)
