"""Collect everything that is wrong with a spec or a cluster file, and report it at once."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from simsweep.core.errors import InputError, brief, count, suggest

#: The keys and list positions that lead to a value, such as ("scenarios", 0, "grid").
Place: TypeAlias = tuple[str | int, ...]
_MAX_PROBLEMS_SHOWN = 40


class Schema(BaseModel):
    """Base of the classes that declare keys and their types.

    Nothing is coerced, so `true` is not accepted as a number, nor "3" as a count.
    """

    model_config = ConfigDict(strict=True, frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


S = TypeVar("S", bound=Schema)


class Problems:
    """The problems found so far in one input, each with its place."""

    def __init__(
        self, source: str, line_of: Callable[[Place], int | None] = lambda place: None, hide: int = 0
    ) -> None:
        """``source`` names the input in the report, and ``line_of`` finds a place's line in its file.

        The report leaves out the first ``hide`` steps of each place, where they mean nothing to the user.
        """
        self._source, self._line_of, self._hide = source, line_of, hide
        self._found: dict[tuple[Place, str], None] = {}  # a set that keeps its order

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place, message: str) -> None:
        self._found[place, message] = None

    def check(
        self, schema: type[S], values: Any, place: Place, places: Mapping[str, Place] | None = None
    ) -> S | None:
        """Return ``values`` as an instance of the schema, or else note their problems and return None.

        ``places`` locates the keys that do not stand directly under ``place``.
        """
        try:
            return schema.model_validate(values)
        except ValidationError as error:
            messages: dict[Place, str] = {}
            for item in error.errors():
                key = item["loc"][0] if item["loc"] else None
                where = place if key is None else (places or {}).get(str(key), (*place, key))
                if item["type"] == "missing":
                    self.add(place, f"'{key}' is missing. Add it.")
                else:  # a union gives an error for each alternative, and the first is the usual form
                    messages.setdefault(where, _explain_error(schema, item))
            for where, message in messages.items():
                self.add(where, message)
            return None

    def salvage(self, schema: type[S], values: Mapping[str, Any], place: Place) -> S:
        """Note the problems of ``values``, and return an instance with defaults in place of the faulty keys.

        Checking can then go on. Every key of the schema needs a default.
        """
        if (checked := self.check(schema, values, place)) is not None:
            return checked
        sound = {k: v for k, v in values.items() if Problems("").check(schema, {k: v}, ()) is not None}
        return schema.model_construct(**sound)

    def raise_any(self) -> None:
        """Raise one InputError that lists the problems in the order of their lines, if there are any."""
        if not self._found:
            return
        shown = [
            (self._line_of(place), place, message)
            for place, message in list(self._found)[:_MAX_PROBLEMS_SHOWN]
        ]
        lines = [f"{self._source} has {count(len(self), 'problem')}:"]
        for line, place, message in sorted(shown, key=lambda found: found[0] or 0):
            where = ", ".join(
                filter(None, [f"line {line}" if line else "", _format_place(place[self._hide :])])
            )
            lines.append(f"  {where}: {message}" if where else f"  {message}")
        if len(self) > _MAX_PROBLEMS_SHOWN:
            lines.append(f"  and {len(self) - _MAX_PROBLEMS_SHOWN:,} more.")
        raise InputError("\n".join(lines))


def _format_place(place: Place) -> str:
    """Return a place as in "scenarios[0].grid"."""
    return "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place).lstrip(".")


def _explain_error(schema: type[Schema], item: Any) -> str:
    """Put one of pydantic's errors into words for someone who wrote a spec."""
    kind, value = item["type"], item["input"]
    if kind in ("extra_forbidden", "invalid_key") and len(item["loc"]) == 1:
        return f"unknown key '{item['loc'][0]}'. {suggest(item['loc'][0], schema.model_fields)}"
    if kind == "literal_error":
        known = [word.strip(" '") for word in item["ctx"]["expected"].replace(" or ", ",").split(",")]
        return f"unknown value {brief(value)}. {suggest(value, known)}"
    if kind == "value_error":
        return str(item["ctx"]["error"])
    if kind in ("model_type", "dict_type"):
        return f"expected keys with values, as in {{key: value}}, but found {brief(value)}."
    wanted = item["msg"].replace("Input should be", "it must be").replace("a valid integer", "a whole number")
    wanted = wanted.replace("a valid boolean", "true or false").replace("a valid string", "text")
    return f"{brief(value)} is not allowed: {wanted.replace('a valid ', 'a ')}."
