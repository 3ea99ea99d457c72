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
from simsweep.core.rounding import same_number
from simsweep.core.values import canonical, is_number, show_all
from simsweep.study.levels import Level

Levels: TypeAlias = Mapping[str, Level]
Filter: TypeAlias = Callable[[Levels], bool]
#: The condition or a part of it, as a function that computes its value at a scenario's levels.
_Expression: TypeAlias = Callable[[Levels], Any]


def _subtract(one: float, other: float) -> float:
    return 0 if same_number(one, other) else one - other


def _floor_divide(one: float, other: float) -> float:
    whole = round(one / other, 0)
    return whole if same_number(whole * other, one) else one // other


def _remainder(one: float, other: float) -> float:
    return 0 if same_number(round(one / other, 0) * other, one) else one % other


_ARITHMETIC: dict[type, Callable[[float, float], float]] = {
    ast.Add: lambda one, other: _subtract(one, -other),
    ast.Sub: _subtract,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: _floor_divide,
    ast.Mod: _remainder,
    ast.Pow: math.pow,
}
_ORDERINGS = {ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{function.__name__: function for function in (abs, min, max, round, len, sum)},
    **{name: getattr(math, name) for name in ("sqrt", "log", "exp", "floor", "ceil")},
}
_OPERATOR_HINTS = {ast.BitAnd: "`and` for &", ast.BitOr: "`or` for |", ast.BitXor: "** for a power"}
_CONSTANTS = {"true": True, "false": False, "null": None, "inf": math.inf}
_ALLOWED_HINT = (
    f"Use factors, numbers, quoted text, arithmetic, comparisons, in, and, or, not, {listing(_FUNCTIONS)}."
)


def read_filter(raw: object, factors: Collection[str]) -> Filter:
    """Turn a condition, as text or a Python function, into a test of whether to keep a scenario.

    Error messages start in lower case, since the caller puts the filter's place in the spec before them.
    """
    condition = _compile_function(raw, factors) if callable(raw) else _compile_text(raw, factors)

    def keeps(levels: Levels) -> bool:
        try:
            verdict = canonical(_value_of(condition(levels)))
        except Exception as error:
            problem = f"'{error.args[0]}' has no value" if type(error) is KeyError else describe_error(error)
            raise InputError(f"it fails at {_show_levels(levels)}: {problem}. Correct it.") from None
        if not isinstance(verdict, bool):
            raise InputError(f"it gives {brief(verdict)} at {_show_levels(levels)}. Expected true or false.")
        return verdict

    return keeps


def _show_levels(levels: Levels) -> str:
    return show_all({name: level.name or level.value for name, level in levels.items()})


def _compile_function(function: Callable[..., object], factors: Collection[str]) -> _Expression:
    signature = Signature.from_callable("the filter", function, 0, "a function of the factors")
    for name in signature.required:
        _check_factor(name, factors)
    return lambda levels: function(
        **{name: _argument_for(level) for name, level in levels.items() if signature.accepts(name)}
    )


def _argument_for(level: Level) -> object:
    if level.content is not None:
        return level.content
    return _RoundedLevel(level) if type(level.value) is float else level.value


def _comparison(operation: Callable[[Any, Any], bool]) -> Callable[["_RoundedLevel", Any], bool]:
    def compare(self: "_RoundedLevel", other: Any) -> bool:
        number = other.intended if isinstance(other, _RoundedLevel) else canonical(other)
        if not is_number(number):
            return operation(float(self), other)
        is_equal = same_number(float(self), number) or same_number(self.intended, number)
        return operation(0, 0) if is_equal else operation(self.intended, number)

    return compare


class _RoundedLevel(float):
    """A level for a filter in Python. It has its exact value, and equals what differs only by rounding."""

    intended: float

    def __new__(cls, level: Level) -> "_RoundedLevel":
        self = super().__new__(cls, level.value)
        self.intended = level.value if level.intended is None else level.intended
        return self

    __eq__, __ne__ = _comparison(operator.eq), _comparison(operator.ne)
    __lt__, __le__ = _comparison(operator.lt), _comparison(operator.le)
    __gt__, __ge__ = _comparison(operator.gt), _comparison(operator.ge)

    def __hash__(self) -> int:
        return hash(self.intended)

    def __bool__(self) -> bool:
        return bool(self.intended)


def _compile_text(text: object, factors: Collection[str]) -> _Expression:
    if not isinstance(text, str):
        raise InputError(f"expected a condition such as n > 2 * p, but found {brief(text)}.")
    try:
        return _compile(_parse(text), factors)
    except (SyntaxError, RecursionError, MemoryError) as error:
        raise InputError(
            f"{brief(text)} cannot be read ({getattr(error, 'msg', 'it is too long')})."
            " Write it as in Python, with ==, and, or and not."
        ) from None


