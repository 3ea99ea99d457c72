"""The base class of the batch systems, and the helpers that they share."""

import math
import os
import re
import shutil
import subprocess
import tempfile
import uuid
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from simsweep.core.errors import IncompleteError, InputError

_MAX_COMMAND_SECONDS = 90.0  # a busy Slurm controller keeps sbatch waiting for about a minute
_COMMON_BUSY_PATTERN = r"(?i)timed? ?out|temporar|try again|try later|connection (refused|reset)"


class QueueErrorKind(Enum):
    #: The batch system did not answer, so a job may or may not have been taken.
    BUSY = auto()
    #: The user has as many jobs as are allowed.
    FULL = auto()
    #: Any other failure. Waiting is unlikely to help.
    REFUSED = auto()


class QueueError(IncompleteError):
    """One of the batch system's commands failed. The message is the command's own."""

    def __init__(self, message: str, kind: QueueErrorKind = QueueErrorKind.REFUSED) -> None:
        super().__init__(message)
        self.kind = kind


class QueueEntry(NamedTuple):
    """A job, or one task of an array, that has not ended."""

    job: str
    #: The task's index within its array, from 1.
    task: int | None
    name: str
    running: bool
    #: The state in the batch system's words, with the reason for waiting if it gives one.
    state: str


@dataclass(frozen=True)
class JobRequest:
    """A job's request to the queue. With several tasks the job is an array, and resources are per task."""

    name: str
    queue: str | None
    account: str | None
    cores: int
    mebibytes: int
    walltime: float
    logs: str
    #: The user's own directives, which come last in the script.
    directives: Sequence[str]
    tasks: int = 1
    #: The most tasks that may run at a time.
    at_once: int = 1
    #: The jobs that must have ended first, in whatever way.
    after: Sequence[str] = ()


