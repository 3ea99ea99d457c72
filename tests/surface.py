"""Describe everything that a user's program can name, as plain values.

The tests of earlier releases import private modules only through this file.
"""

import dataclasses
import enum
import functools
import inspect
import json
import re
import typing

import numpy as np
import pandas as pd
import typer
import xarray as xr

import simsweep
from simsweep.cli import app
from simsweep.timeseries.estimators import METHODS
from simsweep.timeseries.models import MODELS


def arguments(function):
    return {
        name: {"kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for name, p in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    }


def defaults(schema):
    return {name: repr(field.default) for name, field in schema.model_fields.items()}


def describe(names):
    public = {name: getattr(simsweep, name) for name in names}
    errors = {k: v for k, v in public.items() if inspect.isclass(v) and issubclass(v, Exception)}
    commands = typer.main.get_command(app).commands
    return {
        "arguments": {name: arguments(value) for name, value in public.items() if name not in errors},
        "errors": {name: [base.__name__ for base in error.__mro__] for name, error in errors.items()},
        "fit": sorted(
            name
            for name in {*dir(simsweep.Fit), *(f.name for f in dataclasses.fields(simsweep.Fit))}
            if not name.startswith("_")
        ),
        "flags": {
            name: [flag for p in command.params for flag in p.opts if flag.startswith("-")]
            for name, command in commands.items()
        },
        "models": {name: defaults(model.factors) for name, model in MODELS.items()},
        "methods": {name: defaults(method.options) for name, method in METHODS.items()},
    }


def describe_interface():
    """The names, arguments and keys. A list is a set that may grow, and any other value must stay."""
    public = {name: getattr(simsweep, name) for name in simsweep.__all__ if name != "__version__"}
    callables = {k: v for k, v in public.items() if not (inspect.isclass(v) and issubclass(v, Exception))}
    callables |= {"Fit.plot": simsweep.Fit.plot, "Fit.to_json": simsweep.Fit.to_json}
    program = typer.main.get_command(app)
    commands = {"simsweep": program, **program.commands}
    return {
        "names": sorted(simsweep.__all__),
        "arguments": {name: arguments(value) for name, value in callables.items()},
        "errors": describe(public)["errors"],
        "commands": {name: _command_parameters(command) for name, command in commands.items()},
        "keys": {place: _keys(schema) for place, schema in _spec_schemas().items()},
        "cluster_keys": {kind: _keys(schema) for kind, schema in _cluster_schemas().items()},
        "models": {name: _keys(model.factors) for name, model in MODELS.items()},
        "methods": {name: _keys(method.options) for name, method in METHODS.items()},
    }


def _spec_schemas():
    from simsweep.core.table_options import TableOptions
    from simsweep.study.estimators import Calling
    from simsweep.study.precision import PrecisionKeys
    from simsweep.study.scenarios import BlockKeys
    from simsweep.study.scores import ScoreKeys
    from simsweep.study.spec import SpecKeys

    return {
        "study": SpecKeys,
        "block": BlockKeys,
        "estimator": Calling,
        "score": ScoreKeys,
        "precision": PrecisionKeys,
        "table": TableOptions,
    }


def _cluster_schemas():
    from simsweep.execute.clusters.config import KINDS, TlsFiles

    return {**KINDS, "scheduler.tls": TlsFiles}


def _keys(schema):
    keys = {}
    for name, field in schema.model_fields.items():
        keys[name] = {"choices": sorted(_literals(field.annotation))}
        if not field.is_required():
            keys[name]["default"] = _as_text(field.get_default(call_default_factory=True))
    return keys


def _literals(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return set(map(str, typing.get_args(annotation)))
    if inspect.isclass(annotation) and issubclass(annotation, enum.Enum):
        return {str(member.value) for member in annotation}
    return set().union(*map(_literals, typing.get_args(annotation)))


def _as_text(default):
    return repr(default.value if isinstance(default, enum.Enum) else default)


def _command_parameters(command):
    """Options by their flag, and arguments by their position, since Python's names for them are private."""
    found, position = {}, 0
    for parameter in command.params:
        facts = {
            "choices": sorted(_flag_choices(parameter)),
            "repeats": parameter.multiple or parameter.nargs == -1,
        }
        if not parameter.required:
            facts["default"] = _as_text(parameter.default)
        if parameter.param_type_name == "argument":
            position += 1
            found[f"argument {position}"] = facts
        else:
            flags = [*parameter.opts, *parameter.secondary_opts]
            found |= dict.fromkeys(flags, facts | {"takes_value": not parameter.is_flag})
    return found


def _flag_choices(parameter):
    if hasattr(parameter, "type"):  # older versions of typer, which are built on click
        return map(str, getattr(parameter.type, "choices", ()))
    return _literals(parameter.type_descriptor.annotation)


def describe_choices(store):
    """The words that each argument or key takes, read from the refusal of an unknown word."""
    word, series = "0000", np.sin(np.arange(50.0) ** 2)
    dated = pd.Series(series, pd.date_range("2020-01-01", periods=len(series))[::-1])

    def check(level=1, **changes):
        block = {"model": lambda rng, n: n, "grid": {"n": level}}
        spec = {"name": "a", "seed": 1, "replications": 1, "scenarios": [block], "estimators": {"a": len}}
        simsweep.Study(**spec | changes)

    refused = {
        "plot kind": lambda: simsweep.plot(store, word),
        "table format": lambda: simsweep.table(store, word),
        "on_change": lambda: simsweep.run({}, on_change=word),
        "order": lambda: simsweep.fit(dated, "ar1", order=word),
        "measure": lambda: check(table={"measures": word}),
        "range key": lambda: check({"from": 1, "to": 2, "step": 1, word: 1}),
    }
    refused |= {
        f"option of fit with {name}": functools.partial(simsweep.fit, series, "poisson_ar", name, **{word: 1})
        for name in METHODS
    }
    return {name: _offered(call) for name, call in refused.items()}


def _offered(call):
    try:
        call()
    except simsweep.InputError as error:
        offer = re.search(r"Choose from: ([^.]*)\.", str(error))
        assert offer, error
        return sorted(offer[1].split(", "))
    raise AssertionError("The unknown word was taken.")


def describe_objects(**objects):
    """The public attributes of each object, and the names by which a program reads what it holds."""
    return {name: _contents(value) for name, value in objects.items()}


def _contents(value):
    if isinstance(value, xr.Dataset):
        variables = {name: f"{_number_type(v)} by {', '.join(v.dims)}" for name, v in value.variables.items()}
        return {
            "variables": variables,
            "coordinates": sorted(value.coords),
            "attributes": sorted(value.attrs),
        }
    if isinstance(value, pd.DataFrame):
        return {"columns": sorted(value.columns), "index": str(list(value.index.names))}
    base = next(kind for kind in type(value).__mro__ if kind.__module__ == "builtins")
    names = set(dir(value)) - set(dir(base))
    found = {"base": base.__name__, "attributes": sorted(n for n in names if re.match("[a-z]|_repr_", n))}
    if hasattr(value, "_fields"):
        found["unpacks_as"] = ", ".join(value._fields)
    if isinstance(value, list):
        found["item_keys"] = sorted(value[0])
    if hasattr(value, "to_json"):
        found["json_keys"] = sorted(json.loads(value.to_json()))
    return found


def _number_type(variable):
    return variable.dtype.name if variable.dtype.kind in "fiub" else "text"


def broken_promises(before, now, place=""):
    """Yield a line for each thing in the description ``before`` that ``now`` lacks or has changed."""
    if isinstance(before, dict):
        for key, value in before.items():
            if key in now:
                yield from broken_promises(value, now[key], f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(before, list):
        yield from (f"{place} has lost {item}" for item in before if item not in now)
    elif before != now:
        yield f"{place} was {before}, and is {now}"
