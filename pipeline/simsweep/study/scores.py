"""The `scores` of a spec: functions that give one number per fit, whose mean is a measure."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from simsweep.code.loader import Loader
from simsweep.code.packed import Packed, PackedCall
from simsweep.code.signatures import Signature
from simsweep.code.source import Role
from simsweep.core.errors import InputError, listing, suggest
from simsweep.core.measure_kinds import measure_names
from simsweep.core.problems import Place, Problems, Schema
from simsweep.core.table_options import NameList
from simsweep.store.manifest import Definition
from simsweep.study.estimators import record_options

#: The arguments that a score may have, besides the factors and its options.
SCORE_ARGUMENTS = ("estimate", "truth", "data", "hidden", "fitted", "setup")
_EXPECTED_SCORE = (
    f"a function that returns one number, and names any of {listing(SCORE_ARGUMENTS)} and the factors"
)


class ScoreKeys(Schema):
    """Any other key is an option of the function."""

    method: Any = Field(None, description="A built-in score, or `file.py:function`.")
    better: Literal["lower", "higher"] | None = Field(
        None, description="Which is best. The default is lower."
    )
    estimators: NameList | None = Field(
        None, min_length=1, description="The estimators that it scores, by default all."
    )


@dataclass(frozen=True)
class StudyScore:
    name: str
    definition: Definition
    function: Packed
    signature: Signature
    options: Packed | None
    option_names: frozenset[str]
    #: The estimators that it scores. None stands for all.
    estimators: list[str] | None

    def takes(self, argument: str) -> bool:
        return argument in self.signature.named

    def applies_to(self, *names: str) -> bool:
        """Whether it scores an estimator, given that estimator's name and group."""
        return self.estimators is None or any(name in self.estimators for name in names)

    def packed_call(self, factors: Collection[str], fractional: Collection[str]) -> PackedCall:
        """The call for a block with these factors, of which ``fractional`` have a level like 0.5."""
        names = self.signature.argument_names(factors) - self.option_names
        floats = self.signature.float_arguments(fractional)
        return PackedCall(self.name, self.function, names, floats, self.options)

    def missing_arguments(self, factors: Collection[str]) -> list[str]:
        available = {*SCORE_ARGUMENTS, *factors, *self.option_names}
        return [name for name in self.signature.required if name not in available]


def read_scores(
    raw: dict[str, Any], estimators: Collection[str], loader: Loader, problems: Problems
) -> list[StudyScore]:
    scores = []
    for name, entry in raw.items():
        place: Place = ("scores", name)
        options = dict(entry) if isinstance(entry, dict) else {"method": entry or name}
        own_keys = {key: options.pop(key) for key in ScoreKeys.model_fields if key in options}
        keys = problems.salvage(ScoreKeys, own_keys, place)
        try:
            if not name.isidentifier():
                raise InputError("a score's name names a measure. Use letters, digits and _.")
            if name in measure_names([other for other in raw if other != name]):
                raise InputError(f"there is a measure called '{name}' already. Give the score another name.")
            for unknown in set(keys.estimators or ()) - set(estimators):
                raise InputError(f"unknown estimator '{unknown}'. {suggest(unknown, estimators)}")
            scores.append(_read_score(name, keys, options, loader))
        except InputError as error:
            problems.add(place, str(error))
    return scores


def _read_score(name: str, keys: ScoreKeys, options: dict[str, Any], loader: Loader) -> StudyScore:
    function = loader.load(keys.method or name, Role.SCORE)
    signature = function.signature(0, _EXPECTED_SCORE)
    for key in options:
        if key in SCORE_ARGUMENTS or not signature.accepts(key):
            choices = [*ScoreKeys.model_fields, *(k for k in signature.named if k not in SCORE_ARGUMENTS)]
            raise InputError(f"{signature.text} has no option '{key}'. {suggest(key, choices)}")
    recorded = record_options(options, signature, loader)
    if keys.estimators:
        recorded["estimators"] = sorted(keys.estimators)
    definition = Definition(
        function.reference,
        function.version,
        function.fingerprint,
        recorded,
        better=keys.better or function.better,
        doc=function.doc,
    )
    packed = loader.pack_options(options)
    return StudyScore(
        name, definition, function.packed, signature, packed, frozenset(options), keys.estimators
    )
