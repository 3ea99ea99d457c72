"""Notice that a user's script or notebook gives other numbers than the workers do.

Workers get the settings that core/library_settings.py lists. Any other, such as a function of a library
that the script has replaced, shows only when a fit is computed in the script's own process too.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from time import monotonic
from typing import TypeAlias

import numpy as np

from simsweep.code.packed import Packed
from simsweep.code.python.fingerprint import variable_digest
from simsweep.code.python.packing import pack
from simsweep.core.agreement import Tolerance
from simsweep.core.batch import BatchOutcome, FitIndex, Piece
from simsweep.core.elements import read_labels
from simsweep.core.errors import listing
from simsweep.core.fields import FIELDS, PARAMETER_DIMENSIONS
from simsweep.core.fits import Fits
from simsweep.core.result import Status
from simsweep.core.system import usable_cores
from simsweep.core.values import show_all
from simsweep.execute.engine import Engine
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.isolation.generator_search import other_generators_in
from simsweep.fitting.isolation.untouched_session import session_left_untouched, time_limit
from simsweep.fitting.loops import PieceLoops
from simsweep.fitting.program import program_of
from simsweep.plan.pieces import pieces_for_fits
from simsweep.plan.plan import Plan
from simsweep.store.cautions import Caution, CautionKind
from simsweep.study.checked import CheckedStudy

#: A fit's numbers, by a description such as "estimate of mu". A fit that failed has its message instead.
_Numbers: TypeAlias = dict[str, float] | str

#: The fits that are compared took no longer than this in all, with their data, in a fit process.
_BUDGET_SECONDS = 2.0
_PATIENCE_SECONDS = 20.0
#: A difference counts only if it comes up again. A fit with few possible results may do that by chance.
_MAX_REPEATS = 10
_REPEATS_SECONDS = 1.0
#: It must also be this many times as large as any difference between the repeats on one side.
_MIN_DIFFERENCE_TO_NOISE = 100
#: A function that uses these may open a window in the session, or draw into one of its figures.
_PLOTTING_PACKAGES = {"matplotlib", "pylab", "seaborn"}


def find_session_cautions(plan: Plan, trial: BatchOutcome, engine: Engine) -> list[Caution]:
    """Compute the trial's quick fits in this process, and return cautions on those that differ."""
    study = plan.study
    if trial.lost_a_process:  # a member that ended well alone may still share a call that crashes
        return []
    if _is_command_line() or not (chosen := _quick_fits(study, trial)) or not _is_safe_to_load(study):
        return []
    in_trial, here = _numbers_by_fit(trial.fits), _compute_here(study, pieces_for_fits(plan, chosen))

    def differences(
        fits: Iterable[FitIndex], *repeats: tuple[dict[FitIndex, _Numbers], ...]
    ) -> dict[FitIndex, str]:
        found = {
            fit: _difference(
                [in_trial[fit], *(there.get(fit) for there, _ in repeats)],
                [here.get(fit), *(again.get(fit) for _, again in repeats)],
                study.estimators[fit[2]].function.tolerance,
            )
            for fit in fits
        }
        return {fit: text for fit, text in found.items() if text}

    repeats: list[tuple[dict[FitIndex, _Numbers], ...]] = []
    differing, deadline = differences(chosen), math.inf
    while differing and len(repeats) < _MAX_REPEATS and monotonic() < deadline:
        # This process has a thread for each core. With as many, a fit process shows what those change.
        pieces = pieces_for_fits(plan, differing)
        elsewhere = [
            piece._replace(threads=usable_cores(), process_to_avoid=trial.process) for piece in pieces
        ]
        there = engine.run_locally(elsewhere, _PATIENCE_SECONDS, _PATIENCE_SECONDS)
        repeats.append((_numbers_by_fit(there.fits), _compute_here(study, pieces)))
        differing, deadline = differences(differing, *repeats), min(deadline, monotonic() + _REPEATS_SECONDS)
    return _cautions(study, differing) if differing else []


