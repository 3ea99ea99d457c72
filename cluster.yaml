# Where fits run. `simsweep run` reads this file from the current folder, or the one named by --cluster.
# The study and its results are the same on every kind. docs/clusters.md has all the keys.

kind: local
# workers: 4                    # default: one a core

# A batch system: slurm, pbs, sge or lsf. Needs the `jobqueue` extra.
# `simsweep plan SPEC` prints the job script without submitting it.
#
# kind: slurm
# queue: normal
# account: my-project
# cores: 8                      # a job
# memory: 16GB                  # a job
# walltime: 02:00:00            # workers retire before it, and are replaced
# max_jobs: 20                  # fewer are submitted when little work is left
# interface: ib0                # the network between this machine and the nodes
# setup:                        # shell lines that run before the worker
#   - module load python
# directives:                   # further #SBATCH lines
#   - --qos=long

# Machines that you can reach by SSH without a prompt. Needs the `ssh` extra.
#
# kind: ssh
# hosts: [node1, node2]
# cores: 8                      # a host
# python: /opt/envs/simsweep/bin/python

# A Dask scheduler that is already running, as under Kubernetes or dask-mpi.
#
# kind: scheduler
# address: tcp://scheduler:8786 # or scheduler_file: scheduler.json
