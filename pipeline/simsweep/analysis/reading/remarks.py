"""Remarks in usable fits' messages that need a footnote, because a value was dropped or guessed at."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

#: The values of a fit that a remark can be about. Each concerns only the measures that use it.
RemarkSubject: TypeAlias = Literal["estimate", "inference"]


class Remark(NamedTuple):
    #: The words to look for in a fit's message. fitting/returns writes them, and released stores hold them.
    words: str
    #: The footnote, with {} for the counts of fits.
    note: str
    #: "inference" stands for standard errors, intervals and p-values.
    subject: RemarkSubject = "inference"


#: By the name of the summary's variable that counts such fits by scenario and estimator.
REMARKS = {
    ":no_estimate": Remark(
        "is NaN or infinite", "Estimates that are NaN or infinite were left out, in {}.", "estimate"
    ),
    ":reversed": Remark(
        "has its upper end first, and was dropped",
        "Intervals with their upper end first were dropped, in {}.",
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
    ":other_length": Remark(
        "has another length than its estimate",
        "Values of another length than their estimates were matched by position, from the first, in {}.",
    ),
    ":stray_bound": Remark(
        "on_bound names no parameter",
        "`on_bound` named something that is no parameter, in {}. The rate on a bound does not count that.",
        "estimate",
    ),
    ":stray_labels": Remark(
        "has labels that its estimate lacks",
        "Values with labels that their estimates lack were dropped, in {}.",
    ),
    ":negative_std_error": Remark(
        "is negative, and was dropped", "Negative standard errors were dropped, in {}."
    ),
    ":impossible_p_value": Remark(
        "is outside [0, 1], and was dropped", "P-values outside [0, 1] were dropped, in {}."
    ),
    ":impossible_df": Remark(
        "are not positive, and were dropped",
        "Degrees of freedom that are not positive were dropped, in {}.",
    ),
}

#: A remark whose one group lists parameters, whole vectors, or runs of elements such as "v[2] to v[9]".
NamingRemark: TypeAlias = re.Pattern[str]
RETURNED_NAN: NamingRemark = re.compile(r"the (?:estimate|p-value) of ([^;]+) is NaN")
LOST_INTERVAL: NamingRemark = re.compile(r"the interval of ([^;]+) (?:is NaN|has its upper end first)")
LOST_DF: NamingRemark = re.compile(r"the degrees of freedom of ([^;]+) are (?:NaN|not positive)")
#: A message names no more than this many of the estimates that are NaN.
MAX_NAMED_ESTIMATES = 5

_RUN_OF_ELEMENTS = re.compile(r"(.+)\[(\d+)\] to \1\[(\d+)\]")


class ParameterPlaces:
    """Finds the positions of the parameters that a remark names."""

    def __init__(self, parameters: Sequence[str]) -> None:
        self.count = len(parameters)
        #: The positions that each name stands for: a parameter's own, or those of a vector's elements.
        self.by_name: dict[str, list[int]] = defaultdict(list)
        for p, name in enumerate(parameters):
            for key in {name, name.partition("[")[0] if name.endswith("]") else name}:
                self.by_name[key].append(p)

    def named_in(self, message: str, remark: NamingRemark) -> list[int]:
        names = []
        for listed in remark.findall(message):
            for name in [listed] if listed in self.by_name else listed.split(", "):
                if run := _RUN_OF_ELEMENTS.fullmatch(name):
                    last = min(int(run[3]), int(run[2]) + self.count)
                    names += [f"{run[1]}[{index}]" for index in range(int(run[2]), last + 1)]
                else:
                    names.append(name)
        return [p for name in names for p in self.by_name.get(name, ())]
