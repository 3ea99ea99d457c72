"""The public functions and the commands agree with the one declaration of the measure options."""

import dataclasses
import inspect
import re
from typing import get_type_hints

import pytest
import typer

import simsweep
from simsweep.analysis.measures.settings import MeasureSettings
from simsweep.cli import app
from simsweep.cli.options import parse_measure_flags
from simsweep.core.measure_options import (
    OPTION_FLAGS,
    MeasureOptions,
    measure_options_among,
    with_measure_keywords,
)

COMMANDS = ["table", "plot", "importance", "report", "solve"]


def declared_for(name):
    return {option for option, flag in OPTION_FLAGS.items() if name in {"summarize", *flag.commands}}


@pytest.mark.parametrize("name", ["summarize", *COMMANDS])
def test_a_function_has_a_documented_keyword_for_each_option_declared_for_it(name):
    function, types = getattr(simsweep, name), get_type_hints(MeasureOptions)
    parameters = inspect.signature(function).parameters
    assert parameters.keys() & OPTION_FLAGS.keys() == declared_for(name)
    for option in declared_for(name):
        assert parameters[option].kind is inspect.Parameter.KEYWORD_ONLY
        assert parameters[option].annotation in (types[option], bool)
        assert parameters[option].default in (None, False)
        assert re.search(rf"(?m)^{option}$|``{option}``", inspect.getdoc(function))


def test_a_function_gets_the_defaults_of_its_options_and_refuses_any_other_keyword():
    @with_measure_keywords(level=0.9)
    def report(out, **options):
        return options

    unset = dict.fromkeys(["reference", "null", "null_scenario"])
    assert report(out="a", alpha=0.1) == unset | {"alpha": 0.1, "level": 0.9, "unconverged": False}
    for name in ("pool", "levle"):
        with pytest.raises(TypeError, match=f"report.. got an unexpected keyword argument '{name}'"):
            report("a", **{name: 1})


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_has_a_flag_for_each_option_declared_for_it(name):
    command = typer.main.get_command(app).commands[name]
    assert {parameter.name for parameter in command.params} & OPTION_FLAGS.keys() == declared_for(name)


def test_each_option_has_a_checked_setting():
    assert {field.name for field in dataclasses.fields(MeasureSettings)} == OPTION_FLAGS.keys()


def test_options_are_picked_from_among_other_arguments():
    assert measure_options_among({"out": "a.png", "pool": None, "level": 0.9}) == {"level": 0.9, "pool": None}


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ({"level": None, "pool": False, "alpha": "0.01,0.05"}, {"pool": False, "alpha": "0.01,0.05"}),
        ({"null": "1.5"}, {"null": 1.5}),
        ({"null": "ratio=1,shift=0.5"}, {"null": {"ratio": 1, "shift": 0.5}}),
        ({"null_scenario": "d=0,tied=true"}, {"null_scenario": {"d": 0, "tied": True}}),
    ],
)
def test_flags_become_keywords(flags, keywords):
    assert parse_measure_flags(flags) == keywords


def test_a_flag_without_its_names_is_refused():
    with pytest.raises(simsweep.InputError, match="--null-scenario 0: expected NAME=VALUE"):
        parse_measure_flags({"null_scenario": "0"})
