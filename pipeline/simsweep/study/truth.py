"""The `truth` of a block: numbers, names of factors, or a function of the factors."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from simsweep.code.python.modules import Code, Loader
from simsweep.code.python.reach import digest
from simsweep.code.signatures import PackedCall, Signature
from simsweep.core.errors import InputError, brief, suggest
from simsweep.core.problems import Place, Problems

EXPECTED_TRUTH = 'a function of some factors that returns a dictionary, like {"mean": 0.5}'


@dataclass(frozen=True)
class Truth:
    place: Place
    #: By parameter, a number, a vector or the name of a factor.
    given: dict[str, object] = field(default_factory=dict)
    code: Code | None = None
    signature: Signature | None = None

    @property
    def arguments(self) -> set[str]:
        """The factors that it uses, with `rng` and `setup`."""
        if self.signature:
            return set(self.signature.named)
        return {value for value in self.given.values() if isinstance(value, str)}

    @property
    def key(self) -> str:
        """Changes when the truth may. A store keeps it, so that a function is not called twice."""
        if self.code:
            return digest(str(sorted(self.code.fingerprint.values())))
        return digest(str(sorted((k, _in_full(v)) for k, v in self.given.items()))) if self.given else ""

    def call(self, factors: Collection[str], fractional: Collection[str]) -> PackedCall | None:
        if not (self.code and self.signature):
            return None
        signature = self.signature
        return PackedCall(
            self.code.name, self.code.packed, signature.takes(factors), signature.reals(fractional)
        )

    def problems(self, available: set[str]) -> Iterator[tuple[Place, str]]:
        for name in self.signature.required if self.signature else sorted(self.arguments):
            if name not in available and name != "rng":
                yield (
                    self.place,
                    f"'{name}' is not a factor of this block. {suggest(name, sorted(available))}",
                )


def read_truth(raw: object, place: Place, loader: Loader, problems: Problems) -> Truth:
    try:
        if callable(raw) or (isinstance(raw, str) and ":" in raw):
            code = loader.load(raw)
            return Truth(place, code=code, signature=code.signature(0, EXPECTED_TRUTH))
        if raw is not None and not isinstance(raw, dict):
            raise InputError(
                f"expected values by parameter, as in {{mean: 0}}, or file.py:function, not {brief(raw)}."
            )
        return Truth(place, {str(name): value for name, value in (raw or {}).items()})
    except InputError as error:
        problems.add(place, str(error))
        return Truth(place)


def _in_full(value: object) -> object:
    """The text of an array or a Series would leave out digits and elements."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return value.tolist() if hasattr(value, "tolist") else value
