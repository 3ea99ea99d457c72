"""Which call a fit process is in, and since when. Its supervisor reads this from memory that they share.

So the supervisor knows which fit crashed or overran, and no other fit is blamed.
"""

from typing import TypeAlias

from simsweep.core.result import Status
from simsweep.fitting.returns.reader import FitRow

#: The places in a marker. STARTED is 0 between calls, and infinite while the clock is stopped. A vectorized
#: call has a SIZE above 1, and its REPLICATION is the last of its own.
STARTED, SCENARIO, REPLICATION, ESTIMATOR, SIZE = range(5)
MARKER_BYTES = 40
#: A fit process writes this line once it has the marker. Whatever Python printed before it is skipped.
GREETING = b"simsweep fit process\n"

Marker: TypeAlias = "memoryview[float]"


def as_marker(memory: object = None) -> Marker:
    return memoryview(memory or bytearray(MARKER_BYTES)).cast("d")  # type: ignore[arg-type]


def timed_out(timeout: float) -> FitRow:
    return FitRow(Status.TIMED_OUT, f"took longer than the timeout of {timeout:g} s")
