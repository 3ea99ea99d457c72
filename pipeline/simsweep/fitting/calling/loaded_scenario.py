"""Give each function of one scenario its arguments and its random stream."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simsweep.code.packed import PackedCall
from simsweep.core import seeds
from simsweep.core.values import Factors, show
from simsweep.fitting.calling.loaded_program import BoundFunction, LoadedProgram
from simsweep.fitting.isolation.shared_values import SharedValue, ValueCopier, unchangeable_level


class LoadedScenario:
    """One scenario, ready for its functions to be called. Their exceptions are not caught here."""

    def __init__(
        self, loaded: LoadedProgram, scenario_id: str, block: int, factors: Factors, position: int = 0
    ) -> None:
        self.loaded, self.id, self.calls = loaded, scenario_id, loaded.program.blocks[block]
        #: The scenario's position in the study.
        self.position = position
        #: The factors as functions get them, with the model's defaults for those that the spec leaves out.
        self.factors = {k: unchangeable_level(v) for k, v in (self.calls.defaults | factors).items()}
        for name, level in factors.items() if self.calls.object_levels else ():
            if packed := self.calls.object_levels.get((name, show(level))):
                self.factors[name] = loaded.shared(packed)
        self._given_factors, self._seed = frozenset(factors), loaded.program.seed
        self._data_streams = seeds.stream_name_pattern(self._seed, self.id, seeds.DATA)
        self._fit_streams = seeds.stream_name_pattern(self._seed, self.id, seeds.FIT)
        self._own_generators = loaded.own_generators
        self._own_generators.use_setup({})
        #: Each function that has been used, by the `id` of its PackedCall.
        self._bound: dict[int, BoundFunction] = {}
        #: The model and the estimators are kept here too: `id` is slow under the hook that watches files.
        self._model: BoundFunction | None = None
        self._estimators: dict[int, BoundFunction] = {}

    def stream(self, replication: int, purpose: bytes) -> bytes:
        return seeds.stream_name(self._seed, self.id, replication, purpose)

    def draw(self, replication: int) -> tuple[Any, np.random.Generator]:
        """Call the model. Return what it gives, and its `rng` as it left it."""
        stream, own = self._data_streams % replication, self._own_generators
        if (model := self._model) is None:
            assert self.calls.model
            model = self._model = self._bind(self.calls.model)
        elif not own.found:  # the common case, with `_draw_once` written out to save a call
            rng = seeds.generator(stream)
            try:
                returned = self.loaded.invoke(model, stream, rng)
            except Exception:
                if not own.has_adopted_new(model.name):
                    raise
            else:
                if not (own.made and own.has_adopted_new(model.name)):
                    return returned, rng
        return own.call(model.name, stream, partial(self._draw_once, model, stream), is_model=True)

    def _draw_once(self, model: BoundFunction, stream: bytes) -> tuple[Any, np.random.Generator]:
        rng = seeds.generator(stream)
        return self.loaded.invoke(model, stream, rng), rng

    def estimate(
        self,
        estimator: int,
        replication: int,
        copy_data: Callable[[], object],
        stacked: Sequence[int],
        member: int | None = None,
    ) -> Any:
        """Call an estimator's method on its own copy of the data, and return what it gives.

        Where the data are a stack, ``stacked`` has their replications, and `rng` is a generator for each.
        With ``member``, a position in a `together` sweep, the lists of options hold only that member.
        """
        own, is_first = self._own_generators, False
        if (method := self._estimators.get(estimator)) is None:
            method = self._estimators[estimator] = self._bind(self.calls.estimators[estimator])
            is_first = True
        if member is not None:
            method = _for_one_member(method, self.loaded.program.estimators[estimator].swept, member)
        if not (own.found or is_first):
            try:
                if method.takes_rng or self.loaded.seeds_globals:
                    returned = self._estimate_once(
                        method, self._fit_streams % replication, copy_data, stacked
                    )
                else:  # it needs no random stream
                    returned = self.loaded.invoke(method, b"", copy_data())
            except Exception:
                if not own.has_adopted_new(method.name):
                    raise
            else:
                if not (own.made and own.has_adopted_new(method.name)):
                    return returned
        stream = self._fit_streams % replication
        return own.call(method.name, stream, partial(self._estimate_once, method, stream, copy_data, stacked))

    def _estimate_once(
        self, method: BoundFunction, stream: bytes, copy_data: Callable[[], object], stacked: Sequence[int]
    ) -> Any:
        by_name: dict[str, object] = {}
        if method.takes_rng and stacked:
            by_name["rng"] = [seeds.generator(self._fit_streams % each) for each in stacked]
        elif method.takes_rng:
            by_name["rng"] = seeds.generator(stream)
        return self.loaded.invoke(method, stream, copy_data(), by_name)

    def call_by_name(self, call: PackedCall, stream: bytes, values: Mapping[str, object] = {}) -> Any:
        """Call a setup, a truth or a score, with ``values`` beside the factors that it takes by name."""
        bound = self._bind(call)

        def call_once() -> Any:
            rng = {"rng": seeds.generator(stream)} if bound.takes_rng else {}
            return self.loaded.invoke(bound, stream, by_name={**values, **rng})

        return self._own_generators.call(bound.name, stream, call_once, is_setup=call is self.calls.setup)

    def _bind(self, call: PackedCall) -> BoundFunction:
        if bound := self._bound.get(id(call)):
            return bound
        is_model, setup = call is self.calls.model, self.calls.setup
        # The model is left to fill in its own defaults.
        values = {k: v for k, v in self.factors.items() if not is_model or k in self._given_factors}
        if setup and call.takes("setup") and call is not setup:
            run_setup = partial(self.call_by_name, setup, self.stream(0, seeds.SETUP))
            values["setup"] = self.loaded.setup_result(self.id, run_setup)
        arguments = call.select_arguments(values)
        copiers: dict[str, Callable[[], object]] = {
            name: ValueCopier(value) for name, value in arguments.items() if isinstance(value, SharedValue)
        }
        options, copy_options = self.loaded.unpack(call.options) if call.options else {}, None
        if all(isinstance(value, str | int | float | None) for value in options.values()):
            arguments |= options
        else:
            assert call.options
            copy_options = ValueCopier(self.loaded.shared(call.options))
        function, takes_rng = self.loaded.unpack(call.function), call.takes("rng") and not is_model
        self._bound[id(call)] = BoundFunction(
            call.name, function, arguments, copiers, copy_options, takes_rng
        )
        return self._bound[id(call)]


def _for_one_member(method: BoundFunction, swept: Sequence[str], member: int) -> BoundFunction:
    """Return a `together` method whose lists of swept options hold only one member's values."""

    def copy_options() -> dict[str, Any]:
        options = method.copy_options() if method.copy_options else {}
        return options | {name: [options[name][member]] for name in swept}

    return replace(method, copy_options=copy_options)
