"""Notice which files, folders, programs and packages a user's code uses, through Python's audit events."""

import glob
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from functools import cache
from itertools import dropwhile, pairwise, zip_longest
from time import time
from typing import Any

from simsweep.code.digests import input_digest
from simsweep.code.python.bundle import is_local
from simsweep.core.inputs import MISSING, Input, InputKind, UsedInputs
from simsweep.core.installation import is_in_installed_package

_MAX_WATCHED_FILES = 10_000
_MAX_COMMAND_LENGTH = 4000
_NON_DATA_ENDINGS = (".py", ".pyc", ".nbi", ".nbc", ".pth", ".so", "entry_points.txt", "METADATA")
_CACHE_FOLDERS = frozenset({".cache", ".config", "__pycache__"})
_SYSTEM_FOLDERS = ("/proc/", "/sys/", "/dev/", "/etc/", "/run/", "/usr/share/", "/usr/lib", "/lib/")
#: The first bytes of a compiled program or library, on Linux, Windows and macOS.
_COMPILED_STARTS = (b"\x7fELF", b"MZ\x90\x00", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")
#: The modules through which a user's code lists a folder.
_LISTING_MODULES = ("os", "pathlib", "glob")
_CLOCK_MARGIN_SECONDS = 0.02  # a file's time may lag the clock by a tick


class InputWatcher:
    """Collects the inputs of the code that runs inside `watching_inputs`."""

    def __init__(self) -> None:
        #: The top-level modules that simsweep itself needs, and which are not reported.
        self.ignored_modules: frozenset[str] = frozenset()
        self._began = time() - _CLOCK_MARGIN_SECONDS
        self._seen: set[Input] = set()
        self._unreported: list[Input] = []
        self._known: list[Input] = []
        self._written: set[str] = set()
        self._unreported_writes: list[str] = []
        self._opened_for_both: set[str] = set()
        self._starts_programs = False
        self._modules = set(sys.modules)
        self._reported_packages: set[str] = set()

    def expect(self, inputs: Iterable[Input]) -> None:
        """Include these inputs in the next report, whether or not they are seen in use."""
        self._known += inputs

    def new_inputs(self) -> UsedInputs:
        """Return what has come into use since the last call."""
        used = UsedInputs(imports=self._new_imports(), starts_programs=self._starts_programs)
        while self._unreported_writes:  # another process may read such a file, as with a cache
            used.scratch_files.add(Input(InputKind.FILE, portable_path(self._unreported_writes.pop())))
        if not (self._unreported or self._known):
            return used
        with _unwatched():
            used.digests = {known: input_digest(known) for known in self._known}
            for kind, path in self._unreported:
                if not _is_users_own(path) or (kind is not InputKind.LISTING and not os.path.isfile(path)):
                    continue
                is_compiled = kind is InputKind.FILE and _is_compiled(path)
                found = Input(InputKind.COMPILED if is_compiled else kind, portable_path(path))
                if self._has_written(kind, path):
                    used.scratch_files.add(found)
                elif not self._may_be_output(kind, path) and (text := input_digest(found)) != MISSING:
                    used.digests[found] = text
        self._known, self._unreported = [], []
        return used

    def _new_imports(self) -> set[str]:
        if len(sys.modules) == len(self._modules) and self._reported_packages:
            return set()
        modules = dict(sys.modules)
        for name in modules.keys() - self._modules:
            file = getattr(modules[name], "__dict__", {}).get("__file__")
            if isinstance(file, str) and file.endswith((".so", ".pyd")):  # the user's own extension module
                self._note(InputKind.FILE, file)
        self._modules = set(modules)
        packages = {
            name
            for name, module in modules.items()
            if "." not in name
            and name not in sys.stdlib_module_names
            and _is_installed(module)
            and not name.startswith("_sysconfigdata")  # a part of Python that its list leaves out
        }
        new = packages - self._reported_packages - self.ignored_modules
        self._reported_packages |= packages
        return new

    def _has_written(self, kind: InputKind, path: str) -> bool:
        """Whether this process has written the file, or into the folder that a pattern lists."""
        if kind is InputKind.LISTING:
            return any(fnmatch(written, path) for written in self._written)
        return path in self._written

    def _may_be_output(self, kind: InputKind, path: str) -> bool:
        """Whether this process or one of its programs may have written the file, or into the folder."""
        with suppress(OSError):
            modified = os.stat(os.path.dirname(path) if kind is InputKind.LISTING else path).st_mtime
            return (
                self._starts_programs or path in self._opened_for_both
            ) and self._began <= modified <= time() + 1
        return False

    def _note(self, kind: InputKind, path: str) -> None:
        if len(self._seen) < _MAX_WATCHED_FILES and not is_in_installed_package(path):
            found = Input(kind, os.path.abspath(path))
            if found not in self._seen:
                self._seen.add(found)
                self._unreported.append(found)

    def _note_written(self, path: str) -> None:
        if len(self._written) < _MAX_WATCHED_FILES and (path := os.path.abspath(path)) not in self._written:
            self._written.add(path)
            self._unreported_writes.append(path)

    # The remaining methods take the arguments of an audit event.

    def _on_open(self, file: Any, mode: object, flags: int) -> None:
        if isinstance(file, int) or (path := os.fsdecode(file)).endswith(_NON_DATA_ENDINGS):
            return
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_CREAT | os.O_APPEND):
            self._note_written(path)
            return
        self._note(InputKind.FILE, path)
        if flags & os.O_RDWR:  # as np.memmap does by default, mostly only to read
            self._opened_for_both.add(os.path.abspath(path))

    def _on_rename(self, source: Any, target: Any, *_: object) -> None:
        self._note_written(os.fsdecode(target))

    def _on_program(self, program: Any, arguments: Any, folder: Any = None, *_: object) -> None:
        """Note the files that a command names, such as the script in `Rscript fit.R`."""
        if not _is_called_by_user(through_libraries=True):
            return
        self._starts_programs = True
        folder = os.fsdecode(folder) if isinstance(folder, str | bytes | os.PathLike) else ""
        given = [arguments] if isinstance(arguments, str | bytes | os.PathLike) else arguments or ()
        words = [word for each in filter(None, [program, *given]) for word in _words_in(os.fsdecode(each))]
        for previous, word in pairwise(["", *words]):
            if previous == "cd":
                folder = os.path.join(folder, word)
            names = [
                word,
                word.rpartition("=")[2],
                word.replace(".", os.sep) + ".py" if previous == "-m" else word,
            ]
            for path in {os.path.join(folder, name) for name in names}:
                if os.path.isfile(path):
                    self._note(InputKind.FILE, path)

    def _on_shell_command(self, command: Any) -> None:
        self._on_program(None, command)

    def _on_library(self, name: Any) -> None:
        if name:
            self._note(InputKind.FILE, os.fsdecode(name))

    def _on_glob(self, pattern: Any, recursive: object, root: Any, *_: object) -> None:
        if _is_called_by_user():
            self._note_pattern(os.fsdecode(root or ""), os.fsdecode(pattern))

    def _on_path_glob(self, folder: Any, pattern: Any) -> None:
        if _is_called_by_user():
            self._note_pattern(os.fsdecode(folder), os.fsdecode(pattern))

    def _on_path_rglob(self, folder: Any, pattern: Any) -> None:
        self._on_path_glob(folder, os.path.join("**", os.fsdecode(pattern)))

    def _on_listdir(self, folder: Any) -> None:
        if not isinstance(folder, int) and _is_called_by_user():
            self._note_pattern(os.fsdecode(folder or ""), "*")

    def _note_pattern(self, folder: str, pattern: str) -> None:
        whole = os.path.abspath(os.path.join(glob.escape(folder), pattern))
        if whole != os.path.abspath("*"):  # logs and stores come and go in the working folder
            self._note(InputKind.LISTING, whole)


