"""The report's last two sections: how the fits ended and how long they took, and how to reproduce them."""

import shlex
from collections.abc import Mapping
from pathlib import PurePath

import numpy as np
import xarray as xr
import yaml

from simsweep.analysis.reading.selection import Where
from simsweep.analysis.report.ademp import TextTable
from simsweep.analysis.report.contents import ParameterGroup
from simsweep.analysis.status import FitTally
from simsweep.analysis.text.display import DisplayNames
from simsweep.analysis.text.estimator_titles import estimator_titles
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.measure_options import MeasureOptions
from simsweep.core.result import Status
from simsweep.core.times import duration
from simsweep.core.values import show

_MAX_MESSAGES = 100
_MAX_SPEC_CHARACTERS = 200_000


def describe_replications(tally: FitTally) -> str:
    """Return words such as "200 replications" or "100 to 5,000 replications"."""
    numbers = tally.counts.sum(axis=2)
    numbers = numbers[numbers > 0] if numbers.any() else np.zeros(1, dtype=int)
    largest = count(int(numbers.max()), "replication")
    return largest if numbers.min() == numbers.max() else f"{numbers.min():,} to {largest}"


def tabulate_outcomes(tally: FitTally, groups: list[ParameterGroup], names: DisplayNames) -> TextTable:
    """Return a table of each estimator's fits by status, and its time per fit."""
    # PENDING is the first status, but its column comes last. Every status from OK on is a finished fit.
    order, totals = [*list(Status)[1:], Status.PENDING], tally.counts.sum(axis=0)
    titles = estimator_titles(tally.results, names)
    seconds = _seconds_per_fit(groups, tally.counts.shape[:2])
    finished = np.where(np.isnan(seconds), 0, tally.counts[:, :, Status.OK :].sum(axis=2))
    rows = [["estimator", *(status.label for status in order), "time per fit", "in the slowest scenario"]]
    for e, name in enumerate(tally.results["estimator"].values):
        times = ["", ""]
        if finished[:, e].any():
            mean = np.nansum(seconds[:, e] * finished[:, e]) / finished[:, e].sum()
            times = [duration(float(mean)), duration(float(np.nanmax(seconds[:, e])))]
        if totals[e].any():
            rows.append([titles[name], *(f"{totals[e, s]:,}" for s in order), *times])
    return _drop_empty_columns(rows)


def _seconds_per_fit(groups: list[ParameterGroup], shape: tuple[int, ...]) -> Array:
    """Return the mean time of a fit, as an array (scenario, estimator), with NaN where it is unknown."""
    for group in groups:
        if group.has("seconds"):
            # The summary has a time for each parameter. Take the largest, ignoring NaN.
            return np.asarray(np.fmax.reduce(group.values_of("seconds"), axis=2))
    return np.full(shape, np.nan)


def tabulate_messages(tally: FitTally, names: DisplayNames) -> TextTable:
    """Return a table of the fits' errors and warnings, with the first fit that gave each.

    Messages that differ only in their numbers share a row.
    """
    rows = [["estimator", "outcome", "fits", "message", "first at"]]
    titles = estimator_titles(tally.results, names)
    for group in tally.message_groups[:_MAX_MESSAGES]:
        place = ", ".join(
            filter(None, [tally.describe_scenario(group.scenario), f"replication {group.replication}"])
        )
        outcome = "used, with a warning" if group.status == Status.OK else group.status.label
        rows.append([titles[group.estimator], outcome, f"{group.fits:,}", group.text, place])
    if rarer := tally.message_groups[_MAX_MESSAGES:]:
        rows.append(
            ["", "", f"{sum(group.fits for group in rarer):,}", count(len(rarer), "rarer message"), ""]
        )
    return rows


def gather_provenance(
    data: xr.Dataset, tally: FitTally, where: Where, options: MeasureOptions, labels: Mapping[str, str]
) -> dict[str, object]:
    """Return report.html's variables for the section Reproduction. ``data.attrs`` must have a spec.

    ``where``, ``options`` and ``labels`` are the report's own arguments, to be repeated in its command.
    """
    return {
        "seed": data.attrs.get("seed"),
        "spec": _format_spec(data),
        "spec_file": _spec_file_name(data),
        "commands": _commands_to_reproduce(data, where, options, labels),
        # The number of finished fits whose scenario or estimator has since been removed from the spec.
        "outside_spec": int(
            tally.counts[:, :, Status.OK :].sum(axis=2)[tally.results["planned"].values == 0].sum()
        ),
        "runs": _describe_runs(data),
        "changes": _tabulate_changes(data),
        "fingerprints": _tabulate_fingerprints(data),
    }


