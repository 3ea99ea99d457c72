"""Set up one method for one real series, and call it."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from simsweep.analysis.reading.remarks import NamingRemark, ParameterPlaces
from simsweep.code.loader import Loader
from simsweep.code.python.tracebacks import describe_with_place
from simsweep.code.source import Role
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, SimsweepError
from simsweep.core.problems import Problems
from simsweep.core.result import Result, Status
from simsweep.fitting.calling.caller import DataSet
from simsweep.fitting.calling.choosing import call_directly
from simsweep.fitting.calling.incidents import Incidents, warnings_to_tell
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.program import BlockCalls, EstimatorInProgram, Program
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import read_fit
from simsweep.fitting.returns.row import FitRow
from simsweep.study.estimators import StudyEstimator, read_estimators
from simsweep.study.models import StudyModel
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.estimators.options import EcfOptions, MethodOptions
from simsweep.timeseries.models.family import Family
from simsweep.timeseries.models.model_function import family_of_model
from simsweep.timeseries.source import BuiltInMethodFunction


class MethodResult(NamedTuple):
    """The result of calling a method on one series."""

    row: FitRow
    #: The Result's own ``fitted``, if any.
    fitted: object
    #: The Python warnings that the method raised.
    warnings: list[str]

    def by_parameter(self, field: str) -> dict[str, float]:
        values = self.row.values.get(field, [math.nan] * len(self.row.parameters))
        return dict(zip(self.row.parameters, map(float, values), strict=True))

    def named_in_message(self, remark: NamingRemark) -> set[str]:
        names = self.row.parameters
        return {names[p] for p in ParameterPlaces(names).named_in(self.row.message, remark)}

    @property
    def on_bound(self) -> list[str]:
        return list(compress(self.row.parameters, self.row.values.get("on_bound", ())))


@dataclass(frozen=True)
class SeriesMethod:
    """A method with its options, for one model."""

    method: object
    options: dict[str, object]
    model: StudyModel | None
    loader: Loader

    def with_options(self, **options: object) -> "SeriesMethod":
        return SeriesMethod(self.method, self.options | options, self.model, self.loader)

    @cached_property
    def family(self) -> Family | None:
        return family_of_model(self.model.function) if self.model else None

    @property
    def built_in_name(self) -> str | None:
        """The method's name if it is built in, and None for a user's own function."""
        method = self.estimator.function
        return method.name if isinstance(method, BuiltInMethodFunction) else None

    @property
    def built_in_options(self) -> MethodOptions | None:
        """The checked options of a built-in method, and None for a user's own function."""
        method = self.estimator.function
        return method.options if isinstance(method, BuiltInMethodFunction) else None

    @cached_property
    def estimator(self) -> StudyEstimator:
        """The method as a study's estimator. Raises InputError with every problem in its options."""
        problems = Problems("The fit", hide=2)
        for key in ("assume", "grid"):
            if key in self.options:
                problems.add((), f"`{key}` is for studies. A fit takes one model and one set of options.")
        found = read_estimators({"fit": {"method": self.method, **self.options}}, self.loader, problems)
        if len(found) > 1:
            problems.add((), "a fit takes one value for each option, not a list.")
        if found and isinstance(method := found[0].function, BuiltInMethodFunction) and method.options:
            if self.family is None:
                problems.add(
                    (),
                    f"{method.name} needs --model: a built-in model or a BlockModel."
                    " `simsweep list` shows them.",
                )
            else:
                for place, reason in method.objections_to_family(self.family, ("estimators", "fit")):
                    problems.add(place, reason)
        problems.raise_any()
        return found[0]

    def fit(self, x: Array, seed: int, series_name: str) -> MethodResult:
        calls = BlockCalls({0: self.estimator.packed_call(self.model)})
        program = Program(seed, [calls], [EstimatorInProgram(self.estimator.name)], self.loader.bundle)
        incidents = Incidents()
        with load_program(program) as loaded, incidents.listening():
            try:
                value = call_directly(0, DataSet(LoadedScenario(loaded, "fit", 0, {}), 0, x))
                raised = incidents.take_warnings()
                row = read_fit(value, raised)
            except MalformedError as error:
                raise InputError(f"The method {error}") from None
            except Exception as error:
                cause = str(error) if isinstance(error, SimsweepError) else describe_with_place(error)
                raise InputError(f"{series_name} could not be fitted: {cause.rstrip('.')}.") from error
        if row.status == Status.FAILED:
            raise InputError(f"{series_name} could not be fitted: {row.message}.")
        fitted = value.fitted if isinstance(value, Result) else None
        return MethodResult(row, fitted, [str(text) for text in warnings_to_tell(row, raised)])


def with_real_series_defaults(
    options: dict[str, object], method: object, family: Family | None, detrend: bool, level: float
) -> dict[str, object]:
    """Add a built-in method's defaults for a real series, whose mean and scale can be anything."""
    if not (isinstance(method, str) and method in METHODS and family):
        return options
    if detrend and "mean" in options:
        raise InputError("Removing a trend removes the mean too. Give --mean or --detrend, not both.")
    defaults: dict[str, object] = {"std_errors": True}
    if family.kind != "counts" and (detrend or family.kind != "other"):
        defaults["mean"] = "trend" if detrend else "sample"
    if issubclass(METHODS[method].options, EcfOptions):
        defaults["weight_scale"] = "auto"
    if method == "ecf_efficient":
        defaults["level"] = float(level)
    return defaults | options


def takes_option(method: object, name: str, loader: Loader) -> bool:
    """Whether the method is a user's own function with an argument of this name."""
    if not loader.recognises(method, Role.METHOD):
        return False
    try:
        return name in loader.load(method, Role.METHOD).signature(0, "").named
    except InputError:  # reading the estimator will report it, with any other problems
        return False
