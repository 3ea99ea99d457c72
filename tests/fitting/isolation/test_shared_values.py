"""No call can change a setup's result, a level or an option for the next, whatever its kind and size."""

import io
import sqlite3
import threading
import traceback
from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import pytest
import xarray as xr
from scipy import sparse, stats

import simsweep
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.isolation import array_file, shared_values
from simsweep.fitting.isolation.copies import private_copy
from simsweep.fitting.isolation.shared_values import SharedValue, ValueCopier
from simsweep.fitting.program import program_of
from simsweep.study.spec import resolve
from support import run, toy

N = 10_000
Pair = namedtuple("Pair", "x y")


class Slots:
    __slots__ = ("lock", "x")

    def __init__(self, lock=None):
        self.x, self.lock = np.zeros(N), lock


class AttributeDictionary(dict):
    """Such a class cannot be copied or unpickled in the usual way."""

    __getattr__ = dict.__getitem__


class Wrapper:
    def __init__(self):
        self.inner = SimpleNamespace(x=np.zeros(N))

    def __getattr__(self, name):
        return getattr(self.inner, name)


def frame():
    columns = {"y": np.zeros(N), "text": ["a"] * N, "group": pd.Categorical(["a", "b"] * (N // 2))}
    return pd.DataFrame(columns | {"count": pd.array([0] * N, "Int64")}, index=np.arange(N) * 2)


def fitted_model():
    from statsmodels.formula.api import ols

    return ols("y ~ group", frame()).fit()


def closure():
    x = np.zeros(N)

    def again(change=False):
        x[0] += change
        return again() if change else x[0]

    return again


def counter():
    count = 0

    def advance():
        nonlocal count
        return (count := count + 1)

    return advance


#: How to make a value, a statement that changes it, and an expression that shows the change.
CASES = {
    "array": (lambda: np.zeros((N, 2), order="F")[::2], "v += 1", "v.sum()"),
    "shape": (lambda: np.zeros(N), "v.shape = (2, -1)", "v.shape"),
    "despite the flag": (lambda: np.zeros(N), "np.add.at(v, [0], 1)", "v[0]"),
    "dates": (lambda: np.zeros(N, "M8[D]"), "v += 1", "v[0]"),
    "records": (lambda: np.rec.fromarrays([np.zeros(N)], names="a"), "v.a += 1", "v.a[0]"),
    "mask": (lambda: np.ma.masked_less(np.arange(N), 1), "v[5] = np.ma.masked", "v.count()"),
    "column": (frame, "v['y'] = v['y'] + 1", "v.y.sum()"),
    "cell": (frame, "v.loc[2, 'y'] = 1", "v.y.sum()"),
    "values": (frame, "np.asarray(v.y.array)[:] = 1", "v.y.sum()"),
    "text": (frame, "v.loc[2, 'text'] = 'b'", "set(v.text)"),
    "category": (frame, "v.loc[0, 'group'] = 'b'", "v.group[0]"),
    "nullable": (frame, "v.loc[0, 'count'] = pd.NA", "v['count'].count()"),
    "rows": (frame, "v.drop(index=0, inplace=True)", "len(v)"),
    "index": (frame, "a = np.asarray(v.index.array); a.flags.writeable = True; a[0] = 7", "v.index[0]"),
    "index name": (frame, "v.index.name = 'id'", "v.index.name"),
    "series": (lambda: frame().set_index("text", append=True).y, "v.iloc[0] = 1", "v.sum()"),
    "lists in cells": (lambda: frame().assign(y=[[] for _ in range(N)]), "v.y[0].append(1)", "len(v.y[0])"),
    "design": (
        lambda: patsy.dmatrices("y ~ group", frame(), return_type="dataframe"),
        "v[1].iloc[0] = 9",
        "v[1].iloc[0].sum(), v[1].design_info.column_names",
    ),
    "design matrix": (lambda: patsy.dmatrix("group", frame()), "v[0] = 9", "v.sum(), v.design_info.terms"),
    "xarray": (lambda: xr.Dataset({"y": ("i", np.zeros(N))}), "v['y'] += 1", "float(v.y.sum())"),
    "sparse": (lambda: sparse.eye(N, format="csr"), "v *= 2", "v.sum()"),
    "nested": (lambda: {"a": [Pair(np.zeros(N), [])]}, "v['a'][0].y.append(1)", "len(v['a'][0].y)"),
    "key": (lambda: {"x": np.zeros(N), "calls": 0}, "v['calls'] += 1", "v['calls']"),
    "long list": (lambda: [np.zeros(N), list(range(N))], "v[1].reverse()", "v[1][0]"),
    "slots": (Slots, "v.x += 1", "v.x[0]"),
    "beside a lock": (lambda: Slots(threading.Lock()), "v.x += 1", "v.x[0], v.lock.locked()"),
    "named beside a lock": (lambda: Pair(np.zeros(N), threading.Lock()), "v.x[0] = 1", "v.x[0]"),
    "text file": (lambda: io.StringIO("text"), "v.read()", "v.read()"),
    "fitted model": (
        fitted_model,
        "v.model.exog.flags.writeable = True; v.model.exog[0] = 9",
        "v.model.exog.sum(), v.predict(pd.DataFrame({'group': ['a']}))[0]",
    ),
    "attribute dictionary": (lambda: AttributeDictionary(x=np.zeros(N)), "v.x[0] += 1", "v.x[0]"),
    "wrapper": (Wrapper, "v.x[0] += 1", "v.x[0]"),
    "distribution": (lambda: stats.norm(np.zeros(N)), "v.args[0][0] += 1", "v.mean()[0]"),
    "multivariate": (lambda: stats.multivariate_normal([0.0, 0.0]), "v.mean += 1", "v.mean[0]"),
    "closure": (closure, "v(True)", "v()"),
    "nonlocal": (counter, "v()", "v()"),
}
#: Data of these kinds, or with a lock, have no copy, and are drawn again for each estimator.
UNUSUAL_CLASSES = "attribute dictionary", "wrapper"


@pytest.fixture(params=["small", "large", "large, with writes unseen", "large, with no file"])
def size(request, monkeypatch):
    if request.param != "small":
        monkeypatch.setattr(shared_values, "_MAX_COPIED_BYTES", 0)
    if "unseen" in request.param:
        monkeypatch.setattr(array_file, "_can_see_writes", lambda: False)
    if "no file" in request.param:
        monkeypatch.setattr(array_file, "_MAX_DESCRIPTORS", 0)


@pytest.mark.parametrize(("make", "change", "shown"), CASES.values(), ids=CASES)
def test_each_copy_behaves_as_a_fresh_value_does(size, make, change, shown):
    def seen(value, changes):
        scope = {"v": value, "np": np, "pd": pd}
        exec(change if changes else "", scope)
        return eval(shown, scope)

    unchanged, changed = seen(make(), False), seen(make(), True)
    assert unchanged != changed
    copy = ValueCopier(SharedValue(make(), copies_closures=True))
    for changes in (False, False, True, False, True, True, False):
        assert seen(copy(), changes) == (changed if changes else unchanged)


@pytest.mark.parametrize(
    "name", [name for name in CASES if "lock" not in name and name not in UNUSUAL_CLASSES]
)
def test_so_does_each_estimators_copy_of_a_data_set(name):
    make, change, shown = CASES[name]
    data = make()
    exec(change, {"v": private_copy(data), "np": np, "pd": pd})
    assert eval(shown, {"v": data, "pd": pd}) == eval(shown, {"v": make(), "pd": pd})


def test_a_copy_keeps_the_layout_and_what_was_one_object(size):
    array = np.arange(N * 6.0).reshape(N, 2, 3).transpose(1, 0, 2)
    one, again, fortran = ValueCopier(SharedValue([array, array, np.asfortranarray(array)]))()
    assert one is again
    assert one.strides == array.strides
    assert fortran.flags.f_contiguous
    assert (one == array).all()
    assert (fortran == array).all()


def test_an_object_without_a_copy_is_shared_and_stays_open():
    connection = sqlite3.connect(":memory:")
    copy = ValueCopier(SharedValue({"connection": connection, "log": []}))
    copy()["log"].append(1)
    assert copy() == {"connection": connection, "log": []}
    assert copy()["connection"].execute("select 1").fetchone() == (1,)
    connection.close()


def test_windows_that_would_not_fit_into_memory_stay_as_they_are():
    windows = np.lib.stride_tricks.sliding_window_view(np.zeros(1_000_000), 500_000)
    assert ValueCopier(SharedValue(windows))() is windows


def test_a_large_array_is_not_copied_until_a_call_writes_to_it():
    if not array_file._can_see_writes():
        pytest.skip("this system does not tell which pages were written")
    copy = ValueCopier(SharedValue(np.ones(1_000_000)))
    first = copy()
    assert first.sum() == 1_000_000
    assert np.shares_memory(first, copy())
    first[-1] = 0
    assert not np.shares_memory(first, copy())


def test_copies_that_are_all_kept_do_not_use_up_the_open_files(monkeypatch):
    monkeypatch.setattr(shared_values, "_MAX_COPIED_BYTES", 0)
    copy, kept = ValueCopier(SharedValue(np.zeros(N))), []
    for k in range(400):
        kept.append(copy())
        kept[-1] += k
    assert [array[0] for array in kept] == list(range(400))
    assert len(array_file._OPEN) <= array_file._MAX_DESCRIPTORS


def test_a_run_gives_the_same_for_small_and_large_setups_levels_and_options():
    def population(rows):
        return pd.DataFrame({"y": np.zeros(rows)})

    def sample(rng, setup, level):
        setup["y"] = setup["y"] + 1
        level.x += 10
        return setup["y"].to_numpy()[:10] + level.x[0] + rng.normal(size=10) * 1e-9

    def mean(data, weights):
        weights.x += 100
        data += weights.x[0]
        return {"mu": data.mean()}

    sizes = {"small": SimpleNamespace(x=np.zeros(300)), "large": SimpleNamespace(x=np.zeros(600_000))}
    grid = {"rows": [10, 1_100_000], "level": sizes}
    estimators = {name: {"method": mean, "weights": value} for name, value in sizes.items()}
    study = toy(scenarios=[{"model": sample, "setup": population, "grid": grid}], estimators=estimators)
    assert np.allclose(run(study, replications=3)["estimate"], 111)


def test_the_error_of_a_failed_setup_does_not_grow_with_each_replication():
    def design():
        raise ValueError("no design")

    study = resolve(toy(scenarios=[{"model": lambda rng, setup: setup, "setup": design}]))
    lengths = set()
    with load_program(program_of(study)) as loaded:
        scenario = LoadedScenario(loaded, study.scenarios[0].id, 0, {})
        for replication in range(5):
            with pytest.raises(ValueError, match="no design") as raised:
                scenario.draw(replication)
            lengths.add(len(frames := traceback.extract_tb(raised.tb)))
            assert frames[-1].name == "design"
    assert len(lengths) == 1


def test_drawing_data_in_a_session_leaves_a_scripts_class_as_it_was():
    class Counter:
        calls = 0

        def draw(self):
            Counter.calls += 1
            return 1.0

    method = Counter.draw
    assert simsweep.generate(toy(scenarios=[{"model": lambda rng: Counter().draw()}])) == 1
    assert (Counter.calls, Counter.draw) == (0, method)
