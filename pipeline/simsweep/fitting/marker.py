"""The marker: five numbers that say which call a fit process is in, and since when.

The process shares their memory with its supervisor. So when it crashes or overruns, the supervisor knows
which fit to blame, and blames no other.
"""

from typing import TypeAlias

#: The positions in a marker. STARTED is the time at which the call began: 0 between calls, and infinite
#: while the clock is stopped. A vectorized call has a SIZE above 1, and its REPLICATION is its last one.
STARTED, SCENARIO, REPLICATION, ESTIMATOR, SIZE = range(5)
MARKER_BYTES = 40
#: A fit process writes this line once it has opened the marker. Whatever Python printed before is skipped.
GREETING = b"simsweep fit process\n"

Marker: TypeAlias = "memoryview[float]"


def as_marker(memory: object = None) -> Marker:
    """View shared memory as a marker. Without any, return a marker that no other process reads."""
    return memoryview(memory or bytearray(MARKER_BYTES)).cast("d")  # type: ignore[arg-type]
