"""What the driver, the scheduler and the writer sustain, with 1,000 worker threads that only sleep.

The driver's process holds the scheduler, as it does on a batch system.
"""

import time
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster

import simsweep
from benchmarks.measuring import show
from simsweep.core.batch import BatchOutcome, Piece, count_fits
from simsweep.core.fits import Fits
from simsweep.execute import batches as batching
from simsweep.execute import worker

THREADS = 1000


class SleepingPool:
    """Stands in for the fit processes. A fit reports the start and the end of its batch."""

    def __init__(self, program: bytes, timeout: float | None, cores: int) -> None:
        pass

    def run(self, pieces: list[Piece], budget: float) -> BatchOutcome:
        cost, began = pieces[0].factors["cost"], time.time()
        time.sleep(cost * count_fits(pieces))
        scenarios = np.concatenate([np.full(piece.size, piece.scenario) for piece in pieces])
        replications = np.concatenate([np.arange(piece.first, piece.stop) for piece in pieces])
        values = {
            "estimate": np.tile([began, time.time()], (scenarios.size, 1)),
            "status": np.ones(scenarios.size, np.int8),
            "seconds": np.full(scenarios.size, cost, np.float32),
        }
        fits = Fits(0, ("began", "ended"), scenarios, replications, values)
        return BatchOutcome(
            scenarios.size, [fits], [(piece.scenario, piece.size, cost * piece.size) for piece in pieces]
        )

    def close(self) -> None:
        pass


def _install() -> None:
    worker.ProcessPool = SleepingPool


def _batches(client: Client, name: str, cost: float, replications: int) -> np.ndarray:
    block = {"model": lambda rng, cost, copy: 0, "grid": {"cost": cost, "copy": range(100)}}
    study = {"name": name, "seed": 1, "replications": replications, "scenarios": [block]}
    study["estimators"] = {"clock": lambda data: {"began": 0.0, "ended": 0.0}}
    return np.unique(
        simsweep.run(study, client=client, progress=False)["estimate"].values.reshape(-1, 2), axis=0
    )


def main() -> None:
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=4, threads_per_worker=THREADS // 4, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(_install)
        with mock.patch.object(batching, "_MAX_FITS", 50):
            batches = _batches(client, "rate", 0.001, 3000)
        show("batches of 50 fits, as fast as they go", f"{len(batches) / np.ptp(batches):.0f} per second")
        batches = _batches(client, "busy", 0.1, 5000)
    moments = np.linspace(batches.min(), batches.max(), 200)[:, None]
    busy = ((batches[:, 0] <= moments) & (moments < batches[:, 1])).sum(axis=1) / THREADS
    figure = (
        f"{busy[50:150].mean():.0%} busy in the middle half, {busy.mean():.0%} over {np.ptp(batches):.0f} s"
    )
    show(f"{THREADS:,} threads, 500,000 fits of 0.1 s", figure)
