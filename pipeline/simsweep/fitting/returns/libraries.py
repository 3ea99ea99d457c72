"""Convert the results of statsmodels, lifelines and SciPy to a Result. None of the three is imported.

fitted_models.py reads models, and hypothesis_tests.py reads tests. convergence.py later finds their flags
under the Result's ``fitted``.
"""

from collections.abc import Mapping
from typing import Any

from simsweep.core.result import Result
from simsweep.fitting.returns.fitted_models import is_model, read_model, read_named_model
from simsweep.fitting.returns.foreign_objects import is_plain_value, library_of
from simsweep.fitting.returns.hypothesis_tests import is_test, read_named_test, read_test


def as_result(returned: Any, *, vectorized: bool = False) -> Result:
    """Convert whatever an estimator returned to a Result. Its values are checked later, by `read_fit`."""
    if isinstance(returned, Result):
        return returned
    if type(returned) is not dict:
        if is_test(returned):
            return read_test(returned)
        if is_model(returned):
            return read_model(returned)
        if isinstance(returned, tuple) and library_of(returned):  # one of its fields may be a flag
            return Result(returned, fitted=returned)  # type: ignore[arg-type]
    if isinstance(returned, Mapping) and not all(map(is_plain_value, returned.values())):
        return _from_dictionary(returned, vectorized)
    return Result(returned)


def _from_dictionary(returned: Mapping[str, Any], vectorized: bool) -> Result:
    """Read a dictionary in which some values may be tests or fitted models."""
    estimates: dict[str, Any] = {}
    tested_effects: dict[str, Any] = {}
    parts = []
    for name, value in returned.items():
        if is_test(value):
            parts.append(part := read_named_test(name, value, vectorized))
            # Released stores have the effects last, and a fit's parameters keep their order.
            for key, estimate in part.estimate.items():
                (tested_effects if key == name else estimates)[key] = estimate
        elif is_model(value):
            parts.append(part := read_named_model(name, value))
            estimates.update(part.estimate)
        else:
            estimates[name] = value
    if not parts:
        return Result(returned)

    def joined(attribute: str) -> dict[str, Any]:
        return {name: value for part in parts for name, value in getattr(part, attribute).items()}

    flags = [part.on_bound for part in parts if isinstance(part.on_bound, Mapping)]
    bounds: dict[str, Any] = {"on_bound": {k: v for each in flags for k, v in each.items()}} if flags else {}
    return Result(
        estimates | tested_effects,
        joined("std_error"),
        interval=joined("interval"),
        p_value=joined("p_value"),
        df=joined("df"),
        level=next((part.level for part in parts if part.level), None),
        fitted=returned,
        **bounds,
    )
