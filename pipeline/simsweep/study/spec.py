"""The forms in which a user can give a study: a `Study`, a dictionary, or the path of a spec."""

import html
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from simsweep.core.errors import InputError, brief, count, listing
from simsweep.core.problems import Problems
from simsweep.core.values import canonical, show, show_all
from simsweep.files.yaml_file import read_yaml
from simsweep.study.checked import CheckedStudy
from simsweep.study.spec_reader import SpecKeys, StudyLibraryListener, check_fit_count, check_spec


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Study:
    """A study built in Python. The arguments are a spec's keys, and functions may stand for their names.

    It is checked at once, and its code is captured as it is now: build it again after editing a function.

    Parameters
    ----------
    name
        The store is ``results/NAME.zarr``.
    seed
        A whole number from 0.
    scenarios
        Blocks, each a dictionary with a ``model`` and its ``grid`` or ``cases``.
    estimators
        By name: a function, a built-in method's name, or a dictionary with ``method`` and its options.
    replications, precision
        Data sets per scenario, or the Monte Carlo errors at which to stop. Give one of them.
    scores
        By name, functions that give one number per fit.
    timeout
        The most seconds for one fit.
    depends
        The ``files`` and the ``environment`` variables that the fits depend on, unseen by simsweep.
    table, labels, description
        The default options of the study's table, display names, and the aims for its report.

    Examples
    --------
    >>> def normal(rng, n, mu):
    ...     return rng.normal(mu, 1, n)
    >>> Study(
    ...     name="centre",
    ...     seed=1,
    ...     replications=100,
    ...     scenarios=[{"model": normal, "grid": {"n": [10, 100], "mu": 0}}],
    ...     estimators={"mean": lambda data: {"mu": data.mean()}},
    ... )
    <Study centre: 2 scenarios, 1 estimator>
    """

    _checked: CheckedStudy

    def __init__(
        self,
        *,
        name: str,
        seed: int,
        scenarios: Sequence[Mapping[str, Any]],
        estimators: Mapping[str, Any] | Sequence[Callable[..., Any] | str],
        replications: int | None = None,
        precision: Mapping[str, Any] | None = None,
        scores: Mapping[str, Any] | Sequence[Callable[..., Any] | str] | None = None,
        timeout: float | None = None,
        depends: Mapping[str, Any] | None = None,
        table: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        description: str | None = None,
    ) -> None:
        given = locals()
        spec = {key: given[key] for key in SpecKeys.model_fields}
        object.__setattr__(self, "_checked", check_spec(spec, Problems("The study"), Path.cwd()))

    def __repr__(self) -> str:
        study = self._checked
        sizes = count(len(study.scenarios), "scenario"), count(len(study.estimators), "estimator")
        return f"<Study {study.name}: {', '.join(sizes)}>"

    def _repr_html_(self) -> str:
        study = self._checked
        rows = {"scenarios": f"{len(study.scenarios):,}", "model": listing(m.name for m in study.models)}
        for name in dict.fromkeys(name for scenario in study.scenarios for name in scenario.factors):
            rows[name] = listing(
                dict.fromkeys(show(s.shown[name]) for s in study.scenarios if name in s.factors)
            )
        rows["estimators"] = listing(estimator.name for estimator in study.estimators)
        rows["scores"] = listing(score.name for score in study.scores)
        rows["replications"] = f"{study.replications:,}"
        if study.precision:
            rows["replications"] += (
                f" or more, until the errors are {show_all(study.record['precision']['mcse'])}"
            )
        rows["seed"] = str(study.seed)
        cells = "".join(
            f"<tr><th>{html.escape(key)}</th><td style='text-align: left'>{html.escape(text)}</td></tr>"
            for key, text in rows.items()
            if text
        )
        return f"<table><caption>Study {html.escape(study.name)}</caption>{cells}</table>"


StudyLike: TypeAlias = Study | Mapping[str, Any] | str | os.PathLike[str]


def resolve(
    study: StudyLike, replications: int | None = None, on_libraries: StudyLibraryListener | None = None
) -> CheckedStudy:
    """Check a study in any of its forms. ``replications`` takes the place of its own count or precision.

    For a spec's file, ``on_libraries`` is told which libraries its functions import, as they are found.
    """
    checked = _check_any_form(study, on_libraries)
    if replications is None:
        return checked
    problems = Problems("The number of replications")
    if keys := problems.check(SpecKeys, {"replications": canonical(replications)}, ()):
        replications = keys.replications or 0
        check_fit_count(int(checked.runs_on_scenario.sum()) * replications, problems)
    problems.raise_any()
    return checked.with_replications(replications)


def _check_any_form(study: StudyLike, on_libraries: StudyLibraryListener | None) -> CheckedStudy:
    if isinstance(study, Study):
        return study._checked
    if isinstance(study, Mapping):
        return check_spec(dict(study), Problems("The study"), Path.cwd())
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"Expected a Study, a dictionary or the path of a spec, but found {brief(study)}.")
    if os.path.isdir(study):
        raise InputError(f"{study} is a folder. Name the study's spec, a YAML file; --out names its store.")
    spec, problems = read_yaml(Path(study))
    file = Path(os.path.abspath(study))
    return check_spec(spec, problems, file.parent, file, on_libraries)