_HANDLERS: dict[str, Callable[..., None]] = {
    "open": InputWatcher._on_open,
    "subprocess.Popen": InputWatcher._on_program,
    "os.posix_spawn": InputWatcher._on_program,
    "os.rename": InputWatcher._on_rename,
    "os.system": InputWatcher._on_shell_command,
    "ctypes.dlopen": InputWatcher._on_library,
    "glob.glob/2": InputWatcher._on_glob,
    "pathlib.Path.glob": InputWatcher._on_path_glob,
    "pathlib.Path.rglob": InputWatcher._on_path_rglob,
    "os.listdir": InputWatcher._on_listdir,
}
_WATCHERS: list[InputWatcher | None] = []


@contextmanager
def watching_inputs() -> Iterator[InputWatcher]:
    _install_audit_hook()
    _WATCHERS.append(watcher := InputWatcher())
    try:
        yield watcher
    finally:
        _WATCHERS.remove(watcher)


@contextmanager
def _unwatched() -> Iterator[None]:
    _WATCHERS.append(None)
    try:
        yield
    finally:
        _WATCHERS.remove(None)


@cache  # a hook cannot be removed, so one serves every watcher
def _install_audit_hook() -> None:
    def on_event(event: str, arguments: tuple) -> None:
        if event in _HANDLERS and _WATCHERS and (watcher := _WATCHERS[-1]):
            # Arguments that make no sense are for the audited call itself to refuse.
            with suppress(TypeError, ValueError, OSError):
                _HANDLERS[event](watcher, *arguments)

    sys.addaudithook(on_event)


