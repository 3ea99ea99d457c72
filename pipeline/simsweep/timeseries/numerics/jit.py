"""Compile each kernel when it is first called, once per installation and machine.

Defining a kernel costs nothing: Numba itself is imported at the first call. That import, compiling, and
loading from the cache all happen off the clock, so that no fit's time or time-out includes them.

Numba does not recompile a cached kernel when a function that it calls from another file changes, and it
does not lock its index. So the cache is named by the host and by a hash of the package's place and of
every file that holds compiled code, which must be named ``*kernels.py``. Each signature has its own
folder there, and a lock lets one process compile it while the others wait and then load it.
"""

import gc
import hashlib
import os
import socket
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar

from simsweep.core import system
from simsweep.core.installation import PACKAGE_FOLDER
from simsweep.core.pauses import off_the_clock

if TYPE_CHECKING:
    from numba.core.dispatcher import Dispatcher
    from numba.core.types import Type

P = ParamSpec("P")
R = TypeVar("R")

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,  # they serve array expressions, which no kernel has
}
_NOTICE = "Compiling simsweep's kernels, which later runs reuse."
_NOTICE_LASTS = 60  # seconds in which other processes do not repeat it
_loading = threading.RLock()


class Inline(Generic[P, R]):
    """A function that is compiled into each kernel that calls it.

    Numba compiles it again for each constant that it is given, unless that is passed as ``int(constant)``.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        """Only tests call it from Python."""
        return self._alone(*arguments, **keywords)

    @property
    def _numba_type_(self) -> "Type":
        """What Numba sees when it meets this function in a kernel."""
        import numba

        return numba.typeof(self._within)

    @cached_property
    def _within(self) -> "Dispatcher":
        return compiler(forceinline=True, no_cpython_wrapper=True)(self.function)

    @cached_property
    def _alone(self) -> "Dispatcher":
        return compiler()(self.function)


class Kernel(Inline[P, R]):
    """A function that runs compiled. Several signatures must differ in the dtype of the first array."""

    def __init__(self, function: Callable[P, R], signatures: tuple[str, ...], allocates: bool) -> None:
        super().__init__(function)
        self.signatures, self.allocates = signatures, allocates
        self._by_dtype: dict[object, Callable[P, R]] = {}

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        dtype = getattr(arguments[0], "dtype", None) if len(self.signatures) > 1 else None
        return (self._by_dtype.get(dtype) or self.compiled(dtype))(*arguments, **keywords)

    def compiled(self, dtype: object = None) -> Callable[P, R]:
        """The compiled function itself, for a first array of this dtype. Calling it saves a microsecond."""
        dtype = dtype if len(self.signatures) > 1 else None
        if dtype not in self._by_dtype:
            with _loading, off_the_clock(), _without_collecting(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the compiler's warnings are not the fit's
                self._by_dtype[dtype] = self._load(self._choose(dtype))
        return self._by_dtype[dtype]

    def _choose(self, dtype: object) -> int:
        """The place of the signature whose first array has this dtype."""
        if len(self.signatures) == 1:
            return 0
        from numba.core.sigutils import normalize_signature

        return [str(normalize_signature(each)[0][0].dtype) for each in self.signatures].index(str(dtype))

    def _load(self, place: int) -> "Dispatcher":
        signature, folder = self.signatures[place], _cache_folder()
        with _announcing(folder):
            if folder is not None:
                name = f"{self.function.__module__}.{self.function.__name__}-{place}"
                with suppress(OSError), _caching_in(folder / name):  # a full disk costs only the cache
                    return compiler(signature, cache=True, _nrt=self.allocates)(self.function)
            return compiler(signature, _nrt=self.allocates)(self.function)


def kernel(*signatures: str, allocates: bool = True) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Compile the function for each of these Numba signatures, when a call first needs it.

    A kernel that makes no array can say so. It then compiles sooner, and its slices cost nothing.
    """
    return lambda function: Kernel(function, signatures, allocates)


def inline(function: Callable[P, R]) -> Inline[P, R]:
    return Inline(function)


def compiler(*signature: str, **options: bool) -> Callable[[Callable[..., object]], "Dispatcher"]:
    """Numba's decorator, with this package's options and its vectors."""
    import numba

    import_module("simsweep.timeseries.numerics.vector_instructions")
    njit: Any = numba.njit  # its declared type lacks some of these options
    return njit(*signature, **(_OPTIONS | options))


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Numba makes so many lasting objects that looking for garbage among them only slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    import numba

    config: Any = numba.config  # its settings are made at import, so it has no declared type
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "a") as lock:
        system.lock_file(lock.fileno(), wait=True)  # where there are no locks, each process compiles
        users_setting = config.CACHE_DIR
        config.CACHE_DIR = str(folder)
        try:
            yield
        finally:
            config.CACHE_DIR = users_setting


@contextmanager
def _announcing(folder: Path | None) -> Iterator[None]:
    """Say so if Numba starts to compile, as it does when the cache lacks the kernel."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: event.Event) -> None:
            _announce(folder)

        def on_end(self, ended: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Announcer()):
        yield


@cache  # once per process
def _announce(folder: Path | None) -> None:
    if folder is not None:
        stamp = folder / "announced"
        with suppress(OSError):
            if stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _NOTICE_LASTS:
                return
            stamp.touch()
    print(_NOTICE, file=sys.stderr, flush=True)


@cache
def _cache_folder() -> Path | None:
    """In NUMBA_CACHE_DIR, the user's cache or the temporary folder: the first that can be written."""
    sources = [*sorted(PACKAGE_FOLDER.rglob("*kernels.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    digest = hashlib.sha256(b"".join([bytes(PACKAGE_FOLDER), *map(Path.read_bytes, sources)])).hexdigest()[
        :16
    ]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = system.user_id()
    for base in (lambda: os.environ["NUMBA_CACHE_DIR"], lambda: home, tempfile.gettempdir):
        with suppress(KeyError, OSError):
            own = Path(base()) / ("simsweep" if user is None else f"simsweep-{user}")
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
            if user is not None and own.stat().st_uid != user:
                continue  # a cache is executable code: never load another user's
            folder = own / f"{socket.gethostname()}-{digest}"
            folder.mkdir(exist_ok=True)
            (folder / "writable").touch()
            return folder
    return None
