"""Read a study that release 1.1.0 saved for a job array, so that its queued tasks survive an upgrade.

That release pickled its own private classes. Each is read as a `_Record` of its attributes, from which
today's classes are built. The definitions keep their digests, so new parts merge with the finished ones.
"""

import pickle
import sys
from functools import cache
from typing import IO, Any

import simsweep
from simsweep.code.loader import Loader
from simsweep.code.packed import Packed
from simsweep.code.python.bundle import Bundle, BundleImporter, ModuleSource
from simsweep.code.python.function import PythonFunction, doc_of
from simsweep.code.python.packing import unpickle
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, Role
from simsweep.core.errors import InputError
from simsweep.core.problems import Problems
from simsweep.fitting.isolation.session_settings import SessionSettings, WarningFilter
from simsweep.store.manifest import Definition
from simsweep.study.checked import CheckedStudy
from simsweep.study.estimators import Calling, StudyEstimator
from simsweep.study.models import EXPECTED_MODEL, FunctionOfFactors, StudyModel
from simsweep.study.precision import Precision
from simsweep.study.scenarios import Block, Scenario
from simsweep.study.scores import StudyScore
from simsweep.study.truth import Truth

#: The first line of such a file, if this Python can read it. It names the release by a hash of its sources.
RELEASE_1_1 = "simsweep 1.1.0+d70dd47b96de on Python {}.{}".format(*sys.version_info[:2])
#: The version of every built-in function in that release.
_BUILT_IN_VERSION = 1


def read_study_of_release_1_1(file: IO[bytes]) -> CheckedStudy:
    """Read the rest of the file after its first line. This process takes on the settings that it holds."""
    modules, search_path, settings = _RecordUnpickler(file).load()
    bundle = Bundle(
        {name: ModuleSource(old.path, old.text, old.folders) for name, old in modules.modules.items()}
    )
    sys.path += search_path
    with BundleImporter(bundle, b"").active():
        study = _convert_study(_RecordUnpickler(file).load(), bundle)
        filters = (
            WarningFilter(action, message, _convert_packed(category), *rest)
            for action, message, category, *rest in (old.arguments for old in settings.filters)
        )
        SessionSettings(tuple(filters), settings.numpy_errors).apply()
    return study


class _Record:
    """Stands for an object of one of the release's classes, or for a call of one of its functions."""

    #: The items of a named tuple, or the arguments of a call.
    arguments: tuple[Any, ...]

    def __new__(cls, *arguments: Any) -> "_Record":
        record = super().__new__(cls)
        record.arguments = arguments
        return record

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state.get("__dict__", state))  # pydantic nests a model's fields


@cache
def _record_class(name: str) -> type[_Record]:
    return type(name, (_Record,), {})


class _RecordUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] != "simsweep":
            return super().find_class(module, name)
        is_public = name in simsweep.__all__  # type: ignore[attr-defined]
        return getattr(simsweep, name) if is_public else _record_class(name)


def _convert_study(old: Any, bundle: Bundle) -> CheckedStudy:
    loader = Loader(old.loader.folder, old.loader.texts)
    loader.bundle.modules.update(bundle.modules)
    loader.python_files.search_path += old.loader.search_path
    loader.python_objects.variable_digests |= old.loader.session_values
    loader.python_objects.formula_digests |= old.loader.named_in_formulas
    precision = old.precision
    return CheckedStudy(
        name=old.name,
        seed=old.seed,
        replications=old.replications,
        precision=precision
        and Precision(precision.targets, precision.checkpoints, precision.parameters, precision.estimators),
        timeout=old.timeout,
        models=tuple(_convert_model(model, loader) for model in old.models),
        blocks=tuple(map(_convert_block, old.blocks)),
        scenarios=tuple(Scenario(*scenario.arguments) for scenario in old.scenarios),
        estimators=tuple(_convert_estimator(estimator, loader) for estimator in old.estimators),
        scores=tuple(_convert_score(score, loader) for score in old.scores),
        runs_on_block=old.pairs,
        loader=loader,
        record=old.record,
        file=old.file,
    )


def _convert_model(old: Any, loader: Loader) -> StudyModel:
    if old.builtin:
        function = _load_built_in(old.builtin, Role.MODEL, loader)
    else:
        function = _convert_code(old.code).in_role(Role.MODEL)
    signature, setup = function.signature(1, EXPECTED_MODEL), old.setup and _convert_with_signature(old.setup)
    return StudyModel(function, signature, old.defaults, setup, old.level_digests).renamed(old.name)


def _convert_block(old: Any) -> Block:
    """The block's filter is left out. It has done its work, and would call the release's functions."""
    computed = _convert_with_signature(old.truth) if old.truth.code else None
    return Block(
        old.place,
        old.model,
        Truth(old.truth.place, old.truth.given, computed),
        old.estimators,
        old.factors,
        old.common_factors,
        old.fractional,
        {level: _convert_packed(packed) for level, packed in old.contents.items()},
        old.shortest,
    )


def _convert_estimator(old: Any, loader: Loader) -> StudyEstimator:
    definition = _convert_definition(old.definition)
    if old.builtin:
        problems = Problems("The submitted study")
        function, _ = _load_built_in(old.builtin, Role.METHOD, loader).bind_options(
            dict(old.definition.options),
            ("estimators", old.group),
            problems,
            lambda name: _convert_model(old.assume, loader).function,
        )
        problems.raise_any()
    else:
        function = _convert_code(old.code)
    calling = Calling(
        **{key: getattr(old.calling, key) for key in ("known", "together", "vectorized", "threads")}
    )
    options = old.options and _convert_packed(old.options)
    signature = function.signature(1, "an estimator")
    return StudyEstimator(
        old.name, old.group, definition, calling, function, signature, old.option_names, options
    )


def _convert_score(old: Any, loader: Loader) -> StudyScore:
    definition = _convert_definition(old.definition)
    if definition.version:
        packed = _load_built_in(definition.source, Role.SCORE, loader).packed
    else:
        packed = _convert_packed(old.function)
    signature = Signature.from_callable(old.name, packed.unpack(), 0, "a score")
    options = old.options and _convert_packed(old.options)
    return StudyScore(old.name, definition, packed, signature, options, old.option_names, old.estimators)


def _convert_definition(old: Any) -> Definition:
    return Definition(**{name: value for name, value in vars(old).items() if name != "arguments"})


def _convert_with_signature(old: Any) -> FunctionOfFactors:
    function = _convert_code(old.code)
    return FunctionOfFactors(function, function.signature(0, "a function of the factors"))


def _convert_code(old: Any) -> PythonFunction:
    name, reference, old_packed, fingerprint = old.arguments
    packed = _convert_packed(old_packed)
    value = packed.unpack()
    return PythonFunction(
        value=value, name=name, reference=reference, doc=doc_of(value), packed=packed, fingerprint=fingerprint
    )


def _convert_packed(old: Any) -> Packed:
    """A user's object was packed as a module and an attribute, or as a pickle."""
    return (
        Packed.by_name(*old.arguments)
        if old.maker.__name__ == "_imported"
        else Packed(unpickle, old.arguments)
    )


def _load_built_in(name: str, role: Role, loader: Loader) -> Function:
    function = loader.load(name, role)
    if function.version != _BUILT_IN_VERSION:
        raise InputError(
            f"The study was submitted with simsweep 1.1.0, and the {role} {name} now gives other numbers."
            " Run `simsweep cancel` on its store, and submit again."
        )
    return function
