"""The functions of `plain.py` as a user would hand them to simsweep."""

import numpy as np
import plain
from plain import first_group, fixed_truth, gaps, last, loss  # noqa: F401

from simsweep import Draw, Result


def model(rng, mu, kind):
    data = plain.draw(rng, mu, kind)
    truth = plain.drawn_truth(data, kind)
    return data if truth is None else Draw(data, truth=truth)


def singly(data, salt, parameters, fields, mishaps, shrink):
    return Result(**plain.fit(data, salt, parameters, fields, mishaps, shrink))


def together(data, salt, parameters, fields, mishaps, shrink):
    return [singly(data, salt, parameters, fields, mishaps, one) for one in shrink]


def vectorized(data, salt, parameters, fields, mishaps, shrink):
    rows = [{key: value[row] for key, value in data.items()} for row in range(len(data["key"]))]
    fits = [plain.fit(row, salt, parameters, fields, mishaps, shrink) for row in rows]
    stacked = {field: {name: [fit[field][name] for fit in fits] for name in parameters} for field in fields}
    if "interval" in fields:
        stacked["interval"] = {
            name: tuple(map(list, zip(*ends, strict=True))) for name, ends in stacked["interval"].items()
        }
    return Result(**stacked, converged=np.array([fit["converged"] for fit in fits]))


def vectorized_together(data, salt, parameters, fields, mishaps, shrink):
    return [vectorized(data, salt, parameters, fields, mishaps, one) for one in shrink]