def _is_command_line() -> bool:
    """Whether a command started this run, so that no script can have changed a setting."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__") != "simsweep.cli":
        frame = frame.f_back
    return frame.f_globals.get("__name__") == "simsweep.cli"


def _quick_fits(study: CheckedStudy, trial: BatchOutcome) -> list[FitIndex]:
    """Choose one fit for each model and group of estimators, the quickest first, within the budget.

    Each has ended well in a fit process, so it should neither crash this process nor hang.
    """
    #: By scenario, the time outside the fits: its setup and its data.
    overhead: dict[int, float] = defaultdict(lambda: trial.loading_seconds)
    for scenario, _, seconds in trial.costs:
        overhead[scenario] += seconds
    candidates: dict[tuple[int, str], tuple[float, FitIndex]] = {}
    for fits in [fits for fits in trial.fits if "status" in fits.values]:
        estimator = study.estimators[fits.estimator]
        for k, scenario in enumerate(fits.scenario.tolist()):
            overhead[scenario] -= (seconds := float(np.nan_to_num(fits.values["seconds"][k])))
            model = int(study.model_numbers[scenario])
            is_built_in = not (study.models[model].definition.code or estimator.definition.code)
            if fits.values["status"][k] < Status.FAILED and not is_built_in:
                sharing = [e for e in study.estimators if e.calling.together and e.group == estimator.group]
                fit = scenario, int(fits.replication[k]), fits.estimator
                candidates.setdefault((model, estimator.group), (seconds * max(len(sharing), 1), fit))
    chosen, spent = [], 0.0
    for seconds, fit in sorted(candidates.values()):
        if (total := spent + seconds + overhead[fit[0]]) <= _BUDGET_SECONDS:
            chosen.append(fit)
            spent, overhead[fit[0]] = total, 0.0
    return sorted(chosen)


def _is_safe_to_load(study: CheckedStudy) -> bool:
    """Whether the study's modules can be imported a second time here, and its functions draw no plots."""
    bundle = study.loader.bundle
    packages = {name.partition(".")[0] for name in bundle.modules}
    has_compiled_part = any(
        name.partition(".")[0] in packages and str(getattr(module, "__file__", "")).endswith((".so", ".pyd"))
        for name, module in list(sys.modules.items())
    )
    libraries = bundle.libraries() | {name.partition(".")[0] for name in study.loader.libraries}
    return not has_compiled_part and not ("matplotlib" in sys.modules and libraries & _PLOTTING_PACKAGES)


def _compute_here(study: CheckedStudy, pieces: list[Piece]) -> dict[FitIndex, _Numbers]:
    """Compute fits in this process, on copies of the study's objects. Return none if that cannot be done."""
    with suppress(Exception, SystemExit), session_left_untouched(), time_limit(_PATIENCE_SECONDS):
        objects = _objects_in_modules(study)
        with load_program(program_of(study)) as loaded:
            for (module, name), packed in objects.items():
                with suppress(Exception):
                    if pack(getattr(sys.modules[module], name)) != packed:
                        setattr(sys.modules[module], name, packed.unpack())
            fitter = Fitter(loaded)
            fitter.incidents.allows_extra_calls = False
            with fitter.incidents.listening():
                for piece in pieces:
                    for _ in PieceLoops(fitter).work_through(piece):
                        pass
            return {} if fitter.outcome.refusal else _numbers_by_fit(fitter.collector.take())
    return {}


def _objects_in_modules(study: CheckedStudy) -> dict[tuple[str, str], Packed]:
    """Pack, by (module, name), the objects that the study uses, as this session has them in its modules.

    A script may have changed one since the import. Plain values have a caution of their own.
    """
    bundle, found = study.loader.bundle, {}
    modules = {bundle.file_name(name): name for name in bundle.modules if name in sys.modules}
    definitions = [model.definition for model in study.models] + [e.definition for e in study.estimators]
    definitions += [score.definition for score in study.scores]
    for label in {label for definition in definitions for label in definition.code or ()}:
        file, _, name = label.removeprefix("setup ").partition(":")
        with suppress(Exception):
            value = getattr(sys.modules[modules[file]], name)
            if not (variable_digest(value) or other_generators_in({name: value}, (), enters_code=False)):
                found[modules[file], name] = pack(value)
    return found


