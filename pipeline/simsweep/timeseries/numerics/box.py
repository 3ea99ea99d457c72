"""The bounded parameter space of a fit, and the coordinates in which optimisers move through it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from simsweep.core.arrays import Array

#: The values of all parameters, in the order of the model's names for them.
Theta: TypeAlias = Sequence[float]


@dataclass(frozen=True)
class Axis:
    """One parameter's bounds, and the transformation from its value to an optimiser's coordinate.

    The coordinate is value / unit ("linear"), log(value) ("log"), or atanh(value / unit) ("tanh") for a
    parameter confined to (-unit, unit).

    ``step`` is a change of the value that is large against the roughness of a simulated objective on counts.
    It sets the size of the first simplex, and of the differences behind standard errors.
    """

    lower: float
    upper: float
    step: float
    transform: Literal["linear", "log", "tanh"] = "linear"
    unit: float = 1.0

    def clip(self, value: float) -> float:
        return min(max(value, self.lower), self.upper)

    def coordinate(self, value: float) -> float:
        if self.transform == "log":
            return math.log(value)
        return math.atanh(value / self.unit) if self.transform == "tanh" else value / self.unit

    def value(self, coordinate: float) -> float:
        if self.transform == "log":
            return math.exp(coordinate)
        return self.unit * (math.tanh(coordinate) if self.transform == "tanh" else coordinate)

    def on_bound(self, value: float) -> bool:
        here = self.coordinate(value)
        return min(abs(here - self.coordinate(self.lower)), abs(here - self.coordinate(self.upper))) < 1e-6

    def fixed_at(self, value: float) -> "Axis":
        return replace(self, lower=value, upper=value)


class Box:
    """The axes of all parameters. A parameter whose bounds are equal is fixed, and has no coordinate."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes = tuple(axes)
        #: The positions in θ of the parameters that are not fixed.
        self.free = [i for i, axis in enumerate(axes) if axis.lower < axis.upper]
        self._free_axes = [(i, self.axes[i]) for i in self.free]
        self._fixed_values = [axis.lower for axis in axes]
        #: The bounds of each coordinate, as pairs and as two arrays.
        self.ranges = [(a.coordinate(a.lower), a.coordinate(a.upper)) for _, a in self._free_axes]
        self.lower = np.array([lower for lower, _ in self.ranges])
        self.upper = np.array([upper for _, upper in self.ranges])

    def clip(self, theta: Theta) -> list[float]:
        return [axis.clip(float(value)) for axis, value in zip(self.axes, theta, strict=True)]

    def coordinates(self, theta: Theta) -> Array:
        """Return the coordinates of the free parameters."""
        return np.array([self.axes[i].coordinate(theta[i]) for i in self.free])

    def theta(self, coordinates: Array | list[float]) -> list[float]:
        """Return the values of all parameters, fixed ones too, from the coordinates of the free ones."""
        if not isinstance(coordinates, list):
            coordinates = coordinates.tolist()
        theta = self._fixed_values.copy()
        for place, (i, axis) in enumerate(self._free_axes):
            theta[i] = axis.value(coordinates[place])
        return theta

    def interior(self, theta: Theta) -> list[int]:
        """Return the positions in θ of the parameters that are neither fixed nor on a bound."""
        return [i for i in self.free if not self.axes[i].on_bound(theta[i])]
