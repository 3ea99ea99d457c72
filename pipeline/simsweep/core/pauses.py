"""Keep one-off work, such as compiling a kernel, out of a fit's time and its time-out."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

#: For each clock that times fits in this process, a context manager that stops it.
#: A fit process adds its own.
CLOCK_STOPPERS: list[Callable[[], AbstractContextManager[None]]] = []


@contextmanager
def off_the_clock() -> Iterator[None]:
    """Stop every clock that times fits, for the length of a `with` block."""
    with ExitStack() as stack:
        for stop_clock in CLOCK_STOPPERS:
            stack.enter_context(stop_clock())
        yield
