"""The interface between the engine and each place that a function can come from.

A `FunctionSource` finds what a spec names, and describes it as a `Function`. The engine works with that
description alone, and never asks which source it came from. loader.py lists the sources.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal, Protocol, TypeAlias

from simsweep.code.digests import digest
from simsweep.code.packed import Packed
from simsweep.code.signatures import Signature
from simsweep.core.agreement import Tolerance
from simsweep.core.errors import InputError
from simsweep.core.problems import Place, Problems
from simsweep.core.values import Factors, JsonValue

#: A source calls this with the installed modules that its functions import, as early as it knows them.
#: They are imported once for all the fit processes, while the driver is still checking the spec.
LibraryListener: TypeAlias = Callable[[Iterable[str]], None]
#: By a key for each function: the labels of its fingerprint, and the strings that it is passed.
LabelsAndTexts: TypeAlias = Mapping[str, tuple[Collection[str], Collection[str]]]


class Role(StrEnum):
    """The use that a spec makes of a function."""

    MODEL = "model"
    METHOD = "method"
    SCORE = "score"
    SETUP = "setup"
    TRUTH = "truth"


@dataclass(frozen=True, kw_only=True, eq=False)
class Function(ABC):
    """One function of a study, as its source describes it.

    The methods suit a function of which only the signature is known. A source that knows more, such as the
    values that a model's factors may take, overrides them.
    """

    name: str
    #: How a spec would name it, as in "own.py:mean" or "ecf_sim".
    reference: str
    doc: str | None
    #: How a fit process loads it. Unpacking gives a Python callable.
    packed: Packed
    #: A digest of each definition that its code reaches. None where ``version`` identifies the code.
    fingerprint: dict[str, str] | None
    version: int | None = None
    #: How closely a stored result and a fresh one must agree.
    tolerance: Tolerance = field(default_factory=Tolerance)
    #: The options that `bind_options` has built into a method, as a store records them.
    bound_options: dict[str, JsonValue] = field(default_factory=dict)
    #: Which values of a score are best, unless the spec says.
    better: Literal["lower", "higher"] = "lower"

    @abstractmethod
    def signature(self, positional: int, expected: str) -> Signature:
        """Return its arguments, or raise InputError. `Signature.from_arguments` explains the parameters."""

    @property
    def code_identity(self) -> list[str]:
        """A value that is equal for two functions with the same code, whatever their files are called."""
        return [self.reference] if self.fingerprint is None else sorted(self.fingerprint.values())

    @property
    def code_digest(self) -> str:
        return digest(str(self.code_identity))

    @property
    def qualified_name(self) -> str:
        """A longer name, which tells it from a function of the same name in another file."""
        return self.name

    # The next three methods are for a model.

    def identifying_factors(self, factors: Factors) -> Factors:
        """Return the factors that make up a scenario's id, and so seed its data."""
        return factors

    def check_factors(
        self, factors: Factors, problems: Problems, place: Place, places: Mapping[str, Place], complete: bool
    ) -> None:
        """Add to ``problems`` any value that the model does not allow.

        ``place`` locates the scenario in the spec, and ``places`` each factor. If ``complete`` is false, part
        of the block could not be read, so a factor that seems to be missing should not be reported.
        """
        return

    def check_takes_setup(self, signature: Signature) -> None:
        """Raise InputError if the model cannot take the result of a setup."""
        if "setup" not in signature.named:
            raise InputError(
                f"the model {self.name} has no argument `setup` to take its result."
                " Add one, as in generate(rng, n, setup)."
            )

    # The remaining methods are for an estimator's method.

    def swept_options(self, options: Mapping[str, Any]) -> list[str]:
        """Return the names of the options that are sweeps, although they stand outside the `grid`."""
        return []

    def bind_options(
        self,
        options: dict[str, Any],
        place: Place,
        problems: Problems,
        load_model: Callable[[object], "Function"],
    ) -> tuple["Function", dict[str, Any]]:
        """Check the options that the method itself knows, and build them in.

        Returns the method with those options, and the other options, which each call passes by name.
        """
        return self, options

    def objections_to(
        self, model: "Function", shortest: tuple[float, Place], estimator: str, place: Place
    ) -> Iterator[tuple[Place, str]]:
        """Yield a place in the spec and a reason, for each thing that keeps it from fitting a model's data.

        ``shortest`` is the model's least `n` with its place. ``estimator`` and ``place`` are those of the
        estimator that uses this method.
        """
        yield from ()

    def packed_for(self, model: "Function | None") -> Packed:
        """Return how a fit process loads the method, to apply it to the data of this model."""
        return self.packed


class FunctionSource(Protocol):
    """One kind of place that functions come from, such as Python files. Each study has its own instance.

    A target is whatever stands for a function in a spec: a name, "file.py:function", or a Python object.
    """

    def recognises(self, target: object, role: Role) -> bool:
        """Whether the target is of this source's kind. It may still turn out not to exist."""
        return isinstance(target, str) and target in self.names(role)

    def load(self, target: Any, role: Role) -> Function:
        """Find a target that it recognises. Raises InputError with the cause and the fix."""

    def names(self, role: Role) -> Collection[str]:
        """The functions that a spec can ask for by a bare name."""
        return ()

    def code_digests(self) -> dict[str, str]:
        """By file or name, digests of all the code loaded so far. They cover what fingerprints can miss."""
        return {}

    def wide_digests(self, functions: LabelsAndTexts) -> dict[str, str]:
        """For each function, a digest of all the code that it might reach, which its fingerprint can miss."""
        return {}

    def data_files(self) -> set[str]:
        """The data files that the loaded code may read without a fit process noticing."""
        return set()