def _format_spec(data: xr.Dataset) -> str:
    spec = {
        key: value.strip() if isinstance(value, str) else value for key, value in data.attrs["spec"].items()
    }
    text = yaml.safe_dump(spec, sort_keys=False, allow_unicode=True, default_flow_style=None)
    return (
        text
        if len(text) <= _MAX_SPEC_CHARACTERS
        else f"{text[:_MAX_SPEC_CHARACTERS]}\n# ... and so on: the store has it all."
    )


def _spec_file_name(data: xr.Dataset) -> str | None:
    """Return the name of the latest run's spec file, or None if the study was given in Python."""
    latest = (data.attrs.get("runs") or [{}])[-1]
    return PurePath(latest["spec_file"]).name if latest.get("spec_file") else None


def _commands_to_reproduce(
    data: xr.Dataset, where: Where, options: MeasureOptions, labels: Mapping[str, str]
) -> list[str]:
    spec, name = data.attrs["spec"], PurePath(data.attrs["name"]).name
    store = f"results/{name}.zarr"
    run = ["simsweep", "run", _spec_file_name(data) or f"{name}.yaml", "--out", store]
    planned = np.unique(data["planned"].values[data["planned"].values > 0])
    if planned.size == 1 and not spec.get("precision"):
        run += ["--replications", str(planned[0])]
    report = ["simsweep", "report", store]
    for key, value in where.items():
        report += ["--where", _format_flag_value({key: value})]
    for key, value in options.items():
        if value is True:
            report.append(f"--{key}")
        elif value is not None and value is not False:
            report += [f"--{key.replace('_', '-')}", _format_flag_value(value)]
    for key, text in labels.items():
        report += ["--label", f"{key}={text}"]
    return [shlex.join(run), shlex.join(report)]


def _format_flag_value(value: object) -> str:
    if isinstance(value, Mapping):
        return ",".join(f"{key}={_format_flag_value(item)}" for key, item in value.items())
    if isinstance(value, list | tuple | set | range | np.ndarray):
        return ",".join(map(_format_flag_value, value))
    return "null" if value is None else show(value)


def _describe_runs(data: xr.Dataset) -> list[str]:
    texts = []
    for run in data.attrs.get("runs", []):
        facts = [
            f"Run of {run.get('started', '').replace('T', ' ')}",
            run.get("cluster"),
            run.get("platform"),
        ]
        if commit := run.get("git_commit"):
            facts.append(f"commit {commit[:12]}{' with uncommitted changes' if run.get('git_dirty') else ''}")
        versions = ", ".join(f"{name} {version}" for name, version in run.get("versions", {}).items())
        texts.append(f"{', '.join(filter(None, facts))}. Versions: {versions or 'not recorded'}.")
    return texts


def _tabulate_changes(data: xr.Dataset) -> TextTable:
    """Return a table of the changes made after fits were stored, and what was done with those fits."""
    return [["time", "change", "fits", "they were"]] + [
        [change["time"].replace("T", " "), change["what"], f"{change['fits']:,}", change["action"]]
        for change in data.attrs.get("changes", [])
    ]


def _tabulate_fingerprints(data: xr.Dataset) -> TextTable:
    """Return a table of what identifies the code of each model, estimator and score."""
    found = {}
    for kind in ("models", "estimators", "scores"):
        for entry in data.attrs.get(kind, {}).values():
            if entry.get("version"):
                found[entry["source"]] = f"built in, numerics version {entry['version']}"
            found |= {group: str(digest)[:12] for group, digest in (entry.get("code") or {}).items()}
    return [["code", "fingerprint"], *map(list, found.items())]


def _drop_empty_columns(rows: TextTable) -> TextTable:
    """Drop the columns that have only blanks and zeros under the header."""
    kept = [i for i in range(len(rows[0])) if any(row[i] not in ("", "0") for row in rows[1:])]
    return [[row[i] for i in kept] for row in rows]
