"""What a program written for release 1.1.0 may rely on. recorded_1_1/record.py says how it was recorded."""

import importlib
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import simsweep
import surface

RECORDED = Path(__file__).parent / "recorded_1_1"
SURFACE = json.loads((RECORDED / "surface.json").read_text())
PRINTED = json.loads((RECORDED / "pickles" / "printed.json").read_text())


@pytest.fixture(scope="module")
def interface():
    return surface.describe_interface()


@pytest.fixture
def examples(unpack):
    return importlib.import_module("examples")


def assert_kept(before, now):
    assert list(surface.broken_promises(before, now)) == []


def test_the_comparison_allows_additions_and_notices_removals_and_changes():
    before = {"a": {"default": "1", "choices": ["x", "y"]}, "b": {}}
    assert_kept(before, {"a": {"default": "1", "choices": ["z", "y", "x"]}, "b": {"new": 1}, "c": {}})
    assert list(surface.broken_promises(before, {"a": {"default": "2", "choices": ["x"]}})) == [
        "/a/default was 1, and is 2",
        "/a/choices has lost y",
        "/b is gone",
    ]


@pytest.mark.parametrize("part", ["names", "errors", "commands", "keys", "cluster_keys", "models", "methods"])
def test_names_flags_and_keys_keep_their_defaults_and_choices(part, interface):
    assert_kept(SURFACE[part], interface[part])


@pytest.mark.parametrize("part", ["commands", "keys", "cluster_keys", "models", "methods"])
def test_no_new_flag_or_key_is_required(part, interface):
    for place, before in SURFACE[part].items():
        added = {key: facts for key, facts in interface[part][place].items() if key not in before}
        assert all("default" in facts for facts in added.values()), (place, added)


@pytest.mark.parametrize("name", SURFACE["arguments"])
def test_a_function_takes_the_same_arguments(name, interface):
    before, now = SURFACE["arguments"][name], interface["arguments"][name]
    assert_kept(before, now)
    positional = [key for key, p in before.items() if p["kind"] == "POSITIONAL_OR_KEYWORD"]
    assert list(now)[: len(positional)] == positional
    added = [p for key, p in now.items() if key not in before and not p["kind"].startswith("VAR")]
    assert all(p["default"] is not None for p in added)


def test_summarize_takes_every_keyword_of_read_results():
    keywords = {
        key: eval(p["default"]) for key, p in SURFACE["arguments"]["read_results"].items() if p["default"]
    }
    fits = pd.DataFrame({"b": [0.4, 0.6, 0.8]})
    summary = simsweep.summarize(fits, "bias", **keywords | {"estimate": "b", "truth": 0.5})
    assert summary["value"].item() == pytest.approx(0.1)


def test_plot_kinds_formats_measures_and_the_options_of_fit_are_all_still_taken(unpack):
    unpack("store")
    assert_kept(SURFACE["choices"], surface.describe_choices("store.zarr"))


def test_returned_objects_keep_their_attributes_variables_and_columns(unpack, examples):
    unpack("store")
    assert_kept(SURFACE["objects"], surface.describe_objects(**examples.returned_objects()))


def test_a_seed_gives_the_same_data(examples):
    for scenario, ends in json.loads((RECORDED / "data.json").read_text()).items():
        np.testing.assert_allclose(examples.data_ends(scenario), ends, rtol=1e-11, err_msg=scenario)


def unpickled(name):
    return pickle.loads((RECORDED / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["Result", "Draw", "Fit_of_own_function", "solve", "verify", "part"])
def test_a_pickled_object_loads_whole(name):
    value, kind = unpickled(name), name.partition("_")[0]
    assert str(value) == PRINTED[name]
    assert_kept(SURFACE["objects"][kind], surface.describe_objects(value=value)["value"])
    if kind in ("Result", "Draw", "Fit"):
        assert isinstance(value, getattr(simsweep, kind))


def test_a_pickled_draw_and_result_serve_in_a_study():
    draw, result = unpickled("Draw"), unpickled("Result")
    study = {"name": "a", "seed": 1, "replications": 1, "scenarios": [{"model": lambda rng: draw}]}
    fits = simsweep.run(study | {"estimators": {"a": lambda data: result}}, workers=1, progress=False)
    found = [
        fits[name].item() for name in ("estimate", "degrees_of_freedom", "on_bound", "replication_truth")
    ]
    assert found == [0.3, 9, True, 1.5]


def test_a_pickled_block_model_gives_the_same_data(unpack):
    model = unpickled("BlockModel")
    assert vars(model) == vars(importlib.import_module("own").ma1)
    block = {"model": model, "name": "ma1", "grid": {"n": 120, "theta": 0.4}}
    study = {"name": "a", "seed": 11, "replications": 1, "scenarios": [block], "estimators": ["ecf_sim"]}
    expected = simsweep.generate("study.yaml", {"theta": 0.4})
    np.testing.assert_array_equal(simsweep.generate(study), expected)
