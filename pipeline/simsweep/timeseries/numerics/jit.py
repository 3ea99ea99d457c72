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
import re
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
from typing import Any, Generic, ParamSpec, TypeVar

from simsweep.core import system
from simsweep.core.installation import PACKAGE_FOLDER
from simsweep.core.pauses import off_the_clock
from simsweep.core.private_names import NUMBA_CACHE_SETTING, NUMBA_EVENTS, NUMBA_OPTIONS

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
_NOTICE_SECONDS = 60  # for this long, other processes do not repeat the notice
_LOADING_LOCK = threading.RLock()


class Inline(Generic[P, R]):
    """A function that is compiled into each kernel that calls it.

    Numba compiles it again for each constant that it is given, unless that is passed as ``int(constant)``.
    """

    def __init__(self, function: Callable[P, R]) -> None:
        update_wrapper(self, function)
        self.function = function

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        """Call the function from Python, as only tests do."""
        return self._for_python(*arguments, **keywords)

    @cached_property
    def for_kernels(self) -> Callable[P, R]:
        """The compiled form that Numba uses when it meets this function in a kernel."""
        return compiler(forceinline=True, no_cpython_wrapper=True)(self.function)

    @cached_property
    def _for_python(self) -> Callable[P, R]:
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
        """Return the compiled function for a first array of this dtype. A direct call saves a microsecond."""
        dtype = dtype if len(self.signatures) > 1 else None
        if dtype not in self._by_dtype:
            with _LOADING_LOCK, off_the_clock(), _without_garbage_collection(), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the compiler's warnings are not the fit's
                self._by_dtype[dtype] = self._load(self._signature_number(dtype))
        return self._by_dtype[dtype]

    def _signature_number(self, dtype: object) -> int:
        """Return the position of the signature whose first array has this dtype."""
        if len(self.signatures) == 1:
            return 0
        import numba

        elements = [re.findall(r"(\w+)\[", each)[0] for each in self.signatures]  # such as "f4"
        return [str(getattr(numba, element)) for element in elements].index(str(dtype))

    def _load(self, number: int) -> Callable[P, R]:
        """Load the signature of this number from the cache, or else compile it."""
        signature, root = self.signatures[number], _cache_folder()
        folder = root and root / f"{self.function.__module__}.{self.function.__name__}-{number}"
        with _announcing(folder):
            if folder is not None and NUMBA_CACHE_SETTING.find():
                with suppress(OSError), _caching_in(folder):  # a full disk costs only the cache
                    cached = compiler(signature, cache=True, _nrt=self.allocates)(self.function)
                    # If Numba ignored the setting, it used a cache of its own, which may be out of date.
                    if any(path.is_dir() for path in folder.iterdir()):
                        return cached
            return compiler(signature, _nrt=self.allocates)(self.function)


def kernel(*signatures: str, allocates: bool = True) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Compile the function for each of these Numba signatures, when a call first needs it.

    Pass ``allocates=False`` if it makes no array. It then compiles sooner, and its slices cost nothing.
    """
    return lambda function: Kernel(function, signatures, allocates)


def inline(function: Callable[P, R]) -> Inline[P, R]:
    """Compile the function into each kernel that calls it."""
    return Inline(function)


def compiler(*signature: str, **options: bool) -> Callable[[Callable[..., object]], Any]:
    """Return Numba's `njit` decorator with this package's options, for code that may use its vectors."""
    import numba

    _extend_numba()
    njit: Any = numba.njit  # its declared type lacks some of these options

    def decorate(function: Callable[..., object]) -> Any:
        try:
            return njit(*signature, **(_OPTIONS | options))(function)
        except KeyError as error:
            if any(name in str(error) for name in NUMBA_OPTIONS.names):
                raise NUMBA_OPTIONS.error() from error
            raise

    return decorate


@cache  # once per process
def _extend_numba() -> None:
    """Teach Numba the vectors of vectors.py, and how to call an `Inline` from a kernel."""
    from numba import typeof
    from numba.extending import typeof_impl

    import_module("simsweep.timeseries.numerics.vector_instructions")
    typeof_impl.register(Inline, lambda function, context: typeof(function.for_kernels))


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Pause garbage collection. Numba makes so many lasting objects that searching them only slows it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """Lock a kernel's folder, and have Numba use it as its cache meanwhile."""
    config = NUMBA_CACHE_SETTING.import_owner()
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
    """Print the notice if Numba starts to compile, as it does when ``folder`` lacks the kernel."""
    if (events := NUMBA_EVENTS.find()) is None:
        if folder is None or not folder.exists():
            _announce()
        yield
        return
    listener: Any = events.Listener

    class CompileListener(listener):
        def on_start(self, event: object) -> None:
            _announce()

        def on_end(self, event: object) -> None:
            pass

    with events.install_listener("numba:compile", CompileListener()):
        yield


@cache  # once per process
def _announce() -> None:
    """Print the notice, unless another process has just done so."""
    if (folder := _cache_folder()) is not None:
        stamp = folder / "announced"
        with suppress(OSError):
            if stamp.exists() and abs(time.time() - stamp.stat().st_mtime) < _NOTICE_SECONDS:
                return
            stamp.touch()
    print(_NOTICE, file=sys.stderr, flush=True)


@cache
def _cache_folder() -> Path | None:
    """Return the folder for this installation's compiled kernels, or None if none can be written.

    It is in NUMBA_CACHE_DIR, the user's cache or the temporary folder, whichever is the first to work.
    """
    sources = [*sorted(PACKAGE_FOLDER.rglob("*kernels.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    content = b"".join([bytes(PACKAGE_FOLDER), *map(Path.read_bytes, sources)])
    digest = hashlib.sha256(content).hexdigest()[:16]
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
