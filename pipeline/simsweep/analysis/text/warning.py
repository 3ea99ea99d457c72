"""Raise a table's warnings in Python where the output has no footnotes, and print them in commands."""

import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.terminal import printable


class ResultsWarning(UserWarning):
    """Something that a reader of the figures must know, and that a table would give as a footnote."""


def warn_of(texts: Iterable[str], names: DisplayNames | None = None) -> None:
    """Raise each text as a warning, at the user's line that called simsweep. ``names`` knows the formulas."""
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "simsweep":
        frame = frame.f_back
    assert frame
    for text in texts:
        # `warnings.warn` would stay silent the second time, as when a loop reads several stores.
        warnings.warn_explicit(
            printable(names.plain(text) if names else text),
            ResultsWarning,
            frame.f_code.co_filename,
            frame.f_lineno,
            frame.f_globals.get("__name__"),
        )


@contextmanager
def printing_warnings() -> Iterator[None]:
    """Print the warnings of `warn_of` as plain lines on the standard error stream, whatever the filters."""
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, ResultsWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_other(message, category, *place, **more)

    with warnings.catch_warnings(action="always", category=ResultsWarning):
        warnings.showwarning = show
        yield
