"""The batch systems: how to ask each for a job, list a user's jobs, and cancel them."""

from simsweep.execute.clusters.queues.lsf import Lsf
from simsweep.execute.clusters.queues.pbs import Pbs
from simsweep.execute.clusters.queues.queue import JobQueue
from simsweep.execute.clusters.queues.sge import Sge
from simsweep.execute.clusters.queues.slurm import Slurm

QUEUES: dict[str, JobQueue] = {"slurm": Slurm(), "pbs": Pbs(), "sge": Sge(), "lsf": Lsf()}
