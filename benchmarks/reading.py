"""The short cuts that read an estimator's result, each against the full reader."""

from collections.abc import Callable
from timeit import repeat

import numpy as np

from benchmarks.measuring import show
from simsweep import Result
from simsweep.fitting.collector import FitCollector
from simsweep.fitting.returns.libraries import as_result
from simsweep.fitting.returns.reader import read_in_full
from simsweep.fitting.returns.shortcuts import is_dictionary_of_floats, read_simple_result, read_simple_stack
from simsweep.fitting.returns.vectorized import split_vectorized

_FITS = 1000


def _compare(what: str, short_cut: Callable[[], object], in_full: Callable[[], object]) -> None:
    """Each function reads `_FITS` fits."""
    quick, full = (1e6 * min(repeat(read, number=1, repeat=7)) / _FITS for read in (short_cut, in_full))
    show(what, f"{quick:.2f} µs / {full:.1f} µs = {quick / full:.3f}")


def main() -> None:
    numbers = np.random.default_rng(1).random(_FITS)
    dictionaries = [{"mu": x} for x in numbers]
    results = [Result({"mu": x}, {"mu": x}, p_value={"mu": x}, df=9) for x in numbers]
    stack = Result({"mu": numbers}, {"mu": numbers})

    def collect_floats() -> None:
        collector = FitCollector()
        for replication, returned in enumerate(dictionaries):
            if is_dictionary_of_floats(returned):
                collector.add_estimates(0, replication, 0, 0.0, returned)
        collector.take()

    def collect_rows() -> None:
        collector = FitCollector()
        for replication, returned in enumerate(dictionaries):
            collector.add_row(0, replication, 0, 0.0, read_in_full(as_result(returned)))
        collector.take()

    _compare("a dictionary of floats", collect_floats, collect_rows)
    _compare(
        "a Result of floats",
        lambda: list(map(read_simple_result, results)),
        lambda: list(map(read_in_full, results)),
    )
    _compare(
        "a vectorized Result, for each fit",
        lambda: read_simple_stack(stack, _FITS),
        lambda: list(map(read_in_full, split_vectorized(stack, _FITS))),
    )
