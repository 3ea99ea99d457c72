"""The reference pages, as Markdown: keys from the schemas, commands from typer, functions from docstrings."""

import html
import inspect
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Literal, Union, get_args, get_origin

import typer
from pydantic.fields import FieldInfo

import simsweep
from simsweep.cli import app
from simsweep.core.problems import Schema
from simsweep.core.table_options import TableOptions
from simsweep.core.values import show
from simsweep.execute.clusters.config import KINDS
from simsweep.study.depends import DependsKeys
from simsweep.study.estimators import Calling
from simsweep.study.precision import PrecisionKeys
from simsweep.study.scenarios import BlockKeys
from simsweep.study.scores import ScoreKeys
from simsweep.study.spec_reader import SpecKeys
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS

_SPEC_PARTS: dict[str, type[Schema]] = {
    "The top level": SpecKeys,
    "A block of `scenarios`": BlockKeys,
    "An estimator of your own, besides `method` and `grid`": Calling,
    "A score": ScoreKeys,
    "`depends`": DependsKeys,
    "`precision`": PrecisionKeys,
    "`table`": TableOptions,
}
_TYPE_NAMES = {
    int: "whole number",
    float: "number",
    str: "text",
    bool: "`true`, `false`",
    list: "list",
    dict: "mapping",
}
_BOUND_SIGNS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def key_tables() -> str:
    parts = ["## The spec"]
    for title, schema in _SPEC_PARTS.items():
        parts += [f"### {title}", _key_table(schema)]
    parts.append("## Factors of the built-in models")
    for name, model in MODELS.items():
        parts += [f"### `{name}`", _sentence(model.summary), _key_table(model.factors)]
    parts.append("## Options of the built-in methods")
    for name, method in METHODS.items():
        parts += [f"### `{name}`", _sentence(method.summary), _key_table(method.options)]
    parts.append("## The cluster file")
    for schema in dict.fromkeys(KINDS.values()):
        kinds = ", ".join(f"`{kind}`" for kind in KINDS if KINDS[kind] is schema)
        parts += [f"### Kind {kinds}", _key_table(schema, without=["kind"])]
    return "\n\n".join(parts)


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _key_table(schema: type[Schema], without: Collection[str] = ()) -> str:
    rows = [
        [f"`{key}`", _values(field), _default(field), _plain(description(schema, key))]
        for key, field in schema.model_fields.items()
        if key not in without
    ]
    return _table(["key", "value", "default", "meaning"], rows)


def description(schema: type[Schema], key: str) -> str:
    """The field's description, or else the `#:` comment above it, in this class or one that it extends."""
    if described := schema.model_fields[key].description:
        return described
    for owner in schema.__mro__[: schema.__mro__.index(Schema)]:
        if comment := re.search(rf"((?:^    #: .*\n)+)    {key}:", inspect.getsource(owner), re.MULTILINE):
            return " ".join(comment[1].replace("#:", "").split())
    return ""


def _values(field: FieldInfo) -> str:
    return ", ".join(_alternatives(field.annotation, field.metadata))


def _alternatives(annotation: object, constraints: Sequence[object]) -> Iterator[str]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        yield from _alternatives(arguments[0], [*constraints, *arguments[1:]])
    elif origin in (Union, UnionType):
        for member in arguments:
            if member is not NoneType:
                yield from _alternatives(member, constraints)
    elif origin is Literal:
        yield from (f"`{value}`" for value in arguments)
    elif name := _TYPE_NAMES.get(origin or annotation):
        yield f"{name} {' and '.join(_bounds(constraints))}".strip()


def _bounds(constraints: Iterable[object]) -> Iterator[str]:
    for constraint in constraints:
        if isinstance(constraint, FieldInfo):
            yield from _bounds(constraint.metadata)
        for attribute, sign in _BOUND_SIGNS.items():
            if (bound := getattr(constraint, attribute, None)) is not None:
                yield f"{sign}&nbsp;{bound:,}".replace(f"{2**63:,}", "2⁶³")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or field.default_factory:
        return ""
    return f"`{show(field.default)}`"


def commands() -> str:
    group = typer.main.get_command(app)
    overview = [
        [f"[`{name}`](#{name})", _plain(command.help.partition("\n\n")[0])]
        for name, command in group.commands.items()
    ]
    parts = [_table(["command", "what it does"], overview), _plain(group.help.partition("\n\n")[2])]
    for name, command in group.commands.items():
        context = typer.Context(command)
        usage = re.sub(r"[{}]|(?<=\[)\[|\](?=\])", "", " ".join(command.collect_usage_pieces(context)))
        parts += [f"## {name}", f"```text\nsimsweep {name} {usage}\n```"]
        parts += [_plain(paragraph) for paragraph in command.help.split("\n\n")]
        records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
        if rows := [_option_row(*record) for record in records]:
            parts.append(_table(["argument or option", "meaning"], rows))
    return "\n\n".join(parts)


def _option_row(spelling: str, meaning: str) -> list[str]:
    """A line of --help, without its notation for types and defaults."""
    meaning = re.sub(r"\\?\[default: (.*?)(; x>=\d+)?\]", r"Default: \1.", meaning)
    meaning = meaning.replace("[required]", "Required.")
    return [f"`{spelling.removesuffix(' <str>')}`", _plain(meaning)]


def functions() -> str:
    """Directives, which mkdocstrings replaces."""
    public = [name for name in simsweep.__all__ if not name.startswith("_")]
    classes = [name for name in public if inspect.isclass(getattr(simsweep, name))]
    errors = [name for name in classes if issubclass(getattr(simsweep, name), Exception)]
    sections = {
        "Functions": [name for name in public if name not in classes],
        "Classes": [name for name in classes if name not in errors],
        "Errors": errors,
    }
    parts = []
    for title, names in sections.items():
        parts += [f"## {title}", *(f"::: simsweep.{name}" for name in names)]
    return "\n\n".join(parts)


def _plain(text: str) -> str:
    """Text from the source on one line. Only its `code` is Markdown."""
    pieces = re.split(r"(`[^`]*`)", " ".join(text.split()))
    pieces[::2] = [html.escape(piece, quote=False).replace("$", r"\$") for piece in pieces[::2]]
    return "".join(pieces)


def _table(header: list[str], rows: list[list[str]]) -> str:
    """Columns that are empty throughout are left out."""
    used = [column for column in range(len(header)) if any(row[column] for row in rows)]
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(line[column] for column in used) + " |" for line in lines)
