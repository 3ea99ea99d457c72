"""The `truth` of a block: numbers, names of factors, or a function of the factors."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from simsweep.code.digests import digest
from simsweep.code.loader import Loader
from simsweep.code.source import Role
from simsweep.core.errors import InputError, brief, suggest
from simsweep.core.problems import Place, Problems
from simsweep.study.models import FunctionOfFactors

EXPECTED_TRUTH = 'a function of some factors that returns a dictionary, like {"mean": 0.5}'


@dataclass(frozen=True)
class Truth:
    """The true values of one block's parameters. They are either ``given`` or ``computed``."""

    place: Place
    #: By parameter, a number, a vector or the name of a factor.
    given: dict[str, object] = field(default_factory=dict)
    computed: FunctionOfFactors | None = None

    @property
    def arguments(self) -> set[str]:
        """The names of the factors that the truth depends on, with `rng` and `setup` if it takes those."""
        if self.computed:
            return set(self.computed.signature.named)
        return {value for value in self.given.values() if isinstance(value, str)}

    @property
    def digest(self) -> str:
        """A digest that changes when the truth may. A store keeps it, so that no truth is computed twice."""
        if self.computed:
            return self.computed.function.code_digest
        values = sorted((name, _as_plain_values(value)) for name, value in self.given.items())
        return digest(str(values)) if values else ""

    def missing_factors(self, available: set[str]) -> Iterator[tuple[Place, str]]:
        """Yield a problem for each factor that the truth needs and the block lacks."""
        for name in self.computed.signature.required if self.computed else sorted(self.arguments):
            if name not in available and name != "rng":
                hint = suggest(name, sorted(available))
                yield self.place, f"'{name}' is not a factor of this block. {hint}"


def read_truth(raw: object, place: Place, loader: Loader, problems: Problems) -> Truth:
    if raw is None or (isinstance(raw, dict) and not callable(raw)):
        return Truth(place, {str(name): value for name, value in (raw or {}).items()})
    try:
        if not loader.recognises(raw, Role.TRUTH):
            raise InputError(
                f"expected values by parameter, as in {{mean: 0}}, or file.py:function, not {brief(raw)}."
            )
        function = loader.load(raw, Role.TRUTH)
        return Truth(place, computed=FunctionOfFactors(function, function.signature(0, EXPECTED_TRUTH)))
    except InputError as error:
        problems.add(place, str(error))
        return Truth(place)


def _as_plain_values(value: object) -> object:
    """Turn an array or a Series into a list or a dictionary, whose text leaves out no digits or elements."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else value
