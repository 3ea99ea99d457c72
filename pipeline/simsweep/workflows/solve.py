"""Find the value of a factor at which a measure meets a target."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Unpack

from simsweep.analysis.text.warning import warn_of
from simsweep.core.errors import InputError, count, require_known
from simsweep.core.measure_options import MeasureOptions, with_measure_keywords
from simsweep.core.times import duration
from simsweep.core.values import show
from simsweep.execute.clusters.config import choose_cluster
from simsweep.store.zarr_store.reader import open as open_store
from simsweep.study.checked import CheckedStudy
from simsweep.study.spec import StudyLike, resolve
from simsweep.workflows.running.progress import Progress
from simsweep.workflows.running.session import RunOptions, RunSession, locate_store, open_session, read_redo
from simsweep.workflows.solving.free_factor import FreeFactor
from simsweep.workflows.solving.measure_reader import MeasureReader, PointRequest
from simsweep.workflows.solving.question import (
    FactorSearch,
    make_searches,
    read_range,
    read_target,
    read_tolerance,
)
from simsweep.workflows.solving.rounds import RoundRunner
from simsweep.workflows.solving.search.goal import SearchAnswer, SearchGoal
from simsweep.workflows.solving.search.steps import MIN_REPLICATIONS, next_step
from simsweep.workflows.solving.solutions import Solutions, solutions_of

if TYPE_CHECKING:
    from distributed import Client


@with_measure_keywords(pool=False)
def solve(
    study: StudyLike,
    factor: str,
    between: tuple[float, float] | Sequence[float] | str,
    target: Mapping[str, float] | str,
    *,
    step: float | None = None,
    tolerance: float | str = "2%",
    max_replications: int = 100_000,
    where: Mapping[str, object] | None = None,
    parameter: str | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    cluster: str | os.PathLike[str] | dict[str, Any] | None = None,
    client: "Client | None" = None,
    on_change: Literal["stop", "recompute", "keep"] = "stop",
    redo: str | Sequence[str] | None = None,
    retry_failed: bool = False,
    progress: bool = True,
    **options: Unpack[MeasureOptions],
) -> Solutions:
    """Find the value of a factor at which a measure meets a target, such as a sample size for 80% power.

    There is one answer for each estimator and each combination of the other factors. The measure should
    rise or fall steadily over the range. The same call resumes, and gives the same answers.

    Parameters
    ----------
    study
        What `run` takes. Its replications and its levels of ``factor`` are not used.
    factor, between
        The factor's name, and the two ends of its range.
    target
        One measure or score with its value, as in ``{"rejection_rate": 0.8}``.
    step
        The factor takes the multiples of this: 1 for whole numbers, or 0 for any number. By default, the
        model, the spec's levels and the range decide between those two.
    tolerance
        How far the 95% interval may reach to each side: a share of the answer, such as "2%", or a number.
    max_replications
        The most to spend on one answer.
    where
        Solve only for these estimators and levels of the other factors.
    parameter
        The parameter whose measure is meant, if there are several.
    out
        The store. The default is ``results/NAME-solve.zarr``.
    workers, cluster, client, on_change, redo, retry_failed, progress
        As for `run`.
    **options
        ``reference``, ``level``, ``alpha``, ``null``, ``null_scenario`` and ``pool``, as for `summarize`.

    Returns
    -------
    list of dict
        Each has ``estimator``, the other factors, ``value``, ``lower``, ``upper``, ``finding``,
        ``replications`` and ``message``. What the range does not hold is None. Printing the list gives the
        answers in words, and its attribute ``store`` names the store. Its ``warnings``, such as of failed
        fits, are those of a table of the same fits. They are raised as `UserWarning` too.

    Examples
    --------
    >>> blocks = [{"model": lambda rng, n: rng.normal(size=n), "grid": {"n": 10}, "truth": {"mu": 0}}]
    >>> study = {"name": "means", "seed": 1, "replications": 20, "scenarios": blocks}
    >>> study["estimators"] = {"mean": lambda data: {"mu": data.mean()}}
    >>> (answer,) = solve(study, "n", (2, 100), {"rmse": 0.4}, workers=1, progress=False)
    >>> answer["value"]
    7
    """
    require_known(on_change, ("stop", "recompute", "keep"), "on_change")
    if not isinstance(max_replications, int) or max_replications < MIN_REPLICATIONS:
        raise InputError(f"max_replications must be a whole number from {MIN_REPLICATIONS}.")
    checked = resolve(study)
    measure, target_value = read_target(target, [score.name for score in checked.scores])
    free = FreeFactor(_renamed_for_solve(checked, factor), factor)
    span = read_range(between, step, free)
    if span.step % 1 or not span.step:
        free.allow_fractions()
    reader = MeasureReader(free, measure, parameter, options)
    goal = SearchGoal(
        span, target_value, *read_tolerance(tolerance), max_replications, reader.has_shared_error
    )
    searches = [search for search in make_searches(free, goal, where or {}) if not reader.is_trivial(search)]
    if not searches:
        raise InputError(f"{measure} would only compare an estimator or a scenario with itself. Add another.")

    display, place = Progress(progress), locate_store(free.study, out)
    for warning in _warnings(free):
        display.warn(warning)
    values = {0.0: "any value", 1.0: "whole numbers"}.get(span.step, f"multiples of {span.step}")
    display.tell(
        f"{checked.name}: {count(len(searches), 'answer')} to find, with {values} of {factor} from"
        f" {show(span.low)} to {show(span.high)}, into {place.name}"
    )
    with open_session(free.study, place, choose_cluster(cluster, workers, client), display) as session:
        rounds = RoundRunner(
            free, session, RunOptions(on_change, retry_failed, keep_going=True, redo=read_redo(redo))
        )
        _run_searches(searches, reader, rounds, session)
    warnings = reader.warnings(open_store(place.name), searches, rounds.asked)
    solutions = solutions_of(searches, free, measure, place.name, warnings)
    spent = sum(solution["replications"] for solution in solutions)
    display.tell(f"Finished in {duration(display.elapsed())}. The answers rest on {count(spent, 'fit')}.")
    warn_of(warnings)
    return solutions


def _renamed_for_solve(study: CheckedStudy, factor: str) -> CheckedStudy:
    """Return the study as NAME-solve, so that its store and the store of `run` refuse each other's fits."""
    name, record = f"{study.name[:94]}-solve", dict(study.record)
    if "table" in record:  # the spec's own levels of the factor will not be in the store
        where = {key: value for key, value in (record["table"].get("where") or {}).items() if key != factor}
        record["table"] = {key: value for key, value in record["table"].items() if key != "where"}
        if where:
            record["table"]["where"] = where
    return replace(study, name=name, record=record | {"name": name})


