"""The `model` of a block, and its `setup`."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

from simsweep.code.loader import Loader
from simsweep.code.packed import PackedCall
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, Role
from simsweep.core.values import Factors, canonical, is_json_value
from simsweep.store.manifest import Definition

EXPECTED_MODEL = "a function like generate(rng, n, mu): a numpy Generator first, then the factors by name"
_EXPECTED_SETUP = "a function like design(rng, n, p): `rng` if it draws, and any of the factors, by name"


@dataclass(frozen=True)
class FunctionOfFactors:
    """A function that takes a scenario's factors by name: a model, a setup or a truth."""

    function: Function
    signature: Signature

    @property
    def name(self) -> str:
        return self.function.name

    @property
    def is_random(self) -> bool:
        return "rng" in self.signature.named

    def packed_call(self, factors: Collection[str], fractional: Collection[str]) -> PackedCall:
        """The call for a block with these factors, of which ``fractional`` have a level like 0.5."""
        return PackedCall(
            self.name,
            self.function.packed,
            self.signature.argument_names(factors),
            self.signature.float_arguments(fractional),
        )


@dataclass(frozen=True)
class StudyModel(FunctionOfFactors):
    """A model as one study uses it."""

    #: The values of the factors that a scenario may leave out.
    defaults: Factors
    #: A function that runs once per scenario. Any function with an argument `setup` gets its result.
    setup: FunctionOfFactors | None = None
    #: Digests of the levels that are Python objects. They count as part of the model's code.
    level_digests: dict[str, str] = field(default_factory=dict)

    def renamed(self, name: str) -> "StudyModel":
        return replace(self, function=replace(self.function, name=name))

    @property
    def definition(self) -> Definition:
        """The record by which a store tells whether the model has changed."""
        function, digests = self.function, dict(self.level_digests)
        if self.setup:
            digests |= {
                f"setup {label}": text for label, text in (self.setup.function.fingerprint or {}).items()
            }
        code = (function.fingerprint or {}) | digests if digests else function.fingerprint
        return Definition(
            function.reference, function.version, code, defaults=self.defaults, doc=function.doc
        )


def load_model(target: object, loader: Loader) -> StudyModel:
    function = loader.load(target, Role.MODEL)
    signature = function.signature(1, EXPECTED_MODEL)
    defaults = {name: canonical(value) for name, value in signature.defaults.items()}
    return StudyModel(function, signature, {k: v for k, v in defaults.items() if is_json_value(v)})


def load_setup(target: object, model: StudyModel, loader: Loader) -> FunctionOfFactors:
    if loader.recognises(target, Role.SETUP):  # otherwise the target itself is the first thing to correct
        model.function.check_takes_setup(model.signature)
    function = loader.load(target, Role.SETUP)
    return FunctionOfFactors(function, function.signature(0, _EXPECTED_SETUP))
