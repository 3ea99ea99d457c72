"""The warnings that a store keeps with its results, and their kinds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NewType

from simsweep.core.values import JsonValue


class CautionKind(StrEnum):
    """The problem that a caution warns of. The values are part of the store format."""

    #: An estimator has an argument named like a factor, but runs with its default, not the factor's level.
    HIDDEN_FACTOR = "hidden factor"
    #: A true value is simulated once per scenario, and its own error is not in the Monte Carlo errors.
    SIMULATED_TRUTH = "random truth"
    #: A level such as `inf` or `None` is text, among levels that are numbers.
    TEXT_LEVEL = "text level"
    #: A module's variable had another value in the user's session than a fresh import gives.
    DRIFTED_VARIABLE = "drifted"
    #: Fits were merged from runs with different versions of a file of code.
    MERGED_CODE = "merged code"
    #: A model gives the same data set in different replications.
    REPEATED_DATA = "repeated data"
    #: Fits came out differently when they were computed again.
    NOT_REPRODUCIBLE = "not reproducible"
    #: A fit came out differently in the user's own process, as after a library setting that workers
    #: do not get.
    OTHER_IN_SESSION = "other in session"
    #: The fits of a `together` sweep depend on its other members, or cannot be compared with single calls.
    SHARED_CALL = "shared call"
    #: A score raised an error on some fits, or returned something other than a number.
    SCORE_FAILED = "score"
    #: A score came out differently when it was computed again.
    SCORE_NOT_REPRODUCIBLE = "not reproducible score"


#: A kind that a later release wrote. It is written back as it was read.
UnknownCautionKind = NewType("UnknownCautionKind", str)

_RECHECKED_EACH_RUN = frozenset(
    {
        CautionKind.HIDDEN_FACTOR,
        CautionKind.SIMULATED_TRUTH,
        CautionKind.TEXT_LEVEL,
        CautionKind.DRIFTED_VARIABLE,
        CautionKind.MERGED_CODE,
    }
)
#: A store writes these kinds with the score's name after them, as in "score width".
_ABOUT_A_SCORE = (CautionKind.SCORE_FAILED, CautionKind.SCORE_NOT_REPRODUCIBLE)


@dataclass(frozen=True)
class Caution:
    """Something that a reader of the results must know. Tables print it as a footnote."""

    kind: CautionKind | UnknownCautionKind
    text: str
    #: The estimators that it concerns. An empty list stands for all of them.
    estimators: list[str] = field(default_factory=list)
    #: The model that it concerns. None stands for all of them.
    model: str | None = None
    #: The score's name, for the two kinds that are about a score.
    score: str | None = None

    @property
    def is_rechecked_each_run(self) -> bool:
        """Whether each run drops this caution, and adds it again only if it finds the cause again.

        Any other caution stays until all the stored fits that it concerns are replaced.
        """
        return self.kind in _RECHECKED_EACH_RUN

    @property
    def subject(self) -> tuple[str | None, ...]:
        """The kind, and what the caution concerns. A manifest has one caution for each subject."""
        return self.kind, self.score, self.model, *self.estimators

    @classmethod
    def from_json(cls, entry: Mapping[str, JsonValue]) -> "Caution":
        kind, score = _parse_kind(entry["kind"])
        return cls(kind, score=score, **{key: value for key, value in entry.items() if key != "kind"})

    def as_json(self) -> dict[str, JsonValue]:
        kind = str(self.kind) if self.score is None else f"{self.kind} {self.score}"
        return {"kind": kind, "text": self.text, "estimators": list(self.estimators), "model": self.model}


def _parse_kind(stored: str) -> tuple[CautionKind | UnknownCautionKind, str | None]:
    """Split stored text such as "score width" into the kind and the score's name, which may be None."""
    for kind in _ABOUT_A_SCORE:
        if stored.startswith(f"{kind} "):
            return kind, stored.removeprefix(f"{kind} ")
    try:
        return CautionKind(stored), None
    except ValueError:
        return UnknownCautionKind(stored), None
