from simsweep import Draw, Result


def draw(rng, n):
    mu = rng.normal()
    return Draw(mu + rng.normal(size=n), truth={"mu": mu})


def mean(data, shift=0):
    if data[0] > 1.5:
        raise ValueError("too large")
    return Result({"mu": data.mean() + shift}, {"mu": data.std()}, on_bound=[])


def first(data):
    return Result({"mu": data[0]}, {"mu": 1.0})
