"""The share of a run that goes into its checks, and into syncing the store to the disk."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter
from typing import Any
from unittest import mock

import simsweep
from benchmarks.measuring import STUDIES, seconds, show, trivial_study
from simsweep.store.zarr_store import location
from simsweep.workflows.checks import reproducibility
from simsweep.workflows.running import computing, planning, updating

_PARTS = [
    ("checks", planning, "gather_evidence"),
    ("checks", planning, "recheck_stored_fits"),
    ("checks", reproducibility.ReproducibilityCheck, "collect"),
    ("checks", reproducibility.ReproducibilityCheck, "find_cautions"),
    ("checks", computing, "find_session_cautions"),
    ("checks", updating, "settle_and_warn"),
    ("syncing", location, "sync_to_disk"),
]


def _measure(what: str, specs: list[Any]) -> None:
    """Time spent in those functions is measured directly, since two whole runs differ by more than that."""
    spent: Counter[str] = Counter()

    def timed(part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: object) -> object:
            began = perf_counter()
            result = function(*arguments)
            spent[part] += perf_counter() - began
            return result

        return call

    with ExitStack() as stack:
        for part, owner, name in _PARTS:
            stack.enter_context(mock.patch.object(owner, name, timed(part, getattr(owner, name))))
        total = seconds(lambda: [simsweep.run(spec, workers=2, progress=False) for spec in specs])
    figure = ", ".join(f"{part} {time / total:.1%}" for part, time in spent.items())
    show(what, f"{figure} of {total:.1f} s", "5%", spent["checks"] <= 0.05 * total)


def main() -> None:
    _measure("a million trivial fits", [trivial_study(100, 10_000)[0]])
    paper = "arfima_gaussian", "arfima_laplace", "arfima_student_t", "poisson_ar"
    _measure("the paper's four studies", [STUDIES / f"{name}.yaml" for name in paper])
