"""Read the remarks and warnings in many fits' messages, parsing each kind of message only once."""

import re
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from simsweep.analysis.reading.remarks import NamingRemark, ParameterPlaces
from simsweep.core.arrays import Array

#: A number in a message, unless it is a line number or part of a name.
_NUMBER = re.compile(r"(?<!line )(?<![\w.])[-+]?(0x[0-9a-f]+|\d+\.?\d*(e[-+]?\d+)?)")
#: A fit's message ends with its warnings, each after "; " and the name of its category.
_START_OF_WARNING = re.compile(r"(?:^|; )(?=(?:in the model: )?(?:\w*Warning\w*|\w+ \(\w*Warning\)): )")
#: One or more numbers in a warning, as in an array, with the spaces around them.
_RUN_OF_NUMBERS = re.compile(r"(?: ?[-+]?(?:0x[0-9a-f]+|\d+\.?\d*(?:e[-+]?\d+)?),? ?)+")
_MAX_WARNING_LENGTH = 200
#: Shorter than the above, so that a shortened warning keeps its pattern.
_PATTERN_LENGTH = 120


def without_numbers(text: str) -> str:
    """Return the pattern that messages share if they differ only in their numbers."""
    return _NUMBER.sub("#", text)


def warning_pattern(warning: str) -> str:
    """Return the start of a warning without its numbers, whatever their length and padding."""
    return _RUN_OF_NUMBERS.sub("#", " ".join(warning.split()))[:_PATTERN_LENGTH]


def shortened(warning: str) -> str:
    """Return a warning on one line, and short enough for a footnote."""
    text = " ".join(warning.split())
    return text if len(text) <= _MAX_WARNING_LENGTH else text[: _MAX_WARNING_LENGTH - 3].rstrip() + "..."


class FitMessages:
    """The messages of the ``chosen`` fits of a slab. Both arguments are (row, replication)."""

    def __init__(self, messages: Array | None, chosen: Array) -> None:
        self._row_count = len(chosen)
        if messages is None:
            messages = np.broadcast_to("", chosen.shape)
        has_message = chosen & (messages != "")
        #: The row and the text of each fit that has a message.
        self._rows, self._texts = np.nonzero(has_message)[0], messages[has_message].astype(object)

    @property
    def is_empty(self) -> bool:
        return not self._rows.size

    @cached_property
    def _kinds(self) -> tuple[Array, list[str]]:
        """Each fit's kind of message, and the first message of each kind. A kind ignores the digits.

        A million warnings may all differ in a number. Deleting digits is far quicker than parsing each.
        """
        text_of_fit, texts = pd.factorize(self._texts)
        stripped = [text.encode(errors="replace").translate(None, b"0123456789") for text in texts]
        kind_of_text = pd.factorize(np.array(stripped, dtype=object))[0]
        return kind_of_text[text_of_fit], texts[np.unique(kind_of_text, return_index=True)[1]].tolist()

    def _contain(self, words: str) -> Array:
        kinds, examples = self._kinds
        return np.array([words in text for text in examples], dtype=bool)[kinds]

    def count_with(self, words: str) -> Array:
        """Return by row the number of fits whose message has these words."""
        return np.bincount(self._rows[self._contain(words)], minlength=self._row_count)

    def naming(self, remark: NamingRemark, places: ParameterPlaces) -> Array:
        """Return by row and parameter whether any fit's message makes this remark about the parameter."""
        named = np.zeros((self._row_count, places.count), dtype=bool)
        kinds, examples = self._kinds
        has_remark = np.array([bool(remark.search(text)) for text in examples], dtype=bool)[kinds]
        codes, texts = pd.factorize(self._texts[has_remark])
        positions = [places.named_in(text, remark) for text in texts]
        for row, code in set(zip(self._rows[has_remark].tolist(), codes.tolist(), strict=True)):
            named[row, positions[code]] = True
        return named

    def warnings(self) -> tuple[Array, dict[int, Counter[str]]]:
        """Return by row the number of fits that gave warnings, and the number of fits for each warning.

        Warnings that differ only in their numbers are counted under the first of them.
        """
        kinds, examples = self._kinds
        firsts: dict[str, str] = {}
        of_kind = [
            {
                firsts.setdefault(warning_pattern(text), text): None
                for text in _START_OF_WARNING.split(whole)[1:]
            }
            for whole in examples
        ]
        warned = np.array([bool(texts) for texts in of_kind], dtype=bool)[kinds]
        pairs, counts = np.unique(self._rows[warned] * len(examples) + kinds[warned], return_counts=True)
        by_row: dict[int, Counter[str]] = {}
        for pair, fits in zip(pairs.tolist(), counts.tolist(), strict=True):
            row, kind = divmod(pair, len(examples))
            by_row.setdefault(row, Counter()).update(dict.fromkeys(of_kind[kind], fits))
        return np.bincount(self._rows[warned], minlength=self._row_count), by_row
