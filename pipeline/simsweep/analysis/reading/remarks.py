"""Remarks in usable fits' messages that need a footnote, because a value was dropped or guessed at."""

import re
from typing import NamedTuple


class Remark(NamedTuple):
    #: The words to look for in a fit's message. fitting/returns writes them, and released stores hold them.
    words: str
    #: The footnote, with {} for the counts of fits.
    note: str


#: By the name of the summary's variable that counts such fits by scenario and estimator.
REMARKS = {
    ":reversed": Remark(
        "has its upper end first, and was dropped",
        "Intervals with their upper end first were dropped, in {}. If such a fit has a standard error, the"
        " interval made from it stands in.",
    ),
    ":ambiguous": Remark(
        "is ambiguous: a 2 by 2 array",
        "A 2 by 2 array of intervals was read as (lowers, uppers), in {}. If it has a row per element, the"
        " figures of intervals are wrong. Return a tuple (lowers, uppers).",
    ),
    ":other_labels": Remark(
        "has other labels than its estimate",
        "Values with other labels than their estimates were matched by position, in {}.",
    ),
    ":negative_std_error": Remark(
        "is negative, and was dropped", "Negative standard errors were dropped, in {}."
    ),
    ":impossible_p_value": Remark(
        "is outside [0, 1], and was dropped", "P-values outside [0, 1] were dropped, in {}."
    ),
    ":impossible_df": Remark(
        "are not positive, and were dropped",
        "Degrees of freedom that are not positive were dropped, in {}. Such a fit has a normal interval.",
    ),
}

_NAN_MESSAGE = re.compile(r"the (?:estimate|p-value) of ([^;]+) is NaN")


def returned_as_nan(message: str) -> list[str]:
    """Return the parameters, or whole vectors, that a fit's message says were returned as NaN."""
    return [name for names in _NAN_MESSAGE.findall(message) for name in names.split(", ")]
