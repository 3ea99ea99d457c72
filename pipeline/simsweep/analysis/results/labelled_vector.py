"""One labelled vector across a study: the names and places of its elements, and the notes on them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from simsweep.analysis.results.label_order import Label, Labels, Order, merged
from simsweep.core.errors import listing
from simsweep.core.values import is_number, show


class Given(NamedTuple):
    """What a fit says of one of its vectors."""

    labels: Labels | None = None
    #: For a matrix, the stored parameter of each label.
    stored: tuple[int, ...] = ()
    #: What the labels are values of.
    name: str | None = None


@dataclass
class LabelledVector:
    name: str
    #: The stored parameter of each position.
    stored: list[int]
    coordinate: str | None = None
    is_matrix: bool = False
    #: By scenario.
    orders: list[Order] = field(default_factory=list)
    #: By scenario: the true values by position, and their labels.
    truths: list[tuple[list[float], Labels | None]] = field(default_factory=list)
    #: Where elements are named by label, the place of each.
    places: dict[Label, int] | None = None
    #: Whether a fit without labels counts its elements from 0, as a Series with a RangeIndex does.
    counted: bool = False
    #: The names of its elements, and the place of the first among all parameters.
    parameters: list[str] = field(default_factory=list)
    first: int = 0

    def name_elements(self) -> None:
        if any(order.kind == "scattered" for order in self.orders):
            self.orders = [Order((), "scattered")] * len(self.orders)
        distinct = list(dict.fromkeys(order.labels for order in self.orders))
        if self.is_matrix or any(order.kind == "varying" for order in self.orders):
            spare = (_spare(k) for k in range(min(map(len, distinct)), len(self.stored)))
            self.places = {label: k for k, label in enumerate([*merged(distinct), *spare])}
        labels = self.places or range(max(len(self.stored), *map(len, distinct)))
        self.parameters = [f"{self.name}[{show(label)}]" for label in labels]

    def slots(self, order: Order, labels: Labels | None) -> list[int]:
        """For each position of a vector with these labels, its element; −1 if it has none."""
        if labels is None and self.places is None:
            return list(range(len(self.parameters)))
        if labels is None:
            labels = (*order.labels, *map(_spare, range(len(order.labels), len(self.stored))))
        places = self.places or {label: k for k, label in enumerate(order.labels)}
        return [places.get(label, -1) for label in labels]

    def slots_of_fit(self, order: Order, given: Given) -> list[int]:
        if given.labels is None and self.counted and order.by_label:
            return self.slots(order, tuple(range(len(self.stored))))
        return self.slots(order, given.labels if order.by_label else None)

    def slots_of_truth(self, order: Order, labels: Labels | None, length: int) -> list[int]:
        if not order.by_label and not _matches_by_label(labels, order):
            return self.slots(order, None)
        return self.slots(order, labels or order.of_unlabelled(length) or ())

    def slots_of_drawn_truth(self, order: Order, given: Given, length: int) -> list[int]:
        """It is stored in the order of the fit's labels. One that is longer than those had none."""
        if order.by_label and given.labels is not None and length > len(given.labels):
            return self.slots_of_truth(order, None, length)
        return self.slots_of_fit(order, given)

    @property
    def needs_labels(self) -> bool:
        """Whether positions alone would pair an element with another, or with the truth of another."""
        pairs = zip(self.orders, self.truths, strict=True)
        return any(order.by_label or _matches_by_label(labels, order) for order, (_, labels) in pairs)

    @property
    def is_curve(self) -> bool:
        labels = [label for order in set(self.orders) for label in order.labels]
        return bool(labels) and all(is_number(label) for label in labels)


def _spare(position: int) -> str:
    """The label of an element that an unlabelled fit has beyond the labelled ones."""
    return f"#{position}"


def _matches_by_label(truth: Labels | None, order: Order) -> bool:
    """Not where the truth only has other names for the same places."""
    if truth is None or not order.labels or truth == order.labels:
        return False
    numeric = all(map(is_number, (*truth, *order.labels)))
    return numeric or len(truth) != len(order.labels) or not set(truth).isdisjoint(order.labels)


def notes_on(vector: LabelledVector, has_drawn_truth: bool) -> Iterator[str]:
    name, kinds = vector.name, {order.kind: order for order in reversed(vector.orders)}
    if "scattered" in kinds:
        yield (
            f"The labels of {name} repeat, or differ in nearly every replication, so its elements are matched"
            " by position. If the labels matter, return the same ones each time."
        )
    if "varying" in kinds:
        yield f"The labels of {name} vary between replications, so its elements are matched by label."
    if "reordered" in kinds:
        yield f"The estimators label {name} differently, so its elements are matched by label."
    if "renamed" in kinds:
        lists = "; ".join(_shown(labels) for labels in kinds["renamed"].steady[:3])
        yield f"The estimators have other labels for {name} ({lists}). Its elements are matched by position."
    found: dict[str, str] = {}
    for order, (values, labels) in zip(vector.orders, vector.truths, strict=True):
        if labels and order.labels and labels != order.labels and not order.by_label:
            if not _matches_by_label(labels, order):
                found["names"] = f"The truth of {name} has other labels, and is matched by position."
        elif labels is None and order.by_label and values:
            if taken := order.of_unlabelled(len(values)):
                found["order"] = f"A truth of {name} without labels is taken in the order {_shown(taken)}."
            else:
                found["length"] = (
                    f"The truth of {name} has {len(values)} values without labels, and the estimates have"
                    f" {len(order.labels)} labels, so it is not used. Give it as a labelled Series."
                )
    yield from found.values()
    if has_drawn_truth and any(order.by_label for order in vector.orders):
        yield f"A truth of {name} drawn with the data is matched by label, or by position if it has none."


def labels_in_order(vector: LabelledVector) -> str:
    """The labels of elements that are named by position."""
    distinct = {order.labels for order in vector.orders if order.labels}
    if vector.places is None and not (vector.is_curve or vector.is_matrix) and len(distinct) == 1:
        return _shown(distinct.pop())
    return ""


def _shown(labels: Labels) -> str:
    return listing(map(show, labels), 8)
