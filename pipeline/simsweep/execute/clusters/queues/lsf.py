"""IBM Spectrum LSF, from version 10."""

import math
import os
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from simsweep.execute.clusters.queues.queue import (
    JobQueue,
    JobRequest,
    QueueEntry,
    QueueError,
    flag_if_given,
    hours_minutes_seconds,
    one_line,
)

# These variables make bsub keep the job's id to itself, or wait for the job.
_UNWANTED_VARIABLES = ("BSUB_QUIET", "BSUB_QUIET2", "BSUB_STDERR", "BSUB_BLOCK")


class Lsf(JobQueue):
    title, prefix, index_variable = "LSF", "#BSUB", "LSB_JOBINDEX"
    submit_command, cancel_command = "bsub", "bkill"
    id_pattern = r"Job <(\d+)> is submitted"
    busy_pattern = r"not responding|LSF is down|LIM is down|Failed in an LSF library call|Cannot connect"
    full_pattern = r"(?i)pending job threshold"
    array_limit_query = ("bparams", "-a"), r"MAX_JOB_ARRAY_SIZE\s*=\s*(\d+)", 1000

    def directives(self, request: JobRequest) -> list[str]:
        is_array = request.tasks > 1
        indices = f"[1-{request.tasks}]%{request.at_once}" if is_array else ""
        lines = [
            f'-J "{request.name}{indices}"',
            *flag_if_given("-q", request.queue),
            *flag_if_given("-P", request.account),
            f"-n {request.cores}",
            '-R "span[hosts=1]"',
            f"-M {request.mebibytes}MB",
            f"-W {hours_and_minutes(request.walltime)}",
            f'-o "{request.logs}/{"%J_%I" if is_array else "%J"}.log"',
        ]
        if request.after:
            lines.append('-w "' + " && ".join(f"ended({job})" for job in request.after) + '"')
        return lines

    def environment(self, script: str) -> dict[str, str]:
        return {name: value for name, value in os.environ.items() if name not in _UNWANTED_VARIABLES}

    def submit(self, script: str, variables: Mapping[str, str] | None = None, *, piped: bool = True) -> str:
        """Pipe the script by default, because bsub reads directives only from its standard input."""
        return super().submit(script, variables, piped=piped)

    def entries(self, known: Collection[str] = ()) -> list[QueueEntry]:
        text = self.run_command(
            ["bjobs", "-noheader", "-o", "jobid jobindex stat job_name delimiter='|'"],
            harmless=r"No (unfinished )?job found",
        )
        return [
            QueueEntry(job, int(index) or None, re.sub(r"\[\d+\]$", "", name), state == "RUN", state)
            for job, index, state, name in re.findall(r"^(\d+)\|(\d+)\|(\w+)\|(.*)$", text, re.MULTILINE)
            if state not in ("DONE", "EXIT")
        ]

    def describe_state(self, entry: QueueEntry) -> str:
        if not entry.running:
            with suppress(QueueError):
                job = f"{entry.job}[{entry.task}]" if entry.task else entry.job
                if reason := re.search(r"PENDING REASONS:\s+(.+)", self.run_command(["bjobs", "-l", job])):
                    return f"{entry.state} ({one_line(reason[1]).rstrip(';')})"
        return entry.state


def hours_and_minutes(seconds: float) -> str:
    return hours_minutes_seconds(60 * math.ceil(seconds / 60)).removesuffix(":00")
