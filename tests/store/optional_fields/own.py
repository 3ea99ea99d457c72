import numpy as np

from simsweep import Result


def normal(rng):
    return rng.normal(size=3)


def positive(data):
    kept = np.where(data > 0, data, np.nan)
    return Result({"kept": kept, "mu": max(data.mean(), 0)}, on_bound={"mu": data.mean() < 0})
