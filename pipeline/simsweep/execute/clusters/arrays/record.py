"""The record of the jobs that `submit` has sent for a store, and the folder that holds their parts."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from simsweep.core.errors import InputError
from simsweep.execute.clusters.job_records import jobs_folder

_RECORD_FILE = "array.json"


@dataclass
class SubmittedJob:
    """An array of tasks, or a merge job. The names of its fields are keys in array.json."""

    name: str
    #: The part that each of its tasks computes. A merge job has none.
    parts: list[int]
    #: The folder of its logs.
    logs: str
    #: None until the batch system has answered.
    id: str | None = None


@dataclass
class StudySplit:
    """One version of a study, split into parts. It lasts through any number of resubmissions.

    The names of its fields are keys in array.json.
    """

    store: str
    #: The kind of batch system, such as slurm.
    kind: str
    #: Counts the splits of this store, each of which has its own folder.
    number: int
    #: The study's digest, to tell whether the study has changed.
    digest: str
    parts: int
    jobs: list[SubmittedJob] = field(default_factory=list)

    @classmethod
    def read(cls, store: str) -> "StudySplit | None":
        """Return the store's latest split, or None if nothing has been submitted."""
        folder = jobs_folder(store)
        try:
            if (content := folder.read(_RECORD_FILE)) is None:
                return None
            keys = json.loads(content)
            return cls(**keys | {"store": store, "jobs": [SubmittedJob(**job) for job in keys["jobs"]]})
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{folder.name}/{_RECORD_FILE} cannot be read. Make sure that none of this study's jobs"
                " is in the queue, and delete that folder."
            ) from None

    def save(self) -> None:
        jobs_folder(self.store).write(_RECORD_FILE, json.dumps(asdict(self)).encode())

    @property
    def folder(self) -> "PartsFolder":
        return PartsFolder(Path(jobs_folder(self.store).name).expanduser() / f"parts-{self.number}")


@dataclass(frozen=True)
class PartsFolder:
    """The folder with all that the jobs of one split read and write, apart from the store and their logs."""

    path: Path

    @property
    def study(self) -> Path:
        """The file that holds the study as it was submitted."""
        return self.path / "study.pickle"

    @property
    def finished(self) -> Path:
        """An empty file that exists once every part is complete and merged."""
        return self.path / "finished"

    def part(self, number: int) -> Path:
        return self.path / f"{number}.part"

    def set_aside(self, number: int) -> None:
        """Rename a damaged part, so that it is computed again."""
        self.part(number).replace(self.part(number).with_suffix(".damaged"))
