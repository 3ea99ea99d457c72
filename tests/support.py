"""What many tests share."""

import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

import simsweep

ROOT = Path(__file__).parent.parent
STUDIES = ROOT / "studies"
COMMAND = [sys.executable, "-m", "simsweep"]

# Each call is logged, so that a test can tell what was computed. The environment slows or breaks it.
FUNCTIONS = """
import os, time
import numpy as np

def log(name):
    if os.environ.get("CALLS"):
        with open(os.environ["CALLS"], "a") as file:
            file.write(name + "\\n")

def normal(rng, n, mu):
    log("normal")
    return rng.normal(mu, 1, n)

def mean(data):
    log("mean")
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return {"mu": data.mean()}

def jitter(data, rng, size=0.1):
    log("jitter")
    return {"mu": np.median(data) + size * rng.normal()}
"""


def write(name, text):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text))
    return path


def edit(file, old, new):
    assert old in Path(file).read_text()
    write(file, Path(file).read_text().replace(old, new))


def toy(**changes):
    """A small study of the functions above, as a dictionary."""
    if not Path("own.py").exists():
        write("own.py", FUNCTIONS)
    return {
        "name": "toy",
        "seed": 7,
        "replications": 6,
        "scenarios": [{"model": "own.py:normal", "grid": {"n": [5, 10], "mu": [0, 0.5]}}],
        "estimators": {"mean": "own.py:mean", "jitter": "own.py:jitter"},
    } | changes


def spec_file(spec, name="study.yaml"):
    import yaml

    return write(name, yaml.safe_dump(spec, sort_keys=False))


def run(spec, out="store.zarr", **options):
    return simsweep.run(
        spec,
        out,
        **{"progress": False} | ({} if {"client", "cluster"} & set(options) else {"workers": 1}) | options,
    ).load()


def calls():
    """The calls since this was last asked."""
    path = Path(os.environ["CALLS"])
    names = path.read_text().split() if path.exists() else []
    path.unlink(missing_ok=True)
    return {name: names.count(name) for name in set(names)}


def assert_same_fits(one, other):
    """Bit for bit, by label."""
    other = other.sel(
        {name: one[name].values for name in ("scenario", "estimator", "replication", "parameter")}
    )
    assert (one["status"] > 0).all()
    for name in ("status", "estimate", "std_error"):
        assert one[name].values.tobytes() == other[name].values.tobytes(), name


def start(*arguments, **options):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def finish(process, timeout=120):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    assert "Traceback" not in err, err
    return process.returncode, out, err


def wait_for(condition, timeout=90):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.05)
    return found


def fits_done(store):
    try:
        return int((simsweep.open(store)["status"].values > 0).sum())
    except simsweep.InputError:
        return 0


def alive(processes):
    def is_alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_alive(process)]


def shared(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not part of this project, and is not beside it")
    return path


def dataset(estimate, std_error=None, truth=0.5, status=None, estimators=None, **factors):
    """Results of one parameter, from estimates by (scenario, estimator, replication)."""
    estimate = np.asarray(estimate, dtype=float)
    scenarios, count, replications = estimate.shape
    fit = ("scenario", "estimator", "replication")
    variables = {
        "estimate": ((*fit, "parameter"), estimate[..., None]),
        "status": (fit, np.where(np.isnan(estimate), 3, 1) if status is None else status),
        "truth": (("scenario", "parameter"), np.broadcast_to(truth, scenarios)[:, None].astype(float)),
        "planned": (fit[:2], np.full((scenarios, count), replications)),
    }
    if std_error is not None:
        variables["std_error"] = (
            (*fit, "parameter"),
            np.broadcast_to(std_error, estimate.shape)[..., None].copy(),
        )
    labels = {
        "scenario": np.arange(scenarios),
        "estimator": estimators or list("abcdefgh"[:count]),
        "parameter": ["mu"],
    }
    labels |= {name: ("scenario", values) for name, values in {"model": ["m"] * scenarios, **factors}.items()}
    return xr.Dataset(variables, labels, {"name": "made"})
