import os
import time

import numpy as np
import pandas as pd

from simsweep import BlockModel, Draw, Result


def normal(rng, n, mu, sigma=1, cap=None):
    return rng.normal(mu, sigma, n)


def self_seeded(rng, n, mu):
    return np.random.default_rng(0).normal(mu, 1, n)


def truth(rng, mu):
    return {"mu": mu, "ends": pd.Series([rng.random(), 1], index=["low", "high"])}


def design(rng, n):
    return rng.lognormal(size=n)


def line(rng, slope, setup):
    return setup, slope * setup + rng.normal(size=len(setup))


def line_truth(slope, setup):
    return {"slope": slope, "curve": pd.Series([slope * setup.min(), slope], index=[0.5, 1.0])}


def sparse(rng, signal):
    beta = rng.permutation(signal)
    observed, future = rng.normal(beta, 1, (2, len(beta)))
    return Draw(observed, truth={"beta": beta}, hidden=future)


def mean(data):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    centre, error = data.mean(), data.std(ddof=1) / len(data) ** 0.5
    return Result({"mu": centre}, {"mu": error}, p_value={"mu": np.exp(-abs(centre))}, df=len(data) - 1)


def oracle(data, sigma):
    return Result({"mu": data.mean()}, {"mu": sigma / len(data) ** 0.5})


def medians(data):
    return {"mu": np.median(data, axis=1)}


def jitter(data, rng, size, sigma=1):
    first, second = rng.spawn(2)
    noise = first.normal() - second.normal() + rng.spawn(1)[0].normal() + np.random.normal()
    return {"mu": data[0] + size * sigma * noise}


def ends(data):
    labelled = pd.Series([data.min(), data.max()], index=["low", "high"])
    return Result({"ends": labelled}, interval={"ends": ([-3, 0], [0, 3])}, level=0.9)


def fragile(data):
    if data[0] > data[1]:
        raise ValueError("out of order")
    return Result({"mu": data[0]}, converged=bool(data[1] < data[2]), on_bound=["mu"], message="in order")


def least_squares(data):
    x, y = data
    slope = x @ y / (x @ x)
    curve = pd.Series([slope * x.min(), slope], index=[0.5, 1.0])
    return Result({"slope": slope, "curve": curve}, fitted=slope * x)


def path(data, penalty):
    return [{"beta": np.sign(data) * np.maximum(abs(data) - value, 0)} for value in penalty]


def prediction_error(estimate, hidden, power=2):
    return np.mean(abs(hidden - estimate["beta"]) ** power)


def closeness(data, fitted, setup, n):
    return np.random.random() - np.sum((data[1] - fitted) ** 2 / setup) / n


def picky(estimate, truth):
    if estimate["mu"] < truth["mu"]:
        raise ValueError("too low")
    return estimate["mu"]


def simulate(noise, theta):
    return noise + theta * np.roll(noise, 1, axis=1)


def start(data):
    return {"theta": 0.0}


def moments(length, theta):
    return 0, (1 + theta**2) * np.eye(length) + theta * (np.eye(length, k=1) + np.eye(length, k=-1))


ma1 = BlockModel(simulate, bounds={"theta": (-0.95, 0.95)}, burn_in=1, start=start, moments=moments)
