"""How far a store has come, and what its fits had to say."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from shlex import quote

import numpy as np
import pandas as pd
import xarray as xr

from simsweep.analysis.results.blocks import fit_slabs
from simsweep.analysis.results.cautions import cautions_of
from simsweep.analysis.results.selection import factor_labels
from simsweep.analysis.text.terminal import aligned, printable
from simsweep.core.arrays import Array
from simsweep.core.errors import count
from simsweep.core.result import Status
from simsweep.store.stored import reading

_MOST_KINDS = 1000
_SHOWN = 20
_NUMBER = re.compile(r"(?<!line )(?<![\w.])[-+]?(0x[0-9a-f]+|\d+\.?\d*(e[-+]?\d+)?)")


@dataclass
class Kind:
    """Fits of one estimator and status whose messages differ only in their numbers."""

    estimator: str
    status: Status
    text: str
    scenario: int
    replication: int
    fits: int = 0


@dataclass
class Tally:
    results: xr.Dataset
    #: (scenario, estimator, status). Only fits that the spec asks for count as pending.
    counts: Array
    kinds: list[Kind]

    @cached_property
    def _levels(self) -> dict[str, Array]:
        levels = factor_labels(self.results)
        if len(self.results.attrs.get("models", ())) <= 1:
            del levels["model"]
        return levels

    def scenario(self, index: int, separator: str = ", ") -> str:
        return separator.join(
            f"{name}={texts[index]}" for name, texts in self._levels.items() if texts[index]
        )

    def by_estimator(self) -> list[list[str]]:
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

    def by_precision(self) -> list[list[str]]:
        """For each scenario of a study with a target precision; those that have not met it come first."""
        if "precision" not in self.results.attrs.get("spec", {}):
            return []
        planned, met = self.results["planned"].values.max(axis=1), self.results["precision_met"].values
        most = self.results.attrs["spec"]["precision"]["max_replications"]
        ended = (planned == most) & (self.counts[:, :, Status.PENDING].sum(axis=1) == 0)
        return [["scenario", "target", "replications"]] + [
            [
                self.scenario(s),
                "met" if met[s] else "not met at the maximum" if ended[s] else "not yet",
                f"{planned[s]:,}",
            ]
            for s in np.argsort(met, kind="stable")
            if planned[s]
        ]


def tally(results: xr.Dataset) -> Tally:
    status, planned = results["status"].variable, results["planned"].values
    estimators = results["estimator"].values
    counts = np.zeros((*status.shape[:2], len(Status)), dtype=int)
    kinds: dict[tuple[int, int, str], Kind] = {}
    for slab in fit_slabs(status):
        rows, columns, fits = slab
        with reading(results.encoding.get("source", "The store")):
            codes = status[slab].values
            messages = results["message"].variable[slab].values if "message" in results.data_vars else None
        counts[rows, columns] += np.stack([(codes == code).sum(axis=2) for code in Status], axis=2)
        unplanned = np.arange(fits.start, fits.stop) >= planned[rows, columns, None]
        counts[rows, columns, Status.PENDING] -= ((codes == Status.PENDING) & unplanned).sum(axis=2)
        if messages is None:
            continue
        for (s, e, r), pattern, number in _alike(messages, codes):
            text, code, estimator = messages[s, e, r], int(codes[s, e, r]), columns.start + e
            key = estimator, code, pattern
            if key not in kinds and len(kinds) >= _MOST_KINDS:
                key, text = (estimator, code, ""), "(other messages)"
            if key not in kinds:
                kinds[key] = Kind(
                    str(estimators[estimator]), Status(code), text, rows.start + s, fits.start + r
                )
            kinds[key].fits += number
    return Tally(
        results, counts, sorted(kinds.values(), key=lambda kind: (kind.status == Status.OK, -kind.fits))
    )


def _alike(messages: Array, codes: Array) -> Iterator[tuple[list[int], str, int]]:
    """By estimator, status and message without its numbers: the first such fit, the pattern, the count."""
    has_message = (messages != "") & (codes != Status.PENDING)
    places = np.argwhere(has_message)
    text_of_fit, texts = pd.factorize(messages[has_message].astype(object))
    pattern_of_text, patterns = pd.factorize(
        np.array([_NUMBER.sub("#", text) for text in texts], dtype=object)
    )
    pattern = pattern_of_text[text_of_fit]
    kind = (pattern * codes.shape[1] + places[:, 1]) * len(Status) + codes[has_message]
    _, firsts, numbers = np.unique(kind, return_index=True, return_counts=True)
    for first, number in sorted(zip(firsts.tolist(), numbers.tolist(), strict=True)):
        yield places[first].tolist(), patterns[pattern[first]], number


def status_text(results: xr.Dataset, running: bool) -> str:
    found, planned = tally(results), results["planned"].values
    pending, total = int(found.counts[:, :, Status.PENDING].sum()), int(planned.sum())
    state = (
        "running" if running else "incomplete; the same `simsweep run` carries on" if pending else "complete"
    )
    lines = [f"{results.attrs['name']}: {total - pending:,} of {count(total, 'fit')} done ({state})", ""]
    lines += aligned(found.by_estimator(), left=1)
    if beyond := int(found.counts[:, :, 1:].sum()) - (total - pending):
        lines += ["", f"The store also keeps {count(beyond, 'fit')} that the spec no longer asks for."]
    if table := found.by_precision():
        met = int(results["precision_met"].values.sum())
        lines += [
            "",
            f"{met:,} of {count(len(table) - 1, 'scenario')} met the target precision.",
            *aligned(table[:201], left=2),
        ]
    if found.kinds:
        lines += ["", "Messages:"]
    for kind in found.kinds[:_SHOWN]:
        where = ", ".join(filter(None, [found.scenario(kind.scenario), f"replication {kind.replication}"]))
        lines += [
            printable(f"  {kind.estimator}, {kind.status.label}, {count(kind.fits, 'fit')}: {kind.text}"),
            printable(f"    first at {where}"),
        ]
    if len(found.kinds) > _SHOWN:
        lines.append(f"  and {count(len(found.kinds) - _SHOWN, 'rarer message')}: see the store's `message`.")
    if found.kinds:
        kind, store = found.kinds[0], quote(results.encoding.get("source", "STORE"))
        scenario = results["scenario"].values[kind.scenario]
        lines += [
            "",
            f"To rerun the first: simsweep replay {store} --scenario {scenario} --replication"
            f" {kind.replication} --estimator {quote(kind.estimator)}",
        ]
    if cautions := cautions_of(results):
        lines += ["", *map(printable, cautions)]
    return "\n".join(lines) + "\n"
