"""Read a spec or a cluster file into plain values, and remember the line of each for messages.

The limits on size and depth are checked while reading. Scalars follow YAML 1.2, so `1e-3` is a number, while
`no`, `01:30:00` and `2021-03-01` stay text.
"""

import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from simsweep.core import limits
from simsweep.core.errors import InputError
from simsweep.core.problems import Place, Problems
from simsweep.files.text import MARKDOWN_FENCE, decode, read_bytes

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3})*")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_COMMA_NUMBER = re.compile(r"[-+]?[0-9]+,[0-9]+")
_KEYWORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_NON_FINITE_NUMBERS = {".inf": math.inf, "+.inf": math.inf, "-.inf": -math.inf, ".nan": math.nan}
_ENCODING_COMMENT = re.compile(rb"#[^\n]*coding[:=] *([-\w]+)")
_COMMENT = re.compile(r"(?m)(^|\s)#.*")


def read_yaml(path: Path) -> tuple[dict[str, Any], Problems]:
    """Return the file's top mapping, and a collector of problems that knows the line of each value.

    The collector already has the problems that did not stop the reading, such as duplicate keys.
    """
    text = _read_text(path)
    failure: yaml.YAMLError | None = None
    # YAML forbids tabs as indentation, but editors put them in. Try the usual tab widths.
    for tab in (2, 4, 8) if "\t" in text else (2,):
        reader = _YamlReader(path, _with_spaces_as_indentation(text, tab))
        try:
            return reader.read_document(), reader.problems
        except yaml.YAMLError as error:
            failure = failure or error
    mark = getattr(failure, "problem_mark", None)
    cause = " ".join(filter(None, [getattr(failure, "problem", None), getattr(failure, "context", None)]))
    raise InputError(
        f"{path}{f', line {mark.line + 1}' if mark else ''}: this is not valid YAML: {cause or failure}."
        " Check the indentation, brackets and quotes on this line and the one above."
    )


def _read_text(path: Path) -> str:
    content = read_bytes(path, limits.SPEC_BYTES)
    stated = _ENCODING_COMMENT.match(content)
    # Valid UTF-8 overrules the encoding comment, since an editor that converts the file leaves that in place.
    text, doubt = decode(content, path, stated[1].decode() if stated and not _is_utf8(content) else None)
    if doubt and not _COMMENT.sub("", text).isascii():
        warnings.warn(
            f"{doubt} Save it as UTF-8, or start it with a line like `# encoding: cp1251`.", stacklevel=2
        )
    # Text from a web page may come with Markdown's fences, and with no-break spaces after its keys.
    text = re.sub(rf"(?m)^{MARKDOWN_FENCE}\w* *$", "", text)
    return re.sub(r"(?m)^([- \t\xa0]*\w[-\w.]*:)\xa0", r"\1 ", text)


def _is_utf8(content: bytes) -> bool:
    return content.decode(errors="ignore").encode() == content


def _line_number(event: Any) -> int:
    return event.start_mark.line + 1


def _with_spaces_as_indentation(text: str, tab: int) -> str:
    return re.sub(r"(?m)^[ \t\xa0]+", lambda indent: indent[0].replace("\xa0", " ").expandtabs(tab), text)


class _YamlReader:
    """Builds values from the YAML parser's events. A `Place` is the keys and indices that lead to a value."""

    def __init__(self, path: Path, text: str) -> None:
        self._path, self._value_count = path, 0
        self._events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        #: For each &anchor, its value and how many values that contains, to count what an *alias adds.
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._lines: dict[Place, int] = {}
        self.problems = Problems(str(path), self._line_of)

    def _line_of(self, place: Place) -> int | None:
        """Return the line of a value, or else of the nearest one that contains it."""
        return next(
            (self._lines[place[:k]] for k in range(len(place), 0, -1) if place[:k] in self._lines), None
        )

    def read_document(self) -> dict[str, Any]:
        documents = [
            self._read_value(next(self._events), ())
            for event in self._events
            if isinstance(event, yaml.DocumentStartEvent)
        ]
        documents = [document for document in documents if document is not None]
        if len(documents) != 1 or not isinstance(documents[0], dict):
            raise InputError(
                f"{self._path} must hold one set of `key: value` lines. `simsweep new` writes an example."
            )
        return documents[0]

    def _error_at(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._path}, line {_line_number(event)}: {message}")

    def _read_value(self, event: Any, place: Place) -> Any:
        if len(place) > limits.SPEC_DEPTH:
            raise self._error_at(
                event, f"values nest deeper than the limit of {limits.SPEC_DEPTH}. Flatten them."
            )
        self._lines.setdefault(place, _line_number(event))
        before, value, size = self._value_count, None, 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error_at(
                    event, f"*{event.anchor} has no finished &{event.anchor} above it. Define it first."
                )
            value, size = self._anchors[event.anchor]
        self._value_count += size
        if self._value_count > limits.SPEC_VALUES:
            raise self._error_at(
                event,
                f"with its aliases expanded, the file passes the limit of {limits.SPEC_VALUES:,} values."
                " Use a grid or a range.",
            )
        if isinstance(event, yaml.AliasEvent):
            return value
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            self.problems.add(place, "YAML tags are not supported. Remove the tag.")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else self._parse_unquoted(event.value, place)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._read_value(item, (*place, i)) for i, item in enumerate(self._child_events())]
        else:
            value = self._read_mapping(place)
        if event.anchor:
            self._anchors[event.anchor] = value, self._value_count - before
        return value

    def _child_events(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _read_mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._child_events():
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error_at(event, "a key must be a word. Check the brackets and colons.")
            key, where = event.value, (*place, event.value)
            if key in own:
                self.problems.add(
                    where, f"the key '{key}' is also on line {self._lines[where]}. Keep one of them."
                )
            self._lines[where] = _line_number(event)
            value = self._read_value(next(self._events), where)
            sources = value if isinstance(value, list) else [value]
            if key == "<<" and all(isinstance(source, dict) for source in sources):
                for source in reversed(sources):
                    merged |= source
            else:
                own[key] = value
        return merged | own

    def _parse_unquoted(self, text: str, place: Place) -> Any:
        number = text.replace("\N{MINUS SIGN}", "-")
        if _INTEGER.fullmatch(number):
            return int(number)
        if _REAL.fullmatch(number):
            return float(number)
        if _COMMA_NUMBER.fullmatch(number):
            self.problems.add(
                place,
                f"{text} is ambiguous. Write a number as 0.5 or 1000, a list in [brackets],"
                " or text in quotes.",
            )
        return _KEYWORDS.get(text.lower(), _NON_FINITE_NUMBERS.get(number.lower(), text))
