"""A program's functions, loaded and ready to call. Runs, replays and `fit` all make their calls here."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from time import monotonic
from typing import Any

import numpy as np

from simsweep.code.python.bundle import Importer
from simsweep.code.python.fingerprint import settings_digest
from simsweep.code.python.packing import Packed
from simsweep.code.signatures import PackedCall
from simsweep.core import pauses, seeds
from simsweep.core.global_streams import GlobalState, seed_globals
from simsweep.core.values import Factors, show
from simsweep.fitting.isolation.copies import bytes_in, private_copy
from simsweep.fitting.isolation.own_generators import AnyGenerator, OwnGenerators, generators_in
from simsweep.fitting.isolation.session_settings import set_filters
from simsweep.fitting.marker import STARTED, Marker, as_marker
from simsweep.fitting.program import BlockCalls, Program

_LARGEST_COPIED = 8 << 20  # bytes of a setup or a level. A larger one is shared, with its arrays read-only.
_SETUPS_KEPT = 256 << 20  # bytes


class _Shared:
    """A setup's result or a level's object. Every replication gets it, so none may change it."""

    def __init__(self, label: str, value: object) -> None:
        self._value, self.bytes = value, bytes_in(value)
        self.generators: dict[str, AnyGenerator] = generators_in({label: value})
        self._copied = self.bytes <= _LARGEST_COPIED
        if not self._copied:
            parts = value.values() if isinstance(value, dict) else value
            for part in parts if isinstance(value, dict | tuple | list) else [value]:  # type: ignore[attr-defined]
                if isinstance(part, np.ndarray):
                    part.flags.writeable = False

    def give(self) -> object:
        if self._copied:
            with suppress(Exception):
                return private_copy(self._value, self.generators.values())
        self._copied = False
        return self._value


@dataclass(slots=True)
class _Bound:
    """A function with its arguments in one scenario."""

    name: str
    function: Callable[..., Any]
    arguments: dict[str, object]
    #: Arguments of which each call needs its own copy.
    shared: dict[str, _Shared]
    options: dict[str, object]
    takes_rng: bool


@dataclass
class Setting:
    """One scenario, ready for its functions to be called."""

    id: str
    calls: BlockCalls
    #: Its factors, and the model's defaults for the rest.
    values: dict[str, object]
    #: The factors that the spec gives.
    given: frozenset[str]
    #: Its functions as they come into use, by the id of their call.
    bound: dict[int, _Bound] = field(default_factory=dict)
    #: The model and the estimators once more, since `id` is slow while opened files are watched.
    model: _Bound | None = None
    estimators: dict[int, _Bound] = field(default_factory=dict)


class Functions:
    """Each call gets its own random streams, its own copy of its arguments, and the session's filters."""

    def __init__(self, program: Program, marker: Marker) -> None:
        self.program, self._marker = program, marker
        #: The time of the latest call.
        self.seconds = 0.0
        #: Whether to seed the global streams for each call, in case it draws from them.
        self.seeding = True
        #: All the time so far in which a built-in compiled or imported something.
        self.loading_seconds = 0.0
        self._paused = 0.0
        self._loaded: dict[int, Any] = {}
        self._setups: dict[str, _Shared | Exception] = {}
        self._own = OwnGenerators()
        with program.settings.around_imports():
            if "numba" in program.bundle.libraries():  # its streams must exist before they can be seeded
                with suppress(ImportError):
                    import_module("numba")
            roots: dict[str, object] = {}
            for block in program.blocks:
                calls = [
                    block.model,
                    block.setup,
                    block.truth,
                    *block.estimators.values(),
                    *block.scores.values(),
                ]
                for call in filter(None, calls):
                    roots[call.name] = self._load(call.function)
                    roots[f"{call.name} options"] = call.options and self._load(call.options)
                roots |= {" ".join(key): self._load(packed) for key, packed in block.contents.items()}
        modules = {name: sys.modules.get(name) for name in sorted(program.bundle.modules)}
        self._generators = generators_in(modules | dict(sorted(roots.items())))
        self._filters = list(warnings.filters)
        self.drifted = tuple(
            f"{module}.{name}"
            for (module, name), text in program.session_values.items()
            if modules[module] and settings_digest(getattr(modules[module], name, None)) != text
        )

    def _load(self, packed: Packed) -> Any:
        if id(packed) not in self._loaded:
            self._loaded[id(packed)] = packed.unpack()
        return self._loaded[id(packed)]

    def setting(self, scenario_id: str, block: int, factors: Factors) -> Setting:
        calls = self.program.blocks[block]
        values = {name: _unchanging(value) for name, value in (calls.defaults | factors).items()}
        for name, value in factors.items() if calls.contents else ():
            if packed := calls.contents.get((name, show(value))):
                values[name] = _Shared(f"{name} {show(value)}", self._load(packed))
        self._own.found = self._generators
        return Setting(scenario_id, calls, values, frozenset(factors))

    def draw(self, setting: Setting, replication: int) -> tuple[Any, np.random.Generator]:
        """What the model returns, and the generator that it was given."""
        assert setting.calls.model
        bound = setting.model = setting.model or self._bind(setting, setting.calls.model, with_defaults=False)
        stream = seeds.stream(self.program.seed, setting.id, replication, seeds.DATA)
        if self._own.found:
            return self._own.call(bound.name, stream, partial(self._draw, bound, stream))
        return self._draw(bound, stream)

    def _draw(self, bound: _Bound, stream: bytes) -> tuple[Any, np.random.Generator]:
        rng = seeds.generator(stream)
        return self._timed(bound, stream, (rng,), {}), rng

    def estimate(
        self, setting: Setting, replication: int, estimator: int, data: object, redraw: Callable[[], object]
    ) -> Any:
        """What the estimator returns for its own copy of the data. What cannot be copied is drawn again."""
        if (bound := setting.estimators.get(estimator)) is None:
            bound = setting.estimators[estimator] = self._bind(setting, setting.calls.estimators[estimator])
        stream = b""
        if bound.takes_rng or self.seeding or self._own.found:
            stream = seeds.stream(self.program.seed, setting.id, replication, seeds.FIT)
        if self._own.found:
            return self._own.call(bound.name, stream, partial(self._estimate, bound, stream, data, redraw))
        return self._estimate(bound, stream, data, redraw)

    def _estimate(self, bound: _Bound, stream: bytes, data: object, redraw: Callable[[], object]) -> Any:
        try:
            own = private_copy(data)
        except Exception:
            own = redraw()
        return self._timed(bound, stream, (own,), {"rng": seeds.generator(stream)} if bound.takes_rng else {})

    def estimate_many(
        self, setting: Setting, replications: Sequence[int], estimator: int, stack: Callable[[], object]
    ) -> Any:
        """What a vectorized estimator returns for the stacked data. Its `rng` is one per replication."""
        bound = self._bind(setting, setting.calls.estimators[estimator])

        def stream(replication: int) -> bytes:
            return seeds.stream(self.program.seed, setting.id, replication, seeds.FIT)

        def attempt() -> Any:
            rng = {"rng": [seeds.generator(stream(r)) for r in replications]} if bound.takes_rng else {}
            return self._timed(bound, stream(replications[0]), (stack(),), rng)

        return self._own.call(bound.name, stream(replications[0]), attempt)

    def call(
        self, setting: Setting, call: PackedCall, stream: bytes, values: Mapping[str, object] = {}
    ) -> Any:
        """A setup, a truth or a score, which take all their arguments by name."""
        bound = self._bind(setting, call)

        def attempt() -> Any:
            rng = {"rng": seeds.generator(stream)} if bound.takes_rng else {}
            return self._timed(bound, stream, (), {**values, **rng})

        return self._own.call(bound.name, stream, attempt)

    def _bind(self, setting: Setting, call: PackedCall, with_defaults: bool = True) -> _Bound:
        if bound := setting.bound.get(id(call)):
            return bound
        values = {k: v for k, v in setting.values.items() if with_defaults or k in setting.given}
        if setting.calls.setup and call.names("setup") and call is not setting.calls.setup:
            values["setup"] = self._setup(setting, setting.calls.setup)
        arguments = call.arguments(values)
        shared = {name: value for name, value in arguments.items() if isinstance(value, _Shared)}
        options = dict(self._load(call.options)) if call.options else {}
        # A call may change a list or an object among its options, so it gets a copy of those.
        arguments |= {
            k: options.pop(k) for k in list(options) if isinstance(options[k], str | int | float | None)
        }
        takes_rng = call.names("rng") and call is not setting.calls.model
        bound = _Bound(call.name, self._load(call.function), arguments, shared, options, takes_rng)
        setting.bound[id(call)] = bound
        return bound

    def _setup(self, setting: Setting, call: PackedCall) -> _Shared:
        if setting.id not in self._setups:
            held = [setup.bytes + 1000 for setup in self._setups.values() if isinstance(setup, _Shared)]
            if sum(held) > _SETUPS_KEPT or len(self._setups) > 2000:
                self._setups.clear()
            stream = seeds.stream(self.program.seed, setting.id, 0, seeds.SETUP)
            seeding, self.seeding, streams = self.seeding, True, GlobalState()
            try:
                # Its warnings would fall to whichever replication came first in this process.
                with self._no_timeout(), warnings.catch_warnings(record=True):
                    self._setups[setting.id] = _Shared("setup", self.call(setting, call, stream))
            except Exception as error:
                self._setups[setting.id] = error
            finally:
                self.seeding = seeding
                streams.restore()
        if isinstance(setup := self._setups[setting.id], Exception):
            raise setup
        self._own.found = self._generators | setup.generators
        return setup

    def _timed(self, bound: _Bound, stream: bytes, first: tuple[object, ...], more: dict[str, Any]) -> Any:
        arguments = bound.arguments
        if more or bound.shared or bound.options:
            copies = {name: shared.give() for name, shared in bound.shared.items()}
            arguments = arguments | copies | (private_copy(bound.options) if bound.options else {}) | more
        if self.seeding:
            seed_globals(stream)
        marker, self._paused = self._marker, 0.0
        began = monotonic()
        if outermost := not marker[STARTED]:
            marker[STARTED] = began
        try:
            # NumPy keeps `seterr` in the context, and one fit's setting must not reach the next.
            return copy_context().run(bound.function, *first, **arguments)
        finally:
            self.seconds = monotonic() - began - self._paused
            if outermost:
                marker[STARTED] = 0.0
            if warnings.filters != self._filters:  # one fit's filter must not reach the next
                set_filters(self._filters)

    @contextmanager
    def _no_timeout(self) -> Iterator[None]:
        """Stop the clock of the current call for a while."""
        started, self._marker[STARTED], began = self._marker[STARTED], math.inf, monotonic()
        try:
            yield
        finally:
            lost = monotonic() - began
            self._marker[STARTED] = started + lost if started else 0.0
            if math.isfinite(started):
                self._paused += lost

    @contextmanager
    def _loading(self) -> Iterator[None]:
        before, began = self.loading_seconds, monotonic()
        try:
            with self._no_timeout():
                yield
        finally:
            self.loading_seconds = before + monotonic() - began  # one load can hold another


@contextmanager
def loaded(program: Program, marker: "Marker | None" = None) -> Iterator[Functions]:
    """Load a program into this process, and afterwards put its modules, streams and filters back."""
    streams = GlobalState()
    importer = Importer(program.bundle, seeds.stream(program.seed, "", 0, seeds.IMPORT))
    with importer.active(), warnings.catch_warnings(), np.errstate():
        functions = Functions(program, as_marker() if marker is None else marker)
        pauses.CLOCKS.append(clock := functions._loading)
        try:
            yield functions
        finally:
            pauses.CLOCKS.remove(clock)
            streams.restore()


def _unchanging(value: object) -> object:
    """Every replication gets the same vector, so none may change it."""
    return tuple(map(_unchanging, value)) if isinstance(value, list) else value
