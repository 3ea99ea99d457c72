"""Pieces, which are the units of work, and the outcome of a batch of pieces."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from simsweep.core.fits import Fits
from simsweep.core.inputs import UsedInputs
from simsweep.core.values import Factors

#: (scenario, replication, estimator). The estimator is DRAWING_DATA while the data are drawn.
FitIndex: TypeAlias = tuple[int, int, int]
DRAWING_DATA = -1


class ScenarioTruth(NamedTuple):
    #: The true value of each parameter, with vectors spread into elements.
    values: dict[str, float]
    #: The labels of the elements of each labelled vector.
    labels: dict[str, list[str | float]]


class Piece(NamedTuple):
    """Some estimators on the replications `range(first, stop)` of one scenario.

    The scenario, block and estimators are given by their positions in the study.
    """

    scenario: int
    id: str
    block: int
    factors: Factors
    estimators: tuple[int, ...]
    first: int
    stop: int
    #: The cores that each of these fits may use.
    threads: int = 1
    #: The scenario's truth, if a score takes it.
    truth: ScenarioTruth | None = None
    #: By estimator, stored fits that cover these replications. They are scored, and not fitted again.
    stored: dict[int, list[Fits]] | None = None
    #: The name of a fit process that must not run this piece, whose results are to be compared with its own.
    process_to_avoid: str = ""

    @property
    def size(self) -> int:
        return len(self.estimators) * (self.stop - self.first)


def count_fits(pieces: list[Piece]) -> int:
    return sum(piece.size for piece in pieces)


def split_pieces(pieces: list[Piece], fits: int) -> tuple[list[Piece], list[Piece]]:
    """Return the first ``fits`` fits, in the order in which they run, and the rest."""
    for i, piece in enumerate(pieces):
        if fits < piece.size:
            whole, part = divmod(fits, len(piece.estimators))
            cut = piece.first + whole
            before = [
                piece._replace(stop=cut),
                piece._replace(first=cut, stop=cut + 1, estimators=piece.estimators[:part]),
            ]
            after = [piece._replace(first=cut)]
            if part:
                after = [
                    before[1]._replace(estimators=piece.estimators[part:]),
                    piece._replace(first=cut + 1),
                ]
            return pieces[:i] + [p for p in before if p.size], [p for p in after if p.size] + pieces[i + 1 :]
        fits -= piece.size
    return pieces, []


class DataSetDigest(NamedTuple):
    """Enough of one data set to tell whether another replication repeats it."""

    scenario: int
    replication: int
    digest: str
    #: Whether it holds so many fractional numbers that it cannot come up twice by chance.
    continuous: bool
    used_rng: bool


class ScoreError(NamedTuple):
    """An exception that a score raised."""

    message: str
    #: Whether it is of a kind that no unlucky data set explains, such as a misspelt name.
    is_mistake_in_code: bool


class SharedCallFault(NamedTuple):
    """A finding that the calls of a `together` or `vectorized` method differ from single calls."""

    #: The names of the estimators that it concerns.
    estimators: tuple[str, ...]
    text: str
    #: Whether the results are wrong, so that the run has to stop. Otherwise the text becomes a caution.
    spoils_fits: bool


@dataclass
class BatchOutcome:
    """The results of a batch's first ``done`` fits. If time ran out, the rest are left to another batch."""

    done: int = 0
    fits: list[Fits] = field(default_factory=list)
    #: (scenario, number of fits, seconds). The seconds include drawing the data.
    costs: list[tuple[int, int, float]] = field(default_factory=list)
    model_seconds: float = 0.0
    #: The time in which built-ins compiled or imported something. It is in none of the other times.
    loading_seconds: float = 0.0
    #: By a function's kind and name, what was wrong with the form of a value that it returned.
    malformed: dict[tuple[Literal["model", "estimator", "score"], str], str] = field(default_factory=dict)
    #: Why no fit of some estimator can be trusted, so that the run has to stop.
    refusal: str = ""
    shared_call_faults: tuple[SharedCallFault, ...] = ()
    #: By (score, estimator), the first error that the score raised.
    score_errors: dict[tuple[str, int], ScoreError] = field(default_factory=dict)
    inputs: UsedInputs = field(default_factory=UsedInputs)
    #: The module variables whose value in the user's session differs from that after a fresh import.
    changed_variables: tuple[str, ...] = ()
    data_set_digests: list[DataSetDigest] = field(default_factory=list)
    #: Whether a fit process crashed or was stopped on the way.
    lost_a_process: bool = False
    #: The fit process that computed the fits, and the versions there that can change the last digits.
    process: str = ""
    environment: dict[str, str] = field(default_factory=dict)
    #: The Dask worker that supervised the process, in words. It is empty for the driver's own processes.
    worker: str = ""

    def extend(self, other: "BatchOutcome") -> None:
        self.done += other.done
        self.fits += other.fits
        self.costs += other.costs
        self.model_seconds += other.model_seconds
        self.loading_seconds += other.loading_seconds
        self.malformed = other.malformed | self.malformed
        self.refusal = self.refusal or other.refusal
        self.shared_call_faults = tuple(dict.fromkeys(self.shared_call_faults + other.shared_call_faults))
        self.score_errors = other.score_errors | self.score_errors
        self.changed_variables = self.changed_variables or other.changed_variables
        self.lost_a_process |= other.lost_a_process
        self.inputs.extend(other.inputs)
        self.data_set_digests += other.data_set_digests
