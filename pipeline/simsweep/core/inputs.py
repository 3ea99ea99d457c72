"""The things outside a study's Python code that its fits may depend on, such as data files."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

#: The digest of a file that does not exist or cannot be read.
MISSING = "missing"


class InputKind(StrEnum):
    """The values are part of the store format."""

    #: A data file, or a script that another program runs.
    FILE = "file"
    #: A compiled library or program of the user's own. Its bytes may differ from machine to machine.
    COMPILED = "compiled"
    #: The names of the files that match a pattern, such as "inputs/*.csv".
    LISTING = "listing"
    #: An environment variable that the spec names under `depends`.
    VARIABLE = "variable"


class Input(NamedTuple):
    kind: InputKind
    #: A path, a pattern or a variable's name. A path inside the working folder is relative to it.
    name: str

    def __str__(self) -> str:
        return {
            InputKind.LISTING: "the list of files {}",
            InputKind.VARIABLE: "the environment variable {}",
        }.get(self.kind, "the file {}").format(self.name)


@dataclass
class UsedInputs:
    """A fit process's report of all that users' functions have used, apart from their own code."""

    #: The digest of each input, as that process found it.
    digests: dict[Input, str] = field(default_factory=dict)
    #: The files that the functions wrote themselves, and which are therefore no inputs.
    scratch_files: set[Input] = field(default_factory=set)
    #: The top-level names of the imported modules that are not part of Python.
    imports: set[str] = field(default_factory=set)
    starts_programs: bool = False

    def extend(self, other: "UsedInputs") -> None:
        self.digests |= other.digests
        self.scratch_files |= other.scratch_files
        self.imports |= other.imports
        self.starts_programs |= other.starts_programs
