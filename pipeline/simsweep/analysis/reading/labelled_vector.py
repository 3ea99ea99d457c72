"""One labelled vector across a study: the names and places of its elements, and the notes on them."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from simsweep.analysis.reading.label_order import Label, LabelOrder, Labels, merge_labels
from simsweep.core.errors import listing
from simsweep.core.values import is_number, show


class FitLabels(NamedTuple):
    """The labels that one fit gave to one of its vectors."""

    labels: Labels | None = None
    #: For a matrix, the stored parameter of each label.
    stored: tuple[int, ...] = ()
    #: The name of the index or coordinate that the labels come from.
    name: str | None = None


@dataclass
class LabelledVector:
    """A vector whose elements have labels in at least one fit.

    A position is where a fit put an element. A slot is where the element stands once all fits are lined up.
    """

    name: str
    #: The stored parameter of each position, or −1 where a selection has left it out.
    stored: list[int]
    coordinate: str | None = None
    is_matrix: bool = False
    #: The order of the elements in each scenario.
    orders: list[LabelOrder] = field(default_factory=list)
    #: By scenario: the true values by position, and their labels.
    truths: list[tuple[list[float], Labels | None]] = field(default_factory=list)
    #: The slot of each label, if the elements are named by label. None if they are named by position.
    places: dict[Label, int] | None = None
    #: Whether a fit without labels counts its elements from 0, as a Series with a RangeIndex does.
    counts_from_zero: bool = False
    #: The least number of labels in a scenario where some fit has none.
    shortest_without_labels: int = sys.maxsize
    #: By estimator, whether it gives the vector without labels where other fits are matched by theirs.
    gives_no_labels: dict[str, bool] = field(default_factory=dict)
    #: The elements' names as parameters, by slot.
    parameters: list[str] = field(default_factory=list)
    #: The position of the first element among all the parameters.
    first: int = 0

    @property
    def held(self) -> list[int]:
        """The stored parameters of the vector's elements."""
        return [p for p in self.stored if p >= 0]

    def name_elements(self) -> None:
        """Set ``parameters``, by label for a matrix or where labels vary, and otherwise by position."""
        if any(order.kind == "scattered" for order in self.orders):
            self.orders = [LabelOrder((), "scattered")] * len(self.orders)
        distinct = list(dict.fromkeys(order.labels for order in self.orders))
        varies = any(order.kind == "varying" for order in self.orders)
        # A curve needs no such names, since its coordinate says what each element is in each scenario.
        if self.is_matrix or varies or (self.differs_between_scenarios and not self.is_curve):
            spare = map(_spare_label, range(self.shortest_without_labels, len(self.stored)))
            self.places = {label: k for k, label in enumerate([*merge_labels(distinct), *spare])}
        labels = self.places or range(max(len(self.stored), *map(len, distinct)))
        self.parameters = [f"{self.name}[{show(label)}]" for label in labels]

    def slots(self, order: LabelOrder, labels: Labels | None) -> list[int]:
        """Return the slot of each position of a vector with these labels, or −1 where it has none."""
        if labels is None and self.places is None:
            return list(range(len(self.parameters)))
        if labels is None:
            labels = (*order.labels, *map(_spare_label, range(len(order.labels), len(self.stored))))
        places = self.places or {label: k for k, label in enumerate(order.labels)}
        return [places.get(label, -1) for label in labels]

    def slots_of_fit(self, order: LabelOrder, fit_labels: FitLabels) -> list[int]:
        if fit_labels.labels is None and self.counts_from_zero and order.by_label:
            return self.slots(order, tuple(range(len(self.stored))))
        return self.slots(order, fit_labels.labels if order.by_label else None)

    def slots_of_truth(self, order: LabelOrder, labels: Labels | None, length: int) -> list[int]:
        if self.places and labels and not order.labels:  # no fit of the scenario has labels yet
            return self.slots(order, labels) if self.shortest_without_labels else self.slots(order, None)
        if labels is None and self.is_truth_of_other_elements(order, length):
            return []
        if not order.by_label and not _truth_matches_by_label(labels, order):
            return self.slots(order, None)
        return self.slots(order, labels or order.of_unlabelled(length) or ())

    def is_truth_of_other_elements(self, order: LabelOrder, length: int) -> bool:
        """Whether a truth without labels is too long for a scenario that lacks some of the first elements."""
        if self.places is None or order.by_label or length <= len(order.labels):
            return False
        return order.labels != tuple(self.places)[: len(order.labels)]

    def slots_of_drawn_truth(self, order: LabelOrder, fit_labels: FitLabels, length: int) -> list[int]:
        """Return the slots of a truth that the model drew with the data.

        Such a truth is stored in the order of the fit's labels. If it is longer than those, it had no labels.
        """
        if order.by_label and fit_labels.labels is not None and length > len(fit_labels.labels):
            return self.slots_of_truth(order, None, length)
        return self.slots_of_fit(order, fit_labels)

    @property
    def needs_labels(self) -> bool:
        """Whether positions alone would pair an element with another, or with the truth of another."""
        pairs = zip(self.orders, self.truths, strict=True)
        return self.differs_between_scenarios or any(
            order.by_label or _truth_matches_by_label(labels, order) for order, (_, labels) in pairs
        )

    @property
    def differs_between_scenarios(self) -> bool:
        """Whether one position has different labels in two scenarios."""
        distinct = {order.labels for order in self.orders}
        longest = max(distinct, key=len, default=())
        return any(labels != longest[: len(labels)] for labels in distinct)

    @property
    def is_matched_by_label(self) -> bool:
        return self.places is not None or any(order.by_label for order in self.orders)

    @property
    def is_curve(self) -> bool:
        labels = [label for order in set(self.orders) for label in order.labels]
        return bool(labels) and all(is_number(label) for label in labels)


