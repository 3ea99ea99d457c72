import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

from simsweep import InputError
from simsweep.execute.clusters.config import choose_cluster
from simsweep.execute.clusters.worker_script import job_script
from support import ROOT, spec_file, toy, write

KEYS = {
    "queue": "long",
    "account": 1234,
    "cores": 4,
    "memory": "8GiB",
    "walltime": "01:30:00",
    "interface": "ib0",
    "setup": ["module load python"],
}


@pytest.mark.parametrize(
    ("kind", "lines"),
    [
        (
            "slurm",
            [
                "#SBATCH -p long",
                "#SBATCH -A 1234",
                "#SBATCH --cpus-per-task=4",
                "#SBATCH --mem=8G",
                "#SBATCH -t 01:30:00",
            ],
        ),
        (
            "pbs",
            [
                "#PBS -q long",
                "#PBS -A 1234",
                "#PBS -l select=1:ncpus=4:mem=8192MB",
                "#PBS -l walltime=01:30:00",
            ],
        ),
        ("sge", ["#$ -q long", "#$ -P 1234", "#$ -pe smp 4", "#$ -l h_vmem=2048M", "#$ -l h_rt=01:30:00"]),
        ("lsf", ["#BSUB -q long", '#BSUB -P "1234"', "#BSUB -n 4", "#BSUB -W 01:30"]),
    ],
)
def test_the_job_script_has_the_resources_and_keeps_users_text_as_text(kind, lines):
    script = job_script(
        choose_cluster({"kind": kind, "python": "/my env/py$thon", **KEYS}, None), "a; rm `x` $(y)"
    )
    assert set(lines) | {"module load python"} <= set(script.splitlines())
    assert "simsweep-a_rm_x_y_" in script
    assert re.search(
        r"^'/my env/py\$thon' -m .* --nthreads 4 .* --lifetime 5100s .* --interface ib0 --protocol tls://",
        script,
        re.M,
    )
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)


def test_plan_prints_the_script_and_submits_nothing(cli):
    write("cluster.yaml", "kind: slurm\nwalltime: 2h\noptions: {job_mem: 3G}")
    status, out, _ = cli("plan", spec_file(toy()), "--cluster")
    assert (status, "#SBATCH -t 02:00:00" in out, "#SBATCH --mem=3G" in out) == (0, True, True)
    assert not Path("simsweep-logs").exists()


def test_the_top_level_file_works_as_it_is_and_so_does_each_kind_in_its_comments():
    assert choose_cluster(ROOT / "cluster.yaml", None).kind == "local"
    examples = re.findall(r"^# kind:.*\n(?:#.*\n)*", (ROOT / "cluster.yaml").read_text(), re.M)
    kinds = [text.split()[2] for text in examples]
    assert kinds == ["slurm", "ssh", "scheduler"]
    for kind, text in zip(kinds, examples, strict=True):
        if kind != "ssh" or importlib.util.find_spec("asyncssh"):
            assert choose_cluster(write("c.yaml", re.sub(r"(?m)^# ", "", text)), None).kind == kind


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("queue: normal", "'kind' is missing"),
        ("kind: slrum", "Did you mean 'slurm'"),
        ("kind: slurm\nqeue: a\ncores: 0", r"(?s)line 2, qeue.*'queue'.*line 3, cores"),
        ("kind: slurm\nwalltime: 90", "01:30:00, 90m or 2h"),
        ("kind: slurm\nmemory: 8", "with its unit"),
        ('kind: slurm\nqueue: "a\\nrm x"', "one word"),
        ("kind: slurm\nlifetime: 2h", "shorter than the walltime"),
        ("kind: slurm\noptions: {security: false}", "always uses TLS"),
        ("kind: slurm\noptions: {job_cpus: 2}", "Did you mean 'job_cpu'"),
        ("kind: local\noptions: {host: example}", "loopback only"),
        ("kind: scheduler", "either `address`"),
    ],
)
def test_a_cluster_file_is_checked_as_a_spec_is(text, message):
    with pytest.raises(InputError, match=message):
        choose_cluster(write("c.yaml", text), None)


@pytest.mark.parametrize(
    ("keys", "extra"), [({"kind": "pbs"}, "jobqueue"), ({"kind": "ssh", "hosts": "a"}, "ssh")]
)
def test_a_missing_extra_names_its_install_command(keys, extra, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=re.escape(f"pip install 'simsweep[{extra}]'")):
        choose_cluster(keys, None)


def test_writing_a_job_script_leaves_ctrl_c_alone():
    program = """if True:
        import signal
        from simsweep.execute.clusters.config import read_cluster
        from simsweep.execute.clusters.worker_script import job_script
        signal.signal(signal.SIGINT, print)
        job_script(read_cluster({"kind": "slurm"}), "toy")
        assert signal.getsignal(signal.SIGINT) is print
    """
    subprocess.run([sys.executable, "-c", program], check=True)