def _numbers_by_fit(groups: Iterable[Fits]) -> dict[FitIndex, _Numbers]:
    found: dict[FitIndex, _Numbers] = {}
    for fits in [fits for fits in groups if "status" in fits.values]:
        names = {
            field: [f"{field.replace('_', ' ')} of {name}" for name in _by_label(fits)]
            for field in fits.values
            if FIELDS[field].dimensions == PARAMETER_DIMENSIONS
        }
        names["score_value"] = [f"score {name}" for name in fits.scores]
        for k, status in enumerate(fits.values["status"].tolist()):
            fit = int(fits.scenario[k]), int(fits.replication[k]), fits.estimator
            if status < Status.FAILED:
                found[fit] = {
                    name: float(fits.values[field][k, p])
                    for field in names
                    for p, name in enumerate(names[field])
                }
            elif status == Status.FAILED:  # a time-out or a crash says more of the machine than of the fit
                found[fit] = str(fits.values["message"][k])
    return found


def _by_label(fits: Fits) -> list[str]:
    """Name the parameters by their labels, whose order may be that of a set, and so differ here."""
    names = {
        f"{stem}[{k}]": f"{stem}[{label}]"
        for stem, labels in read_labels(fits.labels).items()
        for k, label in enumerate(labels.items)
    }
    return [names.get(name, name) for name in fits.parameters]


def _difference(there: list[_Numbers | None], here: list[_Numbers | None], tolerance: Tolerance) -> str:
    """Describe a difference between the workers' and this process's results that all repeats show, or ""."""
    theirs, ours = ([each for each in side if isinstance(each, dict)] for side in (there, here))
    if len(theirs) < len(there):
        return ""
    if all(isinstance(each, str) for each in here):
        return f"works in a worker, and failed there ({here[0]})"
    if len(ours) < len(here):
        return ""
    names = list(dict.fromkeys([*theirs[0], *ours[0]]))
    one, other = (
        np.array([[each.get(name, math.nan) for name in names] for each in side]) for side in (theirs, ours)
    )
    is_steady = tolerance.agree(one, one[0]).all(axis=0) & tolerance.agree(other, other[0]).all(axis=0)
    with np.errstate(all="ignore"):
        noise = np.nan_to_num(np.abs(np.vstack([one - one[0], other - other[0]]))).max(axis=0)
        is_rounding = np.abs(one[0] - other[0]) < _MIN_DIFFERENCE_TO_NOISE * noise
    for p in np.flatnonzero(is_steady & ~is_rounding & ~tolerance.agree(one[0], other[0])).tolist():
        return f"has the {names[p]} {one[0, p]:.8g} in a worker, and had {other[0, p]:.8g} there"
    return ""


def _cautions(study: CheckedStudy, differing: dict[FitIndex, str]) -> list[Caution]:
    """Return one text as a caution for each model and estimator, so that each goes when its fits do."""
    (scenario, replication, estimator), difference = next(iter(differing.items()))
    place = ", ".join(filter(None, [show_all(study.scenarios[scenario].shown), f"replication {replication}"]))
    pairs = dict.fromkeys(
        (study.model_of(study.scenarios[s]).name, study.estimators[e].group) for s, _, e in differing
    )
    groups = list(dict.fromkeys(group for _, group in pairs))
    text = (
        f"The fits of {listing(groups, 4)} differ from those in the Python session that started the run:"
        f" {study.estimators[estimator].name} at {place} {difference}. The likely cause is something that the"
        " session has set or replaced in a library or a module, which the workers do not get. Set it inside"
        " your function, or in a module that the function imports, and compute these fits again."
    )
    return [
        Caution(CautionKind.OTHER_IN_SESSION, text, [each.name], model)
        for model, group in pairs
        for each in study.estimators
        if each.group == group
    ]
