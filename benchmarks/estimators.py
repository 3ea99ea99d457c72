"""The simulated estimators and the ARFIMA MLE against the literal baseline, in CPU time on one core."""

import time
from collections.abc import Callable

import numpy as np

from benchmarks import literal
from benchmarks.measuring import STUDIES, show
from simsweep.study.spec import resolve
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS


def seconds(function: Callable[..., object], *arguments: object) -> float:
    began = time.process_time()
    function(*arguments)
    return time.process_time() - began


def _times(model: str, method: str, designs: list[dict]) -> tuple[float, float]:
    """Mean seconds per fit, literal and fast, on the same series and base noise: one for each design."""
    fit = METHODS[method].bind(MODELS[model].family, METHODS[method].options())
    slow, fast = [], []
    for seed, factors in enumerate(designs):
        x = MODELS[model].generate(np.random.default_rng([seed, 1]), **factors)
        slow.append(
            seconds(literal.arfima_mle, x)
            if method == "mle"
            else seconds(literal.fit, model, method, x, seed)
        )
        # The first call pays for the caches that the baseline has just emptied, which no study does.
        fast.append(np.mean([seconds(fit, x, np.random.default_rng(seed)) for _ in range(6)][1:]))
    return float(np.mean(slow)), float(np.mean(fast))


def _show(what: str, times: tuple[float, float], target: int) -> None:
    slow, fast = times
    show(
        what,
        f"{slow * 1e3:6.0f} ms / {fast * 1e3:5.2f} ms = {slow / fast:4.0f}",
        str(target),
        slow / fast >= target,
    )


def main() -> None:
    arfima = [
        [scenario.factors for scenario in resolve(STUDIES / f"arfima_{noise}.yaml").scenarios]
        for noise in ("gaussian", "laplace", "student_t")
    ]
    poisson = [s.factors for s in resolve(STUDIES / "poisson_ar.yaml").scenarios if s.factors["n"] == 400]
    parts = {
        "ARFIMA sim": _times("arfima", "ecf_sim", [arfima[k % 3][k] for k in range(9)]),
        "Poisson-AR sim": _times("poisson_ar", "ecf_sim", poisson),
        "Poisson-AR cv": _times("poisson_ar", "ecf_cv", poisson),
    }
    for what, times in parts.items():
        _show(what, times, 100)
    _show("the paper's mix (3 : 1 : 1)", tuple(np.dot([3, 1, 1], list(parts.values())) / 5), 1000)
    _show("ARFIMA sim, d = 0.45", _times("arfima", "ecf_sim", [table[-1] for table in arfima] * 2), 100)
    for method in ("ecf_sim", "ecf_cv"):
        _show(f"Poisson-AR {method[4:]}, D = 10", _times("poisson_ar", method, poisson[:3]), 100)
    _show("ARFIMA mle", _times("arfima", "mle", arfima[0] * 3), 20)
