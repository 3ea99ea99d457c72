"""A worker with another copy of an input stops the run."""

import pytest
from distributed import Client, LocalCluster

import simsweep
from simsweep.core.batch import BatchOutcome
from simsweep.core.inputs import Input, InputKind, UsedInputs
from simsweep.execute.input_copies import InputCopies
from support import FUNCTIONS, fits_done, run, toy, write


def report(worker, name, digest, kind=InputKind.FILE):
    return BatchOutcome(inputs=UsedInputs({Input(kind, name): digest}), worker=worker)


def test_workers_are_compared_with_each_other_where_the_driver_lacks_the_file():
    copies = InputCopies()
    assert not copies.objection_to(report("a", "x.csv", "1"))
    assert not copies.objection_to(report("b", "x.csv", "1"))
    assert "The worker c and the worker a differ in the file x.csv" in copies.objection_to(
        report("c", "x.csv", "2")
    )


def test_other_builds_of_a_library_and_other_times_of_a_large_file_pass():
    copies = InputCopies()
    for worker, text in (("a", "1"), ("b", "2")):
        assert not copies.objection_to(report(worker, "own.so", text, InputKind.COMPILED))
        assert not copies.objection_to(report(worker, "large.csv", f"900000000 bytes at {text}"))
    assert copies.objection_to(report("c", "large.csv", "800000000 bytes at 1"))


@pytest.mark.slow
def test_a_worker_with_another_data_file_stops_the_run_by_name_and_none_of_its_fits_is_stored():
    # The workers' fit processes move to a folder with another copy, as if they were on another machine.
    code = """
def shifted(data):
    if os.environ.get("NODE"):
        os.chdir(os.environ["NODE"])
    return {"mu": data.mean() + np.loadtxt("shift.csv")}
"""
    write("own.py", FUNCTIONS + code)
    write("shift.csv", "0")
    node = write("node/shift.csv", "5").parent.absolute()
    study = toy(estimators=["own.py:shifted"])
    with (
        LocalCluster(
            n_workers=1, host="127.0.0.1", dashboard_address=None, env={"NODE": str(node)}
        ) as cluster,
        Client(cluster) as client,
    ):
        with pytest.raises(
            simsweep.InputError, match=r"worker tcp://127.* this machine differ in the file shift.csv"
        ):
            run(study, client=client)
        assert fits_done("store.zarr") == 0
        write("node/shift.csv", "0")
        assert (run(study, client=client)["status"] == 1).all()
