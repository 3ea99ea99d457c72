"""Hear the warnings that a user's filters hide.

Many scripts begin with `warnings.filterwarnings("ignore")`, and Python tells nobody of an ignored warning.
Yet a warning is often all that says that a fit did not converge. So `warnings.warn` itself is wrapped.
"""

import ast
import linecache
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, wraps
from types import FrameType, ModuleType
from typing import Any

from simsweep.core.installation import is_in_installed_package

#: It gets a warning's class and text, and the frame that gave it.
WarningListener = Callable[[type, str, FrameType], None]


@contextmanager
def overhearing(before: Callable[[], object], after: WarningListener) -> Iterator[None]:
    """Call the two functions around each call of `warnings.warn`. A warning that raises gets no ``after``."""
    original = warnings.warn

    @wraps(original)
    def warn(message: Any, category: Any = None, stacklevel: int = 1, *more: Any, **options: Any) -> None:
        before()
        # With skip_file_prefixes, Python itself takes a level of 1 for 2.
        lowest_level = 2 if options.get("skip_file_prefixes") else 1
        original(message, category, max(stacklevel, lowest_level) + 1, *more, **options)
        kind = type(message) if isinstance(message, Warning) else category or UserWarning
        after(kind, str(message), sys._getframe(1))

    warn.__module__ = "warnings"  # where pickle finds it
    _replace_everywhere(original, warn)
    try:
        yield
    finally:
        _replace_everywhere(warn, original)


def _replace_everywhere(old: object, new: object) -> None:
    """Replace `warnings.warn`, also in the modules that have run `from warnings import warn`."""
    for name, module in list(sys.modules.items()):
        # A lazy module is a subclass, and would load at a touch.
        if type(module) is ModuleType and name != "_warnings" and module.__dict__.get("warn") is old:
            module.__dict__["warn"] = new


def is_silenced_by_its_library(category: type, origin: FrameType) -> bool:
    """Whether the library that gave a warning has also chosen to ignore it.

    Libraries do so around a rough first fit, which only gives the real one its starting values.
    """
    if not is_in_installed_package(origin.f_code.co_filename):
        return False
    package, frame = _package_of(origin), origin
    names = tuple(base.__name__ for base in category.__mro__)
    while frame:
        code = frame.f_code
        if (
            "catch_warnings" in code.co_names
            and _package_of(frame) == package
            and _is_ignored_at(code.co_filename, frame.f_lineno, names)
        ):
            return True
        frame = frame.f_back  # type: ignore[assignment]
    return False


def _package_of(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__")).partition(".")[0]


@lru_cache(256)
def _is_ignored_at(file: str, line: int, class_names: tuple[str, ...]) -> bool:
    """Whether a line is in a `with catch_warnings` block that ignores all warnings, or one of the classes."""
    try:
        tree = ast.parse("".join(linecache.getlines(file)))
    except SyntaxError:
        return False
    for block in ast.walk(tree):
        if not (isinstance(block, ast.With) and block.lineno <= line <= (block.end_lineno or 0)):
            continue
        if not any("catch_warnings" in ast.unparse(item) for item in block.items):
            continue
        for call in (ast.unparse(node) for node in ast.walk(block) if isinstance(node, ast.Call)):
            named = re.findall(r"\b\w*Warning\b", call)
            if "'ignore'" in call and "errstate" not in call and (not named or set(named) & set(class_names)):
                return True
    return False
