"""The options of the built-in methods, and the combinations that cannot work.

The `#:` comment above an option is its description in the users' reference.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simsweep.core import limits
from simsweep.core.errors import suggest
from simsweep.core.problems import Problems, Schema
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.family import Family, Positive
from simsweep.timeseries.numerics.sobol import MAX_DIMENSIONS


class MethodOptions(Schema):
    """The options that every built-in method has."""

    #: The known mean, or what to remove. As in the paper, it defaults to "sample" for the Gaussian `mle`,
    #: and to 0 for the rest.
    mean: Literal["sample", "trend"] | float | None = None
    std_errors: bool = False

    def conflicts(self, family: Family) -> Iterator[tuple[str, str]]:
        """Yield (option, reason) for each option that cannot work with this family."""
        if self.mean is not None and family.kind == "counts":
            yield "mean", f"counts cannot be centred: {family.name} fits their level itself. Remove `mean`."

    def min_series_length(self, family: Family) -> int:
        return len(family.parameters) + 1


class EcfOptions(MethodOptions):
    """The options of ecf_oracle, which ecf_sim and ecf_cv have too."""

    #: Defaults to the paper's: "laplace" for counts, and "gaussian" for other data.
    weight: Literal["gaussian", "laplace", "cauchy"] | None = None
    #: Frequencies are divided by this. "auto" takes it from the spread of the data.
    weight_scale: Positive | Literal["auto"] = 1.0
    #: The paper's p.
    block_length: Annotated[int, Field(ge=1, le=limits.BLOCK_LENGTH)] = 3
    #: How many frequencies, where the integral is numerical.
    frequencies: Annotated[int, Field(ge=16, le=16_384)] | None = None
    #: Parameters that are known, and so not estimated.
    fixed: dict[str, float] = Field(default_factory=dict)

    def weight_for(self, family: Family) -> str:
        return self.weight or ("laplace" if family.kind == "counts" else "gaussian")

    def conflicts(self, family: Family) -> Iterator[tuple[str, str]]:
        yield from super().conflicts(family)
        for name, value in self.fixed.items():
            if name not in family.parameters:
                yield "fixed", f"{family.name} has no parameter '{name}'. {suggest(name, family.parameters)}"
            elif not _is_in_range(family, name, value):
                yield "fixed", f"{name} = {value:g} is outside the range of {family.name}."
        if set(family.parameters) <= set(self.fixed):
            yield "fixed", "every parameter is fixed, so there is nothing to estimate."
        if self.block_length == 1 and family.dependence not in (None, *self.fixed):
            yield (
                "block_length",
                f"blocks of length 1 show no dependence, so they cannot identify {family.dependence} of"
                f" {family.name}. Use 2 or more, or give {family.dependence} under `fixed`.",
            )

    def min_series_length(self, family: Family) -> int:
        return self.block_length + 1


class SimulationOptions(EcfOptions):
    """The options that ecf_sim and ecf_cv share."""

    #: The paper's H.
    simulated_blocks: Annotated[int, Field(ge=1, le=limits.SIMULATED_BLOCKS)] = 3000
    base_noise: Literal["random", "sobol"] = "random"
    #: Cut overlapping blocks from one long path (the paper's Remark 2.1).
    one_path: bool = False

    def conflicts(self, family: Family) -> Iterator[tuple[str, str]]:
        yield from super().conflicts(family)
        dimensions = family.sources * (family.burn_in + self.block_length)
        if self.base_noise == "sobol" and self.one_path:
            yield (
                "base_noise",
                "Sobol points spread separate blocks, and one path has none. Choose one of them.",
            )
        elif self.base_noise == "sobol" and dimensions > MAX_DIMENSIONS:
            yield (
                "base_noise",
                f"Sobol noise has at most {MAX_DIMENSIONS:,} numbers a block. Shorten the burn-in.",
            )
        if not self.one_path and dimensions * self.simulated_blocks > limits.BASE_NOISE:
            yield (
                "simulated_blocks",
                f"the base noise would pass the limit of {limits.BASE_NOISE:,} numbers a fit."
                " Use fewer blocks, or `one_path: true`.",
            )


class EcfSimOptions(SimulationOptions):
    """The options of ecf_sim."""

    #: Always use the double sums of Lemma 5.2, whose time grows as H².
    exact_sums: bool = False


class EcfCvOptions(SimulationOptions):
    """The options of ecf_cv."""

    #: The paper's k: control variates apply where the variance of <t, X> is below it.
    threshold: Positive = 1.0

    def conflicts(self, family: Family) -> Iterator[tuple[str, str]]:
        yield from super().conflicts(family)
        if self.simulated_blocks < 4:
            yield "simulated_blocks", "the regression on two controls needs at least 4 simulated blocks."


def _is_in_range(family: Family, name: str, value: float) -> bool:
    """Whether the parameter can have this value, with the others at values that every model allows."""
    if family.kind == "other":
        axis = family.axes(np.empty(0))[family.parameters.index(name)]
        return axis.lower <= value <= axis.upper
    valid_factors = {"n": 2, **dict.fromkeys(family.parameters, 1e-9)}
    return Problems("").check(MODELS[family.name].factors, {**valid_factors, name: value}, ()) is not None