class JobQueue(ABC):
    """A batch system, used through its commands."""

    #: The batch system's name in messages.
    title: str
    #: The text that starts a directive in a script, such as #SBATCH.
    prefix: str
    #: The variable that holds a task's index in its array.
    index_variable: str
    submit_command: str
    cancel_command: str
    #: Finds the job's id in the answer to a submission.
    id_pattern: str
    #: These two match the error messages of the kinds BUSY and FULL.
    busy_pattern: str
    full_pattern: str
    #: The command that shows the most tasks per array, a pattern for that number, and the usual value.
    array_limit_query: tuple[Sequence[str], str, int]

    @abstractmethod
    def directives(self, request: JobRequest) -> list[str]:
        """Return the directives that make the request, without the prefix and without the user's own."""

    @abstractmethod
    def entries(self, known: Collection[str] = ()) -> list[QueueEntry]:
        """Return all of this user's jobs that have not ended. ``known`` are ids that the caller looks for."""

    def describe_state(self, entry: QueueEntry) -> str:
        """Return the state of a job and why it waits, even if that takes another command."""
        return entry.state

    def environment(self, script: str) -> dict[str, str]:
        """Return the user's environment, without the variables that would change what a command does."""
        return dict(os.environ)

    def header(self, request: JobRequest) -> list[str]:
        """Return all the directives, as the lines that open a job's script."""
        return [f"{self.prefix} {line}" for line in [*self.directives(request), *request.directives]]

    def require_installed(self, advice: str) -> None:
        if shutil.which(self.submit_command) is None:
            raise InputError(
                f"The cluster is of kind {self.title.lower()}, but there is no `{self.submit_command}` here."
                f" Run simsweep on the cluster's login node, or {advice}."
            )

    def submit(self, script: str, variables: Mapping[str, str] | None = None, *, piped: bool = False) -> str:
        """Submit a script, and return the job's id.

        ``variables`` are added to the environment. With ``piped``, the script is the command's standard
        input.
        """
        environment = self.environment(script) | dict(variables or {})
        if piped:
            answer = self.run_command([self.submit_command], environment=environment, stdin=script)
        else:
            with tempfile.TemporaryDirectory(prefix="simsweep-job-") as folder:
                path = Path(folder, "job.sh")
                path.write_text(script, encoding="utf-8")
                answer = self.run_command([self.submit_command, str(path)], environment=environment)
        if not (found := re.search(self.id_pattern, answer, re.MULTILINE)):
            raise QueueError(f"{self.submit_command} named no job: {one_line(answer)}")
        return ";".join(filter(None, found.groups()))

    def cancel(self, jobs: Collection[str]) -> None:
        """Cancel the jobs.

        Some commands fail for a job that has just ended. So a failure counts only if the queue is busy, or if
        one of the jobs is still waiting in it.
        """
        try:
            self.run_command([self.cancel_command, *jobs])
        except QueueError as error:
            is_busy = error.kind is QueueErrorKind.BUSY
            if is_busy or any(entry.job in jobs and not entry.running for entry in self.entries(jobs)):
                raise

    def array_limit(self) -> int:
        """Return the most tasks that one array may have, or the usual limit if the queue does not say."""
        command, pattern, usual = self.array_limit_query
        try:
            found = re.search(pattern, self.run_command(command))
        except QueueError:
            return usual
        return int(found[1]) if found and int(found[1]) > 0 else usual

    def run_command(
        self,
        command: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        stdin: str = "",
        harmless: str | None = None,
    ) -> str:
        """Return a command's output, or raise QueueError if it fails.

        The command has not failed if every line of its error output matches the pattern ``harmless``.
        """
        try:
            answer = subprocess.run(
                command,
                input=stdin,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                env=self.environment("") if environment is None else environment,
                timeout=_MAX_COMMAND_SECONDS,
                start_new_session=True,  # Ctrl-C must not cut off the id of a job that was taken
            )
        except subprocess.TimeoutExpired:
            message = f"{command[0]} gave no answer in {_MAX_COMMAND_SECONDS:.0f} s"
            raise QueueError(message, QueueErrorKind.BUSY) from None
        except OSError as error:
            lasting = isinstance(error, FileNotFoundError | PermissionError)
            kind = QueueErrorKind.REFUSED if lasting else QueueErrorKind.BUSY
            raise QueueError(f"{command[0]}: {error.strerror}", kind) from None
        complaints = answer.stderr.strip().splitlines()
        excused = harmless and complaints and all(re.search(harmless, line) for line in complaints)
        if answer.returncode == 0 or excused:
            return answer.stdout
        message = one_line(f"{answer.stderr}\n{answer.stdout[:2000]}")
        raise QueueError(
            message or f"{command[0]} ended with status {answer.returncode}", self._error_kind(message)
        )

    def _error_kind(self, message: str) -> QueueErrorKind:
        if re.search(self.full_pattern, message):
            return QueueErrorKind.FULL
        if re.search(self.busy_pattern, message) or re.search(_COMMON_BUSY_PATTERN, message):
            return QueueErrorKind.BUSY
        return QueueErrorKind.REFUSED


def one_line(text: str) -> str:
    """Join the distinct lines of a command's output into one, for use inside a message."""
    lines = [" ".join(line.split()).rstrip(".") for line in text.splitlines()]
    return "; ".join(line for line in dict.fromkeys(lines) if line not in ("", "Exiting"))


def hours_minutes_seconds(seconds: float) -> str:
    minutes, rest = divmod(math.ceil(seconds), 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}:{rest:02d}"


def flag_if_given(flag: str, value: str | None) -> list[str]:
    return [f"{flag} {value}"] if value else []


def new_job_name(study: str) -> str:
    """Return a name that no other job has, by which a job can be found if its id never arrives."""
    return f"simsweep-{re.sub(r'[^A-Za-z0-9_.-]+', '_', study)[:40]}-{uuid.uuid4().hex[:8]}"


def log_tail(folder: str, job: str, index: int | None = None, lines: int = 12) -> str:
    """Return the last lines of a job's log, indented.

    The log is the file in ``folder`` whose name has the job's number and the task's index.
    """
    number = re.split(r"\D", job)[0]
    pattern = rf"(^|\.o){number}(\.|$)" if index is None else rf"(^|\.o){number}[._\[]{index}(\D|$)"
    logs = [path for path in Path(folder).glob(f"*{number}*") if re.search(pattern, path.name)]
    text = ""
    if logs:
        with open(max(logs, key=os.path.getmtime), "rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 20_000, 0))
            text = file.read().decode(errors="replace")
    return (
        "\n".join(f"  {line}" for line in text.strip().splitlines()[-lines:]) or f"  (nothing in {folder}/)"
    )
