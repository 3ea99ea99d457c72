"""The options and display names of a table, as a spec, a command or `simsweep.table` gives them."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from simsweep.core.errors import brief, suggest
from simsweep.core.measure_kinds import measure_names
from simsweep.core.problems import Problems, Schema


def split_names(value: object) -> object:
    """Split text at its commas into a list of names. Any other value is returned as it is."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value]


NameList = Annotated[list[str], BeforeValidator(split_names)]
Proportion = Annotated[float, Field(gt=0, lt=1)]


class TableLayout(Schema):
    """The keys of `table` that select and arrange its values, and change none of them."""

    rows: NameList | None = None
    columns: NameList | None = None
    panels: NameList | None = None
    #: How many groups of columns stand side by side.
    wrap: Annotated[int, Field(ge=1)] | None = None
    errors: Literal["beside", "below", "none"] = "beside"
    #: The measures in which the best estimator is marked.
    best: NameList = Field(default_factory=list)
    #: By name, a level or a list of levels.
    where: dict[str, Any] | None = None


class TableOptions(TableLayout):
    """A spec's `table`."""

    measures: NameList | None = None
    pool: bool | None = None
    level: Proportion | None = None
    alpha: Annotated[list[Proportion], BeforeValidator(_as_list), Field(min_length=1)] | None = None
    null: float | dict[str, float] | None = None
    null_scenario: Annotated[dict[str, Any], Field(min_length=1)] | None = None
    reference: str | None = None


def with_null_key(table: Mapping[Any, object]) -> dict[str, Any]:
    """Return a spec's `table` with the key `null` as text, since YAML reads that key as None."""
    return {"null" if key is None else key: value for key, value in table.items()}


def check_table(table: object, scores: Collection[str], problems: Problems) -> None:
    """Add to ``problems`` all that is wrong with the `table` of a spec that has these scores."""
    if not isinstance(table, Mapping):
        problems.check(TableOptions, table, ("table",))
        return
    options = problems.salvage(TableOptions, with_null_key(table), ("table",))
    known = measure_names(scores)
    for key in ("measures", "best"):
        names = split_names(getattr(options, key))
        for name in names if isinstance(names, list) else ():
            if name not in known:
                problems.add(("table", key), f"unknown measure '{name}'. {suggest(name, known)}")


class DisplayNameKeys(Schema):
    """Display names, in which $...$ is mathematics.

    A key is the name of a factor, an option, a level, an estimator, a parameter or a measure. NAME.VALUE, as
    in ``n.100`` or ``estimator.mean``, is one value of a factor, or of estimator, parameter or measure.
    """

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _flat_text(cls, labels: object) -> object:
        for key, text in labels.items() if isinstance(labels, Mapping) else ():
            if not isinstance(key, str):
                raise ValueError(
                    f"{brief(key)} is no name. A level goes with its factor, as in n.100: small."
                )
            if not isinstance(text, str):
                raise ValueError(
                    f"the display name of {key} must be text, not {brief(text)}. Write one NAME: TEXT for"
                    " each, as in {mle: Exact MLE, noise.student_t: Student}."
                )
        return labels
