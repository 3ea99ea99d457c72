"""A report of 1,000 scenarios against one of 10: the processor time to write it, and to open it."""

import itertools
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import xarray as xr

import simsweep
from benchmarks.measuring import show
from simsweep.core.fields import FIT_DIMENSIONS, PARAMETER_DIMENSIONS

ESTIMATORS, REPLICATIONS, PARAMETERS = 4, 200, 3


def made_up(levels: list[int]) -> xr.Dataset:
    """Estimates with standard errors, on a grid of three factors."""
    design = pd.DataFrame(itertools.product(*(range(1, count + 1) for count in levels)), columns=list("abc"))
    shape = len(design), ESTIMATORS, REPLICATIONS, PARAMETERS
    spread = design["a"].to_numpy()[:, None] ** -0.5 * (1 + 0.2 * np.arange(ESTIMATORS))
    spread = np.broadcast_to(spread[..., None, None], shape)
    variables = {
        "estimate": (PARAMETER_DIMENSIONS, np.random.default_rng(1).normal(0, spread)),
        "std_error": (PARAMETER_DIMENSIONS, spread),
        "status": (FIT_DIMENSIONS, np.ones(shape[:3], dtype=np.int8)),
        "truth": (("scenario", "parameter"), np.zeros((len(design), PARAMETERS))),
        "planned": (FIT_DIMENSIONS[:2], np.full(shape[:2], REPLICATIONS)),
    }
    labels = {name: ("scenario", column) for name, column in design.assign(model="m").items()}
    labels |= {"scenario": design.index, "estimator": list("pqrs"), "parameter": list("uvw")}
    return xr.Dataset(variables, labels)


def seconds_to_open(path: Path) -> float:
    """Of all Chromium's processes, until the interactive plot is drawn."""
    from playwright.sync_api import sync_playwright

    def used() -> float:
        return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(offline=True)
        time.sleep(3)  # the browser's own start is not the report's
        before = used()
        page.goto(path.resolve().as_uri(), timeout=120_000)
        page.wait_for_selector('#panels[aria-busy="false"]', timeout=120_000)
        seconds = used() - before
        browser.close()
    return seconds


def main() -> None:
    writing, opening = [], []
    for levels in ([5, 2, 1], [10, 10, 10]):
        results, began = made_up(levels), time.process_time()
        path = simsweep.report(results, f"{results.sizes['scenario']}.html")
        writing.append(time.process_time() - began)
        opening.append(seconds_to_open(path))
        size = f"{path.stat().st_size / 1e6:.1f} MB"
        show(f"{path.stem} scenarios", f"{size}, {writing[-1]:.1f} s to write, {opening[-1]:.1f} s to open")
    show("1,000 over 10", f"{writing[1] / writing[0]:.1f} to write, {opening[1] / opening[0]:.1f} to open")
