"""The first `fit` after installing, with nothing compiled, against release 1.0.0, in CPU time."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.measuring import show
from simsweep.timeseries.models import MODELS

THETA = {"arfima": (0.3, 1.0), "poisson_ar": (0.15, 0.5, 0.619)}
FITS = [("arfima", "ecf_sim"), ("poisson_ar", "ecf_sim"), ("poisson_ar", "ecf_cv")]
_REPEATS = 3


def _first_and_second(sources: Path, model: str, method: str) -> list[float]:
    words = ("fit", f"{model}.txt", "--model", model, "--method", method)
    with tempfile.TemporaryDirectory() as cache:
        return [release.run(sources, *words, NUMBA_CACHE_DIR=cache).cpu for _ in range(2)]


def main() -> None:
    released = release.unpack_release()
    for model, theta in THETA.items():
        np.savetxt(f"{model}.txt", MODELS[model].generate(np.random.default_rng(1), 400, *theta), "%.8g")
    for model, method in FITS:
        rounds = [
            [_first_and_second(sources, model, method) for sources in (released, release.CURRENT)]
            for _ in range(_REPEATS)
        ]
        (before, before_again), (now, again) = np.median(rounds, axis=0)
        figure = (
            f"{now:4.1f} s / {before:4.1f} s = {now / before:.2f}; then {again:.1f} s / {before_again:.1f} s"
        )
        show(f"{model}, {method}", figure, "0.4", now / before <= 0.4)
