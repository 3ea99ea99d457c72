"""The errors that users see, and the wording they share."""

import difflib
from collections.abc import Iterable


class SimsweepError(Exception):
    """Base of every error that simsweep raises on purpose."""


class InputError(SimsweepError, ValueError):
    """The input was refused. The message names the place, the cause and the fix."""


class IncompleteError(SimsweepError):
    """A run stopped before its end. Its finished fits are in the store."""


def listing(names: Iterable[object], max_shown: int = 12) -> str:
    """Join the names with commas. Those past ``max_shown`` are only counted, as in "a, b and 3 more"."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - max_shown:,} more" if len(words) > max_shown else ""
    return ", ".join(words[:max_shown]) + rest


def suggest(word: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    by_case = {str(name).lower(): str(name) for name in known}
    near = difflib.get_close_matches(str(word).lower(), by_case, n=1)
    if near:
        return f"Did you mean '{by_case[near[0]]}'?"
    return f"Choose from: {listing(by_case.values(), 24)}." if by_case else "There is none to choose from."


def require_known(word: object, known: Iterable[object], what: str) -> None:
    """Raise InputError unless the word is known. ``what`` names its kind, such as "estimator"."""
    known = list(known)
    if word not in known:
        raise InputError(f"Unknown {what} '{word}'. {suggest(word, known)}")


def count(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 fit" and "2,000 fits"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def brief(value: object) -> str:
    """Return a value as a message quotes it, in 60 characters or fewer."""
    text = "nothing" if value is None else str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def describe_error(error: BaseException) -> str:
    """Return an exception's class and text, as in "KeyError: 'mu'"."""
    try:
        text = str(error)
    except Exception:  # a user's exception class can fail even at this
        text = ""
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def missing_extra(extra: str, purpose: str) -> InputError:
    """Return the error for optional packages that are not installed. ``purpose`` opens its sentence."""
    return InputError(
        f"{purpose} needs the '{extra}' extra. Install it with: pip install 'simsweep[{extra}]'"
        f" (in a checkout: pip install '.[{extra}]')"
    )
