"""Each kind of cluster and store gives what a local run gives, bit for bit."""

import json
import os
import re
import shlex
import shutil
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import simsweep
from simsweep.core.installation import PACKAGE_FOLDER as PACKAGE
from support import (
    COMMAND,
    alive,
    assert_same_fits,
    calls,
    finish,
    fits_done,
    run,
    spec_file,
    start,
    toy,
    wait_for,
    write,
)

pytestmark = pytest.mark.services
SLURM = {"kind": "slurm", "host": "127.0.0.1", "memory": "1GB", "max_jobs": 2, "walltime": "10m"}
SLOW_AT_FIRST = """
    import functools, time

    @functools.cache
    def load_library():
        time.sleep(1)

    def lazy(data):
        load_library()
        return {"mu": data.mean()}
"""
SLOW_ON_A_NODE = """
    import os, time

    def slow(data):
        time.sleep(900 if "SLURM_JOB_ID" in os.environ else 0)
        return {"mu": 0}
"""


def mixed(replications=6, built_in=False):
    """Users' code with a helper module, and on request a built-in model and method, which must compile."""
    write("helper.py", "import numpy as np\ncentre = np.median")
    write("late.py", "def centre(data):\n    import helper\n    return {'mu': helper.centre(data)}")
    study = toy(replications=replications, estimators={"mean": "own.py:mean", "centre": "late.py:centre"})
    if built_in:
        study["scenarios"][0]["estimators"] = ["mean", "centre"]
        study["scenarios"].append({"model": "ar1", "grid": {"n": 50, "phi": 0.5}, "estimators": ["sim"]})
        study["estimators"]["sim"] = "ecf_sim"
    return spec_file(study)


@pytest.fixture
def launch():
    """Starts a driver. One that is still there after the test is killed."""
    drivers = []

    def start_driver(cluster, replications=6, pause=0, built_in=False):
        arguments = ["--out", "remote.zarr", "--cluster", spec_file(cluster, "remote.yaml")]
        environment = os.environ | {"PAUSE": str(pause)}
        drivers.append(start("run", mixed(replications, built_in), *arguments, env=environment))
        return drivers[-1]

    yield start_driver
    for driver in drivers:
        driver.kill()


def assert_as_local(store="remote.zarr"):
    remote, local = simsweep.open(store).load(), run("study.yaml", "local.zarr")
    assert_same_fits(local.isel(scenario=slice(4)).sel(estimator=["mean", "centre"]), remote)
    if "sim" in local["estimator"]:
        assert_same_fits(local.isel(scenario=[4]).sel(estimator=["sim"]), remote)


def jobs(state="all"):
    states = "pending,running,completing" if state == "all" else state
    return subprocess.run(
        ["squeue", "-h", "-o%i", f"--states={states}"], capture_output=True, text=True, check=True
    ).stdout.split()


def job_workers():
    """Slurm loses track of a worker whose job script has ended, so look for the processes too."""
    found = psutil.process_iter(["cmdline", "cwd"])
    return [p for p in found if p.info["cwd"] == os.getcwd() and "job_worker" in str(p.info["cmdline"])]


def assert_strangers_are_turned_away(port):
    from distributed import Client

    with pytest.raises(OSError):
        Client(f"tcp://127.0.0.1:{port}", timeout=2)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with (
        pytest.raises((ssl.SSLError, ConnectionError)),
        context.wrap_socket(socket.create_connection(("127.0.0.1", port), 5)) as stranger,
    ):
        if not stranger.recv(1):
            raise ConnectionResetError


def test_slurm_completes_through_a_cancelled_job_and_retiring_workers(slurm, launch):
    process = launch(SLURM | {"lifetime": "12s"}, replications=150, pause=0.07)
    wait_for(lambda: fits_done("remote.zarr") > 10)
    job = wait_for(lambda: jobs("running"))[-1]
    script = subprocess.run(
        ["scontrol", "write", "batch_script", job, "-"], capture_output=True, text=True, check=True
    ).stdout
    assert {c.laddr.ip for c in psutil.Process(process.pid).net_connections() if c.status == "LISTEN"} == {
        "127.0.0.1"
    }
    subprocess.run(["scancel", job], check=True)
    assert_strangers_are_turned_away(int(re.search(r"tls://127.0.0.1:(\d+)", script)[1]))
    status, _, err = finish(process, 240)
    assert status == 0, err
    logs = [path.read_text() for path in Path("simsweep-logs").iterdir()]
    assert len(logs) >= 3
    assert any("lifetime" in log.lower() for log in logs)
    written = [
        script,
        err,
        *logs,
        *(path.read_text(errors="replace") for path in Path("remote.zarr").rglob("*") if path.is_file()),
    ]
    assert not any("PRIVATE KEY" in text for text in written)
    wait_for(lambda: not jobs() and not job_workers())
    assert_as_local()


