"""Real services, each on loopback, each started here and ended by its own process id."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from support import wait_for

os.environ["PATH"] += ":/usr/sbin"


def _free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def _running(*command, **options):
    process = subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, **options
    )
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()


@pytest.fixture
def service():
    """Starts a command that runs until the test ends."""
    with ExitStack() as stack:
        yield lambda *command, **options: stack.enter_context(_running(*command, **options))


@pytest.fixture(scope="module")
def slurm():
    with ExitStack() as stack:
        d = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        d.chmod(0o755)
        user = getpass.getuser()
        (d / "slurm.conf").write_text(f"""
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={_free_port()}
SlurmdPort={_free_port()}
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
AuthInfo=socket={d}/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
ReturnToService=2
SlurmdParameters=config_overrides
MailProg=/bin/true
StateSaveLocation={d}/state
SlurmdSpoolDir={d}/spool
SlurmctldPidFile={d}/slurmctld.pid
SlurmdPidFile={d}/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
""")
        (d / "state").mkdir()
        (d / "spool").mkdir()
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(d / "slurm.conf"))
        subprocess.run(["mungekey", "-c", "-k", d / "munge.key"], check=True)
        files = [
            f"--{name}={d}/munge.{end}"
            for name, end in (
                ("key-file", "key"),
                ("socket", "sock"),
                ("pid-file", "pid"),
                ("seed-file", "seed"),
            )
        ]
        stack.enter_context(_running("munged", "--foreground", "--force", *files))
        wait_for((d / "munge.sock").exists)
        stack.enter_context(_running("slurmctld", "-D"))
        stack.enter_context(_running("slurmd", "-D", "-N", "localhost"))
        wait_for(
            lambda: (
                subprocess.run(["sinfo", "-h", "-o%T"], capture_output=True, text=True).stdout.strip()
                == "idle"
            )
        )
        yield
        subprocess.run(["scancel", "--partition=debug"], check=True)


@pytest.fixture
def sshd(service, tmp_path):
    """The keys of a cluster file that reach it."""
    port = _free_port()
    for name in ("host", "user"):
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", tmp_path / name], check=True)
    (tmp_path / "known").write_text(f"[127.0.0.1]:{port} {(tmp_path / 'host.pub').read_text()}")
    if os.geteuid() == 0:
        os.makedirs("/run/sshd", exist_ok=True)
    settings = [
        f"AuthorizedKeysFile={tmp_path}/user.pub",
        "ListenAddress=127.0.0.1",
        "StrictModes=no",
        "PidFile=none",
        "PasswordAuthentication=no",
        "UsePAM=yes",
    ]
    process = service(
        shutil.which("sshd"),
        "-D",
        "-f",
        "/dev/null",
        "-p",
        port,
        "-h",
        tmp_path / "host",
        *(f"-o{line}" for line in settings),
    )
    wait_for(lambda: _listening(port))
    keys = {
        "kind": "ssh",
        "hosts": ["127.0.0.1"],
        "cores": 2,
        "port": port,
        "key_file": str(tmp_path / "user"),
    }
    return keys | {"options": {"connect_options": {"known_hosts": str(tmp_path / "known")}}}, process


@pytest.fixture
def s3(service, monkeypatch):
    """The address of an empty bucket."""
    import s3fs

    port = _free_port()
    settings = {
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": "dummy-secret",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    service(sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", port)
    wait_for(lambda: _listening(port))
    s3fs.S3FileSystem(skip_instance_cache=True).mkdir("bucket")
    return "s3://bucket"
