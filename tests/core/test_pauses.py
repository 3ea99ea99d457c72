from contextlib import contextmanager
from functools import partial

import pytest

from simsweep.core import pauses


def test_every_clock_stops_for_the_block_and_starts_again_after_an_error(monkeypatch):
    stopped = set()

    @contextmanager
    def stop(clock):
        stopped.add(clock)
        try:
            yield
        finally:
            stopped.remove(clock)

    monkeypatch.setattr(pauses, "CLOCK_STOPPERS", [partial(stop, "outer"), partial(stop, "inner")])
    with pytest.raises(ZeroDivisionError), pauses.off_the_clock():
        assert stopped == {"outer", "inner"}
        raise ZeroDivisionError
    assert not stopped
