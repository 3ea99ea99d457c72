"""The process in which users' functions run. Its supervisor watches it, and replaces it when it dies.

The two exchange pickles over this process's standard input and output. First comes a program, answered by
None or by the error from loading it. Then come batches, each answered by outcomes and a final None.
"""

import gc
import mmap
import os
import pickle
import socket
import sys
from contextlib import ExitStack, suppress

from simsweep.code.python.input_watcher import watching_inputs
from simsweep.code.python.tracebacks import describe_with_place
from simsweep.core.system import die_with_parent
from simsweep.fitting.calling.loaded_program import load_program
from simsweep.fitting.fitter import Fitter
from simsweep.fitting.marker import GREETING, MARKER_BYTES, as_marker
from simsweep.fitting.process.batches import BatchRunner
from simsweep.fitting.program import Program

#: The modules that every fit process has, but for NumPy, which also draws the random numbers.
_OWN_IMPORTS = frozenset(sys.modules) - {"numpy"}


def main(marker_file: str, parent: int) -> None:
    die_with_parent(parent)
    with (
        suppress(EOFError, BrokenPipeError),  # the driver has gone, which closing a pipe can also reveal
        open(os.dup(0), "rb") as requests,
        open(os.dup(1), "wb") as answers,
        open(marker_file, "r+b") as file,
        ExitStack() as stack,
    ):
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what a fit prints goes to standard error, and not among the answers
        marker = as_marker(mmap.mmap(file.fileno(), MARKER_BYTES))
        answers.write(GREETING)
        answers.flush()

        def send(message: object) -> None:
            answers.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
            answers.flush()

        payload = pickle.load(requests)
        watcher = stack.enter_context(watching_inputs())
        watcher.ignored_modules = _OWN_IMPORTS
        try:
            program = pickle.loads(payload)
            _use_drivers_folder_and_path(program)
            watcher.expect(program.inputs)
            fitter = Fitter(stack.enter_context(load_program(program, marker)))
        except BaseException as error:
            send(describe_with_place(error))
            return
        stack.enter_context(fitter.incidents.listening())
        runner = BatchRunner(fitter, watcher, send)
        gc.freeze()  # garbage collection was off for the imports, which it slows by a fifth
        gc.enable()
        send(None)
        while True:
            runner.run(*pickle.load(requests))
            sys.stdout.flush()
            send(None)


def _use_drivers_folder_and_path(program: Program) -> None:
    if program.host == socket.gethostname():
        sys.path += [entry for entry in program.search_path if entry not in sys.path]
    with suppress(OSError):
        os.chdir(program.folder)
