"""Say where in a user's own Python code an exception arose."""

import os
import traceback

from simsweep.code.python.bundle import is_local
from simsweep.core.errors import describe_error


def describe_with_place(error: BaseException) -> str:
    """The error with its last line in the user's code, as in "KeyError: 'x' (file.py, line 3)"."""
    frames = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    own = [(file, line) for file, line in frames if not file.startswith("<frozen") and is_local(file)]
    place = f" ({os.path.basename(own[-1][0])}, line {own[-1][1]})" if own else ""
    return describe_error(error) + place
