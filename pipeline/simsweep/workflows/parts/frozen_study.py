"""Save a checked study for a job array's tasks, with the text of its modules, so that no edit reaches it."""

import hashlib
import io
import json
import pickle
import sys
from pathlib import Path
from types import ModuleType

import cloudpickle

from simsweep.code.python.bundle import BundleImporter, is_local_module
from simsweep.core.errors import InputError, describe_error
from simsweep.execute.worker import identity
from simsweep.fitting.isolation.session_settings import SessionSettings
from simsweep.study.checked import CheckedStudy
from simsweep.workflows.parts.frozen_study_1_1 import RELEASE_1_1, read_study_of_release_1_1

_DISPLAY_ONLY_KEYS = ("table", "labels", "description")


def study_digest(study: CheckedStudy, build: str | None = None) -> str:
    """Return a digest that is equal for two studies whose parts can stand in for each other.

    It includes the build of simsweep and Python that computes them, by default this one.
    """
    definitions = [model.definition for model in study.models]
    definitions += [estimator.definition for estimator in study.estimators]
    definitions += [score.definition for score in study.scores]
    content = [
        build or identity(),
        {key: value for key, value in study.record.items() if key not in _DISPLAY_ONLY_KEYS},
        [scenario.id for scenario in study.scenarios],
        [[d.version, sorted((d.code or {}).values()), d.options] for d in definitions],
    ]
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()[:16]


def has_digest(study: CheckedStudy, digest: str) -> bool:
    """Whether a job array with this digest is for the same study, and this build can compute its parts."""
    return digest in (study_digest(study), study_digest(study, RELEASE_1_1))


def freeze_study(study: CheckedStudy) -> bytes:
    """Return a frozen study: a line with the build, then pickles of the user's modules and the study."""
    file, loader = io.BytesIO(), study.loader
    file.write(identity().encode() + b"\n")
    try:
        settings = SessionSettings.capture(loader.bundle.modules)
        cloudpickle.dump((loader.bundle, loader.python_files.search_path, settings), file)
        _StudyPickler(file).dump(study)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to the nodes: {describe_error(error)}. Open files and connections"
            " inside your functions, not as their default arguments."
        ) from None
    return file.getvalue()


def read_frozen_study(path: Path) -> CheckedStudy:
    """Read a frozen study in a task's process, which takes on the settings and import path of the driver."""
    with open(path, "rb") as file:
        submitted = file.readline().decode().strip()
        if submitted == RELEASE_1_1:
            return read_study_of_release_1_1(file)
        if submitted != identity():
            raise InputError(
                f"The study was submitted with {submitted}, and this node has {identity()}. Use one version"
                " for both: check `python` and `setup` in the cluster file, and submit again."
            )
        bundle, search_path, settings = pickle.load(file)
        sys.path += search_path
        with BundleImporter(bundle, b"").active():
            study = pickle.load(file)
            settings.apply()
    return study


class _StudyPickler(cloudpickle.Pickler):
    """Pickles each of the user's modules as an empty stand-in, since the bundle has its text."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, ModuleType) and is_local_module(value):
            return ModuleType, (value.__name__,)
        return super().reducer_override(value)
