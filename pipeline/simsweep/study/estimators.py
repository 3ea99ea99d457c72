"""The `estimators` of a spec: methods with their options, and sweeps over options."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from simsweep.code.python.modules import Code, Loader
from simsweep.code.python.packing import Packed, pack
from simsweep.code.python.reach import digest
from simsweep.code.signatures import PackedCall, Signature, as_arguments
from simsweep.core import limits
from simsweep.core.errors import InputError, brief, suggest
from simsweep.core.problems import Place, Problems, Schema
from simsweep.core.table_options import split_names
from simsweep.core.values import JsonValue, canonical, is_json_value, show, show_all
from simsweep.store.manifest import Definition
from simsweep.study.built_in import estimator_of
from simsweep.study.grid import cross, read_grid
from simsweep.study.levels import Named
from simsweep.study.models import StudyModel, find_model
from simsweep.study.scenarios import Block
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.estimators.options import Options
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.family import Family

_EXPECTED = "a function like estimate(data): the data first, then optionally `rng` and options by name"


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
    threads: int = Field(default=1, ge=1, le=1024, description="The cores that one fit may use.")


@dataclass(frozen=True)
class StudyEstimator:
    """A method with its options: built in (``builtin`` is its name) or the user's ``code``."""

    name: str
    #: Its key in the spec, which the members of a sweep share.
    group: str
    definition: Definition
    calling: Calling = field(default_factory=Calling)
    builtin: str | None = None
    checked: Options | None = None
    assume: StudyModel | None = None
    code: Code | None = None
    signature: Signature | None = None
    #: The names of the options that a user's function gets, and their values.
    option_names: frozenset[str] = frozenset()
    options: Packed | None = None

    def family(self, model: StudyModel) -> Family | None:
        return (self.assume or model).family

    def call(self, model: StudyModel | None, fractional: Collection[str] = ()) -> PackedCall:
        """On the data of a model, in which these factors have fractional values."""
        if self.code and self.signature:
            takes = frozenset(self.calling.known) | {"rng"} & set(self.signature.named)
            return PackedCall(
                self.name, self.code.packed, takes, self.signature.reals(fractional), self.options
            )
        fitted = self.assume or model
        assert fitted and self.checked
        function = Packed(estimator_of, (self.builtin, self.checked.model_dump(), fitted.packed_family))
        return PackedCall(self.name, function, frozenset(["rng"]))


@dataclass(frozen=True)
class _Entry:
    """One key under `estimators`."""

    name: str
    options: dict[str, Any]
    #: The values of the swept options, for each member of the sweep.
    cells: list[dict[str, Any]]
    loader: Loader
    problems: Problems

    @property
    def place(self) -> Place:
        return "estimators", self.name

    def members(self) -> Iterator[tuple[str, dict[str, Any], dict[str, JsonValue]]]:
        """Each one's name, all its options, and its swept options as tables show them."""
        for cell in self.cells:
            shown = {key: value.name if isinstance(value, Named) else value for key, value in cell.items()}
            values = {key: value.value if isinstance(value, Named) else value for key, value in cell.items()}
            swept = {
                k: v if is_json_value(v) and isinstance(v, int | float | str) else show(v)
                for k, v in shown.items()
            }
            yield f"{self.name}[{show_all(shown)}]" if cell else self.name, self.options | values, swept


def read_estimators(raw: dict[str, Any], loader: Loader, problems: Problems) -> list[StudyEstimator]:
    estimators: list[StudyEstimator] = []
    for name, entry in raw.items():
        try:
            estimators += _read_entry(name, entry, limits.ESTIMATORS - len(estimators), loader, problems)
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


