"""A process that imports the libraries once, and then forks a fit process whenever the driver asks.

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

LONGEST_REQUEST = 1 << 16


def main(channel: int) -> None:
    """A request is a list of modules to import, or a marker's path with three pipes.

    The pipes are the fit process's input, its output, and one that gets its id and later its exit status.
    """
    signal_on_parents_death()
    requests, exit_pipes = socket.socket(fileno=channel), dict[int, int]()

    def report_exits(*_: object) -> None:
        for pid in list(exit_pipes):
            with suppress(OSError):  # this handler may have interrupted itself, and reported the process
                if (ended := os.waitpid(pid, os.WNOHANG))[0]:
                    with open(exit_pipes.pop(pid), "w") as pipe:
                        pipe.write(f"exit {os.waitstatus_to_exitcode(ended[1])}\n")

    signal.signal(signal.SIGCHLD, report_exits)
    while (request := _receive(requests))[0]:
        content, pipes = json.loads(request[0]), request[1]
        if not pipes:
            for name in content:
                with suppress(
                    Exception
                ):  # it may be a function, or missing, which a fit process then reports
                    importlib.import_module(name)
            continue
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        if (pid := os.fork()) == 0:
            _become_a_fit_process(content, pipes, [channel, *exit_pipes.values()])
        exit_pipes[pid] = pipes.pop()
        for pipe in pipes:
            os.close(pipe)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])


def _receive(requests: socket.socket) -> tuple[bytes, list[int]]:
    """No bytes, once the driver has gone."""
    try:
        return socket.recv_fds(requests, LONGEST_REQUEST, 3)[:2]
    except ConnectionError:
        return b"", []


def _become_a_fit_process(marker_file: str, pipes: list[int], others: list[int]) -> None:
    try:
        os.setsid()
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGCHLD])
        os.dup2(pipes[0], 0)
        os.dup2(pipes[1], 1)
        os.write(pipes[2], b"pid %d\n" % os.getpid())
        for descriptor in (*pipes, *others):
            os.close(descriptor)
        run_fit_process(marker_file, os.getppid())
    except OSError:  # the driver no longer wants it
        pass
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
