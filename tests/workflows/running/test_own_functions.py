"""A user's own functions give the same fits from a spec, a script or a notebook, on any workers."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st
from nbclient import NotebookClient

import simsweep
from simsweep.core.batch import Piece, split_pieces
from simsweep.execute import batches
from support import STUDIES, assert_same_fits, run, spec_file, toy, write


def test_results_are_bit_identical_for_any_workers_batch_size_and_order(monkeypatch):
    blocks = [
        {"model": "arfima", "grid": {"n": 100, "d": [0.1, 0.4]}},
        {"model": "poisson_ar", "grid": {"n": 100, "beta": 0, "phi": 0.5, "sigma": 1}},
    ]
    estimators = {
        "sim": "ecf_sim",
        "cv": {"method": "ecf_cv", "simulated_blocks": 300},
        "mle": {"method": "mle", "std_errors": True},
    }
    first = run(toy(scenarios=blocks, estimators=estimators), "a.zarr")
    monkeypatch.setattr(batches, "_MAX_FITS", 1)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    assert_same_fits(
        first,
        run(toy(scenarios=blocks[::-1], estimators=dict(reversed(estimators.items()))), "b.zarr", workers=3),
    )
    assert np.unique(first["estimate"].sel(parameter="sigma")).size == 3 * 3 * 6


@given(st.lists(st.tuples(st.integers(1, 3), st.integers(1, 4)), min_size=1, max_size=4), st.integers(0, 50))
def test_splitting_a_batch_keeps_every_fit_once_and_in_order(shapes, at):
    def cells(pieces):
        return [(p.scenario, r, e) for p in pieces for r in range(p.first, p.stop) for e in p.estimators]

    pieces = [
        Piece(i, "", 0, {}, tuple(range(width)), 2, 2 + length) for i, (width, length) in enumerate(shapes)
    ]
    assert [cells(part) for part in split_pieces(pieces, at)] == [cells(pieces)[:at], cells(pieces)[at:]]


def test_any_data_vectors_errors_intervals_and_truth_functions_reach_the_store():
    write("helpers.py", "class Data:\n    def __init__(self, x, y): self.x, self.y = x, y")
    write("own.py", """
        import numpy as np, pandas as pd
        from helpers import Data
        from simsweep import Result

        def line(rng, n, beta, noisy, kind="plain"):
            x = np.c_[np.ones(n), rng.normal(size=n)]
            return Data(x, x @ beta + noisy * rng.normal(size=n))
        def coin(rng, p):
            return (flip for flip in rng.random(50) < p)  # cannot be copied
        def ols(data):
            assert isinstance(data, Data)
            return Result({"beta": np.linalg.lstsq(data.x, data.y)[0]}, {"beta": [0.1, None]})
        def band(data):
            return Result(interval={"total": (2.5, np.inf)})
        def share(data):
            return pd.Series({"p": np.mean(list(data))})
        def truth(beta):
            return {"total": sum(beta)}
        """)  # fmt: skip
    line = {
        "model": "own.py:line",
        "grid": {"n": 30, "noisy": [False, True], "kind": "a b"},
        "cases": [{"beta": [1, 2]}],
    }
    blocks = [
        line | {"truth": "own.py:truth", "estimators": ["ols", "band"]},
        {"model": "own.py:coin", "grid": {"p": 0.5}, "estimators": ["share", "again"]},
    ]
    run(
        toy(
            scenarios=blocks,
            estimators={name: f"own.py:{name}" for name in ("ols", "band", "share")}
            | {"again": "own.py:share"},
        )
    )
    results = xr.open_zarr("store.zarr").load()
    assert list(results["parameter"].values) == ["beta[0]", "beta[1]", "total", "p"]
    np.testing.assert_array_equal(results["truth"], [[1, 2, 3, np.nan]] * 2 + [[np.nan] * 3 + [0.5]])
    np.testing.assert_allclose(results["estimate"][0, 0, :, :2], [[1, 2]] * 6)
    np.testing.assert_array_equal(results["std_error"][1, 0, 0, :2], [0.1, np.nan])
    np.testing.assert_array_equal(results["estimate"][2, 2], results["estimate"][2, 3])
    assert results["status"].sum("replication").values.tolist() == [[6, 6, 0, 0]] * 2 + [[0, 0, 6, 6]]
    summary = simsweep.summarize("store.zarr")
    assert summary["value"].sel(estimator="band", parameter="total", measure="coverage")[0] == 1
    assert summary["reported"].sum("parameter").values.tolist() == [[2, 1, 0, 0]] * 2 + [[0, 0, 1, 1]]


def test_estimators_get_the_same_data_and_stream_whatever_the_others_do():
    def vandal(data, rng, notes):
        data[:] = rng.normal()
        notes.append(1)
        return {"mu": data[0], "notes": len(notes)}

    results = run(
        toy(
            estimators={
                "first": {"method": vandal, "notes": []},
                "mean": "own.py:mean",
                "last": {"method": vandal, "notes": []},
            }
        )
    )
    np.testing.assert_array_equal(results["estimate"][:, 0], results["estimate"][:, 2])
    assert (results["estimate"].sel(estimator="first", parameter="notes") == 1).all()
    assert results["estimate"][3, 1, 4, 0] == simsweep.generate(toy(), {"n": 10, "mu": 0.5}, 4).mean()


def test_functions_that_draw_from_the_global_generators_are_reproducible_too():
    def legacy(data):
        import random

        return {"mu": np.random.normal() + random.random()}

    study = toy(estimators={"legacy": legacy}, replications=200)
    first = run(study, "a.zarr")
    assert_same_fits(first, run(study, "b.zarr", workers=2))
    assert np.unique(first["estimate"]).size == 800
    assert simsweep.replay(study, 2, 150) == {"mu": first["estimate"][2, 0, 150, 0]}


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def normal(n, mu): pass", "must take the random generator first"),
        ("def normal(rng, n, muu): pass", "takes no 'mu'. Did you mean 'muu'"),
        ("def normal(rng, n, mu): pass", "normal returned nothing"),
        ("def mean(): pass", "takes no first argument"),
        ("def mean(data, mu): pass", "never sees the factors"),
        ("def mean(data): return data.mean()", "returned a float64. Expected a dictionary"),
        ("def mean(data): return {'mu': 'high'}", "Expected a real number"),
        ("del mean", "has no function 'mean'"),
        ("import nowhere", r"No module named 'nowhere' \(own.py, line \d+\)"),
        ("def broken(:", "SyntaxError"),
    ],
)
def test_a_wrong_function_is_named_with_what_was_expected_and_leaves_no_store(code, message):
    study = toy()
    write("own.py", Path("own.py").read_text() + code)
    with pytest.raises(simsweep.InputError, match=message):
        run(study)
    assert not Path("store.zarr").exists()


PROGRAM = """
import helpers, simsweep
def normal(rng, n, mu):
    return rng.normal(mu, 1, n)
