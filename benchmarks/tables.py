"""`table` and `status` at ten times the size in each direction, on stores of made-up fits."""

import json
import os
import shutil
import subprocess
import sys
import warnings

import numpy as np
import zarr

from benchmarks.measuring import show
from simsweep.core.fields import FIELDS
from simsweep.store.layout import choose_chunks

#: The smaller size, as (scenarios, estimators, replications, parameters), and the axis that grows tenfold.
SIZES = {
    "10,000 to 100,000 scenarios": ((10_000, 1, 10, 1), 0),
    "100 to 1,000 estimators": ((10, 100, 100, 1), 1),
    "5,000 to 50,000 parameters": ((1, 1, 100, 5_000), 3),
    "500 to 5,000 parameters, 1,000 replications": ((1, 1, 1_000, 500), 3),
    "10 to 100 million fits": ((100, 1, 100_000, 1), 0),
}


def made_store(path: str, shape: tuple[int, ...]) -> None:
    """Estimates alone, in the chunks that a run would choose."""
    scenarios, estimators, replications, parameters = shape
    chunks = choose_chunks(scenarios, replications, parameters)
    attributes = {
        "format": "simsweep",
        "format_version": 1,
        "name": "made",
        "spec": {},
        "coordinates": "model k",
    }
    group = zarr.create_group(path, attributes=attributes)

    def add(name: str, dimensions: list[str], values: object) -> None:
        array = np.asarray(values)
        array = array.astype(np.dtypes.StringDType()) if array.dtype.kind == "U" else array
        group.create_array(name, data=array, chunks=array.shape, dimension_names=dimensions)

    add("scenario", ["scenario"], [f"{s:016x}" for s in range(scenarios)])
    add("model", ["scenario"], ["m"] * scenarios)
    add("k", ["scenario"], np.arange(scenarios))
    add("scenario_record", ["scenario"], [json.dumps({"factors": {"k": s}}) for s in range(scenarios)])
    add("estimator", ["estimator"], [f"e{e}" for e in range(estimators)])
    add("parameter", ["parameter"], [f"b[{p}]" for p in range(parameters)])
    add("truth", ["scenario", "parameter"], np.zeros((scenarios, parameters)))
    add("planned", ["scenario", "estimator"], np.full(shape[:2], replications))
    for name, field in FIELDS.items():
        if field.always:
            group.create_array(
                name,
                shape=shape[: len(field.dimensions)],
                chunks=chunks.for_field(field),
                dtype=field.dtype,
                fill_value=field.fill,
                dimension_names=field.dimensions,
            )
    rng, step = np.random.default_rng(0), max(chunks.scenario, 1_000_000 // np.prod(shape[1:]))
    for first in range(0, scenarios, step):
        rows = slice(first, min(first + step, scenarios))
        group["estimate"][rows] = rng.integers(-8, 8, (rows.stop - first, *shape[1:]))  # small on disk
        group["status"][rows] = 1
    zarr.consolidate_metadata(path)


def cost(*arguments: str) -> tuple[float, float]:
    """The CPU seconds and the peak megabytes of one command."""
    program = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True);"
        "used = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )  # A child's peak starts at its parent's, so a small process stands between.
    words = [sys.executable, "-c", program, sys.executable, "-m", "simsweep", *arguments]
    seconds, peak = map(float, subprocess.check_output(words, text=True).split())
    return seconds, peak / (1e6 if os.uname().sysname == "Darwin" else 1e3)


def compare(what: str) -> None:
    small, axis = SIZES[what]
    print(f"  {what}")
    with warnings.catch_warnings(action="ignore"):  # zarr calls consolidated metadata unofficial
        made_store("small.zarr", small)
        made_store("large.zarr", tuple(size * (10 if k == axis else 1) for k, size in enumerate(small)))
    for command in [["table"], ["table", "--pool"], ["status"]] if axis == 3 else [["table"], ["status"]]:
        (before, low), (after, high) = (cost(*command, store) for store in ("small.zarr", "large.zarr"))
        figure = f"{before:5.1f} to {after:5.1f} CPU s = {after / before:4.1f}; {low:.0f} to {high:.0f} MB"
        show(f"  {' '.join(command)}", figure, "10", after <= 10 * before)
    shutil.rmtree("small.zarr")
    shutil.rmtree("large.zarr")


def main() -> None:
    for what in SIZES:
        compare(what)