def _read_entry(
    name: str, raw: object, room: int, loader: Loader, problems: Problems
) -> list[StudyEstimator]:
    place: Place = ("estimators", name)
    options = dict(raw) if isinstance(raw, dict) else {"method": raw or name}
    method, grid = options.pop("method", name if name in METHODS else None), options.pop("grid", {})
    builtin = isinstance(method, str) and ":" not in method
    if not isinstance(grid, dict):
        problems.add((*place, "grid"), "expected options with their values, as in {block_length: [2, 3]}.")
        return []
    for key in options.keys() & grid.keys():
        problems.add((*place, key), f"'{key}' is in this estimator's grid too. Give it in one place.")
    if builtin:  # no built-in option takes a list, so a list can only mean a sweep
        grid = {key: options.pop(key) for key in list(options) if isinstance(options[key], list)} | grid
    axes = read_grid(grid, (*place, "grid"), problems, room, f"{limits.ESTIMATORS:,} estimators per study")
    entry = _Entry(name, options, [] if axes is None else list(cross(axes)), loader, problems)
    if method is None:
        raise InputError("'method' is missing. Name a built-in method, or file.py:function.")
    if builtin and method not in METHODS:
        raise InputError(
            f"unknown method '{method}'. {suggest(method, METHODS)} Name your own as file.py:function."
        )
    if not (isinstance(method, str) or callable(method)):
        raise InputError(f"expected a method's name or file.py:function, but found {brief(method)}.")
    return list(_built_in(entry, method) if builtin else _own(entry, loader.load(method)))


def _built_in(entry: _Entry, method: str) -> Iterator[StudyEstimator]:
    for name, options, swept in entry.members():
        target, assumed = options.pop("assume", None), None
        for key in options.keys() & Calling.model_fields.keys():
            del options[key]
            entry.problems.add(
                (*entry.place, key), f"`{key}` is for your own functions, not {method}. Remove it."
            )
        checked = entry.problems.check(METHODS[method].options, options, entry.place)
        # Defaults are left out, so that writing one down, or a release that adds an option, changes nothing.
        recorded = canonical(checked.model_dump(exclude_defaults=True)) if checked else {}
        try:
            if target is not None:
                assumed = find_model(target, entry.loader)
                if assumed.family is None:
                    raise InputError(
                        f"{assumed.name} is a plain function. Name a built-in model or a BlockModel."
                    )
                recorded["assume"] = assumed.name
        except InputError as error:
            checked = None
            entry.problems.add((*entry.place, "assume"), str(error))
        definition = Definition(
            method,
            METHODS[method].version,
            code=assumed.code.fingerprint if assumed and assumed.code else None,
            options=recorded,
            group=entry.name,
            swept=swept,
            doc=METHODS[method].summary,
        )
        yield StudyEstimator(name, entry.name, definition, builtin=method, checked=checked, assume=assumed)


def _own(entry: _Entry, code: Code) -> Iterator[StudyEstimator]:
    signature = code.signature(1, _EXPECTED)
    if signature.first == "rng":
        raise InputError(f"{signature.text} must take the data first. Expected {_EXPECTED}.")
    calling = _take_calling(entry, signature)
    members = list(entry.members())
    if not members:
        return
    _check_arguments(entry, signature, calling, members[0][1])
    reals = signature.reals(
        {k for _, options, _ in members for k in entry.cells[0] if type(options[k]) is float}
    )
    arguments = [as_arguments(options, reals) for _, options, _ in members]
    # The way of calling should not change a result, so it counts as code, which a sample can clear.
    how = {key: value for key, value in calling.model_dump(exclude_defaults=True).items() if key != "known"}
    packed_together = None
    if calling.together:
        lists = {key: [member[key] for member in arguments] for key in entry.cells[0]}
        packed_together, how["together"] = (
            pack(arguments[0] | lists, entry.loader.texts),
            [m[0] for m in members],
        )
    fingerprint = code.fingerprint | ({"the way that it is called": digest(str(how))} if how else {})
    for (name, options, swept), own in zip(members, arguments, strict=True):
        recorded = record_options(options, signature, entry.loader)
        if calling.known:
            recorded["simsweep.known"] = sorted(set(calling.known))
        yield StudyEstimator(
            name,
            entry.name,
            Definition(
                code.reference, None, fingerprint, recorded, group=entry.name, swept=swept, doc=code.doc
            ),
            calling,
            code=code,
            signature=signature,
            option_names=frozenset(options),
            options=packed_together or (pack(own, entry.loader.texts) if own else None),
        )


