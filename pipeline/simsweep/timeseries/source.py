"""The source of the built-in models and methods. This is the engine's only way into the package."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from inspect import Parameter
from typing import Any

from simsweep.code.packed import Packed
from simsweep.code.signatures import Signature
from simsweep.code.source import Function, FunctionSource, LibraryListener, Role
from simsweep.core.agreement import Tolerance
from simsweep.core.errors import InputError
from simsweep.core.problems import Place, Problems
from simsweep.core.values import Factors, JsonValue, canonical
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.estimators.options import MethodOptions
from simsweep.timeseries.models import MODELS
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.models.model_function import TimeSeriesModelFunction, family_of_model

#: Each method ends in a numerical search, which stops anywhere within its own tolerance.
SEARCH_TOLERANCE = Tolerance(relative=1e-4, absolute=2e-6, allows_rare_differences=True)
#: The slow imports of a method with compiled kernels.
_KERNEL_LIBRARIES = ("simsweep.timeseries.numerics.preloaded", "scipy.special")


class TimeSeriesSource(FunctionSource):
    def __init__(self, add_libraries: LibraryListener) -> None:
        self._add_libraries = add_libraries

    def names(self, role: Role) -> Collection[str]:
        return MODELS if role is Role.MODEL else METHODS if role is Role.METHOD else ()

    def load(self, target: str, role: Role) -> Function:
        self._add_libraries([__name__])
        if role is Role.MODEL:
            return BuiltInModelFunction(
                name=target,
                reference=target,
                doc=MODELS[target].summary,
                packed=Packed(_load_generator, (target,)),
                fingerprint=None,
                version=MODELS[target].version,
                tolerance=Tolerance(allows_rare_differences=True),
            )
        if METHODS[target].has_kernels:
            self._add_libraries(_KERNEL_LIBRARIES)
        return BuiltInMethodFunction(
            name=target,
            reference=target,
            doc=METHODS[target].summary,
            packed=Packed(_load_method, (target,)),
            fingerprint=None,
            version=METHODS[target].version,
            tolerance=SEARCH_TOLERANCE,
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class BuiltInModelFunction(TimeSeriesModelFunction):
    """One of `MODELS`, whose key is its ``reference``."""

    @property
    def family(self) -> Family:
        return _load_family(self.reference)

    @property
    def packed_family(self) -> Packed:
        return Packed(_load_family, (self.reference,))

    @property
    def may_give_counts(self) -> bool:
        return self.family.kind == "counts"

    def signature(self, positional: int, expected: str) -> Signature:
        """A signature that refuses no name and requires none, since `check_factors` judges both."""
        named = {
            name: Parameter(
                name,
                Parameter.KEYWORD_ONLY,
                default=Parameter.empty if factor.is_required() else factor.default,
                annotation=factor.annotation,
            )
            for name, factor in MODELS[self.reference].factors.model_fields.items()
        }
        return Signature(self.reference, first=None, named=named, required=[], takes_any_name=True)

    def identifying_factors(self, factors: Factors) -> Factors:
        """Leave out the factors that have their default, so that writing one out makes no new scenario."""
        known = MODELS[self.reference].factors.model_fields
        return {name: x for name, x in factors.items() if name not in known or known[name].default != x}

    def check_factors(
        self, factors: Factors, problems: Problems, place: Place, places: Mapping[str, Place], complete: bool
    ) -> None:
        schema = MODELS[self.reference].factors
        if complete or all(name in factors or not f.is_required() for name, f in schema.model_fields.items()):
            problems.check(schema, factors, place, places)


@dataclass(frozen=True, kw_only=True, eq=False)
class BuiltInMethodFunction(Function):
    """One of `METHODS`, whose key is its ``reference``. It fits the family of the scenario's model."""

    #: The method's checked options. None until `bind_options` has accepted them.
    options: MethodOptions | None = None
    #: The model whose family it fits in place of the scenario's, if the spec gives one under `assume`.
    assumed: TimeSeriesModelFunction | None = None

    def signature(self, positional: int, expected: str) -> Signature:
        return Signature.from_callable(self.name, lambda data, rng: None, positional, expected)

    def swept_options(self, options: Mapping[str, Any]) -> list[str]:
        """Return the options that are lists. No built-in option takes a list, so each is a sweep."""
        return [name for name, value in options.items() if isinstance(value, list)]

    def bind_options(
        self,
        options: dict[str, Any],
        place: Place,
        problems: Problems,
        load_model: Callable[[object], Function],
    ) -> tuple[Function, dict[str, Any]]:
        from simsweep.study.estimators import Calling  # only now, since a fit process has no use for it

        for key in options.keys() & Calling.model_fields.keys():
            problems.add((*place, key), f"`{key}` is for your own functions, not {self.name}. Remove it.")
        own = {key: value for key, value in options.items() if key not in ("assume", *Calling.model_fields)}
        checked = problems.check(METHODS[self.reference].options, own, place)
        # Defaults are left out, so that writing one down, or a release that adds an option, changes nothing.
        recorded = canonical(checked.model_dump(exclude_defaults=True)) if checked else {}
        if options.get("assume") is None:
            return replace(self, options=checked, bound_options=recorded), {}
        try:
            assumed = load_model(options["assume"])
            if not isinstance(assumed, TimeSeriesModelFunction):
                raise InputError(
                    f"{assumed.name} is a plain function. Name a built-in model or a BlockModel."
                )
        except InputError as error:
            problems.add((*place, "assume"), str(error))
            return self, {}
        recorded["assume"] = assumed.name
        return replace(
            self, options=checked, bound_options=recorded, assumed=assumed, fingerprint=assumed.fingerprint
        ), {}

    def objections_to(
        self, model: Function, shortest: tuple[float, Place], estimator: str, place: Place
    ) -> Iterator[tuple[Place, str]]:
        if self.options is None:  # they were refused, and that has been reported
            return
        if (family := family_of_model(self.assumed or model)) is None:
            yield (
                place,
                f"{self.name} has no family to fit to the data of {model.name}. Name one with `assume`,"
                " or list the block's other estimators under its `estimators`.",
            )
            return
        if (
            family.kind == "counts"
            and isinstance(model, TimeSeriesModelFunction)
            and not model.may_give_counts
        ):
            yield (
                (*place, "assume"),
                f"{family.name} fits counts, which {model.name} does not give. Assume another family.",
            )
        yield from self.objections_to_family(family, place)
        length, where = shortest
        if length < (needed := self.options.min_series_length(family)):
            uses_blocks = hasattr(self.options, "block_length")
            need = "more than one block" if uses_blocks else "more values than parameters"
            yield where, f"n = {length} is too short for {estimator}, which needs {need}. Use n >= {needed}."

    def objections_to_family(self, family: Family, place: Place) -> Iterator[tuple[Place, str]]:
        """Yield a problem for each option, or missing part of the family, that keeps it from a fit."""
        assert self.options
        for option, reason in METHODS[self.reference].objections(self.name, family, self.options):
            yield (*place, option) if option else place, reason

    def packed_for(self, model: Function | None) -> Packed:
        fitted = self.assumed or model
        assert self.options and isinstance(fitted, TimeSeriesModelFunction)
        return Packed(_bind_method, (self.packed, self.options.model_dump(), fitted.packed_family))


# A fit process calls the next functions, to unpack the models and methods above.


def _load_generator(model: str) -> object:
    return MODELS[model].generate


def _load_family(model: str) -> Family:
    return MODELS[model].family


def _load_method(method: str) -> object:
    return METHODS[method]


def _bind_method(method: Any, options: dict[str, JsonValue], family: Family) -> object:
    return method.bind(family, method.options(**options))
