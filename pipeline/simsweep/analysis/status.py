"""Count a store's fits by status, and group their messages, for `simsweep status` and the report."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from shlex import quote

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.reading.cautions import cautions_of
from simsweep.analysis.reading.messages import without_numbers
from simsweep.analysis.reading.selection import factor_labels
from simsweep.analysis.reading.slabs import chunk_slices
from simsweep.analysis.text.terminal import aligned, printable
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.result import Status
from simsweep.store.zarr_store.root import reporting_damage

_MAX_MESSAGE_GROUPS = 1000
_MAX_MESSAGES_SHOWN = 20
_MAX_SCENARIOS_SHOWN = 200


@dataclass
class MessageGroup:
    """Fits of one estimator and status whose messages differ only in their numbers."""

    estimator: str
    status: Status
    text: str
    #: The scenario's position and the replication of the first such fit.
    scenario: int
    replication: int
    fits: int = 0


@dataclass
class FitTally:
    """The numbers of fits by status, and their messages in groups, with the failures first."""

    results: xr.Dataset
    #: (scenario, estimator, status). Only fits that the spec asks for count as pending.
    counts: Array
    message_groups: list[MessageGroup]

    @cached_property
    def _levels(self) -> dict[str, Array]:
        levels = factor_labels(self.results)
        if len(self.results.attrs.get("models", ())) <= 1:
            del levels["model"]
        return levels

    def describe_scenario(self, index: int, separator: str = ", ") -> str:
        """Describe a scenario by its levels, as in "n=100, phi=0.5"."""
        return separator.join(
            f"{name}={texts[index]}" for name, texts in self._levels.items() if texts[index]
        )

    def estimator_rows(self) -> list[list[str]]:
        """Return a table, with its header, of each estimator's fits by status."""
        planned, totals = self.results["planned"].values.sum(axis=0), self.counts.sum(axis=0)
        order = [*list(Status)[1:], Status.PENDING]
        return [["estimator", *(status.label for status in order)]] + [
            [
                name + ("" if planned[e] else " (not in the spec)"),
                *(f"{totals[e, status]:,}" for status in order),
            ]
            for e, name in enumerate(self.results["estimator"].values)
            if totals[e].any()
        ]

    def precision_rows(self) -> list[list[str]]:
        """Return a table of whether each scenario has met the target precision, with the unmet ones first.

        The table is empty if the study has no such target.
        """
        if "precision" not in self.results.attrs.get("spec", {}):
            return []
        planned, met = self.results["planned"].values.max(axis=1), self.results["precision_met"].values
        maximum = self.results.attrs["spec"]["precision"]["max_replications"]
        ended = (planned == maximum) & (self.counts[:, :, Status.PENDING].sum(axis=1) == 0)
        return [["scenario", "target", "replications"]] + [
            [
                self.describe_scenario(s),
                "met" if met[s] else "not met at the maximum" if ended[s] else "not yet",
                f"{planned[s]:,}",
            ]
            for s in np.argsort(met, kind="stable")
            if planned[s]
        ]


def tally_fits(results: xr.Dataset) -> FitTally:
    status, planned = results["status"].variable, results["planned"].values
    estimators = results["estimator"].values
    counts = np.zeros((*status.shape[:2], len(Status)), dtype=int)
    groups: dict[tuple[int, int, str], MessageGroup] = {}
    for slab in chunk_slices(status):
        rows, columns, fits = slab
        with reporting_damage(results.encoding.get("source", "The store")):
            codes = status[slab].values
            messages = results["message"].variable[slab].values if "message" in results.data_vars else None
        counts[rows, columns] += np.stack([(codes == code).sum(axis=2) for code in Status], axis=2)
        unplanned = np.arange(fits.start, fits.stop) >= planned[rows, columns, None]
        counts[rows, columns, Status.PENDING] -= ((codes == Status.PENDING) & unplanned).sum(axis=2)
        if messages is None:
            continue
        for (s, e, r), pattern, number in _similar_messages(messages, codes):
            text, code, estimator = messages[s, e, r], int(codes[s, e, r]), columns.start + e
            key = estimator, code, pattern
            if key not in groups and len(groups) >= _MAX_MESSAGE_GROUPS:
                key, text = (estimator, code, ""), "(other messages)"
            if key not in groups:
                groups[key] = MessageGroup(
                    str(estimators[estimator]), Status(code), text, rows.start + s, fits.start + r
                )
            groups[key].fits += number
    return FitTally(
        results, counts, sorted(groups.values(), key=lambda group: (group.status == Status.OK, -group.fits))
    )


def _similar_messages(messages: Array, codes: Array) -> Iterator[tuple[list[int], str, int]]:
    """Group fits by estimator, status, and message without its numbers.

    Yield for each group the position of its first fit, the message's pattern, and the number of fits.
    """
    has_message = (messages != "") & (codes != Status.PENDING)
    places = np.argwhere(has_message)
    text_of_fit, texts = pd.factorize(messages[has_message].astype(object))
    pattern_of_text, patterns = pd.factorize(
        np.array([without_numbers(text) for text in texts], dtype=object)
    )
    pattern = pattern_of_text[text_of_fit]
    group = (pattern * codes.shape[1] + places[:, 1]) * len(Status) + codes[has_message]
    _, firsts, numbers = np.unique(group, return_index=True, return_counts=True)
    for first, number in sorted(zip(firsts.tolist(), numbers.tolist(), strict=True)):
        yield places[first].tolist(), patterns[pattern[first]], number


def status_text(results: xr.Dataset, running: bool) -> str:
    """Return the text that `simsweep status` prints."""
    found, planned = tally_fits(results), results["planned"].values
    pending, total = int(found.counts[:, :, Status.PENDING].sum()), int(planned.sum())
    state = (
        "running" if running else "incomplete; the same `simsweep run` carries on" if pending else "complete"
    )
    lines = [f"{results.attrs['name']}: {total - pending:,} of {count(total, 'fit')} done ({state})", ""]
    lines += aligned(found.estimator_rows(), left=1)
    if beyond := int(found.counts[:, :, 1:].sum()) - (total - pending):
        lines += ["", f"The store also keeps {count(beyond, 'fit')} that the spec no longer asks for."]
    if table := found.precision_rows():
        met = int(results["precision_met"].values.sum())
        lines += [
            "",
            f"{met:,} of {count(len(table) - 1, 'scenario')} met the target precision.",
            *aligned(table[: _MAX_SCENARIOS_SHOWN + 1], left=2),
        ]
    if found.message_groups:
        lines += ["", "Messages:"]
    for group in found.message_groups[:_MAX_MESSAGES_SHOWN]:
        where = ", ".join(
            filter(None, [found.describe_scenario(group.scenario), f"replication {group.replication}"])
        )
        lines += [
            printable(f"  {group.estimator}, {group.status.label}, {count(group.fits, 'fit')}: {group.text}"),
            printable(f"    first at {where}"),
        ]
    if rarer := found.message_groups[_MAX_MESSAGES_SHOWN:]:
        lines.append(f"  and {count(len(rarer), 'rarer message')}: see the store's `message`.")
    if found.message_groups:
        group, store = found.message_groups[0], quote(results.encoding.get("source", "STORE"))
        scenario = results["scenario"].values[group.scenario]
        lines += [
            "",
            f"To rerun the first: simsweep replay {store} --scenario {scenario} --replication"
            f" {group.replication} --estimator {quote(group.estimator)}",
        ]
    if cautions := cautions_of(results):
        lines += ["", *map(printable, cautions)]
    return "\n".join(lines) + "\n"
