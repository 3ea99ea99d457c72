"""Decide how the elements of one labelled vector line up in one scenario."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

Label: TypeAlias = str | float
Labels: TypeAlias = tuple[Label, ...]

#: With this many times more labels than any one fit has, they are no categories: think of row numbers.
_SCATTERED = 10


class Order(NamedTuple):
    """``labels`` are all the elements, in the order of the table."""

    labels: Labels
    #: same: every fit has these, or the first of them. renamed: estimators call the same places by other
    #: names. reordered: estimators differ in their elements or their order. varying: so do the replications
    #: of one estimator. scattered: hardly any two replications agree.
    kind: Literal["same", "renamed", "reordered", "varying", "scattered"]
    #: The labels of each estimator whose replications agree.
    steady: tuple[Labels, ...] = ()

    @property
    def by_label(self) -> bool:
        return self.kind in ("reordered", "varying")

    def of_unlabelled(self, length: int) -> Labels | None:
        """The labels that a plain vector of this length stands for, if that can be told."""
        if not self.by_label or length == len(self.labels):
            return self.labels
        fitting = {labels for labels in self.steady if len(labels) == length}
        return fitting.pop() if len(fitting) == 1 else None


def order_of(by_estimator: Iterable[Sequence[Labels]], truth_is_labelled: bool, truth_length: int) -> Order:
    """``by_estimator`` has the distinct labels that each estimator's fits gave."""
    by_estimator = [lists for lists in by_estimator if lists]
    lists = list(dict.fromkeys(labels for own in by_estimator for labels in own))
    steady = tuple(dict.fromkeys(own[0] for own in by_estimator if len(own) == 1))
    longest = max(lists, key=len, default=())
    union = list(dict.fromkeys(label for labels in lists for label in labels))
    varies = any(len(own) > 1 for own in by_estimator)
    if not varies and all(labels == longest[: len(labels)] for labels in lists):
        return Order(longest, "same")
    if any(len(set(labels)) < len(labels) for labels in lists):  # a repeated label names no element
        return Order((), "scattered")
    if varies:
        if len(union) > _SCATTERED * len(longest) and not truth_is_labelled and truth_length < len(union):
            return Order((), "scattered")
        return Order(merged(lists), "varying", steady)
    if not truth_is_labelled and _are_other_names(lists):
        return Order(longest, "renamed", steady)
    return Order(longest if len(longest) == len(union) else merged(lists), "reordered", steady)


def _are_other_names(lists: list[Labels]) -> bool:
    """As with const and Intercept: texts, equally many, and none that stands in two places."""
    places = {(label, place) for labels in lists for place, label in enumerate(labels)}
    return (
        len(set(map(len, lists))) == 1
        and all(isinstance(label, str) for label, _ in places)
        and len(places) == len({label for label, _ in places})
    )


def merged(lists: Sequence[Labels]) -> Labels:
    """All the labels in the order that the lists agree on, such as low, mid, high. Failing that, sorted."""
    if all(labels == _sorted(labels) for labels in lists):
        return _sorted({label for labels in lists for label in labels})
    sorter: TopologicalSorter[Label] = TopologicalSorter()
    for labels in lists:
        for label in labels[:1]:
            sorter.add(label)
        for earlier, later in pairwise(labels):
            sorter.add(later, earlier)
    try:
        return tuple(sorter.static_order())
    except CycleError:
        return _sorted({label for labels in lists for label in labels})


def _sorted(labels: Iterable[Label]) -> Labels:
    return tuple(sorted(labels, key=lambda label: (isinstance(label, str), label)))
