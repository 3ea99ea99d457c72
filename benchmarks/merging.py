"""`merge` of up to a thousand made-up parts and ten million fits, against a tenth of that."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import simsweep
from benchmarks.measuring import show
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.store.layout import choose_chunks
from simsweep.store.manifest import Definition, Manifest, ScenarioRecord
from simsweep.store.parts.file import PartAppender, PartProgress, PartRecord, RecordKind
from simsweep.store.parts.records import SkippedStore, encode_fits, encode_manifest, encode_scenarios

SCENARIOS, PER_SCENARIO = 100, 100  # of each part
SAVES = 10


def estimate_at(scenario: np.ndarray, replication: np.ndarray) -> np.ndarray:
    return np.sin(scenario + 0.001 * replication)


def made_parts(folder: str, parts: int) -> None:
    """Every part has fits in every scenario, and all along the replications: the worst case for a merge."""
    replications = parts * PER_SCENARIO
    manifest = Manifest(
        "made",
        seed=1,
        spec={"replications": replications},
        models={"model": Definition("made")},
        estimators={"mean": Definition("made")},
        scenarios=tuple(ScenarioRecord(f"{s:016x}", "model", {"k": s}) for s in range(SCENARIOS)),
        replications=replications,
        planned=np.full((SCENARIOS, 1), replications),
        precision_met=np.zeros(SCENARIOS, dtype=bool),
        chunks=choose_chunks(SCENARIOS, replications, 1),
    )
    first = [
        PartRecord(RecordKind.SCENARIOS, encode_scenarios(manifest.scenarios)),
        PartRecord(RecordKind.MANIFEST, encode_manifest(manifest, SkippedStore(), {})),
    ]
    os.mkdir(folder)
    for k in range(parts):
        scenario = np.repeat(np.arange(SCENARIOS), PER_SCENARIO)
        replication = np.tile(np.arange(k, replications, parts), SCENARIOS)
        values = {
            "estimate": estimate_at(scenario, replication)[:, None],
            "seconds": np.full(scenario.size, 0.01, np.float32),
            "status": np.full(scenario.size, Status.OK, np.int8),
        }
        fits = Fits(0, ("mu",), scenario, replication, values)
        saves = np.array_split(np.arange(len(fits)), SAVES)
        records = [*first, *(PartRecord(RecordKind.FITS, encode_fits(fits.take(rows))) for rows in saves)]
        progress = PartProgress(k + 1, parts, len(fits), len(fits), complete=True)
        PartAppender(Path(folder, f"{k + 1}.part")).begin(records, progress)


def merge_cost(store: str, folder: str) -> tuple[float, float]:
    """The command's CPU seconds and peak megabytes."""
    process = subprocess.Popen(
        [sys.executable, "-m", "simsweep", "merge", store, folder], stderr=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"The merge of {folder} failed.")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    costs = {}
    for parts in (100, 1000):
        made_parts(f"parts{parts}", parts)
        seconds, megabytes = costs[parts] = merge_cost(f"{parts}.zarr", f"parts{parts}")
        fits = parts * SCENARIOS * PER_SCENARIO
        show(f"{parts:,} parts, {fits:,} fits", f"{seconds:.1f} CPU s, {megabytes:.0f} MB")
    time, memory = np.divide(costs[1000], costs[100])
    show("time, for ten times as much", f"{time:.1f} times", "at most 12", time <= 12)
    show("memory, for ten times as much", f"{memory:.2f} times", "at most 1.5", memory <= 1.5)
    seconds, megabytes = merge_cost("1000.zarr", "parts1000")
    show("the 1,000 parts once more", f"{seconds:.1f} CPU s, {megabytes:.0f} MB")

    merged = simsweep.open("1000.zarr")["estimate"].values[:, 0, :, 0]
    if not np.array_equal(merged, estimate_at(*np.indices(merged.shape))):
        raise SystemExit("The merged store does not hold the parts' values.")
