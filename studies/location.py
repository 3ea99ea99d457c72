import numpy as np
from scipy import stats

from simsweep import Result


def contaminated(rng, n, mu, outliers):
    wide = rng.random(n) < outliers
    return mu + rng.normal(size=n) * np.where(wide, 10, 1)


def mean(data):
    return Result({"mu": data.mean()}, std_error={"mu": stats.sem(data)})


def trimmed(data, share):
    return {"mu": stats.trim_mean(data, share)}