def _is_called_by_user(through_libraries: bool = False) -> bool:
    """Whether the audited call comes from the user's code, and not from an import or a library's needs."""
    frame = sys._getframe()
    while frame.f_back and frame.f_globals is globals():
        frame = frame.f_back
    while frame.f_back:
        module, file = frame.f_globals.get("__name__", ""), frame.f_code.co_filename
        if module.startswith(("importlib", "_frozen_importlib", "ctypes", "platform")):
            return False
        if module.partition(".")[0] not in _LISTING_MODULES:
            if not file.startswith("<frozen") and is_local(file):
                return True
            if not through_libraries:
                return False
        frame = frame.f_back
    return False


def _words_in(argument: str) -> list[str]:
    """Return an argument itself, and then its words if it may be a shell's command, as after `sh -c`."""
    if len(argument) > _MAX_COMMAND_LENGTH:
        return []
    lexer = shlex.shlex(argument, posix=os.name == "posix", punctuation_chars=True)
    lexer.whitespace_split = True
    words = [argument]
    with suppress(ValueError):  # an open quotation
        for word in lexer:
            words.append(word.strip("\"'"))
    return words[:1] if len(words) == 2 and words[1] == argument else words


def _is_installed(module: object) -> bool:
    attributes = getattr(module, "__dict__", {})
    path = attributes.get("__file__") or next(iter(attributes.get("__path__") or ()), None)
    return isinstance(path, str) and not is_local(path)


def _is_compiled(path: str) -> bool:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(4) in _COMPILED_STARTS
    return False


def _is_users_own(path: str) -> bool:
    """Whether a path is the user's, and not the system's or that of a library's cache, such as ~/.pytensor.

    The folders that it shares with the working folder do not count, so a study may lie anywhere.
    """
    here = os.getcwd()
    steps = zip_longest(path.split(os.sep)[:-1], here.split(os.sep))
    folders = [folder for folder, _ in dropwhile(lambda step: step[0] == step[1], steps) if folder]
    if path.startswith(here + os.sep) and here != os.path.expanduser("~"):
        return _CACHE_FOLDERS.isdisjoint(folders) and is_local(path)
    is_cache = any(folder.startswith(".") or folder in _CACHE_FOLDERS for folder in folders)
    return not (is_cache or path.startswith(_SYSTEM_FOLDERS)) and is_local(path)


def portable_path(path: str) -> str:
    """Make a path inside the working folder relative, so that a study can move with its files."""
    return path.removeprefix(os.getcwd() + os.sep)
