from pathlib import Path

from support import calls, run, spec_file, toy


def test_plan_shows_the_grid_the_work_left_and_its_cost_and_writes_nothing(cli):
    status, out, _ = cli("plan", spec_file(toy()))
    assert (status, Path("results").exists()) == (0, False)
    assert all(text in out for text in ("n=10, mu=0.5", "48 of 48 fits left", "of CPU time"))
    run(toy(replications=4), "results/toy.zarr")
    assert "16 of 48 fits left" in cli("plan", "study.yaml")[1]
    calls()
    assert "0 of 32 fits left" in cli("plan", "study.yaml", "--replications", 4)[1]
    assert calls() == {}
