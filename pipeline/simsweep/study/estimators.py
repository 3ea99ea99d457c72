"""The `estimators` of a spec: methods with their options, and sweeps over options."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from simsweep.code.calling_record import MAX_THREADS, calling_record
from simsweep.code.loader import Loader
from simsweep.code.packed import Packed, PackedCall, with_floats
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, Role
from simsweep.core import limits
from simsweep.core.errors import InputError, suggest
from simsweep.core.problems import Place, Problems, Schema
from simsweep.core.table_options import split_names
from simsweep.core.values import JsonValue, canonical, is_json_value, show, show_all
from simsweep.store.manifest import Definition
from simsweep.study.grid import cross, read_grid
from simsweep.study.levels import Named
from simsweep.study.models import StudyModel, load_model
from simsweep.study.scenarios import Block

_EXPECTED_METHOD = "a function like estimate(data): the data first, then optionally `rng` and options by name"


class Calling(Schema):
    """How a user's estimator is called.

    Where the function could take one of these keys as an option, it stays an option, and `simsweep.KEY`
    asks for the behaviour.
    """

    known: Annotated[list[str], BeforeValidator(split_names)] = Field(
        default_factory=list, description="Factors that the estimator is given, by name."
    )
    together: bool = Field(
        default=False, description="One call gets the whole `grid` as lists, and returns a list."
    )
    vectorized: bool = Field(
        default=False, description="One call gets many replications, along a new first axis."
    )
    threads: int = Field(default=1, ge=1, le=MAX_THREADS, description="The cores that one fit may use.")
    depends: Any = Field(default=None, description="The same as the spec's own `depends`, to which it adds.")


@dataclass(frozen=True)
class StudyEstimator:
    """A method with one value for each of its options."""

    name: str
    #: Its key in the spec, which the members of a sweep share.
    group: str
    definition: Definition
    calling: Calling
    function: Function
    signature: Signature
    #: The options that each call passes by name: their names, and a packed dictionary of their values.
    option_names: frozenset[str]
    options: Packed | None

    def packed_call(self, model: StudyModel | None, fractional: Collection[str] = ()) -> PackedCall:
        """The call for the data of a model, whose ``fractional`` factors have a level like 0.5."""
        return PackedCall(
            self.name,
            self.function.packed_for(model.function if model else None),
            frozenset(self.calling.known) | ({"rng"} & self.signature.named.keys()),
            self.signature.float_arguments(fractional),
            self.options,
        )

    def objections_to(self, model: StudyModel, block: Block) -> Iterator[tuple[Place, str]]:
        """Yield a problem for each reason why the estimator cannot work on a block's scenarios."""
        place: Place = ("estimators", self.group)
        for name in self.calling.known:
            if name not in block.common_factors:
                message = f"'{name}' is not a factor of every scenario of {model.name}."
                yield (*place, "known"), f"{message} {suggest(name, sorted(block.common_factors))}"
        yield from self.function.objections_to(model.function, block.least_n, self.name, place)


class _SweepMember(NamedTuple):
    """One combination of a sweep's options. An estimator without a sweep is its only member."""

    name: str
    function: Function
    options: dict[str, Any]
    #: The swept options, as tables show them.
    swept: dict[str, JsonValue]


def read_estimators(raw: dict[str, Any], loader: Loader, problems: Problems) -> list[StudyEstimator]:
    """Return the spec's estimators with their sweeps expanded, and add what is wrong to ``problems``."""
    estimators: list[StudyEstimator] = []
    for name, entry in raw.items():
        try:
            estimators += _EstimatorReader(name, loader, problems).read(
                entry, room=limits.ESTIMATORS - len(estimators)
            )
        except InputError as error:
            problems.add(("estimators", name, "method"), str(error))
    uses = Counter(estimator.name for estimator in estimators)
    for estimator in estimators:
        if not estimator.name.strip() or uses[estimator.name] > 1:
            problems.add(
                ("estimators", estimator.group),
                f"'{estimator.name}' is blank or taken. Give it its own name.",
            )
    return estimators