def _parse(text: str) -> ast.expr:
    """Parse a condition. YAML's .inf is read as inf, except inside quotes."""
    line = re.sub(r"""('[^']*'|"[^"]*")|(?<![\w.])\.(inf)\b""", r"\1\2", " ".join(text.splitlines()))
    return ast.parse(line.strip(), mode="eval").body


def check_spelling(text: str, levels: Collection[tuple[str, str]]) -> None:
    """Refuse a condition with a misspelt level, which would quietly never match.

    ``levels`` has a pair (factor, text) for each level that is text or has a name. Text that resembles no
    level is let through, so that a level can leave the grid and stay in the filter.
    """
    for comparison in ast.walk(_parse(text)):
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


def _compile(node: ast.expr, factors: Collection[str]) -> _Expression:

    def compile_each(*nodes: ast.expr) -> list[_Expression]:
        return [_compile(child, factors) for child in nodes]

    match node:
        case ast.Constant(value=constant):
            return lambda levels: constant
        case ast.Name(id=name) if name not in factors and name in _CONSTANTS:
            return lambda levels: _CONSTANTS[name]
        case ast.Name(id=name):
            _check_factor(name, factors)
            return lambda levels: levels[name]
        case ast.List(elts=nodes) | ast.Tuple(elts=nodes) | ast.Set(elts=nodes):
            items = compile_each(*nodes)
            return lambda levels: [_value_of(item(levels)) for item in items]
        case ast.BoolOp(op=operation, values=nodes):
            items, combine = compile_each(*nodes), all if isinstance(operation, ast.And) else any
            return lambda levels: combine(_value_of(item(levels)) for item in items)
        case ast.UnaryOp(op=ast.Not(), operand=child):
            negated = _compile(child, factors)
            return lambda levels: not _value_of(negated(levels))
        case ast.UnaryOp(op=ast.USub(), operand=child):
            return _compile(ast.BinOp(ast.Constant(0), ast.Sub(), child), factors)
        case ast.BinOp(left=one, op=sign, right=other) if type(sign) in _ARITHMETIC:
            items, calculate = compile_each(one, other), _ARITHMETIC[type(sign)]
            # Rounding errors are dropped, so that 0.1 + 0.2 == 0.3.
            return lambda levels: canonical(calculate(*(_number_of(item(levels)) for item in items)))
        case ast.Call(func=ast.Name(id=name), args=nodes, keywords=[]) if name in _FUNCTIONS:
            items = compile_each(*nodes)
            return lambda levels: _FUNCTIONS[name](*(_value_of(item(levels)) for item in items))
        case ast.Compare(left=first, ops=signs, comparators=nodes):
            pairs = list(zip(signs, pairwise(compile_each(first, *nodes)), strict=True))
            return lambda levels: all(_compare(sign, a(levels), b(levels)) for sign, (a, b) in pairs)
        case ast.BinOp(op=sign) if type(sign) in _OPERATOR_HINTS:
            raise InputError(
                f"`{ast.unparse(node)}` is not allowed in a filter. Write {_OPERATOR_HINTS[type(sign)]}."
            )
    raise InputError(f"`{ast.unparse(node)}` is not allowed in a filter. {_ALLOWED_HINT}")


def _value_of(item: Any) -> Any:
    if not isinstance(item, Level):
        return item
    return item.value if item.intended is None else canonical(item.intended)


def _number_of(item: object) -> float:
    if not (is_number(value := _value_of(item)) or isinstance(value, bool)):
        raise TypeError(f"{brief(value)} is not a number")
    return float(value)


def _compare(sign: ast.cmpop, one: object, other: object) -> bool:
    if type(sign) in _ORDERINGS:
        if _value_of(one) is None or _value_of(other) is None:
            raise TypeError("null has no order, so test for it first, as in `x == null or x > 1`")
        pair = (0, 0) if _same_value(_value_of(one), _value_of(other)) else (_value_of(one), _value_of(other))
        return _ORDERINGS[type(sign)](*pair)
    choices = _value_of(other) if isinstance(sign, ast.In | ast.NotIn) else [other]
    found = any(_equal(one, choice) or _equal(choice, one) for choice in choices)
    return found == isinstance(sign, ast.In | ast.Eq | ast.Is)


def _equal(one: object, other: object) -> bool:
    """Whether two values are equal. If ``one`` is a named level, it also equals its name."""
    by_name = isinstance(one, Level) and one.name is not None and one.name == _value_of(other)
    return by_name or _same_value(_value_of(one), _value_of(other))


def _same_value(one: object, other: object) -> bool:
    """Whether two values are equal, but for the rounding of numbers."""
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_same_value, one, other))
    return same_number(one, other) if is_number(one) and is_number(other) else one == other  # type: ignore[arg-type]