def _take_calling(entry: _Entry, signature: Signature) -> Calling:
    """Remove the keys that are meant for simsweep from the entry's options."""
    keys, places = {}, {}
    for key in Calling.model_fields:
        for spelling in [f"simsweep.{key}"] if signature.accepts(key) else [key, f"simsweep.{key}"]:
            if spelling in entry.options:
                keys[key], places[key] = entry.options.pop(spelling), (*entry.place, spelling)
    calling = entry.problems.check(Calling, keys, entry.place, places) or Calling()
    if calling.together and entry.cells == [{}]:
        entry.problems.add(places["together"], "it passes a `grid` in one call, and there is none. Add one.")
    return calling


def _check_arguments(entry: _Entry, signature: Signature, calling: Calling, options: Collection[str]) -> None:
    for key in options:
        if key == "rng" or not signature.accepts(key):
            choices = [*(name for name in signature.named if name != "rng"), *Calling.model_fields]
            entry.problems.add(
                (*entry.place, key), f"{signature.text} has no option '{key}'. {suggest(key, choices)}"
            )
    for key in calling.known:
        if key in options:
            entry.problems.add((*entry.place, key), f"'{key}' is under `known` too. Give it in one place.")
        elif key == "rng" or not signature.accepts(key):
            entry.problems.add(
                (*entry.place, "known"), f"{signature.text} takes no '{key}'. Add that argument."
            )
    for key in signature.required:
        if key not in (*options, *calling.known, "rng"):
            entry.problems.add(
                entry.place,
                f"{signature.text} needs '{key}'. Give it as an option here. An estimator never sees the"
                f" factors, unless you pass them with `{known_key(signature)}: [{key}]`.",
            )


def known_key(signature: Signature) -> str:
    return "simsweep.known" if signature.accepts("known") else "known"


def record_options(options: dict[str, Any], signature: Signature, loader: Loader) -> dict[str, JsonValue]:
    """As a store keeps them: an object by its digest, and nothing that equals its default."""
    recorded: dict[str, JsonValue] = {}
    for key, value in options.items():
        if not is_json_value(value):
            recorded[key] = f"object {digest(str(sorted(loader.adopt(value).fingerprint.values())))}"
        elif key not in signature.defaults or repr(canonical(signature.defaults[key])) != repr(value):
            recorded[key] = value
    return recorded


def mismatches(estimator: StudyEstimator, model: StudyModel, block: Block) -> Iterator[tuple[Place, str]]:
    """Why an estimator cannot work on a block's scenarios."""
    place: Place = ("estimators", estimator.group)
    for name in estimator.calling.known:
        if name not in block.common_factors:
            message = f"'{name}' is not a factor of every scenario of {model.name}."
            yield (*place, "known"), f"{message} {suggest(name, sorted(block.common_factors))}"
    if not (estimator.builtin and estimator.checked):
        return
    family, method = estimator.family(model), METHODS[estimator.builtin]
    elsewhere = "or list the block's other estimators under its `estimators`"
    if family is None:
        yield (
            place,
            f"{estimator.builtin} has no family to fit to the data of {model.name}."
            f" Name one with `assume`, {elsewhere}.",
        )
        return
    if family.kind == "counts" and model.builtin and MODELS[model.builtin].family.kind != "counts":
        yield (
            (*place, "assume"),
            f"{family.name} fits counts, which {model.name} does not give. Assume another family.",
        )
    for option, reason in method.objections(estimator.builtin, family, estimator.checked):
        yield (*place, option) if option else place, reason
    if block.shortest[0] < (needed := estimator.checked.shortest_series(family)):
        cause = (
            "more than one block"
            if hasattr(estimator.checked, "block_length")
            else "more values than parameters"
        )
        yield (
            block.shortest[1],
            f"n = {block.shortest[0]} is too short for {estimator.name}, which needs {cause}."
            f" Use n >= {needed}.",
        )
