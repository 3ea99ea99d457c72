"""Seed the generators that live in a user's module or script, such as `RNG = default_rng(1)`.

Left alone, each process would start such a generator from the same state, and data sets would repeat. So
when a call turns out to have drawn from one, the call is made again with that generator seeded for this
replication, and so is every later call of the same function. A call that makes a generator and keeps it is
made again too, since later calls will find that generator there.
"""

import weakref
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from simsweep.core.result import Draw
from simsweep.fitting.isolation.generator_search import NEW_LABEL, other_generators_in
from simsweep.fitting.isolation.generator_states import (
    SEED_SEQUENCES,
    comparable_state,
    seed_in_place,
    sequence_state,
    set_sequence,
)

T = TypeVar("T")

#: A function may leave generators behind in every call, as inside a fitted object. After so many calls that
#: left the same number, that number no longer prompts a search.
_MAX_SEARCHES_IN_VAIN = 4
_MAX_ATTEMPTS_WITH_NEW_GENERATORS = 5
_MAX_ITEMS_HANDED_ON = 50


class OwnGenerators:
    """The generators that a study's code holds, and which of them each function is known to draw from."""

    def __init__(
        self,
        in_code: Mapping[str, Any],
        code: Callable[[], Mapping[str, object]] = dict,
        made: list[weakref.ref[Any]] | None = None,
    ) -> None:
        """``in_code`` has the generators by label, and ``code`` gives the roots of a search for more."""
        #: Weak references that stand for the generators which the latest call has made.
        self.made = [] if made is None else made
        #: Called before a call is made again, to drop what has been noted of it, such as its warnings.
        self.forget_call: Callable[[], object] = lambda: None
        self._in_code, self._code = in_code, code
        self._in_setup: Mapping[str, Any] = {}
        self._made_by_calls: dict[str, Any] = {}
        #: The labels of places at which each call puts another generator. Those need no seeding.
        self._renewed_each_call: set[str] = set()
        self._used_by: dict[str, set[str]] = defaultdict(set)
        self._searched_after: set[str] = set()
        self._searches_in_vain: Counter[tuple[str, int]] = Counter()
        #: All the generators by label, in the order in which they are seeded.
        self.found: dict[str, Any] = {}
        self._gather()

    def use_setup(self, generators: Mapping[str, Any]) -> None:
        """Take the generators of the current scenario's setup, in place of those of the last one."""
        if generators is not self._in_setup and (generators or self._in_setup):
            self._in_setup = generators
            self._gather()

    def call(
        self,
        function: str,
        stream: bytes,
        attempt: Callable[[], T],
        *,
        is_model: bool = False,
        is_setup: bool = False,
    ) -> T:
        """Return the result of ``attempt``, repeated until it draws only from generators seeded for it.

        ``function`` is the name of the user's function that it calls, and ``stream`` names the call's stream.
        """
        used, new, attempts_with_new = self._used_by[function], set[str](), 0
        while True:
            before, sequences = {}, []
            for label, generator in self.found.items():
                if label not in used:
                    before[label] = generator, comparable_state(generator)
                    continue
                if isinstance(generator, SEED_SEQUENCES):
                    sequences.append((generator, sequence_state(generator)))
                seed_in_place(generator, b"%s/%s" % (stream, label.encode()))
            try:
                result, error = attempt(), None
            except Exception as raised:
                error = raised
            for sequence, state in sequences:  # another function may start a fixed stream from it
                set_sequence(sequence, state)
            moved = {
                label for label, (generator, state) in before.items() if comparable_state(generator) != state
            }
            if is_model and before and error is None:
                # An estimator draws from a copy of a generator in the data, and that leaves no trace here.
                handed_on = {id(item) for item in _outer_items(result[0])}  # type: ignore[index]
                moved |= {label for label, (generator, _) in before.items() if id(generator) in handed_on}
            is_repeat, new = bool(new), self._adopt_new(function, set() if is_setup else new)
            attempts_with_new += bool(new)
            used |= moved
            if not moved and (is_repeat or not new or attempts_with_new > _MAX_ATTEMPTS_WITH_NEW_GENERATORS):
                break
            self.forget_call()
        if kept := self._count_kept():
            self._searches_in_vain[_group_of(function), kept] += not is_setup
        if error is not None:
            raise error
        return result

    def has_adopted_new(self, function: str) -> bool:
        """Look for generators that a call outside `call` has kept. With any, `call` must repeat it."""
        if not (kept := self._count_kept()):
            return False
        if self._adopt_new(function, set()):
            self.forget_call()
            return True
        self._searches_in_vain[_group_of(function), kept] += 1
        return False

    def _count_kept(self) -> int:
        return sum([reference() is not None for reference in self.made])

    def _adopt_new(self, function: str, from_last_attempt: set[str]) -> set[str]:
        """Add the generators that the latest call has left in the user's code, and return their labels."""
        group, kept = _group_of(function), self._count_kept()
        is_worth_a_search = kept and self._searches_in_vain[group, kept] < _MAX_SEARCHES_IN_VAIN
        if group in self._searched_after and not (is_worth_a_search or from_last_attempt):
            return set()
        self._searched_after.add(group)
        known = {id(generator): label for label, generator in self._made_by_calls.items()}
        present = other_generators_in(self._code(), self._in_code.values())
        present = {k: v for k, v in present.items() if k not in self._renewed_each_call}
        new = {_late(label): generator for label, generator in present.items() if id(generator) not in known}
        for label in from_last_attempt & new.keys():
            self._renewed_each_call.add(label.removesuffix(_LATE))
            del new[label]
        lasting = {
            known[id(generator)]: generator for generator in present.values() if id(generator) in known
        }
        self._made_by_calls = lasting | new
        self._gather()
        return set(new)

    def _gather(self) -> None:
        """Two labels may lead to one stream. The last to be seeded wins, and that must be release 1.1.0's."""
        everything = {**dict(sorted(self._made_by_calls.items())), **self._in_code, **self._in_setup}
        self.found = dict(sorted(everything.items(), key=lambda item: not item[0].startswith(NEW_LABEL)))


_LATE = " made by a call"


def _late(label: str) -> str:
    return label + _LATE


def _group_of(function: str) -> str:
    """Return the name that the estimators of a sweep share."""
    return function.partition("[")[0]


def _outer_items(data: Any, depth: int = 2) -> Iterable[object]:
    """Return the items or attributes of a data set, and theirs."""
    data = data.data if isinstance(data, Draw) else data
    if isinstance(data, dict | list | tuple):
        items = data.values() if isinstance(data, dict) else data
    else:
        items = getattr(data, "__dict__", {}).values()
    if not depth or len(items) > _MAX_ITEMS_HANDED_ON:
        return [data]
    return [data, *(inner for item in items for inner in _outer_items(item, depth - 1))]
