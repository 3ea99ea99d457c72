"""How the time of a fit grows with H and with n."""

import math

import numpy as np

from benchmarks.measuring import seconds, show
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS

DESIGNS = {"arfima": (0.3, 1.0), "poisson_ar": (-0.613, 0.5, 1.236)}
_N_LOG_N = 100_000 * math.log(100_000) / (4000 * math.log(4000))


def _time(model: str, method: str, n: int, **options: int) -> float:
    fit = METHODS[method].bind(MODELS[model].family, METHODS[method].options(**options))
    series = [MODELS[model].generate(np.random.default_rng(k), n, *DESIGNS[model]) for k in range(7)]
    return float(np.median([seconds(fit, x, np.random.default_rng(9)) for x in series]))


def _show(what: str, small: float, large: float, most: float) -> None:
    figure = f"{small * 1e3:6.1f} to {large * 1e3:6.1f} ms = {large / small:4.1f}"
    show(what, figure, f"{most:.0f}", large / small <= most)


def main() -> None:
    for model in DESIGNS:
        for method in ("ecf_sim", "ecf_cv"):
            times = (_time(model, method, 400, simulated_blocks=blocks) for blocks in (3000, 30_000))
            _show(f"{model} {method}, H 3,000 to 30,000", *times, 10)
        for method in ("ecf_oracle", "ecf_sim", "ecf_cv"):
            _show(
                f"{model} {method}, n 4,000 to 100,000",
                *(_time(model, method, n) for n in (4000, 100_000)),
                _N_LOG_N,
            )
    rng, generate = np.random.default_rng(0), MODELS["arfima"].generate
    times = (np.median([seconds(generate, rng, n, 0.3) for _ in range(15)]) for n in (4000, 100_000))
    _show("simulating arfima, n 4,000 to 100,000", *times, _N_LOG_N)
