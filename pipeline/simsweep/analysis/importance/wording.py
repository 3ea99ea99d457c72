"""Put the factors' shares into words and tables, for the command `importance` and the report."""

from collections.abc import Iterator

from simsweep.analysis.importance.importance import Importance, as_data_frame
from simsweep.analysis.importance.variance_shares import Term
from simsweep.analysis.summary.frame import SummaryFrame
from simsweep.analysis.tables.long_csv import spreadsheet_text
from simsweep.analysis.tables.notes import warnings_of
from simsweep.analysis.text.terminal import aligned, printable

#: An interaction with a smaller share than this is not listed.
_MIN_LISTED_SHARE = 0.005


def listed_terms(frame: SummaryFrame, found: Importance) -> list[tuple[str, str, str]]:
    """Return (title, share, error) as text, for the main effects and the interactions worth listing."""
    shares = found.decomposition.shares
    return [
        (
            _title_of(frame, found, term),
            f"{shares[term].value:.1%}",
            f"{shares[term].mcse:.1%}",
        )
        for term in found.ranked()
        if len(term) == 1 or shares[term].value >= _MIN_LISTED_SHARE
    ]


def _title_of(frame: SummaryFrame, found: Importance, term: Term) -> str:
    title = " × ".join(map(frame.names.name, term)) or found.name_of(term)
    others = found.confounded_with(term) if len(term) == 1 else []
    return f"{title} (with {', '.join(map(frame.names.name, others))})" if others else title


def heading_of(frame: SummaryFrame, found: Importance) -> str:
    return " of ".join(
        filter(None, [frame.title(found.measure), frame.names.value("parameter", found.parameter)])
    )


def remarks_on(frame: SummaryFrame, found: Importance) -> Iterator[str]:
    """Yield the notes that go below the shares."""
    decomposition, figures = found.decomposition, f"{found.cells:,} figures"
    if decomposition.shares:
        yield f"Noise makes {decomposition.noise:.1%} of the {figures}' variation, and is left out."
    elif not found.factors.refusal:
        yield f"The {figures} vary no more than Monte Carlo noise explains."
    if len(listed_terms(frame, found)) < len(decomposition.shares):
        yield f"Interactions below {_MIN_LISTED_SHARE:.1%} are not listed."
    yield from found.caveats(frame.names)


def as_csv(found: list[Importance]) -> str:
    table = as_data_frame(found)
    texts = {
        name: table[name].map(spreadsheet_text, "ignore") for name in table if table[name].dtype.kind != "f"
    }
    return str(table.assign(**texts).to_csv(index=False, lineterminator="\n"))


def as_text(frame: SummaryFrame, found: list[Importance]) -> str:
    lines = []
    for one in found:
        lines += [f"Shares of the variation in the {heading_of(frame, one)}", ""]
        if rows := [[frame.names.plain(title), *figures] for title, *figures in listed_terms(frame, one)]:
            lines += [*aligned([["term", "share", "Monte Carlo error"], *rows], left=1), ""]
        lines += [*remarks_on(frame, one), ""]
    return (
        "\n".join(printable(frame.names.plain(line)) for line in [*lines, *warnings_of(frame)]).strip() + "\n"
    )
