"""The `model` of a block: built in, a user's function, or a BlockModel."""

from collections.abc import Collection
from dataclasses import dataclass, field

from simsweep.code.python.modules import Code, Loader
from simsweep.code.python.packing import Packed
from simsweep.code.signatures import PackedCall, Signature
from simsweep.core.errors import InputError, brief, suggest
from simsweep.core.values import Factors, canonical, is_json_value
from simsweep.store.manifest import Definition
from simsweep.study.built_in import family_of, generator_of
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.block_model import BlockModel
from simsweep.timeseries.models.family import Family

EXPECTED_MODEL = "a function like generate(rng, n, mu): a numpy Generator first, then the factors by name"
_EXPECTED_SETUP = "a function like design(rng, n, p): `rng` if it draws, and any of the factors, by name"


@dataclass(frozen=True)
class Setup:
    """A function that runs once per scenario. Whatever names `setup` gets its result."""

    code: Code
    signature: Signature

    @property
    def is_random(self) -> bool:
        return "rng" in self.signature.named

    def call(self, factors: Collection[str], fractional: Collection[str]) -> PackedCall:
        signature = self.signature
        return PackedCall(
            self.code.name, self.code.packed, signature.takes(factors), signature.reals(fractional)
        )


@dataclass(frozen=True)
class StudyModel:
    """A model as one study uses it: built in (``builtin`` is its name) or the user's ``code``."""

    name: str
    builtin: str | None = None
    code: Code | None = None
    #: Of a plain function.
    signature: Signature | None = None
    defaults: Factors = field(default_factory=dict)
    setup: Setup | None = None
    #: Digests of its factors' levels that are objects, which count as part of its code.
    level_digests: dict[str, str] = field(default_factory=dict)

    @property
    def reference(self) -> str:
        return self.code.reference if self.code else str(self.builtin)

    @property
    def family(self) -> Family | None:
        if self.signature:
            return None
        return family_of(self.code.value if self.code else self.reference, self.name)

    @property
    def packed_family(self) -> Packed:
        return Packed(family_of, (self.code.packed if self.code else self.reference, self.name))

    @property
    def definition(self) -> Definition:
        if self.code is None:
            model = MODELS[self.reference]
            return Definition(self.reference, model.version, defaults=self.defaults, doc=model.summary)
        code = self.code.fingerprint | self.level_digests
        if self.setup:
            code |= {f"setup {label}": digest for label, digest in self.setup.code.fingerprint.items()}
        return Definition(self.reference, code=code, defaults=self.defaults, doc=self.code.doc)

    def call(self, factors: Collection[str], fractional: Collection[str]) -> PackedCall:
        if self.code is None:
            return PackedCall(self.name, Packed(generator_of, (self.builtin,)), None)
        if self.signature is None:
            parameters = frozenset(self.code.value.bounds)
            return PackedCall(
                self.name, Packed(generator_of, (self.code.packed,)), parameters | {"n"}, parameters
            )
        return PackedCall(
            self.name, self.code.packed, self.signature.takes(factors), self.signature.reals(fractional)
        )


def find_model(target: object, loader: Loader) -> StudyModel:
    if isinstance(target, str) and ":" not in target:
        if target not in MODELS:
            raise InputError(
                f"unknown model '{target}'. {suggest(target, MODELS)} Name your own as file.py:function."
            )
        fields = MODELS[target].factors.model_fields.items()
        return StudyModel(
            target, target, defaults={k: canonical(f.default) for k, f in fields if not f.is_required()}
        )
    if not (isinstance(target, str | BlockModel) or callable(target)):
        raise InputError(f"expected a model's name or file.py:function, but found {brief(target)}.")
    code = loader.load(target)
    if isinstance(code.value, BlockModel):
        return StudyModel(code.name, code=code)
    signature = code.signature(1, EXPECTED_MODEL)
    defaults = {
        name: canonical(value)
        for name, value in signature.defaults.items()
        if is_json_value(canonical(value))
    }
    return StudyModel(code.name, code=code, signature=signature, defaults=defaults)


def find_setup(target: object, model: StudyModel, loader: Loader) -> Setup:
    if not (callable(target) or (isinstance(target, str) and ":" in target)):
        raise InputError(f"expected file.py:function, but found {brief(target)}.")
    if model.signature is None:
        raise InputError(
            f"the model {model.name} cannot take a setup: only a function of your own can. Remove it."
        )
    if "setup" not in model.signature.named:
        raise InputError(
            f"the model {model.name} has no argument `setup` to take its result."
            " Add one, as in generate(rng, n, setup)."
        )
    code = loader.load(target)
    return Setup(code, code.signature(0, _EXPECTED_SETUP))
