import warnings

from simsweep import Result


def draw(rng, n, mu, kind, shifted):
    return rng.normal(mu + shifted, 1, n)


def everything(data, rng):
    if data[0] > 1.5:
        raise ValueError("too large")
    if data[1] > 1:
        warnings.warn("large", stacklevel=1)
    return Result(
        {"mu": data.mean(), "ends": [data.min(), data.max() + rng.random()]},
        {"mu": 0.5},
        interval={"ends": ([-3, 0], [0, 3])},
        converged=data[2] > -0.5,
        on_bound=["ends"],
    )
