"""Decide how the elements of one labelled vector line up in one scenario."""

from collections.abc import Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

Label: TypeAlias = str | float
Labels: TypeAlias = tuple[Label, ...]

#: With more distinct labels than this for each element, they are taken for row numbers, not categories.
_MAX_LABELS_PER_ELEMENT = 10


class LabelOrder(NamedTuple):
    """The order of a vector's elements in one scenario, and how well the fits agree on it."""

    #: The labels of all the elements, in the order of the table.
    labels: Labels
    #: same: every fit has these labels, or the first few of them.
    #: renamed: the estimators have different names for the same positions.
    #: reordered: the estimators differ in their elements or their order.
    #: varying: the replications of one estimator differ in that way too.
    #: scattered: hardly any two replications agree.
    kind: Literal["same", "renamed", "reordered", "varying", "scattered"]
    #: The labels of each estimator whose replications agree.
    steady: tuple[Labels, ...] = ()

    @property
    def by_label(self) -> bool:
        """Whether elements are matched by label, and not by position."""
        return self.kind in ("reordered", "varying")

    def of_unlabelled(self, length: int) -> Labels | None:
        """Return the labels that a plain vector of this length stands for, or None if that is unclear."""
        if not self.by_label or length == len(self.labels):
            return self.labels
        candidates = {labels for labels in self.steady if len(labels) == length}
        return candidates.pop() if len(candidates) == 1 else None


def find_label_order(
    by_estimator: Iterable[Sequence[Labels]], truth_is_labelled: bool, truth_length: int
) -> LabelOrder:
    """Decide the order from ``by_estimator``, the distinct label lists that each estimator's fits gave."""
    by_estimator = [lists for lists in by_estimator if lists]
    lists = list(dict.fromkeys(labels for own in by_estimator for labels in own))
    steady = tuple(dict.fromkeys(own[0] for own in by_estimator if len(own) == 1))
    longest = max(lists, key=len, default=())
    union = list(dict.fromkeys(label for labels in lists for label in labels))
    varies = any(len(own) > 1 for own in by_estimator)
    if not varies and all(labels == longest[: len(labels)] for labels in lists):
        return LabelOrder(longest, "same")
    if any(len(set(labels)) < len(labels) for labels in lists):  # a repeated label names no element
        return LabelOrder((), "scattered")
    if varies:
        if (
            len(union) > _MAX_LABELS_PER_ELEMENT * len(longest)
            and not truth_is_labelled
            and truth_length < len(union)
        ):
            return LabelOrder((), "scattered")
        return LabelOrder(merge_labels(lists), "varying", steady)
    if not truth_is_labelled and _differ_only_in_names(lists):
        return LabelOrder(longest, "renamed", steady)
    return LabelOrder(longest if len(longest) == len(union) else merge_labels(lists), "reordered", steady)


def _differ_only_in_names(lists: list[Labels]) -> bool:
    """Whether the lists name the same positions differently, as with const and Intercept.

    They must be equally long and all text, with no label in two positions.
    """
    places = {(label, place) for labels in lists for place, label in enumerate(labels)}
    return (
        len(set(map(len, lists))) == 1
        and all(isinstance(label, str) for label, _ in places)
        and len(places) == len({label for label, _ in places})
    )


def merge_labels(lists: Sequence[Labels]) -> Labels:
    """Return all the labels in the order that the lists agree on, such as low, mid, high; or else sorted."""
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
