"""Draw one replication's data, or run one fit, in this process."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simsweep.core import limits
from simsweep.core.errors import InputError, count, listing, require_known, suggest
from simsweep.core.problems import Problems
from simsweep.core.values import canonical, show, show_all
from simsweep.fitting.calling.caller import DataSet, data_of
from simsweep.fitting.calling.choosing import call_directly
from simsweep.fitting.calling.loaded_program import LoadedProgram, load_program
from simsweep.fitting.calling.loaded_scenario import LoadedScenario
from simsweep.fitting.program import program_of
from simsweep.plan.alignment import align
from simsweep.store.zarr_store.location import Folder, locate
from simsweep.store.zarr_store.snapshot import Snapshot, open_snapshot
from simsweep.study.checked import CheckedStudy
from simsweep.study.scenarios import Scenario
from simsweep.study.spec import StudyLike, check, from_record, resolve

ScenarioLike = Mapping[str, Any] | str | int | None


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
    checked = study_at(study)[0]
    with replaying(checked, find_scenario(checked, scenario), replication) as one:
        return one.data()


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
    checked = study_at(study)[0]
    with replaying(checked, find_scenario(checked, scenario), replication) as one:
        return one.fit(one.estimator(estimator), one.data())


def is_store(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).startswith("s3://") or os.path.isdir(path)


def study_at(source: StudyLike) -> tuple[CheckedStudy, str | None]:
    """The study, and the store if that is what was named."""
    if not (isinstance(source, str | os.PathLike) and is_store(source)):
        return resolve(source), None
    store = open_snapshot(locate(source))
    return recorded_study(store), store.location.name


def recorded_study(store: Snapshot) -> CheckedStudy:
    """From the spec that a store has recorded. Its files are looked for where the spec was, and then here."""
    location, runs = store.location, store.manifest.runs
    file = next((run["spec_file"] for run in reversed(runs) if "spec_file" in run), None)
    folders = [Path.cwd()]
    if file:
        folders.insert(
            0, Path(os.path.normpath(location.path / file) if isinstance(location, Folder) else file).parent
        )
    errors = []
    for folder in filter(Path.is_dir, dict.fromkeys(folders)):
        try:
            return check(
                from_record(store.manifest.spec), Problems(f"The spec recorded in {location.name}"), folder
            )
        except InputError as error:
            errors.append(error)
    raise InputError(f"{errors[0]}\nName the spec itself. For a study built in Python, pass the Study.")


def find_scenario(study: CheckedStudy, wanted: ScenarioLike) -> Scenario:
    if isinstance(wanted, int | np.integer):
        if not 0 <= wanted < len(study.scenarios):
            raise InputError(
                f"There is no scenario {wanted}. They are numbered from 0 to {len(study.scenarios) - 1}."
            )
        return study.scenarios[wanted]
    if isinstance(wanted, str):
        found = [scenario for scenario in study.scenarios if scenario.id == wanted]
    else:
        found = list(study.scenarios)
        for name, value in (wanted or {}).items():
            held = [
                {"model": study.model_of(s).name, **study.model_of(s).defaults, **s.factors} for s in found
            ]
            require_known(name, dict.fromkeys(key for values in held for key in values), "factor")
            known = [show(values[name]) if name in values else None for values in held]
            spellings = {show(canonical(value)), {"null": "None", ".inf": "inf"}.get(str(value), str(value))}
            found = [
                scenario
                for scenario, text in zip(found, known, strict=True)
                if spellings & {text, scenario.names.get(name)}
            ]
            if not found:
                raise InputError(
                    f"No scenario has {name}={show(value)}. {suggest('', dict.fromkeys(filter(None, known)))}"
                )
    if len(found) != 1:
        examples = listing([f"({show_all(scenario.shown)})" for scenario in found or study.scenarios], 4)
        raise InputError(
            f"That matches {count(len(found), 'scenario')}. Give enough factors to choose one: {examples}."
        )
    return found[0]


class Replay:
    """One replication of one scenario, with the study's functions loaded into this process."""

    def __init__(
        self, study: CheckedStudy, scenario: Scenario, replication: int, loaded: LoadedProgram
    ) -> None:
        self.study, self.scenario, self.replication = study, scenario, replication
        self._functions = LoadedScenario(loaded, scenario.id, scenario.block, scenario.factors)

    def estimator(self, name: str | None) -> int:
        usable = {
            e.name: i for i, e in enumerate(self.study.estimators) if self.study.pairs[self.scenario.block, i]
        }
        if name is None and len(usable) > 1:
            raise InputError(f"Name the estimator. {suggest('', usable)}")
        name = next(iter(usable)) if name is None else name
        require_known(name, usable, "estimator")
        return usable[name]

    def describe(self) -> str:
        model = self.study.model_of(self.scenario).name
        return f"{model}({show_all(self.scenario.shown)}), replication {self.replication}"

    def changes_since(self, store: str, estimator: int | None) -> list[str]:
        """Why this fit may differ from the stored one."""
        aligned = align(self.study, open_snapshot(locate(store), self.study.name).manifest)
        cell = aligned.rows[self.study.scenarios.index(self.scenario)], aligned.columns[estimator or 0]
        return [change.what for change in aligned.changes if change.affected_fits(aligned.manifest)[cell]]

    def data(self) -> object:
        return data_of(self._functions.draw(self.replication)[0])

    def fit(self, estimator: int, data: object) -> object:
        return call_directly(estimator, DataSet(self._functions, self.replication, data))


@contextmanager
def replaying(study: CheckedStudy, scenario: Scenario, replication: int) -> Iterator[Replay]:
    if not isinstance(replication, int | np.integer) or not 0 <= replication < limits.REPLICATIONS:
        raise InputError(f"There is no replication {replication}. They are numbered from 0.")
    with load_program(program_of(study)) as loaded:
        yield Replay(study, scenario, int(replication), loaded)