def mean(data):
    return {"mu": helpers.centre(data)}
study = simsweep.Study(name="toy", seed=7, replications=6, estimators=[mean],
                       scenarios=[{"model": normal, "grid": {"n": [5, 10], "mu": [0, 0.5]}}])
print(simsweep.table(simsweep.run(study, OUT, workers=2)))
"""


@pytest.mark.slow
def test_a_script_without_a_main_guard_and_a_notebook_give_the_specs_results():
    write("helpers.py", "def centre(x): return x.mean()")
    expected = run(toy(estimators={"mean": "own.py:mean"}))
    subprocess.run([sys.executable, write("script.py", "OUT = 'a.zarr'" + PROGRAM)], check=True)
    assert_same_fits(expected, simsweep.open("a.zarr"))
    cells = ["OUT = 'b.zarr'" + PROGRAM, "OUT = 'a.zarr'" + PROGRAM, "simsweep.plot(OUT)", "study"]
    notebook = NotebookClient(
        nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    ).execute()
    assert_same_fits(expected, simsweep.open("b.zarr"))
    assert "is complete" in str(notebook.cells[1].outputs)
    assert "image/png" in notebook.cells[2].outputs[0]["data"]
    assert (
        "<th>n</th><td style='text-align: left'>5, 10<" in notebook.cells[3].outputs[0]["data"]["text/html"]
    )
    assert any(output.output_type == "display_data" for output in notebook.cells[0].outputs)  # the bar


@pytest.mark.slow
def test_a_callers_client_is_used_and_left_open_and_a_large_program_reaches_it():
    table = np.random.default_rng(0).normal(size=20_000)
    study = toy(estimators={"large": lambda data: {"mu": data.mean() + table[-1]}})
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        remote = run(study, "a.zarr", client=client)
        assert client.submit(abs, -1).result() == 1
        assert list(client.run(lambda: __import__("psutil").Process().children()).values()) == [[]]
    assert_same_fits(remote, run(study, "b.zarr"))


def test_fits_get_one_thread_whatever_the_environment_holds(monkeypatch):
    names = ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"]
    for name in names:
        monkeypatch.setenv(name, "8")
    results = run(
        toy(
            estimators={"threads": lambda data: {name: int(__import__("os").environ[name]) for name in names}}
        )
    )
    assert (results["estimate"] == 1).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["location", "garch"])
def test_the_worked_examples_run(name, cli):
    status, out, err = cli("run", STUDIES / f"{name}.yaml", "--replications", 3, "--workers", 1)
    assert status == 0
    assert "RMSE" in out
    assert "Running on 1 local worker" in err
    assert (simsweep.open(f"results/{name}.zarr")["status"] == 1).all()


@pytest.mark.slow
def test_dask_on_this_machine_gives_the_same_results_and_a_dashboard_on_loopback(cli):
    write("cluster.yaml", "dask: true\nworkers: 2")
    status, _, err = cli("run", spec_file(toy()), "--out", "dask.zarr")
    assert (status, "Dashboard: http://127.0.0.1:" in err) == (0, True)
    assert_same_fits(simsweep.open("dask.zarr"), run(toy()))
