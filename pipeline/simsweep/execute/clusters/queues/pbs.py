"""PBS Professional and OpenPBS. An array's id is 12[].server, and that of its third task 12[3].server."""

import getpass
import os
import re
from collections.abc import Collection

from simsweep.execute.clusters.queues.queue import (
    JobQueue,
    JobRequest,
    QueueEntry,
    flag_if_given,
    hours_minutes_seconds,
)

_ENDED_STATES = ("F", "X", "C")  # finished, a finished task of an array, and Torque's completed


class Pbs(JobQueue):
    title, prefix, index_variable = "PBS", "#PBS", "PBS_ARRAY_INDEX"
    submit_command, cancel_command = "qsub", "qdel"
    id_pattern = r"^(\d+(?:\[\])?(?:\.\S+)?)\s*$"
    busy_pattern = r"(?i)cannot connect to server|communication failure|server is busy|end of file"
    full_pattern = r"would exceed .*limit|Maximum number of jobs"
    array_limit_query = ("qstat", "-B", "-f"), r"max_array_size = (\d+)", 10_000

    def directives(self, request: JobRequest) -> list[str]:
        lines = [
            f"-N {request.name}",
            *flag_if_given("-q", request.queue),
            *flag_if_given("-A", request.account),
            f"-l walltime={hours_minutes_seconds(request.walltime)}",
            "-S /bin/bash",
            "-j oe",
            f'-o "{request.logs}/"',
        ]
        if not any(re.search(r"\b(select|ncpus|nodes)=", line) for line in request.directives):
            lines.append(f"-l select=1:ncpus={request.cores}:mem={request.mebibytes}MB")
        if request.tasks > 1:
            lines += [f"-J 1-{request.tasks}", "-r y"]  # an array is refused unless it may be rerun
        if request.tasks > request.at_once:
            lines.append(f"-W max_run_subjobs={request.at_once}")
        if request.after:
            lines.append("-W depend=afterany:" + ":".join(request.after))
        return lines

    def environment(self, script: str) -> dict[str, str]:
        return {name: value for name, value in os.environ.items() if name != "PBS_DPREFIX"}

    def entries(self, known: Collection[str] = ()) -> list[QueueEntry]:
        """Return the user's jobs from qstat's long format, the only one that cuts off neither ids nor names.

        That format cannot be limited to one user, so qselect lists the ids first.
        """
        jobs = self.run_command(["qselect", "-u", getpass.getuser()]).split()
        if not jobs:
            return []
        text = self.run_command(["qstat", "-f", "-t", *jobs], harmless=r"Unknown Job|Job has finished")
        # qstat may spell the server's name in an id differently from qsub.
        as_submitted = {job.partition(".")[0]: job for job in known}
        entries = []
        for block in re.split(r"^Job Id: *", text.replace("\n\t", ""), flags=re.MULTILINE)[1:]:
            full_id = block.split()[0]
            keys = dict(re.findall(r"^ +(\S+) = (.*)$", block, re.MULTILINE))
            state = keys.get("job_state", "?")
            if state in _ENDED_STATES or "[]" in full_id:  # an array's tasks have blocks of their own
                continue
            index = re.search(r"\[(\d+)\]", full_id)
            job = re.sub(r"\[\d+\]", "[]", full_id)
            entries.append(
                QueueEntry(
                    job=as_submitted.get(job.partition(".")[0], job),
                    task=int(index[1]) if index else None,
                    name=keys.get("Job_Name", ""),
                    running=state in ("R", "E"),
                    state=f"{state} ({keys['comment']})" if "comment" in keys else state,
                )
            )
        return entries
