"""Describe everything that a user's program can name, as plain values."""

import dataclasses
import inspect

import typer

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
