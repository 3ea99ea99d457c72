"""The built-in methods. Bound to a family and options, each is a plain function of (data, rng)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module

import numpy as np
from numpy.typing import ArrayLike

from simsweep.core.result import Result
from simsweep.timeseries.estimators.efficient.options import EfficientOptions
from simsweep.timeseries.estimators.options import EcfCvOptions, EcfOptions, EcfSimOptions, MethodOptions
from simsweep.timeseries.models.family import Family


@dataclass(frozen=True)
class BuiltInMethod:
    """A method's description, which can be read without importing its code."""

    summary: str
    options: type[MethodOptions]
    #: The function that fits, as "module:function" in this package. It is imported only where fits run.
    reference: str
    #: The attribute of `Family` that the method cannot do without, and its description for messages.
    needs: tuple[str, str] | None = None
    #: Increase this with any change to the numbers that the method gives: stores compare it.
    version: int = 1
    #: Whether it has compiled kernels of its own, so that starting Numba early saves time.
    has_kernels: bool = True

    def missing_part(self, family: Family) -> str | None:
        """Describe the part of the family that this method needs, if the family lacks it."""
        return self.needs[1] if self.needs and getattr(family, self.needs[0]) is None else None

    def objections(self, name: str, family: Family, options: MethodOptions) -> Iterator[tuple[str, str]]:
        """Yield (option, reason) for each obstacle to fitting the family, with "" for no option."""
        if lack := self.missing_part(family):
            able = ", ".join(other for other, method in METHODS.items() if not method.missing_part(family))
            yield "", f"{name} needs {lack}, which {family.name} lacks. Use one of: {able}."
        else:
            yield from options.conflicts(family)

    def bind(
        self, family: Family, options: MethodOptions
    ) -> Callable[[ArrayLike, np.random.Generator], Result]:
        module, name = self.reference.split(":")
        fit = getattr(import_module(f"simsweep.timeseries.estimators.{module}"), name)
        return lambda data, rng: fit(data, rng, family, options)


METHODS = {
    "ecf_oracle": BuiltInMethod("match the exact chf", EcfOptions, "ecf.oracle:fit", ("chf", "a known chf")),
    "ecf_sim": BuiltInMethod("match the chf of simulated blocks", EcfSimOptions, "ecf.simulated:fit"),
    "ecf_cv": BuiltInMethod(
        "the same with control variates",
        EcfCvOptions,
        "ecf.control_variates:fit",
        ("moments", "the mean and covariance of a block (`moments`)"),
    ),
    "ecf_efficient": BuiltInMethod(
        "match features of simulated series, with the optimal weight", EfficientOptions, "efficient.fit:fit"
    ),
    "mle": BuiltInMethod(
        "exact maximum likelihood",
        MethodOptions,
        "mle:fit",
        ("likelihood", "a known likelihood"),
        has_kernels=False,
    ),
    "pairwise": BuiltInMethod(
        "likelihood of consecutive pairs",
        MethodOptions,
        "pairwise:fit",
        ("pair_likelihood", "the likelihood of pairs of counts"),
        has_kernels=False,
    ),
}
