"""The program: all that a process needs to compute a study's fits, without its files, spec or store."""

import os
import pickle
import socket
import sys
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from simsweep.code.packed import Packed, PackedCall
from simsweep.code.python.bundle import Bundle
from simsweep.core.inputs import Input
from simsweep.fitting.isolation.session_settings import SessionSettings

if TYPE_CHECKING:
    from simsweep.study.checked import CheckedStudy


@dataclass(frozen=True)
class BlockCalls:
    """The functions of one block of scenarios."""

    #: Each estimator's call, by its position in the study. Blocks of one model share these calls.
    estimators: dict[int, PackedCall]
    model: PackedCall | None = None
    setup: PackedCall | None = None
    truth: PackedCall | None = None
    scores: dict[str, PackedCall] = field(default_factory=dict)
    #: The factors that a scenario may leave to its model's default.
    defaults: dict[str, object] = field(default_factory=dict)
    #: The levels that are arrays or other objects, by (factor, the level's text).
    object_levels: dict[tuple[str, str], Packed] = field(default_factory=dict)


@dataclass(frozen=True)
class EstimatorInProgram:
    """How one estimator is called and scored."""

    name: str
    #: With `together`, the positions of all the estimators whose results one call gives.
    together: tuple[int, ...] = ()
    vectorized: bool = False
    scores: tuple[str, ...] = ()
    #: The options that its sweep varies. With `together`, each is a list with an entry for each member.
    swept: tuple[str, ...] = ()


@dataclass(frozen=True)
class Program:
    seed: int
    blocks: list[BlockCalls]
    estimators: list[EstimatorInProgram]
    bundle: Bundle
    timeout: float | None = None
    settings: SessionSettings = field(default_factory=SessionSettings.capture)
    #: The driver's machine, with its folder and import path, which only mean something there.
    host: str = field(default_factory=socket.gethostname)
    folder: str = field(default_factory=os.getcwd)
    search_path: tuple[str, ...] = ()
    #: A digest of each module variable's value in the driver, by (module, name).
    variable_digests: dict[tuple[str, str], str] = field(default_factory=dict)
    #: The installed modules that the study's functions import.
    libraries: tuple[str, ...] = ()
    #: The inputs that the study is known to use, of which each fit process reports its own digests.
    inputs: tuple[Input, ...] = ()

    def pack(self) -> bytes:
        return pickle.dumps(self)


def program_of(study: "CheckedStudy") -> Program:
    groups: dict[str, list[int]] = {}
    for e, estimator in enumerate(study.estimators):
        groups.setdefault(estimator.group, []).append(e)
    return Program(
        study.seed,
        _calls_by_block(study),
        [
            EstimatorInProgram(
                estimator.name,
                tuple(groups[estimator.group]) if estimator.calling.together else (),
                estimator.calling.vectorized,
                tuple(
                    score.name for score in study.scores if score.applies_to(estimator.name, estimator.group)
                ),
                tuple(estimator.definition.swept or ()),
            )
            for estimator in study.estimators
        ],
        study.loader.bundle,
        study.timeout,
        SessionSettings.capture(study.loader.bundle.modules),
        search_path=tuple(
            os.path.abspath(entry) for entry in study.loader.python_files.search_path + sys.path
        ),
        variable_digests=study.loader.python_objects.variable_digests,
        libraries=tuple(study.loader.libraries),
        inputs=tuple(sorted(study.known_inputs())),
    )


def _calls_by_block(study: "CheckedStudy") -> list[BlockCalls]:
    blocks, estimators = [], dict[tuple[int, int], PackedCall]()
    for block, is_paired in zip(study.blocks, study.runs_on_block, strict=True):
        model, factors = study.models[block.model], (block.factors, block.fractional)
        used = is_paired.nonzero()[0].tolist()
        for e in used:
            if (block.model, e) not in estimators:
                estimators[block.model, e] = study.estimators[e].packed_call(model, block.fractional)
        blocks.append(
            BlockCalls(
                {e: estimators[block.model, e] for e in used},
                model.packed_call(*factors),
                model.setup.packed_call(*factors) if model.setup else None,
                block.truth.computed.packed_call(*factors) if block.truth.computed else None,
                {score.name: score.packed_call(*factors) for score in study.scores},
                model.defaults,
                block.object_levels,
            )
        )
    return blocks
