"""Times and lengths of time, as text."""

from datetime import UTC, datetime


def timestamp() -> str:
    """Return the present time in UTC, as a store records it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def duration(seconds: float) -> str:
    """Return a length of time in a unit that suits it, as in "2.5 ms" or "40 min"."""
    for limit, unit, unit_seconds in (
        (0.001, "µs", 1e-6),
        (1, "ms", 1e-3),
        (120, "s", 1),
        (7200, "min", 60),
        (172_800, "h", 3600),
    ):
        if seconds < limit:
            return f"{seconds / unit_seconds:.{1 if seconds < 9.95 * unit_seconds else 0}f} {unit}"
    return f"{seconds / 86_400:,.1f} days"
