"""The spec as a store records it: plain values that JSON can hold."""

import math
from typing import Any

from simsweep.code.python.function import recorded_reference
from simsweep.core.values import JsonValue, canonical, is_json_value

#: JSON has no infinity, so a recorded spec writes it as YAML does.
_INFINITIES = {".inf": math.inf, "-.inf": -math.inf}


def spec_to_record(value: Any) -> JsonValue:
    """Return a spec, or a part of one, with each function or other object replaced by its name."""
    if isinstance(value, range) or hasattr(value, "tolist"):
        value = canonical(list(value) if isinstance(value, range) else value.tolist())
    if isinstance(value, dict):
        return {str(key): spec_to_record(item) for key, item in value.items()}
    if isinstance(value, list):
        return [spec_to_record(item) for item in value]
    if is_json_value(value):
        return value
    if isinstance(value, float) and math.isinf(value):
        return ".inf" if value > 0 else "-.inf"
    return recorded_reference(value, getattr(value, "__qualname__", type(value).__name__))


def spec_from_record(value: JsonValue) -> Any:
    """Return the spec that a store has recorded, ready to be checked again."""
    if isinstance(value, dict):
        return {key: spec_from_record(item) for key, item in value.items()}
    if isinstance(value, list):
        return [spec_from_record(item) for item in value]
    return _INFINITIES.get(value, value) if isinstance(value, str) else value
