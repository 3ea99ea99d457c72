"""A program's functions, loaded into this process. Every call of a user's function goes through here."""

import math
import sys
import warnings
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context
from dataclasses import dataclass
from importlib import import_module
from time import monotonic
from types import TracebackType
from typing import Any, NamedTuple

import numpy as np

from simsweep.code.packed import Packed
from simsweep.code.python.bundle import BundleImporter
from simsweep.code.python.fingerprint import variable_digest
from simsweep.code.python.packing import classes_put_back
from simsweep.core import pauses, seeds
from simsweep.core.global_streams import GlobalStreamsSnapshot, seed_globals
from simsweep.fitting.calling.incidents import dropping_warnings
from simsweep.fitting.isolation.generator_search import generators_in, generators_in_setup
from simsweep.fitting.isolation.new_generators import watching_new_generators
from simsweep.fitting.isolation.own_generators import OwnGenerators
from simsweep.fitting.isolation.session_settings import set_filters
from simsweep.fitting.isolation.shared_values import SharedValue
from simsweep.fitting.marker import STARTED, Marker, as_marker
from simsweep.fitting.program import Program

#: When the kept results of setups pass either limit, they are dropped, and computed again where needed.
_MAX_SETUP_BYTES = 256 << 20
_MAX_SETUPS = 2000
_NOTHING = object()


@dataclass(slots=True)
class BoundFunction:
    """A loaded function, with the arguments that it has in one scenario."""

    name: str
    function: Callable[..., Any]
    #: The arguments that no call can change, such as numbers and text.
    arguments: dict[str, object]
    #: The other arguments, of which each call gets its own copy: setups and levels, and then options.
    copiers: dict[str, Callable[[], object]]
    copy_options: Callable[[], dict[str, Any]] | None
    takes_rng: bool


class _SetupResult(NamedTuple):
    value: SharedValue
    #: The random generators inside it. They are seeded for each call, and so are never copied.
    generators: dict[str, Any]


class _SetupFailure(NamedTuple):
    error: Exception
    #: The traceback as it first was. Each `raise` would add to the error's own, and make it slower to read.
    traceback: TracebackType | None


