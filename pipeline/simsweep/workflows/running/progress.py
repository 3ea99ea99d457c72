"""Tell the user how a run is going: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import html
import sys
from time import monotonic
from typing import Protocol

from simsweep.core.times import duration


class _Bar(Protocol):
    def update(self, done: int, total: int, text: str) -> None: ...
    def print(self, text: str) -> None: ...
    def close(self) -> None: ...


class Progress:
    """Shows a run's progress and warnings on standard error, since standard output is for results."""

    def __init__(self, shown: bool) -> None:
        self._shown, self._began = shown, monotonic()
        self._next_line_at = self._began + 5
        self._bar: _Bar | None = None
        self._warned: set[str] = set()

    def tell(self, text: str) -> None:
        """Print a message, unless progress is hidden."""
        if self._shown:
            self._print(text)

    def warn(self, text: str) -> None:
        """Print a warning unless it has been printed already, even if no progress is shown."""
        if text not in self._warned:
            self._warned.add(text)
            self._print(f"Warning: {text}")

    def _print(self, text: str) -> None:
        if self._bar:
            self._bar.print(text)
        else:
            print(text, file=sys.stderr, flush=True)

    def update(self, done: int, total: int, failed: int, seconds_left: float | None) -> None:
        text = f"{done:,} of {total:,} fits" + (f", {failed:,} failed" if failed else "")
        text += "" if seconds_left is None else f", about {duration(max(seconds_left, 1))} left"
        if self._shown and self._bar is None:
            self._bar = _NotebookBar() if _in_notebook() else _TerminalBar() if sys.stderr.isatty() else None
        if self._bar:
            self._bar.update(done, total, text)
        elif (now := monotonic()) > self._next_line_at:
            # Lines get rarer as the run goes on, so that a long run's log stays short.
            self._next_line_at = now + min(max(10, (now - self._began) / 4), 300)
            self.tell(f"{100 * done // max(total, 1):3d}%  {text}")

    def close(self) -> None:
        if self._bar:
            self._bar.close()
            self._bar = None

    def elapsed(self) -> float:
        return monotonic() - self._began


def _in_notebook() -> bool:
    return "IPython" in sys.modules and hasattr(sys.modules["IPython"].get_ipython(), "kernel")


class _TerminalBar:
    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        columns = (
            progress.BarColumn(30),
            progress.TaskProgressColumn(),
            progress.TextColumn("{task.description}"),
        )
        self._bar = progress.Progress(
            *columns,
            console=Console(stderr=True),
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("")
        self._bar.start()

    def update(self, done: int, total: int, text: str) -> None:
        self._bar.update(self._task, completed=done, total=total, description=text)

    def print(self, text: str) -> None:
        self._bar.console.print(text, markup=False, highlight=False, emoji=False, soft_wrap=True)

    def close(self) -> None:
        self._bar.stop()


class _NotebookBar:
    """A bar in plain HTML, which needs no widgets."""

    def __init__(self) -> None:
        self._output = sys.modules["IPython"].display.display({"text/plain": ""}, raw=True, display_id=True)

    def update(self, done: int, total: int, text: str) -> None:
        bar = f'<progress value="{done}" max="{max(total, 1)}"></progress> {html.escape(text)}'
        self._output.update({"text/html": bar, "text/plain": text}, raw=True)

    def print(self, text: str) -> None:
        print(text, file=sys.stderr, flush=True)

    def close(self) -> None:
        self._output.update({"text/plain": ""}, raw=True)
