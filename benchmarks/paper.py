"""The paper's four studies as `make paper` runs them: against release 1.0.0, and on one worker."""

import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import release
from benchmarks.measuring import STUDIES, show
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS

NAMES = ("arfima_gaussian", "arfima_laplace", "arfima_student_t", "poisson_ar")


def _bare_fits(count: int) -> float:
    model, method = MODELS["poisson_ar"], METHODS["ecf_cv"]
    fit, began = method.bind(model.family, method.options()), time.perf_counter()
    for rng in map(np.random.default_rng, range(count)):
        fit(model.generate(rng, 400, 0.15, 0.5, 0.619), rng)
    return time.perf_counter() - began


def _ceiling() -> float:
    """What a second process gains with no pipeline at all. Two virtual cores can be one real core."""
    with ProcessPoolExecutor(2) as pool:
        rounds = [(sum(pool.map(_bare_fits, [500])), max(pool.map(_bare_fits, [500] * 2))) for _ in range(4)]
    alone, together = np.sum(rounds, axis=0)
    return 2 * alone / together


def _study(sources: Path, name: str, workers: int, out: str, *more: object) -> release.Times:
    return release.run(sources, "run", STUDIES / f"{name}.yaml", "--workers", workers, "--out", out, *more)


def main() -> None:
    released = release.unpack_release()
    for k, sources in enumerate((released, release.CURRENT)):  # compiles the kernels, if nothing has
        for name in (NAMES[0], NAMES[-1]):
            _study(sources, name, 1, f"{name}-first-{k}", "--replications", 1)
    times = []
    for name in NAMES:
        runs = ((released, 2), (release.CURRENT, 2), (release.CURRENT, 1))
        times.append(
            [_study(sources, name, workers, f"{name}-{k}").wall for k, (sources, workers) in enumerate(runs)]
        )
        before, now, alone = times[-1]
        show(name, f"{now:5.1f} s / {before:5.1f} s = {now / before:.2f}; one worker {alone:5.1f} s")
    before, now, alone = np.sum(times, axis=0)
    show(
        "all four, against the release",
        f"{now:5.1f} s / {before:5.1f} s = {now / before:.2f}",
        "0.5",
        now <= before / 2,
    )
    show(
        "one worker against two",
        f"{alone:5.1f} s / {now:5.1f} s = {alone / now:.2f}",
        "1.8",
        alone / now >= 1.8,
    )
    show("bare loops, two processes against one", f"{_ceiling():.2f}")
