"""Notice a worker whose copy of an input, such as a data file, differs from that of another machine."""

from simsweep.code.digests import are_copies, input_digest
from simsweep.core.batch import BatchOutcome
from simsweep.core.inputs import MISSING, Input, InputKind

_DRIVER = "this machine"


class InputCopies:
    """Compares the digests that workers report during one run."""

    def __init__(self) -> None:
        #: For each input, the digest that every worker must have, and whose it is.
        self._expected: dict[Input, tuple[str, str]] = {}

    def objection_to(self, outcome: BatchOutcome) -> str:
        """Return a message if the outcome's worker has another copy of an input, and otherwise ""."""
        return next(filter(None, (self._objection(outcome, used) for used in outcome.inputs.digests)), "")

    def _objection(self, outcome: BatchOutcome, used: Input) -> str:
        found = outcome.inputs.digests[used]
        # Each kind of machine needs its own build. A file that a worker lacks cannot have affected its fits.
        if used.kind is InputKind.COMPILED or (used.kind is InputKind.FILE and found == MISSING):
            return ""
        if used not in self._expected:
            here = input_digest(used)
            self._expected[used] = (
                (found, f"the worker {outcome.worker}") if here == MISSING else (here, _DRIVER)
            )
        expected, owner = self._expected[used]
        if are_copies(found, expected):
            return ""
        advice = "Set it alike" if used.kind is InputKind.VARIABLE else "Put the same files"
        return (
            f"The worker {outcome.worker} and {owner} differ in {used}, so that worker's fits were not"
            f" stored. {advice} on every machine, and run the same command again."
        )
