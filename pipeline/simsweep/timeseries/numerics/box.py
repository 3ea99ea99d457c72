"""The bounded parameter space of a fit, and the coordinates in which optimisers move through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from simsweep.core.arrays import Array

Theta: TypeAlias = Sequence[float]


@dataclass(frozen=True)
class Axis:
    """One parameter's bounds.

    ``shape`` gives the coordinate for Newton steps: the value over ``unit``, its logarithm, or
    atanh(value / unit) for a parameter confined to (-unit, unit). ``step`` is a change that is large
    against the roughness of a simulated objective on counts.
    """

    lower: float
    upper: float
    step: float
    shape: Literal["linear", "log", "tanh"] = "linear"
    unit: float = 1.0

    def clip(self, value: float) -> float:
        return min(max(value, self.lower), self.upper)

    def coordinate(self, value: float) -> float:
        if self.shape == "log":
            return math.log(value)
        return math.atanh(value / self.unit) if self.shape == "tanh" else value / self.unit

    def value(self, coordinate: float) -> float:
        if self.shape == "log":
            return math.exp(coordinate)
        return self.unit * (math.tanh(coordinate) if self.shape == "tanh" else coordinate)

    def on_bound(self, value: float) -> bool:
        here = self.coordinate(value)
        return min(abs(here - self.coordinate(self.lower)), abs(here - self.coordinate(self.upper))) < 1e-6

    def fixed_at(self, value: float) -> "Axis":
        return replace(self, lower=value, upper=value)


class Box:
    """The axes of all parameters. One whose bounds are equal is known, and has no coordinate."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        self.free = [i for i, axis in enumerate(axes) if axis.lower < axis.upper]
        self._free_axes = [(i, self.axes[i]) for i in self.free]
        self._known = [axis.lower for axis in axes]
        #: The bounds of each coordinate, as pairs and as two arrays.
        self.ranges = [(a.coordinate(a.lower), a.coordinate(a.upper)) for _, a in self._free_axes]
        self.lower = np.array([lower for lower, _ in self.ranges])
        self.upper = np.array([upper for _, upper in self.ranges])

    def clip(self, theta: Theta) -> list[float]:
        return [axis.clip(float(value)) for axis, value in zip(self.axes, theta, strict=True)]

    def coordinates(self, theta: Theta) -> Array:
        return np.array([self.axes[i].coordinate(theta[i]) for i in self.free])

    def theta(self, coordinates: Array | list[float]) -> list[float]:
        if not isinstance(coordinates, list):
            coordinates = coordinates.tolist()
        theta = self._known.copy()
        for place, (i, axis) in enumerate(self._free_axes):
            theta[i] = axis.value(coordinates[place])
        return theta

    def interior(self, theta: Theta) -> list[int]:
        """The parameters that are neither known nor on a bound."""
        return [i for i in self.free if not self.axes[i].on_bound(theta[i])]