class LoadedProgram:
    """Calls a program's functions, times each call, and keeps it from affecting the next."""

    def __init__(self, program: Program, marker: Marker, made: list[weakref.ref[Any]]) -> None:
        """``made`` is the list that `watching_new_generators` fills."""
        self.program, self.marker = program, marker
        #: How long the latest call took.
        self.seconds = 0.0
        #: The total time in which built-in functions compiled or imported something.
        self.loading_seconds = 0.0
        #: Whether to seed the global random streams for each call, in case it draws from them.
        self.seeds_globals = True
        self._made = made
        self._paused_seconds = 0.0
        self._unpacked: dict[int, Any] = {}
        self._shared: dict[int, SharedValue] = {}
        self._setups: dict[str, _SetupResult | _SetupFailure] = {}
        with program.settings.around_imports():
            loaded = self._unpack_everything()
        modules = self._own_modules()
        # The models come first, so that adding an estimator does not change their generators' labels.
        names = [call.name for block in program.blocks for call in (block.model, block.setup) if call]
        models = {name: loaded[name] for name in sorted(names)}
        functions = models | {name: value for name, value in sorted(loaded.items()) if callable(value)}
        self.own_generators = OwnGenerators(
            generators_in(modules | dict(sorted(loaded.items())), first=[*modules, *models]),
            lambda: self._own_modules() | functions,
            made,
        )
        self._filters = list(warnings.filters)
        #: The module variables that have another value here than in the session that built the study.
        self.changed_variables = tuple(
            f"{module}.{name}"
            for (module, name), text in program.variable_digests.items()
            if modules[module] and variable_digest(getattr(modules[module], name, None)) != text
        )

    def _own_modules(self) -> dict[str, object]:
        """Return the user's modules by name. One that only a function imports is None until it has."""
        return {name: sys.modules.get(name) for name in sorted(self.program.bundle.modules)}

    def _unpack_everything(self) -> dict[str, object]:
        """Return every function, dictionary of options and level, under labels that every process shares."""
        # The streams of these libraries must exist before they can be seeded.
        for library in sorted({"numba", "torch"} & self.program.bundle.libraries()):
            with suppress(ImportError):
                import_module(library)
        loaded: dict[str, object] = {}
        for block in self.program.blocks:
            calls = [
                block.model,
                block.setup,
                block.truth,
                *block.estimators.values(),
                *block.scores.values(),
            ]
            for call in filter(None, calls):
                loaded[call.name] = self.unpack(call.function)
                loaded[f"{call.name} options"] = call.options and self.unpack(call.options)
            loaded |= {" ".join(key): self.unpack(packed) for key, packed in block.object_levels.items()}
        return loaded

    def unpack(self, packed: Packed) -> Any:
        """Return a packed object. Each is unpacked only once in this process."""
        if id(packed) not in self._unpacked:
            self._unpacked[id(packed)] = packed.unpack()
        return self._unpacked[id(packed)]

    def shared(self, packed: Packed) -> SharedValue:
        """Return a packed level or dictionary of options, as a value of which each call gets a copy."""
        if id(packed) not in self._shared:
            self._shared[id(packed)] = SharedValue(self.unpack(packed))
        return self._shared[id(packed)]

    def invoke(
        self,
        bound: BoundFunction,
        stream: bytes,
        first: object = _NOTHING,
        by_name: dict[str, Any] | None = None,
    ) -> Any:
        """Call a function once, with its global random streams seeded from ``stream``.

        ``first`` is a model's generator or an estimator's data. Other functions take everything by name.
        """
        arguments = bound.arguments
        if by_name or bound.copiers or bound.copy_options:
            copies = {name: copy() for name, copy in bound.copiers.items()}
            options = bound.copy_options() if bound.copy_options else {}
            arguments = arguments | copies | options | (by_name or {})
        if self.seeds_globals:
            seed_globals(stream)
        self._made.clear()
        marker, self._paused_seconds = self.marker, 0.0
        began = monotonic()
        if is_outermost := not marker[STARTED]:
            marker[STARTED] = began
        try:
            # NumPy keeps `seterr` in the context, and one fit's setting must not reach the next.
            if first is _NOTHING:
                return copy_context().run(bound.function, **arguments)
            return copy_context().run(bound.function, first, **arguments)
        finally:
            self.seconds = monotonic() - began - self._paused_seconds
            if is_outermost:
                marker[STARTED] = 0.0
            if warnings.filters != self._filters:  # one fit's filter must not reach the next
                set_filters(self._filters)

    def setup_result(self, scenario_id: str, run_setup: Callable[[], object]) -> SharedValue:
        """Return the result of a scenario's setup, or raise its error. Both are kept for later calls."""
        if scenario_id not in self._setups:
            sizes = [
                kept.value.bytes + 1000 for kept in self._setups.values() if isinstance(kept, _SetupResult)
            ]
            if sum(sizes) > _MAX_SETUP_BYTES or len(self._setups) > _MAX_SETUPS:
                self._setups.clear()
            seeded_globals, self.seeds_globals, streams = self.seeds_globals, True, GlobalStreamsSnapshot()
            try:
                # Its warnings are dropped: they would go to whichever replication came first in this process.
                with self._clock_stopped(), dropping_warnings():
                    value = run_setup()
                    generators = generators_in_setup(value)
                    self._setups[scenario_id] = _SetupResult(
                        SharedValue(value, copies_closures=True), generators
                    )
            except Exception as error:
                self._setups[scenario_id] = _SetupFailure(error, error.__traceback__)
            finally:
                self.seeds_globals = seeded_globals
                streams.restore()
        if isinstance(result := self._setups[scenario_id], _SetupFailure):
            raise result.error.with_traceback(result.traceback)
        self.own_generators.use_setup(result.generators)
        return result.value

    @contextmanager
    def _clock_stopped(self) -> Iterator[None]:
        """Leave a stretch of time out of the current call's seconds and its time-out."""
        started, self.marker[STARTED], began = self.marker[STARTED], math.inf, monotonic()
        try:
            yield
        finally:
            pause = monotonic() - began
            self.marker[STARTED] = started + pause if started else 0.0
            if math.isfinite(started):
                self._paused_seconds += pause

    @contextmanager
    def counted_as_loading(self) -> Iterator[None]:
        """Count a stretch of time under ``loading_seconds``, and not as part of the current call."""
        before, began = self.loading_seconds, monotonic()
        try:
            with self._clock_stopped():
                yield
        finally:
            self.loading_seconds = before + monotonic() - began  # one load can hold another


@contextmanager
def load_program(program: Program, marker: "Marker | None" = None) -> Iterator[LoadedProgram]:
    """Load a program into this process, and afterwards put back its modules, streams and warning filters."""
    streams = GlobalStreamsSnapshot()
    importer = BundleImporter(program.bundle, seeds.stream_name(program.seed, "", 0, seeds.IMPORT))
    with (
        importer.active(),
        program.settings.for_libraries(),
        classes_put_back(),
        warnings.catch_warnings(),
        np.errstate(),
        watching_new_generators() as made,
    ):
        loaded = LoadedProgram(program, as_marker() if marker is None else marker, made)
        pauses.CLOCK_STOPPERS.append(clock := loaded.counted_as_loading)
        try:
            yield loaded
        finally:
            pauses.CLOCK_STOPPERS.remove(clock)
            streams.restore()
