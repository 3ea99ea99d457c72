"""Record among an estimator's code digests how it is called, and read that record back from a store.

The way of calling should not change a result. So it counts as code, whose change is accepted if the stored
fits come out the same. A store keeps only a digest of it, which released stores and parts must still match.
"""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from functools import cache

from simsweep.code.digests import digest

CALLING_LABEL = "the way that it is called"
MAX_THREADS = 1024


class CallingForm(StrEnum):
    """Which fits share a call. A sweep that is both together and vectorized counts as together."""

    SINGLE = "one at a time"
    TOGETHER = "together"
    VECTORIZED = "vectorized"


def calling_record(together: Sequence[str], vectorized: bool, threads: int) -> dict[str, str]:
    """Return the entry for an estimator's code digests, if any. ``together`` names the sweep's members."""
    keys = {"together": list(together), "vectorized": vectorized, "threads": threads > 1 and threads}
    given = {key: value for key, value in keys.items() if value}
    return {CALLING_LABEL: digest(str(given))} if given else {}


def recorded_form(code: Mapping[str, str] | None) -> CallingForm:
    """Return how an estimator was called, given the ``code`` of its definition."""
    if not code or CALLING_LABEL not in code:
        return CallingForm.SINGLE
    return _forms_without_a_sweep().get(code[CALLING_LABEL], CallingForm.TOGETHER)


@cache
def _forms_without_a_sweep() -> dict[str, CallingForm]:
    return {
        text: form
        for form in (CallingForm.SINGLE, CallingForm.VECTORIZED)
        for threads in range(1, MAX_THREADS + 1)
        for text in calling_record((), form is CallingForm.VECTORIZED, threads).values()
    }


def describe_calling_change(old: Mapping[str, str], new: Mapping[str, str]) -> str:
    """Say how the way of calling differs between two definitions' ``code``, or return "" if it does not."""
    if old.get(CALLING_LABEL) == new.get(CALLING_LABEL):
        return ""
    was, now = recorded_form(old), recorded_form(new)
    if was is not now:
        return f"its calls were {was}, and are now {now}"
    if now is CallingForm.TOGETHER:
        return (
            "its sweep has another order, other members or other calling keys (with together: true the"
            " members share one call and one `rng`, so a fit can depend on the whole list)"
        )
    return "its number of threads changed"