def test_no_running_job_outlives_a_killed_driver(slurm, launch):
    process = launch(SLURM | {"death_timeout": "10s"}, replications=500, pause=0.1)
    wait_for(lambda: fits_done("remote.zarr") > 10)
    assert jobs()
    assert job_workers()
    process.kill()
    wait_for(lambda: not jobs() and not job_workers())


def test_slurm_says_why_no_worker_comes(slurm, launch):
    status, _, err = finish(launch(SLURM | {"setup": ["echo 'module python/9 not found' >&2", "exit 1"]}))
    assert (status, "module python/9 not found" in err) == (1, True)
    status, _, err = finish(launch(SLURM | {"queue": "nowhere"}))
    assert (status, "invalid partition" in err.lower()) == (1, True)


def test_waiting_jobs_are_cancelled_by_their_driver_or_else_by_the_next_run(slurm, cli, launch):
    def start_waiting():
        process = launch(SLURM | {"directives": ["--hold"]}, replications=500, pause=0.1)
        assert any("JobHeldUser" in line for line in process.stderr)
        wait_for(lambda: len(jobs()) == 2)
        return process

    process = start_waiting()
    process.kill()
    finish(process)
    left = jobs()
    assert re.search(r"left 2 jobs \([12], [12]\) in the queue", cli("status", "remote.zarr")[1])
    process = start_waiting()
    assert not set(left) & set(jobs())
    process.send_signal(signal.SIGINT)
    assert finish(process)[0] == 130
    wait_for(lambda: not jobs())


def test_a_small_study_takes_one_job_despite_a_busy_controller_and_the_users_variables(slurm):
    sbatch = f"""\
        #!/bin/sh
        mkdir failed 2>/dev/null && echo 'Socket timed out on send/recv operation' >&2 && exit 1
        echo >> submitted
        exec {shutil.which("sbatch")} "$@"
    """
    write("bin/sbatch", sbatch).chmod(0o755)
    spec_file(SLURM | {"max_jobs": 600}, "cluster.yaml")
    variables = {"SQUEUE_PARTITION": "another", "SBATCH_EXPORT": "NONE", "SCANCEL_STATE": "PENDING"}
    variables["PATH"] = f"{Path('bin').absolute()}:{os.environ['PATH']}"
    write("lazy.py", SLOW_AT_FIRST)
    study = spec_file(toy(replications=100, estimators={"lazy": "lazy.py:lazy"}))
    status, _, err = finish(start("run", study, env=os.environ | variables))
    assert status == 0, err
    assert (Path("failed").exists(), Path("submitted").read_text()) == (True, "\n")
    wait_for(lambda: not jobs())


def test_a_fit_that_outlasts_every_worker_stops_the_run_and_names_the_walltime(slurm):
    write("slow.py", SLOW_ON_A_NODE)
    spec_file(SLURM | {"lifetime": "6s", "max_jobs": 1}, "cluster.yaml")
    status, _, err = finish(start("run", spec_file(toy(estimators={"slow": "slow.py:slow"}))), 240)
    assert (status, "The walltime is 10 min" in err) == (1, True)
    wait_for(lambda: not jobs() and not job_workers())


