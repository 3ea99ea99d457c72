"""Find the study or the scenario that a user has named."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simsweep.core.errors import InputError, count, listing, require_known, suggest
from simsweep.core.problems import Problems
from simsweep.core.rounding import equal_texts
from simsweep.core.values import canonical, show, show_all
from simsweep.store.zarr_store.location import Folder, locate
from simsweep.store.zarr_store.snapshot import Snapshot, open_despite_damage
from simsweep.study.checked import CheckedStudy
from simsweep.study.scenarios import Scenario
from simsweep.study.spec import StudyLike, resolve
from simsweep.study.spec_reader import check_spec
from simsweep.study.spec_record import spec_from_record

#: Factor values, an id, a position in the study, or None for the study's only scenario.
ScenarioLike = Mapping[str, Any] | str | int | None


def _is_store(path: str | os.PathLike[str]) -> bool:
    return os.fspath(path).startswith("s3://") or os.path.isdir(path)


def find_study(source: StudyLike) -> tuple[CheckedStudy, str | None]:
    """Return the study that a spec or a store describes, and the store's path or URL if it was a store."""
    if not (isinstance(source, str | os.PathLike) and _is_store(source)):
        return resolve(source), None
    store = open_despite_damage(locate(source), thorough=False)  # only its record of the study is needed
    return recorded_study(store), store.location.name


def recorded_study(store: Snapshot) -> CheckedStudy:
    """Return the study whose spec a store has recorded.

    Its files are looked for in the spec's old folder, and then in the working directory.
    """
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
            return check_spec(
                spec_from_record(store.manifest.spec),
                Problems(f"The spec recorded in {location.name}"),
                folder,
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
            factors = [
                {"model": study.model_of(s).name, **study.model_of(s).defaults, **s.factors} for s in found
            ]
            require_known(name, dict.fromkeys(key for values in factors for key in values), "factor")
            known = [show(values[name]) if name in values else None for values in factors]
            spellings = {show(canonical(value)), {"null": "None", ".inf": "inf"}.get(str(value), str(value))}
            equal = set(equal_texts(spellings, set(filter(None, known))))
            found = [
                scenario
                for scenario, text in zip(found, known, strict=True)
                if text in equal or spellings & {text, scenario.names.get(name)}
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
