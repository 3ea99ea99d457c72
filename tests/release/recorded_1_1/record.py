"""How release 1.1.0 (commit 772ab98) wrote this folder from inputs/. Never run it again: this is its history.

With a copy of the release in /tmp/simsweep-1.1.0, and tests/ of the commit that added this file:

    PYTHONPATH=/tmp/simsweep-1.1.0/pipeline python record.py

It works in /tmp/recorded-study, which the job scripts and study.pickle therefore name.
"""

import json
import os
import pickle
import shutil
import subprocess
import sys
import time
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest

import simsweep
import simsweep.estimators
import simsweep.models
from simsweep.execute.worker import identity
from simsweep.store.part import part_progress
from simsweep.study.spec import resolve

HERE, WORK = Path(__file__).absolute().parent, Path("/tmp/recorded-study")
SIMSWEEP = [sys.executable, "-m", "simsweep"]
QUIET = {"workers": 1, "progress": False}


def save_zip(name, *paths):
    with zipfile.ZipFile(HERE / name, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in map(Path, paths):
            for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
                if file.is_file() and "lock" not in file.name:
                    archive.write(file)


def save_json(name, value):
    (HERE / name).write_text(json.dumps(value, indent=1) + "\n")


def stop_half_way(command, part):
    """Send SIGTERM to a slowed task once it has saved some fits."""
    process = subprocess.Popen(command, env=os.environ | {"PAUSE": "2"})
    while process.poll() is None:
        with suppress(simsweep.InputError, OSError):
            if part_progress(Path(part)).done:
                process.terminate()
                process.wait()
        time.sleep(0.05)
    assert 0 < part_progress(Path(part)).done < part_progress(Path(part)).total


def record_stores():
    import troubled

    simsweep.run("study.yaml", "store.zarr", **QUIET)
    simsweep.run("methods.yaml", "methods.zarr", **QUIET)
    troubled.SHIFT = 1
    spec = {"name": "troubled", "seed": 1, "replications": 4, "timeout": 2}
    spec["scenarios"] = [{"model": troubled.uniform, "grid": {"mu": [0, 1]}}]
    spec["estimators"] = [troubled.clock, troubled.shifted, troubled.hangs_or_dies]
    simsweep.run(spec, "troubled.zarr", keep_going=True, **QUIET)
    shutil.copytree(HERE / "inputs", "edited")
    Path("edited/own.py").write_text(Path("own.py").read_text() + "UNUSED = 1\n")
    for k, spec in enumerate(("merged.yaml", "edited/merged.yaml"), 1):
        subprocess.run([*SIMSWEEP, "run", spec, f"--part={k}/2", f"--out=halves/{k}.part"], check=True)
    simsweep.merge("merged.zarr", "halves")
    for name in ("store", "methods", "troubled", "merged"):
        save_zip(f"{name}.zip", f"{name}.zarr")


def record_surface():
    import examples
    import own

    import surface

    objects = examples.returned_objects()
    choices = surface.describe_choices("store.zarr")
    described = {"choices": choices, "objects": surface.describe_objects(**objects)}
    save_json("surface.json", surface.describe_interface() | described)
    scenarios = resolve("models.yaml").scenarios
    save_json("data.json", {scenario.id: examples.data_ends(scenario.id) for scenario in scenarios})
    for name, text in examples.tables(choices["measure"]).items():
        Path(name).write_text(text)
    save_zip("tables.zip", *Path().glob("*.csv"))

    kept = {name: objects[name] for name in ("Result", "Draw", "BlockModel", "solve", "verify", "part")}
    kept["Fit_of_own_function"] = simsweep.fit(examples.SERIES, method=own.mean)
    kept["Fit_mle"] = objects["Fit"]
    kept["Fit_ecf_sim"] = simsweep.fit(examples.SERIES, "ar1", "ecf_sim", simulated_blocks=200)
    kept["Fit_ecf_efficient"] = simsweep.fit(examples.SERIES, "ar1", "ecf_efficient", simulated_series=250)
    kept["Fit_of_BlockModel"] = simsweep.fit(examples.SERIES, objects["BlockModel"], std_errors=False)
    (HERE / "pickles").mkdir(exist_ok=True)
    printed = {}
    for name, value in kept.items():
        try:
            (HERE / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))
        except (AttributeError, pickle.PicklingError) as error:
            print(f"The release cannot pickle {name}: {error}")
        else:
            printed[name] = str(value)
    del printed["BlockModel"]  # it prints addresses
    save_json("pickles/printed.json", printed)


def record_parts():
    """Of three parts, the first is complete and the second half finished. The third has not started."""
    simsweep.run("study.yaml", "parts/1.part", part=(1, 3), **QUIET)
    command = [*SIMSWEEP, "run", "study.yaml", "--part=2/3", "--out=parts/2.part", "--workers=1"]
    stop_half_way(command, "parts/2.part")
    save_zip("parts.zip", "parts")


def record_array(name, submit):
    """Tasks 1 and 2 have ended. Tasks 3 and 4 and the merge job are still queued."""
    from mock_queues import MockQueue

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PATH", os.path.dirname(sys.executable), prepend=os.pathsep)
        queue = MockQueue("pbs", WORK / f"bin-{name}", patch)
        subprocess.run(submit, check=True)
        assert [queue.run(queue.jobs[0], index) for index in (1, 2)] == [0, 0]
        shutil.copy(os.environ["MOCK_QUEUE"], "queue.json")
    save_zip(f"array_of_{name}.zip", "array.zarr.jobs", "queue.json")
    shutil.rmtree("array.zarr.jobs")


if __name__ == "__main__":
    assert identity().startswith("simsweep 1.1.0+") and simsweep.__file__.startswith("/tmp/simsweep-1.1.0")
    shutil.rmtree(WORK, ignore_errors=True)
    shutil.copytree(HERE / "inputs", WORK)
    os.chdir(WORK)
    sys.path[0] = str(WORK)
    sys.path.append(str(HERE.parent.parent))
    # tests/surface.py names these two packages by their later paths.
    sys.modules["simsweep.timeseries.estimators"] = simsweep.estimators
    sys.modules["simsweep.timeseries.models"] = simsweep.models
    record_stores()
    record_surface()
    record_parts()
    record_array("spec", [*SIMSWEEP, "submit", "study.yaml", "--out=array.zarr"])
    record_array("script", [sys.executable, "script.py", "submit", "array.zarr"])
