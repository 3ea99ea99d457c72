"""Times and lengths of time, as text."""

from datetime import UTC, datetime


def timestamp() -> str:
    """The present time in UTC, as a store records it."""
    return datetime.now(UTC).isoformat(timespec="seconds")


def duration(seconds: float) -> str:
    for limit, unit, length in (
        (0.001, "µs", 1e-6),
        (1, "ms", 1e-3),
        (120, "s", 1),
        (7200, "min", 60),
        (172_800, "h", 3600),
    ):
        if seconds < limit:
            return f"{seconds / length:.{1 if seconds < 9.95 * length else 0}f} {unit}"
    return f"{seconds / 86_400:,.1f} days"
