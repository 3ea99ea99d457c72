"""The fork server: a process that imports the libraries once, and forks a fit process on each request.

It runs none of the user's code, so each fit process starts as clean as a new one, in milliseconds.
"""

import importlib
import json
import os
import signal
import socket
import traceback
from contextlib import suppress

from simsweep.core.system import signal_on_parents_death
from simsweep.fitting.process.main import main as run_fit_process

_MAX_REQUEST_BYTES = 1 << 16


def main(channel: int) -> None:
    """Serve the driver's requests on the socket ``channel``, until the driver has gone.

    A request is a list of modules to import, or the path of a marker file with three pipes: the new fit
    process's input, its output, and a status pipe that gets its id and later its exit status.
    """
    signal_on_parents_death()
    requests, status_pipes = socket.socket(fileno=channel), dict[int, int]()

    def report_exits(*_: object) -> None:
        for pid in list(status_pipes):
            with suppress(OSError):  # this handler may have interrupted itself, and reported the process
                if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                    with open(status_pipes.pop(pid), "w") as pipe:
                        pipe.write(f"exit {os.waitstatus_to_exitcode(ended[1])}\n")

    signal.signal(signal.SIGCHLD, report_exits)
    while (request := _receive(requests))[0]:
        content, pipes = json.loads(request[0]), request[1]
        if not pipes:
            for name in content:
                # The name may be a function's. If a module is missing, the fit process reports that.
                with suppress(Exception):
                    importlib.import_module(name)
            continue
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        if (pid := os.fork()) == 0:
            _become_a_fit_process(content, pipes, [channel, *status_pipes.values()])
        status_pipes[pid] = pipes.pop()
        for pipe in pipes:
            os.close(pipe)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])


def _receive(requests: socket.socket) -> tuple[bytes, list[int]]:
    """Return the next request and its pipes. The request is empty once the driver has gone."""
    try:
        return socket.recv_fds(requests, _MAX_REQUEST_BYTES, 3)[:2]
    except ConnectionError:
        return b"", []


def _become_a_fit_process(marker_file: str, pipes: list[int], inherited: list[int]) -> None:
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
        os.dup2(pipes[0], 0)
        os.dup2(pipes[1], 1)
        os.write(pipes[2], b"pid %d\n" % os.getpid())
        for descriptor in (*pipes, *inherited):
            os.close(descriptor)
        run_fit_process(marker_file, os.getppid())
    except OSError:  # the driver no longer wants this process
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
