"""Compute a study's fits in the test's own process, as a fit process would."""

from typing import NamedTuple

import pytest

from simsweep.core.batch import Piece
from simsweep.core.result import Status
from simsweep.fitting.calling import sweep_check
from simsweep.fitting.calling.checking import CheckBudget
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.loops import PieceLoops
from simsweep.fitting.program import program_of
from simsweep.study.spec import resolve


class Computed(NamedTuple):
    #: By (estimator, scenario, replication): the status, the message, and by field the values but the time.
    fits: dict
    faults: tuple
    refusal: str
    malformed: list

    def having(self, status):
        return {fit for fit, (found, _, _) in self.fits.items() if found == status}


def normal(rng, n):
    return rng.normal(size=n)


@pytest.fixture
def compute(monkeypatch):
    """`spare_time` stands in for the clock: the optional calls are all made, or none is."""

    def compute(
        entry, model=normal, n=9, replications=20, spare_time=True, only=None, seeds_globals=True, **more
    ):
        monkeypatch.setattr(CheckBudget, "has_room", lambda self, seconds=0: spare_time or not seconds)
        monkeypatch.setattr(sweep_check, "_MIN_SECONDS_FOR_ROUTINE", 0)
        spec = {"name": "s", "seed": 1, "replications": replications, "estimators": {"e": entry}}
        study = resolve(spec | {"scenarios": {"model": model, "grid": {"n": n}}} | more)
        with load_program(program_of(study)) as loaded:
            fitter, loaded.seeds_globals = Fitter(loaded), seeds_globals
            loops, estimators = PieceLoops(fitter), only or tuple(range(len(study.estimators)))
            with fitter.incidents.listening():
                for s, each in enumerate(study.scenarios):
                    list(loops.work_through(Piece(s, each.id, 0, each.factors, estimators, 0, replications)))
        fits = {}
        for group in fitter.collector.take():
            for k, place in enumerate(zip(group.scenario.tolist(), group.replication.tolist(), strict=True)):
                values = {name: column.tolist()[k] for name, column in group.values.items()}
                del values["seconds"]
                status, message = Status(values.pop("status")), values.pop("message", "")
                fits[group.estimator, *place] = status, message, values
        outcome = fitter.outcome
        return Computed(fits, outcome.shared_call_faults, outcome.refusal, list(outcome.malformed.values()))

    return compute
