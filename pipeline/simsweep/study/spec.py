"""A study: read from a spec or built in Python, and checked in full before any work."""

import html
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic import Field

from simsweep.code.loader import Loader
from simsweep.code.python.function import recorded_reference
from simsweep.code.python.packing import strings_in
from simsweep.code.source import LibraryListener
from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.errors import InputError, brief, count, listing, suggest
from simsweep.core.problems import Problems, Schema
from simsweep.core.table_options import DisplayNameKeys, check_table, with_null_key
from simsweep.core.values import JsonValue, canonical, is_json_value, show, show_all
from simsweep.files.yaml_file import read_yaml
from simsweep.study.checked import CheckedStudy
from simsweep.study.estimators import StudyEstimator, read_estimators
from simsweep.study.precision import read_precision
from simsweep.study.scenarios import Design
from simsweep.study.scores import SCORE_ARGUMENTS, StudyScore, read_scores

#: JSON has no infinity, so a recorded spec spells it as YAML does.
_INFINITE = {".inf": math.inf, "-.inf": -math.inf}


class SpecKeys(Schema):
    name: str | None = Field(
        None, description="The store is `results/NAME.zarr`. The default is the file's name."
    )
    description: str | None = Field(None, description="The aims of the study, for its report.")
    seed: int | None = Field(None, ge=0, lt=2**63, description="A whole number from 0. Required.")
    replications: int | None = Field(
        None, ge=1, le=limits.REPLICATIONS, description="Data sets per scenario."
    )
    precision: Any = Field(None, description="Target Monte Carlo errors, in place of `replications`.")
    scenarios: list[Any] = Field(
        default_factory=list, min_length=1, description="A list of blocks. Required."
    )
    estimators: dict[str, Any] = Field(default_factory=dict, min_length=1, description="By name. Required.")
    scores: dict[str, Any] = Field(
        default_factory=dict, description="By name, functions that score each fit."
    )
    timeout: float | None = Field(None, gt=0, description="The most seconds for one fit.")
    table: Any = Field(None, description="The default options of this study's table.")
    labels: Any = Field(None, description="Display names for factors, levels, estimators and parameters.")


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
        table: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        description: str | None = None,
    ) -> None:
        given = locals()
        spec = {key: given[key] for key in SpecKeys.model_fields}
        object.__setattr__(self, "_checked", check(spec, Problems("The study"), Path.cwd()))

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
    study: StudyLike, replications: int | None = None, on_libraries: LibraryListener | None = None
) -> CheckedStudy:
    """Check a study in any of its forms. ``replications`` takes the place of its own count or precision.

    For a spec's file, ``on_libraries`` is told which libraries its functions import, as they are found.
    """
    checked = _checked(study, on_libraries)
    if replications is None:
        return checked
    problems = Problems("The number of replications")
    if keys := problems.check(SpecKeys, {"replications": canonical(replications)}, ()):
        replications = keys.replications or 0
        _check_size(int(checked.wanted.sum()) * replications, problems)
    problems.raise_any()
    return checked.with_replications(replications)


def _checked(study: StudyLike, on_libraries: LibraryListener | None) -> CheckedStudy:
    if isinstance(study, Study):
        return study._checked
    if isinstance(study, Mapping):
        return check(dict(study), Problems("The study"), Path.cwd())
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"Expected a Study, a dictionary or the path of a spec, but found {brief(study)}.")
    if os.path.isdir(study):
        raise InputError(f"{study} is a folder. Name the study's spec, a YAML file; --out names its store.")
    spec, problems = read_yaml(Path(study))
    file = Path(os.path.abspath(study))
    return check(spec, problems, file.parent, file, on_libraries)


def check(
    spec: dict[str, Any],
    problems: Problems,
    folder: Path,
    file: Path | None = None,
    on_libraries: LibraryListener | None = None,
) -> CheckedStudy:
    spec = _in_usual_form(spec, problems)
    keys = problems.salvage(SpecKeys, spec, ())
    name = keys.name or (file.stem if file else "")
    _check_top_level(name, spec, keys, problems)

    loader = Loader(folder, strings_in([keys.scenarios, keys.estimators, keys.scores]), on_libraries)
    design = Design(keys.scenarios, loader, problems)
    estimators = read_estimators(keys.estimators, loader, problems)
    names = {*keys.estimators, *(estimator.name for estimator in estimators)}
    scores = read_scores(keys.scores, names, loader, problems)
    precision = None
    if keys.precision is not None:
        precision = read_precision(keys.precision, names, list(keys.scores), problems)
    pairs = _pair_up(design, estimators, names, problems)
    _check_score_arguments(design, estimators, pairs, scores, problems)
    sizes = np.bincount([scenario.block for scenario in design.scenarios] or [0], minlength=len(pairs))
    most = precision.checkpoints[-1] if precision else keys.replications or 0
    _check_size(int(sizes[: len(pairs)] @ pairs.sum(axis=1)) * most, problems)
    problems.raise_any()

    return CheckedStudy(
        name=name,
        seed=keys.seed or 0,
        replications=precision.checkpoints[0] if precision else most,
        precision=precision,
        timeout=keys.timeout,
        models=tuple(design.models),
        blocks=tuple(design.blocks),
        scenarios=tuple(design.scenarios),
        estimators=tuple(estimators),
        scores=tuple(scores),
        pairs=pairs,
        loader=loader,
        record=as_record({**spec, "name": name}),
        file=file,
    )