def test_sge_gives_the_same_results(sge):
    setup = f"export PYTHONPATH={shlex.quote(os.environ.get('PYTHONPATH', ''))}"
    spec_file({"kind": "sge", "host": "127.0.0.1", "memory": "4GB", "setup": setup}, "cluster.yaml")
    command = [*sge, *COMMAND, "run", mixed(), "--out", "remote.zarr"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert ended.returncode == 0, ended.stderr
    assert_as_local()


def test_the_driver_can_be_a_job_that_is_killed_and_resumes(slurm):
    script = write(
        "driver.sh",
        f"#!/bin/bash\nexec {sys.executable} -m simsweep run {mixed(100)} --out remote.zarr --cluster"
        f" {spec_file(SLURM, 'remote.yaml')}\n",
    )

    def submit(pause):
        return subprocess.run(
            ["sbatch", "--parsable", "--mem=1G", script],
            env=os.environ | {"PAUSE": pause},
            capture_output=True,
            text=True,
            check=True,
        ).stdout.strip()

    driver = submit("0.2")
    wait_for(lambda: fits_done("remote.zarr") > 10)
    subprocess.run(["scancel", driver], check=True)  # the signals that a walltime sends
    wait_for(lambda: not jobs())
    assert fits_done("remote.zarr") < 800
    submit("0")
    wait_for(lambda: not jobs())
    assert_as_local()


def test_ssh_uses_tls_and_leaves_nothing_behind(sshd, launch):
    keys, server = sshd
    before = set(Path("/tmp").glob("simsweep-" + "?" * 32))
    process = launch(keys, replications=1500)
    wait_for(lambda: fits_done("remote.zarr"))
    remote = psutil.Process(server.pid).children(recursive=True)
    sockets = [c.laddr for p in remote for c in p.net_connections() if c.status == "LISTEN"]
    assert {address.ip for address in sockets} == {"127.0.0.1"}
    commands = " ".join(word for p in remote for word in p.cmdline())
    assert_strangers_are_turned_away(int(re.search(r"tls://127.0.0.1:(\d+)", commands)[1]))
    status, _, err = finish(process)
    assert status == 0, err
    wait_for(lambda: not alive(remote))
    assert set(Path("/tmp").glob("simsweep-" + "?" * 32)) == before
    assert_as_local()


def test_ssh_processes_end_by_themselves_after_the_driver_is_killed(sshd, launch):
    keys, server = sshd
    process = launch(keys | {"death_timeout": "8s"}, replications=50_000)
    wait_for(lambda: fits_done("remote.zarr"))
    remote = psutil.Process(server.pid).children(recursive=True)
    process.kill()
    wait_for(lambda: not alive(remote), 60)
    status, _, err = finish(launch(keys | {"python": "/no/python"}, replications=50_000))
    assert (status, "/no/python" in err) == (1, True)


def dask_command(service, name, *arguments, **environment):
    Path(name).mkdir()
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        Path("scheduler.json").absolute(),
    ]
    return service(sys.executable, "-m", "dask", *arguments, *common, cwd=name, env=os.environ | environment)


def test_a_scheduler_without_the_package_serves_late_workers_without_the_users_files(service, launch):
    write("blocked/simsweep.py", "raise ImportError('not on the scheduler')")
    dask_command(service, "scheduler", "scheduler", "--port", "0", PYTHONPATH=str(Path("blocked").absolute()))
    process = launch({"kind": "scheduler", "scheduler_file": "scheduler.json"}, built_in=True)
    assert "has none" in next(line for line in process.stderr if "No worker" in line)
    for name in ("own", "late", "helper"):
        Path(f"{name}.py").rename(f"{name}.away")
    shutil.copytree(PACKAGE, "install/simsweep")
    before = sorted(Path("install").rglob("*"))
    subprocess.run(["chmod", "-R", "a-w", "install"], check=True)
    dask_command(
        service,
        "worker",
        "worker",
        "--nthreads",
        "2",
        PYTHONPATH=str(Path("install").absolute()),
        PYTHONDONTWRITEBYTECODE="1",
    )
    status, _, err = finish(process)
    assert status == 0, err
    assert sorted(Path("install").rglob("*")) == before
    for name in ("own", "late", "helper"):
        Path(f"{name}.away").rename(f"{name}.py")
    assert_as_local()


def test_a_worker_with_another_version_is_refused(service, launch):
    shutil.copytree(PACKAGE, "other/simsweep")
    write("other/simsweep/_version.py", "__version__ = '0.0.1'")
    dask_command(service, "scheduler", "scheduler", "--port", "0")
    dask_command(service, "worker", "worker", "--nthreads", "1", PYTHONPATH=str(Path("other").absolute()))
    wait_for(Path("scheduler.json").exists)
    status, _, err = finish(
        launch({"kind": "scheduler", "address": json.loads(Path("scheduler.json").read_text())["address"]})
    )
    assert (status, "was refused: it has simsweep 0.0.1" in err, fits_done("remote.zarr")) == (1, True, 0)


def test_a_store_on_s3_is_locked_resumed_and_tabulated(s3, cli):
    store = f"{s3}/study.zarr"
    process = start("run", mixed(300), "--out", store, "--workers", 2, env=os.environ | {"PAUSE": "0.05"})
    wait_for(lambda: fits_done(store) > 200)
    assert "in use by another run" in cli("run", "study.yaml", "--out", store)[2]
    process.kill()
    finish(process)
    stored = int((simsweep.open(store)["status"].sel(estimator="mean") > 0).sum())
    calls()
    status, out, _ = cli("run", "study.yaml", "--out", store)
    assert status == 0
    assert 1200 - stored <= calls()["mean"] <= 1200 - stored + 60  # a few fits are repeated as checks
    assert_as_local(store)
    assert out == cli("table", store)[1] == cli("table", "local.zarr")[1]
    assert "dummy-secret" not in str(simsweep.open(store).attrs)
    assert "not a simsweep store" in cli("run", "study.yaml", "--out", s3)[2]
