"""Draw one replication's data, or run one fit, in this process."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from simsweep.core import limits
from simsweep.core.errors import InputError, require_known, suggest
from simsweep.core.values import show_all
from simsweep.fitting.calling.caller import DataSet, data_of
from simsweep.fitting.calling.choosing import call_directly
from simsweep.fitting.calling.loaded_program import LoadedProgram, load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.program import program_of
from simsweep.plan.alignment import align
from simsweep.store.zarr_store.location import locate
from simsweep.store.zarr_store.snapshot import open_despite_damage
from simsweep.study.checked import CheckedStudy
from simsweep.study.scenarios import Scenario
from simsweep.study.spec import StudyLike
from simsweep.workflows.lookup import ScenarioLike, find_scenario, find_study


def generate(study: StudyLike, scenario: ScenarioLike = None, replication: int = 0) -> Any:
    """Draw the data that every estimator got in one replication.

    Parameters
    ----------
    study
        What `run` takes, or a store that was run from a spec.
    scenario
        Enough factor values to single one out, as in ``{"n": 400}``, or its id, or its place in the spec.
    replication
        Numbered from 0.

    Returns
    -------
    object
        What the model returned. Of a `Draw`, only its data.

    Examples
    --------
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "means", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> generate(study, {"n": 10}, replication=3).shape
    (10,)
    """
    checked = find_study(study)[0]
    with load_replication(checked, find_scenario(checked, scenario), replication) as loaded:
        return loaded.draw_data()


def replay(
    study: StudyLike, scenario: ScenarioLike = None, replication: int = 0, estimator: str | None = None
) -> Any:
    """Run one fit in this process, exactly as a run does. Its exceptions are not caught.

    Parameters
    ----------
    study, scenario, replication
        As for `generate`.
    estimator
        Its name. It is needed if there are several.

    Returns
    -------
    object
        What the estimator returned.

    Examples
    --------
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": [5, 10]}}]
    >>> study = {"name": "sizes", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"size": lambda data: {"n": len(data)}}
    >>> replay(study, {"n": 10}, replication=3)
    {'n': 10}
    """
    checked = find_study(study)[0]
    with load_replication(checked, find_scenario(checked, scenario), replication) as loaded:
        return loaded.fit(loaded.find_estimator(estimator), loaded.draw_data())


class LoadedReplication:
    """One replication of one scenario, with the study's functions loaded into this process."""

    def __init__(
        self, study: CheckedStudy, scenario: Scenario, replication: int, loaded: LoadedProgram
    ) -> None:
        self.study, self.scenario, self.replication = study, scenario, replication
        self._functions = LoadedScenario(loaded, scenario.id, scenario.block, scenario.factors)

    def find_estimator(self, name: str | None) -> int:
        """Return the position of the named estimator, or of the only one."""
        applicable = {
            e.name: i
            for i, e in enumerate(self.study.estimators)
            if self.study.runs_on_block[self.scenario.block, i]
        }
        if name is None and len(applicable) > 1:
            raise InputError(f"Name the estimator. {suggest('', applicable)}")
        name = next(iter(applicable)) if name is None else name
        require_known(name, applicable, "estimator")
        return applicable[name]

    def describe(self) -> str:
        model = self.study.model_of(self.scenario).name
        return f"{model}({show_all(self.scenario.shown)}), replication {self.replication}"

    def changes_since(self, store: str, estimator: int | None) -> list[str]:
        """Describe the changes of the study that may make this fit differ from the stored one."""
        stored = open_despite_damage(locate(store), self.study.name, thorough=False)
        aligned = align(self.study, stored.manifest)
        at = aligned.rows[self.study.scenarios.index(self.scenario)], aligned.columns[estimator or 0]
        return [change.what for change in aligned.changes if change.affected_fits(aligned.manifest)[at]]

    def draw_data(self) -> object:
        return data_of(self._functions.draw(self.replication)[0])

    def fit(self, estimator: int, data: object) -> object:
        return call_directly(estimator, DataSet(self._functions, self.replication, data))


@contextmanager
def load_replication(
    study: CheckedStudy, scenario: Scenario, replication: int
) -> Iterator[LoadedReplication]:
    if not isinstance(replication, int | np.integer) or not 0 <= replication < limits.REPLICATIONS:
        raise InputError(f"There is no replication {replication}. They are numbered from 0.")
    with load_program(program_of(study)) as loaded:
        yield LoadedReplication(study, scenario, int(replication), loaded)