def _warnings(free: FreeFactor) -> Iterator[str]:
    if free.scenarios_left_out:
        yield f"Scenarios without the factor {free.name} are left out: there are {free.scenarios_left_out:,}."
    for model in (model.name for model in free.study.models if model.setup and model.setup.is_random):
        yield (
            f"The setup of {model} takes `rng`, so each value of {free.name} gets another draw of it, and the"
            " intervals do not allow for that. Draw in the model, or give the setup a generator of its own."
        )


def _run_searches(
    searches: list[FactorSearch], reader: MeasureReader, rounds: RoundRunner, session: RunSession
) -> None:
    """Run every search to its answer. They advance together, so that a round has work for every worker."""
    while requests := [request for search in searches if not search.answer for request in _advance(search)]:
        rounds.compute(needed for request in requests for needed in reader.fits_needed(request))
        results = open_store(session.writer.location.name)
        for request, point in zip(requests, reader.read(results, requests, rounds.asked), strict=True):
            request.search.points[request.factor_value] = point
    if all(math.isnan(point.estimate) for search in searches for point in search.points.values()):
        raise InputError(
            f"No fit gives a {reader.measure}. Check that the study has the truth, standard errors or"
            f" p-values that it needs, and see `simsweep status {session.writer.location.name}`"
            " for failed fits."
        )


def _advance(search: FactorSearch) -> list[PointRequest]:
    """Return the points that a search needs next. If it needs none, set its answer."""
    step = next_step(search.points.values(), search.goal)
    if isinstance(step, SearchAnswer):
        search.answer = step
        return []
    return [PointRequest(search, at, replications) for at, replications in step.items()]
