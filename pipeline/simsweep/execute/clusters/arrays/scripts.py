"""The scripts of an array and of its merge job."""

import os
import shlex
import sys
from collections.abc import Sequence

from simsweep.execute.clusters.arrays.record import StudySplit, SubmittedJob
from simsweep.execute.clusters.arrays.state import consecutive_ranges
from simsweep.execute.clusters.config import BatchSystemConfig
from simsweep.execute.clusters.queues import QUEUES
from simsweep.execute.clusters.queues.queue import JobRequest

_JOB_MODULE = "simsweep.workflows.array_job"


def array_script(
    config: BatchSystemConfig, split: StudySplit, job: SubmittedJob, after: Sequence[str]
) -> str:
    """Return the script of an array or a merge job, which starts once the jobs ``after`` have ended."""
    queue = QUEUES[config.kind]
    request = JobRequest(
        name=job.name,
        queue=config.queue,
        account=config.account,
        cores=config.cores,
        mebibytes=config.memory_mebibytes(),
        walltime=config.walltime,
        logs=config.logs,
        directives=config.directives,
        tasks=max(len(job.parts), 1),
        at_once=min(config.max_jobs, max(len(job.parts), 1)),
        after=after,
    )
    go_to_folder = f"cd {shlex.quote(os.getcwd())} || exit 1"
    lines = ["#!/bin/bash", *queue.header(request), "", go_to_folder]
    if not config.python and (search_path := os.environ.get("PYTHONPATH")):  # PBS and SGE would drop it
        lines.append(f"export PYTHONPATH={shlex.quote(search_path)}")
    if config.setup:
        lines += [*config.setup, go_to_folder]
    return "\n".join([*lines, *_commands(config, split, job)]) + "\n"


def _commands(config: BatchSystemConfig, split: StudySplit, job: SubmittedJob) -> list[str]:
    # With -P, a file of the user's such as random.py cannot stand in for a library's module.
    program = [config.python or sys.executable, "-P", "-m", _JOB_MODULE]
    common = [f"--store={split.store}", f"--folder={split.folder.path}", f"--parts={split.parts}"]
    command = "exec " + shlex.join([*program, *common])
    if not job.parts:
        return [f"{command} --merge"]
    command += f" --workers={config.cores} --walltime=$(({config.walltime:.0f} - SECONDS))"
    if len(job.parts) == 1:
        return [f"{command} --part={job.parts[0]}"]
    words = [
        str(first) if first == last else f"{{{first}..{last}}}"
        for first, last in consecutive_ranges(job.parts)
    ]
    index = QUEUES[config.kind].index_variable
    return [f"parts=({' '.join(words)})", f'{command} --part="${{parts[{index} - 1]}}"']
