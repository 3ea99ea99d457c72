"""Convert the simple TeX of a display name to Unicode, for output that cannot typeset it."""

import re
import unicodedata
from collections.abc import Iterator

_SYMBOLS = {
    "infty": "∞", "le": "≤", "leq": "≤", "ge": "≥", "geq": "≥", "ne": "≠", "neq": "≠", "times": "×",
    "pm": "±", "cdot": "·", "sim": "~", "approx": "≈", "to": "→", "ell": "ℓ", "sum": "Σ", "in": "∈",
    "prime": "′", "star": "*", "dots": "…", "ldots": "…", "mid": "|", "quad": " ", "left": "", "right": "",
    ",": " ", ";": " ", "!": "",
}  # fmt: skip
_ACCENTS = {"hat": "\u0302", "tilde": "\u0303", "bar": "\u0304", "overline": "\u0304", "dot": "\u0307"}
_SCRIPTS = {
    "_": dict(zip("0123456789+-=()aehijklmnoprstuvx", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ", strict=True)),
    "^": dict(zip("0123456789+-=()inT*′", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁱⁿᵀ*′", strict=True)),
}


def as_unicode(formula: str) -> str:
    """Return a formula, given without its dollars, as Unicode: x₁ for x_1."""
    return _convert_group(iter(re.findall(r"\\[A-Za-z]+|\\.|.", formula)))


def _convert_group(tokens: Iterator[str]) -> str:
    parts = []
    for token in tokens:
        if token == "}":
            break
        parts.append(_convert_token(token, tokens))
    return "".join(parts)


def _convert_argument(tokens: Iterator[str]) -> str:
    return _convert_token(next((token for token in tokens if token != " "), ""), tokens)


def _bracketed(text: str) -> str:
    return text if text.isalnum() else f"({text})"


def _convert_token(token: str, tokens: Iterator[str]) -> str:
    if token == "{":
        return _convert_group(tokens)
    if token in _SCRIPTS:
        text, small = _convert_argument(tokens), _SCRIPTS[token]
        return "".join(small[c] for c in text) if set(text) <= set(small) else token + _bracketed(text)
    if not token.startswith("\\"):
        return token
    command = token[1:]
    if command in _SYMBOLS:
        return _SYMBOLS[command]
    if accent := _ACCENTS.get(command.removeprefix("wide")):
        return _convert_argument(tokens) + accent
    if command.startswith(("math", "text")) or command in ("operatorname", "boldsymbol", "bm"):
        return _convert_argument(tokens)
    if command == "sqrt":
        return "√" + _bracketed(_convert_argument(tokens))
    if command in ("frac", "tfrac"):
        return f"{_bracketed(_convert_argument(tokens))}/{_bracketed(_convert_argument(tokens))}"
    letter = command.removeprefix("var").upper().replace("LAMBDA", "LAMDA")  # Unicode's spelling
    try:
        return unicodedata.lookup(f"GREEK {'CAPITAL' if command[:1].isupper() else 'SMALL'} LETTER {letter}")
    except KeyError:
        return command