def _spare_label(position: int) -> str:
    """Return the label for an element that an unlabelled fit has beyond the labelled ones."""
    return f"#{position}"


def _truth_matches_by_label(truth: Labels | None, order: LabelOrder) -> bool:
    """Whether the truth needs matching by label. It does not if it only renames the same positions."""
    if truth is None or not order.labels or truth == order.labels:
        return False
    numeric = all(map(is_number, (*truth, *order.labels)))
    return numeric or len(truth) != len(order.labels) or not set(truth).isdisjoint(order.labels)


def matching_notes(vector: LabelledVector, has_drawn_truth: bool) -> Iterator[str]:
    """Yield the footnotes that say how a vector's elements and its truth were matched."""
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
    if vector.places and vector.differs_between_scenarios and "varying" not in kinds:
        yield f"The labels of {name} differ between scenarios, so its elements are named by label."
    if unlabelled := [estimator for estimator, is_so in vector.gives_no_labels.items() if is_so]:
        assumed = next(order.labels for order in vector.orders if order.by_label)
        yield (
            f"Where {listing(unlabelled, 5)} gives {name} without labels, its elements are taken in the order"
            f" {_label_listing(assumed)}. If that may be wrong, return a labelled Series."
        )
    if "renamed" in kinds:
        lists = "; ".join(_label_listing(labels) for labels in kinds["renamed"].steady[:3])
        yield f"The estimators have other labels for {name} ({lists}). Its elements are matched by position."
    found: dict[str, str] = {}
    for order, (values, labels) in zip(vector.orders, vector.truths, strict=True):
        if labels and order.labels and labels != order.labels and not order.by_label:
            if not _truth_matches_by_label(labels, order):
                found["names"] = f"The truth of {name} has other labels, and is matched by position."
        elif labels is None and values and _leaves_order_in_doubt(vector, order, len(values)):
            found["position"] = (
                f"The truth of {name} has no labels, and is matched by position in each scenario."
            )
        elif (
            labels is None
            and values
            and (order.by_label or vector.is_truth_of_other_elements(order, len(values)))
        ):
            if order.by_label and (taken := order.of_unlabelled(len(values))):
                found["order"] = (
                    f"A truth of {name} without labels is taken in the order {_label_listing(taken)}."
                )
            else:
                found["length"] = (
                    f"The truth of {name} has {len(values)} values without labels, and the estimates have"
                    f" {len(order.labels)} labels, so it is not used. Give it as a labelled Series."
                )
    yield from found.values()
    if has_drawn_truth and any(order.by_label for order in vector.orders):
        yield f"A truth of {name} drawn with the data is matched by label, or by position if it has none."


def _leaves_order_in_doubt(vector: LabelledVector, order: LabelOrder, length: int) -> bool:
    """Whether a truth without labels is taken by position, although it may list other elements."""
    if order.by_label or not order.labels or vector.is_truth_of_other_elements(order, length):
        return False
    if vector.places is not None:
        return order.labels != tuple(vector.places)[: len(order.labels)]
    return not vector.is_curve and length > max(len(one.labels) for one in vector.orders)


def labels_in_order(vector: LabelledVector) -> str:
    """Return the labels as a list for a footnote if the elements are named by position, or else ""."""
    return _label_listing(labels_by_position(vector))


def labels_by_position(vector: LabelledVector) -> Labels:
    """Return the labels that neither the elements' names nor a curve's coordinate show."""
    if vector.places is not None or vector.is_curve or vector.is_matrix:
        return ()
    return max((order.labels for order in vector.orders), key=len, default=())


def _label_listing(labels: Labels) -> str:
    return listing(map(show, labels), 8) if labels else ""
