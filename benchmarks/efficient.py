"""ecf_efficient against the literal baseline of ecf_sim, on the nine Poisson-AR settings at n = 400."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import literal
from benchmarks.measuring import STUDIES, show
from simsweep.study.spec import resolve
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS

_SERIES_PER_SETTING = 8  # a fit's time varies with its number of steps


def _cpu_seconds(call: Callable[[], object]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def main() -> None:
    model, method = MODELS["poisson_ar"], METHODS["ecf_efficient"]
    fit = method.bind(model.family, method.options())
    designs = [s.factors for s in resolve(STUDIES / "poisson_ar.yaml").scenarios if s.factors["n"] == 400]
    rng = np.random.default_rng(0)
    fit(model.generate(rng, **designs[0]), rng)  # compiles the kernels
    slow, fast = [], []
    for seed, factors in enumerate(designs):
        series = [model.generate(rng, **factors) for _ in range(_SERIES_PER_SETTING)]
        slow.append(_cpu_seconds(partial(literal.fit, "poisson_ar", "ecf_sim", series[0], seed)))
        fast += [_cpu_seconds(partial(fit, x, rng)) for x in series]
    ratio = np.mean(slow) / np.mean(fast)
    figure = f"{np.mean(slow) * 1e3:6.0f} ms / {np.mean(fast) * 1e3:5.1f} ms = {ratio:4.0f}"
    show("literal ecf_sim / ecf_efficient", figure, "30", ratio >= 30)
