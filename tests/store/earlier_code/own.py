import os

import numpy as np


def normal(rng, n, mu):
    return rng.normal(mu, 1, n)


def shrunk(data):
    return {"mu": np.mean(data) * float(os.environ.get("SHRINK", 1))}


def noisy(data, rng, size):
    return [{"mu": data.mean() + each * rng.normal()} for each in size]
