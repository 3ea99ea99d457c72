"""Slurm. Where a site has several clusters, a job's id is NUMBER;CLUSTER."""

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

# The variable SBATCH_X overrides a script's --x. These X would break a job, or clash with what scripts set.
_UNWANTED_SETTINGS = {
    "ARRAY_INX",
    "ERROR",
    "EXPORT",
    "GET_USER_ENV",
    "INPUT",
    "JOB_NAME",
    "OUTPUT",
    "TIMELIMIT",
    "WAIT",
}
_MEMORY_SETTINGS = {"MEM_PER_CPU", "MEM_PER_GPU", "MEM_PER_NODE"}
_SHORT_OPTIONS = {"-p": "PARTITION", "-A": "ACCOUNT", "-q": "QOS", "-C": "CONSTRAINT", "-M": "CLUSTERS"}


class Slurm(JobQueue):
    title, prefix, index_variable = "Slurm", "#SBATCH", "SLURM_ARRAY_TASK_ID"
    submit_command, cancel_command = "sbatch", "scancel"
    id_pattern = r"^(?:Submitted batch job )?(\d+)(?:(?: on cluster |;)(\S+))?\s*$"
    busy_pattern = r"Unable to contact slurm|Zero Bytes were|Communication \w+ failure|in standby mode"
    full_pattern = r"MaxSubmit|GrpSubmit"
    array_limit_query = ("scontrol", "show", "config"), r"MaxArraySize\s*=\s*(\d+)", 1001

    def directives(self, request: JobRequest) -> list[str]:
        is_array = request.tasks > 1
        lines = [
            f"-J {request.name}",
            *flag_if_given("-p", request.queue),
            *flag_if_given("-A", request.account),
            "-n 1",
            f"--cpus-per-task={request.cores}",
            f"-t {hours_minutes_seconds(request.walltime)}",
            f'-o "{request.logs}/{"%A_%a" if is_array else "%j"}.log"',
            "--export=ALL",
        ]
        if not any(re.match(r"--mem(-per-\w+)?[= ]", line) for line in request.directives):
            lines.append(f"--mem={request.mebibytes}M")
        if is_array:
            lines.append(f"--array=1-{request.tasks}%{request.at_once}")
        if request.after:
            lines.append("--dependency=afterany:" + ":".join(job.partition(";")[0] for job in request.after))
        return lines

    def environment(self, script: str) -> dict[str, str]:
        """Return the user's environment without the variables that override the script, or that hide jobs.

        A variable such as SBATCH_ACCOUNT still fills in what the script leaves open.
        """
        flags = re.findall(r"^#SBATCH\s+(--[\w-]+|-\w)", script, re.MULTILINE)
        in_script = {_SHORT_OPTIONS.get(flag, flag[2:].upper().replace("-", "_")) for flag in flags}
        unwanted = {f"SBATCH_{name}" for name in _UNWANTED_SETTINGS | _MEMORY_SETTINGS | in_script}
        return {
            name: value
            for name, value in os.environ.items()
            if name not in unwanted and not name.startswith(("SQUEUE_", "SCANCEL_"))
        }

    def entries(self, known: Collection[str] = ()) -> list[QueueEntry]:
        command = ["squeue", "--noheader", "--all", "--array", f"--user={getpass.getuser()}"]
        entries = []
        for cluster in _numbers_by_cluster(known) or [""]:
            text = self.run_command([*command, "--format=%F|%K|%T|%r|%j", *_cluster_flag(cluster)])
            for number, index, state, reason, name in re.findall(
                r"^(\d+)\|(.*?)\|(\w+)\|(.*?)\|(.*)$", text, re.MULTILINE
            ):
                entries.append(
                    QueueEntry(
                        job=f"{number};{cluster}" if cluster else number,
                        task=int(index) if index.isdigit() else None,
                        name=name,
                        running=state in ("RUNNING", "COMPLETING"),
                        state=state if reason == "None" else f"{state} ({reason})",
                    )
                )
        return entries

    def cancel(self, jobs: Collection[str]) -> None:
        for cluster, numbers in _numbers_by_cluster(jobs).items():
            self.run_command(
                [self.cancel_command, *_cluster_flag(cluster), *numbers],
                harmless=r"Invalid job id|already comp",
            )

    def array_limit(self) -> int:
        return max(super().array_limit() - 1, 1)  # MaxArraySize is one more than the largest index


def _numbers_by_cluster(jobs: Collection[str]) -> dict[str, list[str]]:
    numbers: dict[str, list[str]] = {}
    for job in jobs:
        number, _, cluster = job.partition(";")
        numbers.setdefault(cluster, []).append(number)
    return numbers


def _cluster_flag(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []
