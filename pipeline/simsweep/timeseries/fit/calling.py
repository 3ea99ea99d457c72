"""Set up one method for one real series, and call it."""

import inspect
import math
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

from simsweep.code.python.modules import Loader, place_in_user_code
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, SimsweepError, describe_error
from simsweep.core.problems import Problems
from simsweep.core.result import Result, Status
from simsweep.fitting.calling.functions import loaded
from simsweep.fitting.program import BlockCalls, Estimator, Program
from simsweep.fitting.returns.forms import MalformedError
from simsweep.fitting.returns.reader import FitRow, read_fit
from simsweep.study.estimators import StudyEstimator, read_estimators
from simsweep.study.models import StudyModel
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.estimators.options import EcfOptions
from simsweep.timeseries.models.family import Family


class Returned(NamedTuple):
    row: FitRow
    #: The Result's own ``fitted``, if any.
    fitted: object
    #: The Python warnings that the method raised.
    raised: list[str]

    def column(self, field: str) -> dict[str, float]:
        values = self.row.values.get(field, [math.nan] * len(self.row.parameters))
        return dict(zip(self.row.parameters, map(float, values), strict=True))

    @property
    def on_bound(self) -> list[str]:
        return list(compress(self.row.parameters, self.row.values.get("on_bound", ())))


@dataclass(frozen=True)
class Call:
    """A method with its options, for one model."""

    method: object
    options: dict[str, object]
    model: StudyModel | None
    loader: Loader

    def with_options(self, **options: object) -> "Call":
        return Call(self.method, self.options | options, self.model, self.loader)

    @cached_property
    def estimator(self) -> StudyEstimator:
        """Raises InputError with all that is wrong."""
        problems = Problems("The fit", hide=2)
        for key in ("assume", "grid"):
            if key in self.options:
                problems.add((), f"`{key}` is for studies. A fit takes one model and one set of options.")
        found = read_estimators({"fit": {"method": self.method, **self.options}}, self.loader, problems)
        if len(found) > 1:
            problems.add((), "a fit takes one value for each option, not a list.")
        if found and (name := found[0].builtin) and found[0].checked:
            family = self.model.family if self.model else None
            if family is None:
                problems.add(
                    (), f"{name} needs --model: a built-in model or a BlockModel. `simsweep list` shows them."
                )
            else:
                for option, reason in METHODS[name].objections(name, family, found[0].checked):
                    problems.add(("", "", option) if option else (), reason)
        problems.raise_any()
        return found[0]

    def __call__(self, x: Array, seed: int, series_name: str) -> Returned:
        calls = BlockCalls({0: self.estimator.call(self.model)})
        program = Program(seed, [calls], [Estimator(self.estimator.name)], self.loader.bundle)
        with loaded(program) as functions, warnings.catch_warnings(record=True) as raised:
            try:
                value = functions.estimate(functions.setting("fit", 0, {}), 0, 0, x, x.copy)
                row = read_fit(value)
            except MalformedError as error:
                raise InputError(f"The method {error}") from None
            except Exception as error:
                cause = (
                    str(error)
                    if isinstance(error, SimsweepError)
                    else f"{describe_error(error)}{place_in_user_code(error)}"
                )
                raise InputError(f"{series_name} could not be fitted: {cause.rstrip('.')}.") from error
        if row.status == Status.FAILED:
            raise InputError(f"{series_name} could not be fitted: {row.message}.")
        texts = dict.fromkeys(f"{item.category.__name__}: {item.message}" for item in raised)
        return Returned(row, value.fitted if isinstance(value, Result) else None, list(texts)[:5])


def with_defaults(
    options: dict[str, object], method: object, family: Family | None, detrend: bool, level: float
) -> dict[str, object]:
    """Real series have any level and scale, which the simulated ones of a study do not."""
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
    """Whether it is a user's function with an argument of this name."""
    if not (callable(method) or (isinstance(method, str) and ":" in method)):
        return False
    function = loader.load(method).value
    return callable(function) and name in inspect.signature(function).parameters
