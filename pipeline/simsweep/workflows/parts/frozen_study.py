"""A checked study as a file, with the text of the user's modules. Later edits do not reach it."""

import hashlib
import io
import json
import pickle
import sys
from pathlib import Path
from types import ModuleType

import cloudpickle
import numpy as np

from simsweep.code.python.bundle import Importer, is_local_module
from simsweep.core.errors import InputError, describe_error
from simsweep.execute.worker import identity
from simsweep.fitting.isolation.session_settings import SessionSettings, set_filters
from simsweep.study.checked import CheckedStudy

_ONLY_FOR_DISPLAY = ("table", "labels", "description")


def study_digest(study: CheckedStudy) -> str:
    """Equal for two studies whose parts can stand in for each other."""
    definitions = [model.definition for model in study.models]
    definitions += [estimator.definition for estimator in study.estimators]
    definitions += [score.definition for score in study.scores]
    content = [
        identity(),
        {key: value for key, value in study.record.items() if key not in _ONLY_FOR_DISPLAY},
        [scenario.id for scenario in study.scenarios],
        [[d.version, sorted((d.code or {}).values()), d.options] for d in definitions],
    ]
    return hashlib.sha256(json.dumps(content, default=str).encode()).hexdigest()[:16]


def freeze(study: CheckedStudy) -> bytes:
    """The version as a line of text, then what importing the user's modules needs, then the study."""
    file, loader = io.BytesIO(), study.loader
    file.write(identity().encode() + b"\n")
    try:
        cloudpickle.dump((loader.bundle, loader.python_files.search_path, SessionSettings.capture()), file)
        _StudyPickler(file).dump(study)
    except Exception as error:
        raise InputError(
            f"The study cannot be sent to the nodes: {describe_error(error)}. Open files and connections"
            " inside your functions, not as their default arguments."
        ) from None
    return file.getvalue()


def thaw(path: Path) -> CheckedStudy:
    """For a task's own process, which takes on the settings and the import path of the one that froze it."""
    with open(path, "rb") as file:
        if (submitted := file.readline().decode().strip()) != identity():
            raise InputError(
                f"The study was submitted with {submitted}, and this node has {identity()}. Use one version"
                " for both: check `python` and `setup` in the cluster file, and submit again."
            )
        bundle, search_path, settings = pickle.load(file)
        sys.path += search_path
        with Importer(bundle, b"").active():
            study = pickle.load(file)
            set_filters(
                [(f.action, f.message, f.category.unpack(), f.module, f.line) for f in settings.filters]
            )
    np.seterr(**settings.numpy_errors)
    return study


class _StudyPickler(cloudpickle.Pickler):
    def reducer_override(self, value: object) -> object:
        if isinstance(value, ModuleType) and is_local_module(value):  # the bundle has its text
            return ModuleType, (value.__name__,)
        return super().reducer_override(value)
