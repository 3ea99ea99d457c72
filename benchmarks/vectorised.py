"""Whether the kernels compile to packed arithmetic (x86), and the share of the CPU's peak that they reach."""

import re
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.measuring import show
from simsweep.timeseries.estimators.ecf import hermite, hermite_kernels
from simsweep.timeseries.estimators.ecf import kernels as ecf
from simsweep.timeseries.estimators.ecf.objectives import QuadratureRule
from simsweep.timeseries.estimators.ecf.points import PointMasses
from simsweep.timeseries.estimators.ecf.problem import EcfProblem
from simsweep.timeseries.estimators.options import EcfCvOptions
from simsweep.timeseries.models import MODELS, poisson_kernels
from simsweep.timeseries.models import kernels as models
from simsweep.timeseries.numerics.jit import Kernel, compiler
from simsweep.timeseries.numerics.vectors import load, total

_CHAIN_STEPS = 20_000


def instructions() -> None:
    modules = (ecf, hermite_kernels, models, poisson_kernels)
    kernels = dict.fromkeys(x for module in modules for x in vars(module).values() if isinstance(x, Kernel))
    del kernels[hermite_kernels.linear_maps]  # its matrices are narrower than a vector
    for kernel in kernels:
        for signature in kernel.signatures:
            # Code that was loaded from the cache cannot be inspected, so it is compiled again.
            compiled = compiler(signature, _nrt=kernel.allocates)(kernel.function)
            code = compiled.inspect_asm(compiled.signatures[0])
            registers = re.findall(r"vfn?m(?:add|sub)\d+p[sd].*%([yz])mm", code)
            width = "512-bit" if "z" in registers else "256-bit" if registers else "scalar"
            what = f"{kernel.function.__name__} ({signature.partition('(')[2][:2]})"
            show(what, f"{width}, {len(registers)} packed multiply-adds", "packed", bool(registers))


def _quickest(call: Callable[[], object]) -> float:
    """The least CPU time of many calls: the one that other work on the machine disturbed least."""
    times = []
    for _ in range(300):
        began = time.process_time()
        for _ in range(10):
            call()
        times.append((time.process_time() - began) / 10)
    return min(times)


def _peak(real: type) -> float:
    """Multiply-adds per second in independent chains that touch no memory, with the best number of chains."""

    def rate(lanes: int) -> float:
        @compiler()
        def chains(start: np.ndarray) -> float:
            x = load(start, 0, lanes)
            for _ in range(_CHAIN_STEPS):
                x = x * x + 0.1
            return total(x)

        return lanes * _CHAIN_STEPS / _quickest(partial(chains, np.full(lanes, 0.2, real)))

    return max(rate(size // np.dtype(real).itemsize) for size in (256, 384, 512))


def _problem(model: str, *theta: float) -> tuple[EcfProblem, np.ndarray]:
    rng = np.random.default_rng(1)
    problem = EcfProblem(MODELS[model].generate(rng, 400, *theta), rng, MODELS[model].family, EcfCvOptions())
    return problem, problem.simulate(theta)


def shares() -> None:
    """An operation is a multiply-add, or a lone +, × or ÷. Padding and the rest of a call count as lost."""
    single, double = _peak(np.float32), _peak(np.float64)
    show(
        "peak of one core, single and double", f"{single / 1e9:.1f} and {double / 1e9:.1f} G multiply-adds/s"
    )

    def report(what: str, operations: float, call: Callable[[], object], peak: float) -> None:
        seconds = _quickest(call)
        show(what, f"{seconds * 1e6:5.1f} µs, {operations / seconds / peak:.0%} of the peak")

    problem, blocks = _problem("arfima", 0.25, 1.41)
    plan = hermite.plan_expansion(problem.family.moments((0.25, 1.41), 3)[1], 1.0)
    terms = hermite.build_expansion(0.0, plan).terms
    means = partial(hermite.HermiteExpansion(0.0, plan, terms, np.float32).means, blocks.astype(np.float32))
    per_block = terms.size + len(terms.rows) + 3 * sum(terms.degrees) + 31  # 31: rotation and exp
    report("hermite_means", per_block * blocks.shape[1], means, single)

    theta = (0.15, 0.5, 0.619)
    problem, blocks = _problem("poisson_ar", *theta)
    points = PointMasses(blocks.shape, problem.centre, integer_valued=True, others=problem.blocks)
    size = points.load_blocks(blocks)
    report(
        "laplace_double_sum_of_counts",
        6 * size**2 / 2,
        partial(points.double_sum("laplace", 1.0), size),
        single,
    )

    rule, points = (
        QuadratureRule(problem, threshold=1.0),
        PointMasses(blocks.shape, problem.centre, integer_valued=True),
    )
    chf = points.chf(rule.nodes, rule.root_weights, rule.corrected, rule.observed, rule.observed.copy())
    size = points.load_blocks(blocks)
    report("chf", 28 * size * len(rule.nodes), partial(chf, size, *problem.family.moments(theta, 3)), single)

    for what, call in (
        ("fill_counts", partial(problem.simulate, theta)),
        ("merge_equal_blocks", partial(points.load_blocks, blocks)),
    ):
        nanoseconds = _quickest(call) / blocks.size * 1e9
        show(f"{what}, which compares and moves", f"{nanoseconds:.1f} ns per count")


def main() -> None:
    instructions()
    shares()