def _in_usual_form(spec: dict[str, Any], problems: Problems) -> dict[str, Any]:
    """Spell out the short forms: one block without its list, and functions without names of their own."""
    spec = {key: value for key, value in canonical(spec).items() if value is not None}
    if isinstance(spec.get("scenarios"), dict):
        spec["scenarios"] = [spec["scenarios"]]
    for key in ("estimators", "scores"):
        if isinstance(listed := spec.get(key), list):
            spec[key] = {getattr(item, "__name__", str(item).rpartition(":")[2]): item for item in listed}
            if len(spec[key]) < len(listed) or any(isinstance(item, dict) for item in listed):
                problems.add((key,), "each needs a name of its own. Write them as `name: {method: ...}`.")
                spec[key] = {}
    if type(spec.get("name")) is int:
        spec["name"] = str(spec["name"])
    if isinstance(spec.get("table"), dict):
        spec["table"] = with_null_key(spec["table"])
    return spec


def _check_top_level(name: str, spec: dict[str, Any], keys: SpecKeys, problems: Problems) -> None:
    if not re.fullmatch(r"[^./\\\x00-\x1f][^/\\\x00-\x1f]{0,99}", name):
        problems.add(
            ("name",), "a study needs a name that can name a folder: up to 100 characters, without / or \\."
        )
    examples = {"seed": "seed: 1", "scenarios": "a list of blocks", "estimators": "`name: {method: ...}`"}
    for key, example in examples.items():
        if key not in spec:
            problems.add((), f"'{key}' is missing. Add {example}.")
    if ("replications" in spec) == ("precision" in spec):
        problems.add((), "give either `replications`, as in replications: 500, or `precision`.")
    if keys.table is not None:
        check_table(keys.table, list(keys.scores), problems)
    if keys.labels is not None:
        problems.check(DisplayNameKeys, keys.labels, ("labels",))


def _pair_up(design: Design, estimators: list[StudyEstimator], names: set[str], problems: Problems) -> Array:
    """(block, estimator): whether the estimator runs on the block."""
    pairs = np.zeros((len(design.blocks), len(estimators)), dtype=bool)
    for b, block in enumerate(design.blocks):
        for unknown in set(block.estimators or ()) - names:
            problems.add(
                (*block.place, "estimators"), f"unknown estimator '{unknown}'. {suggest(unknown, names)}"
            )
        for e, estimator in enumerate(estimators):
            if block.estimators is None or {estimator.group, estimator.name} & set(block.estimators):
                pairs[b, e] = True
                for place, message in estimator.objections_to(design.models[block.model], block):
                    problems.add(place, message)
    return pairs


def _check_score_arguments(
    design: Design,
    estimators: list[StudyEstimator],
    pairs: Array,
    scores: list[StudyScore],
    problems: Problems,
) -> None:
    for score in scores:
        scored = [score.applies_to(estimator.name, estimator.group) for estimator in estimators]
        for block, row in zip(design.blocks, pairs, strict=True):
            for name in score.unknown_arguments(block.common_factors) if row[scored].any() else ():
                problems.add(
                    ("scores", score.name),
                    f"{score.signature.text} needs '{name}', which is not a factor of"
                    f" {design.models[block.model].name}."
                    f" {suggest(name, [*SCORE_ARGUMENTS, *sorted(block.common_factors)])}",
                )


def _check_size(fits: int, problems: Problems) -> None:
    if fits > limits.FITS:
        problems.add(
            ("replications",), f"{fits:,} fits pass the limit of {limits.FITS:,} per study. Split the study."
        )


def as_record(value: Any) -> JsonValue:
    """Plain values, with each function or object replaced by its name."""
    if isinstance(value, range) or hasattr(value, "tolist"):
        value = canonical(list(value) if isinstance(value, range) else value.tolist())
    if isinstance(value, dict):
        return {str(key): as_record(item) for key, item in value.items()}
    if isinstance(value, list):
        return [as_record(item) for item in value]
    if is_json_value(value):
        return value
    if isinstance(value, float) and math.isinf(value):
        return ".inf" if value > 0 else "-.inf"
    return recorded_reference(value, getattr(value, "__qualname__", type(value).__name__))


def from_record(value: JsonValue) -> Any:
    """The spec that a store has recorded, ready to be checked again."""
    if isinstance(value, dict):
        return {key: from_record(item) for key, item in value.items()}
    if isinstance(value, list):
        return [from_record(item) for item in value]
    return _INFINITE.get(value, value) if isinstance(value, str) else value
