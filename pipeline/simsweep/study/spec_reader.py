"""Check a whole spec before any work starts, and report all its problems at once."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from pydantic import Field

from simsweep.code.loader import Loader
from simsweep.code.python.packing import strings_in
from simsweep.core import limits
from simsweep.core.arrays import Array
from simsweep.core.errors import suggest
from simsweep.core.inputs import Input
from simsweep.core.problems import Place, Problems, Schema
from simsweep.core.table_options import DisplayNameKeys, check_table, with_null_key
from simsweep.core.values import canonical
from simsweep.study.block_reader import Design, read_design
from simsweep.study.checked import CheckedStudy
from simsweep.study.depends import as_list_of_text, read_depends
from simsweep.study.estimators import StudyEstimator, read_estimators
from simsweep.study.precision import read_precision
from simsweep.study.scores import SCORE_ARGUMENTS, StudyScore, read_scores
from simsweep.study.spec_record import spec_to_record

#: Gets the study's name, and the libraries that its functions import, as they are found.
StudyLibraryListener: TypeAlias = Callable[[str, Iterable[str]], None]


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
    depends: Any = Field(None, description="Files and environment variables that the fits depend on.")
    table: Any = Field(None, description="The default options of this study's table.")
    labels: Any = Field(None, description="Display names for factors, levels, estimators and parameters.")


def check_spec(
    spec: dict[str, Any],
    problems: Problems,
    folder: Path,
    file: Path | None = None,
    on_libraries: StudyLibraryListener | None = None,
) -> CheckedStudy:
    """Return the study of a spec whose paths are relative to ``folder``, or raise InputError."""
    spec = _expand_short_forms(spec, problems)
    keys = problems.salvage(SpecKeys, spec, ())
    name = keys.name or (file.stem if file else "")
    _check_top_level(name, spec, keys, problems)

    spec_strings = strings_in([keys.scenarios, keys.estimators, keys.scores])
    loader = Loader(folder, spec_strings, partial(on_libraries, name) if on_libraries else None)
    design = read_design(keys.scenarios, loader, problems)
    estimators = read_estimators(keys.estimators, loader, problems)
    names = {*keys.estimators, *(estimator.name for estimator in estimators)}
    scores = read_scores(keys.scores, names, loader, problems)
    precision = None
    if keys.precision is not None:
        precision = read_precision(keys.precision, names, list(keys.scores), problems)
    declared: dict[Place, object] = {
        ("estimators", e.group, "depends"): e.calling.depends for e in estimators
    }
    depends: set[Input] = set()
    for place, given in {("depends",): keys.depends, **declared}.items():
        depends |= read_depends(given or {}, folder, problems, place)
    pairs = _pair_blocks_with_estimators(design, estimators, names, problems)
    _check_score_arguments(design, estimators, pairs, scores, problems)
    block_sizes = np.bincount([scenario.block for scenario in design.scenarios] or [0], minlength=len(pairs))
    max_replications = precision.checkpoints[-1] if precision else keys.replications or 0
    check_fit_count(int(block_sizes[: len(pairs)] @ pairs.sum(axis=1)) * max_replications, problems)
    problems.raise_any()

    return CheckedStudy(
        name=name,
        seed=keys.seed or 0,
        replications=precision.checkpoints[0] if precision else max_replications,
        precision=precision,
        timeout=keys.timeout,
        models=tuple(design.models),
        blocks=tuple(design.blocks),
        scenarios=tuple(design.scenarios),
        estimators=tuple(estimators),
        scores=tuple(scores),
        runs_on_block=pairs,
        loader=loader,
        record=spec_to_record({**spec, "name": name}),
        file=file,
        depends=frozenset(depends),
    )


def _expand_short_forms(spec: dict[str, Any], problems: Problems) -> dict[str, Any]:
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
    if isinstance(spec.get("depends"), dict):
        spec["depends"] = {key: as_list_of_text(value) for key, value in spec["depends"].items()}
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


def _pair_blocks_with_estimators(
    design: Design, estimators: list[StudyEstimator], names: set[str], problems: Problems
) -> Array:
    """Return, by (block, estimator), whether the estimator runs on the block."""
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
            for name in score.missing_arguments(block.common_factors) if row[scored].any() else ():
                problems.add(
                    ("scores", score.name),
                    f"{score.signature.text} needs '{name}', which is not a factor of"
                    f" {design.models[block.model].name}."
                    f" {suggest(name, [*SCORE_ARGUMENTS, *sorted(block.common_factors)])}",
                )


def check_fit_count(fits: int, problems: Problems) -> None:
    if fits > limits.FITS:
        problems.add(
            ("replications",), f"{fits:,} fits pass the limit of {limits.FITS:,} per study. Split the study."
        )