class _EstimatorReader:
    """Reads the entry under one key of `estimators`."""

    def __init__(self, group: str, loader: Loader, problems: Problems) -> None:
        self._group, self._loader, self._problems = group, loader, problems
        self._place: Place = ("estimators", group)

    def read(self, raw: object, room: int) -> list[StudyEstimator]:
        """Return one estimator for each combination of options. There may be at most ``room``."""
        options = dict(raw) if isinstance(raw, dict) else {"method": raw or self._group}
        grid = options.pop("grid", {})
        if not isinstance(grid, dict):
            self._refuse("grid", "expected options with their values, as in {block_length: [2, 3]}.")
            return []
        function = self._load_method(options)
        for key in options.keys() & grid.keys():
            self._refuse(key, f"'{key}' is in this estimator's grid too. Give it in one place.")
        if function:
            grid = {key: options.pop(key) for key in function.swept_options(options)} | grid
        limit = f"{limits.ESTIMATORS:,} estimators per study"
        axes = read_grid(grid, (*self._place, "grid"), self._problems, room, limit)
        if function is None:
            return []
        signature = function.signature(1, _EXPECTED_METHOD)
        if signature.first == "rng":
            raise InputError(f"{signature.text} must take the data first. Expected {_EXPECTED_METHOD}.")
        if axes is None:
            self._read_calling(options, signature)  # so that its problems are reported with the grid's
            return []
        members = [self._member(function, options, swept) for swept in cross(axes)]
        calling = self._take_calling_keys(members, signature)
        self._check_arguments(signature, calling, members[0].options)
        return list(self._estimators(members, signature, calling))

    def _refuse(self, key: str, message: str) -> None:
        self._problems.add((*self._place, key), message)

    def _load_method(self, options: dict[str, Any]) -> Function | None:
        """Take `method` out of the options, and load it. A built-in method's name can stand as the key."""
        if "method" not in options and self._group in self._loader.names(Role.METHOD):
            return self._loader.load(self._group, Role.METHOD)
        try:
            if (method := options.pop("method", None)) is None:
                raise InputError("'method' is missing. Name a built-in method, or file.py:function.")
            return self._loader.load(method, Role.METHOD)
        except InputError as error:
            self._refuse("method", str(error))
            return None

    def _member(self, function: Function, options: dict[str, Any], swept: dict[str, Any]) -> _SweepMember:
        shown = {key: value.name if isinstance(value, Named) else value for key, value in swept.items()}
        values = {key: value.value if isinstance(value, Named) else value for key, value in swept.items()}
        bound, passed_by_name = function.bind_options(
            options | values,
            self._place,
            self._problems,
            lambda target: load_model(target, self._loader).function,
        )
        return _SweepMember(
            f"{self._group}[{show_all(shown)}]" if swept else self._group,
            bound,
            passed_by_name,
            {
                k: v if is_json_value(v) and isinstance(v, int | float | str) else show(v)
                for k, v in shown.items()
            },
        )

    def _take_calling_keys(self, members: list[_SweepMember], signature: Signature) -> Calling:
        """Remove the keys that are meant for simsweep from each member's options, and return them."""
        not_swept = {key: value for key, value in members[0].options.items() if key not in members[0].swept}
        calling, spellings = self._read_calling(not_swept, signature)
        for member in members:
            for spelling in spellings:
                del member.options[spelling]
        if calling.together and not members[0].swept:
            spelling = "simsweep.together" if "simsweep.together" in spellings else "together"
            self._refuse(spelling, "it passes a `grid` in one call, and there is none. Add one.")
        return calling

    def _read_calling(self, options: dict[str, Any], signature: Signature) -> tuple[Calling, list[str]]:
        """Check the keys that are meant for simsweep. Return their values, and the keys as written."""
        found = {
            spelling: key
            for key in Calling.model_fields
            for spelling in ([f"simsweep.{key}"] if signature.accepts(key) else [key, f"simsweep.{key}"])
            if spelling in options
        }
        values = {key: options[spelling] for spelling, key in found.items()}
        places = {key: (*self._place, spelling) for spelling, key in found.items()}
        return self._problems.check(Calling, values, self._place, places) or Calling(), list(found)

    def _check_arguments(self, signature: Signature, calling: Calling, options: Collection[str]) -> None:
        for key in options:
            if key == "rng" or not signature.accepts(key):
                choices = [*(name for name in signature.named if name != "rng"), *Calling.model_fields]
                self._refuse(key, f"{signature.text} has no option '{key}'. {suggest(key, choices)}")
        for key in calling.known:
            if key in options:
                self._refuse(key, f"'{key}' is under `known` too. Give it in one place.")
            elif key == "rng" or not signature.accepts(key):
                self._refuse("known", f"{signature.text} takes no '{key}'. Add that argument.")
        for key in signature.required:
            if key not in (*options, *calling.known, "rng"):
                self._problems.add(
                    self._place,
                    f"{signature.text} needs '{key}'. Give it as an option here. An estimator never sees the"
                    f" factors, unless you pass them with `{known_key(signature)}: [{key}]`.",
                )

    def _estimators(
        self, members: list[_SweepMember], signature: Signature, calling: Calling
    ) -> Iterator[StudyEstimator]:
        swept = list(members[0].swept)
        fractional = {key for member in members for key in swept if type(member.options.get(key)) is float}
        floats = signature.float_arguments(fractional)
        arguments = [with_floats(member.options, floats) for member in members]
        sweep = [member.name for member in members] if calling.together else []
        how_called = calling_record(sweep, calling.vectorized, calling.threads)
        if calling.together:
            lists = {key: [each[key] for each in arguments] for key in swept}
            packed = [self._loader.pack_options(arguments[0] | lists)] * len(members)
        else:
            packed = [self._loader.pack_options(each) for each in arguments]
        for member, options in zip(members, packed, strict=True):
            function, code = member.function, member.function.fingerprint
            if how_called:
                code = (code or {}) | how_called
            recorded = function.bound_options | record_options(member.options, signature, self._loader)
            if calling.known:
                recorded["simsweep.known"] = sorted(set(calling.known))
            definition = Definition(
                function.reference,
                function.version,
                code,
                recorded,
                group=self._group,
                swept=member.swept,
                doc=function.doc,
            )
            yield StudyEstimator(
                member.name,
                self._group,
                definition,
                calling,
                function,
                signature,
                frozenset(member.options),
                options,
            )


def known_key(signature: Signature) -> str:
    """How a spec must spell the key `known` for this function."""
    return "simsweep.known" if signature.accepts("known") else "known"


def record_options(options: dict[str, Any], signature: Signature, loader: Loader) -> dict[str, JsonValue]:
    """Return the options as a store keeps them: an object by its digest, and none that has its default."""
    recorded: dict[str, JsonValue] = {}
    defaults = signature.defaults
    for key, value in options.items():
        if not is_json_value(value):
            recorded[key] = f"object {loader.python_objects.describe(value).code_digest}"
        elif key not in defaults or repr(canonical(defaults[key])) != repr(value):
            recorded[key] = value
    return recorded
