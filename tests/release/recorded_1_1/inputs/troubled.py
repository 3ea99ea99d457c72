import os
import time

SHIFT = 0


def uniform(rng, mu):
    return mu + rng.random(3)


def clock(data):
    return {"mu": time.time_ns() % 999_983}


def shifted(data):
    return {"mu": data[0] + SHIFT}


def hangs_or_dies(data):
    if data[0] > 1:
        time.sleep(60) if data[1] > data[2] else os._exit(1)
    return {"mu": data[0]}
