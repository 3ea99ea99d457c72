"""Grid Engine and its descendants."""

import getpass
import math
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from xml.etree import ElementTree

from simsweep.execute.clusters.queues.queue import (
    JobQueue,
    JobRequest,
    QueueEntry,
    QueueError,
    flag_if_given,
    hours_minutes_seconds,
    one_line,
)


class Sge(JobQueue):
    title, prefix, index_variable = "SGE", "#$", "SGE_TASK_ID"
    submit_command, cancel_command = "qsub", "qdel"
    id_pattern = r"^(?:Your job(?:-array)? )?(\d+)(?:\.\d+-\d+:\d+)?(?: \(|\s*$)"
    busy_pattern = r"commlib error|unable to (send message to|contact) qmaster|failed receiving gdi"
    full_pattern = r"jobs are allowed per"
    array_limit_query = ("qconf", "-sconf"), r"max_aj_tasks\s+(\d+)", 75_000

    def directives(self, request: JobRequest) -> list[str]:
        lines = [
            f"-N {request.name}",
            *flag_if_given("-q", request.queue),
            *flag_if_given("-P", request.account),
            *parallel_environment(request.cores, request.directives),
            f"-l {memory_per_core(request.mebibytes, request.cores)}",
            f"-l h_rt={hours_minutes_seconds(request.walltime)}",
            "-S /bin/bash",
            "-cwd",
            "-j y",
            f'-o "{request.logs}/"',
            *flag_if_given("-hold_jid", ",".join(request.after)),
        ]
        if request.tasks > 1:
            lines += [f"-t 1-{request.tasks}", f"-tc {request.at_once}"]
        return lines

    def entries(self, known: Collection[str] = ()) -> list[QueueEntry]:
        text = self.run_command(["qstat", "-xml", "-g", "d", "-s", "prs", "-u", getpass.getuser()])
        try:
            jobs = ElementTree.fromstring(text).iter("job_list")
        except ElementTree.ParseError:
            raise QueueError(f"qstat gave no list of jobs: {one_line(text[:200])}") from None
        entries = []
        for job in jobs:
            number, index, name, state = (
                job.findtext(tag, "") for tag in ("JB_job_number", "tasks", "JB_name", "state")
            )
            running = job.get("state") == "running"
            entries.append(QueueEntry(number, int(index) if index.isdigit() else None, name, running, state))
        return entries

    def describe_state(self, entry: QueueEntry) -> str:
        if not entry.running:
            with suppress(QueueError):
                text = self.run_command(["qstat", "-j", entry.job])
                if reason := re.search(
                    r"^(?:error reason\s+\d*|scheduling info):\s*(.+)", text, re.MULTILINE
                ):
                    return f"{entry.state} ({one_line(reason[1])})"
        return entry.state


def parallel_environment(cores: int, directives: Sequence[str]) -> list[str]:
    """Return the directive for several cores. The user's own wins, since the name differs between sites."""
    if cores == 1 or any(line.startswith("-pe") for line in directives):
        return []
    return [f"-pe smp {cores}"]


def memory_per_core(mebibytes: int, cores: int) -> str:
    return f"h_vmem={math.ceil(mebibytes / cores)}M"
