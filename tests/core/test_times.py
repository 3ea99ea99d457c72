from datetime import UTC, datetime

import pytest

from simsweep.core.times import duration, timestamp


def test_a_timestamp_is_now_in_utc_to_the_second():
    before = datetime.now(UTC).replace(microsecond=0)
    text = timestamp()
    assert text.endswith("+00:00") and "." not in text
    assert before <= datetime.fromisoformat(text) <= datetime.now(UTC)


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        (2.5e-6, "2.5 µs"),
        (0.001, "1.0 ms"),
        (9.94, "9.9 s"),
        (9.96, "10 s"),
        (119, "119 s"),
        (120, "2.0 min"),
        (7200, "2.0 h"),
        (172_800, "2.0 days"),
        (86_400_000, "1,000.0 days"),
    ],
)
def test_a_duration_has_a_unit_that_suits_it_and_a_decimal_below_ten(seconds, expected):
    assert duration(seconds) == expected
