"""The paper's four studies as `make paper` runs them, on one worker and on two."""

import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.measuring import STUDIES, command, show
from simsweep.estimators import METHODS
from simsweep.models import MODELS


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


def main() -> None:
    command("run", STUDIES / "poisson_ar.yaml", "--replications", 1)  # compiles the kernels, if nothing has
    totals = [0.0, 0.0]
    for name in ("arfima_gaussian", "arfima_laplace", "arfima_student_t", "poisson_ar"):
        one, two = (
            command("run", STUDIES / f"{name}.yaml", "--workers", k, "--out", f"{name}-{k}")[0]
            for k in (1, 2)
        )
        show(name, f"{one:5.1f} s / {two:5.1f} s = {one / two:.2f}")
        totals = [totals[0] + one, totals[1] + two]
    one, two = totals
    show("all four", f"{one:5.1f} s / {two:5.1f} s = {one / two:.2f}", "1.8", one / two >= 1.8)
    show("bare loops, two processes against one", f"{_ceiling():.2f}")
