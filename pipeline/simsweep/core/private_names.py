"""Every private or undocumented name of NumPy, Numba, SciPy and zarr on which simsweep relies.

A library may drop such a name in any release. So each is listed here, with what it is for and what happens
without it, and other modules reach it only through its entry. tests/core/test_private_names.py tests each
entry, and fails on a use that is not listed. Importing this module imports none of the libraries.
"""

from functools import reduce
from importlib import import_module
from types import SimpleNamespace
from typing import Any, NamedTuple

from simsweep._version import __version__
from simsweep.core.errors import SimsweepError

#: A release of each library that has all the names below. An error offers it as the fix.
WORKING_VERSIONS = {"numpy": "2.4", "numba": "0.68", "scipy": "1.17", "zarr": "3.1"}


class PrivateNames(NamedTuple):
    """Private names that belong to one module, class or function of a library, and serve one purpose."""

    #: "module", or "module:attribute" for a class or a function.
    owner: str
    names: tuple[str, ...]
    #: The names' use, worded to follow the words "simsweep cannot".
    purpose: str
    #: The slower way that gives the same numbers without the names. None means that `error()` is raised.
    fallback: str | None = None

    @property
    def library(self) -> str:
        return self.owner.partition(":")[0].partition(".")[0]

    def find(self, instance: object = None) -> Any:
        """Return a namespace with just the listed names, or None if any of them is gone.

        The names are read from ``instance`` if one is given, and otherwise from the owner, which is imported.
        """
        if instance is None:
            import_module(self.library)  # a library that cannot be imported at all reports that itself
        try:
            holder = self.import_owner() if instance is None else instance
            return SimpleNamespace(**{name: getattr(holder, name) for name in self.names})
        except (ImportError, AttributeError):
            return None

    def require(self, instance: object = None) -> Any:
        """Return what `find` does, but raise `error()` if a name is gone."""
        if (found := self.find(instance)) is None:
            raise self.error()
        return found

    def error(self) -> SimsweepError:
        """The error for a version of the library in which the names are gone, or do something else."""
        version = getattr(import_module(self.library), "__version__", "of unknown version")
        return SimsweepError(
            f"simsweep {__version__} cannot {self.purpose} with {self.library} {version}. It relies on"
            f" {', '.join(self.names)} of {self.owner.replace(':', '.')}, which that version has removed or"
            " changed. Upgrade simsweep, or install a version that is known to work:"
            f" pip install '{self.library}=={WORKING_VERSIONS[self.library]}.*'"
        )

    def import_owner(self) -> Any:
        """Return the owner itself, for a caller that must assign to one of the names."""
        module, _, attributes = self.owner.partition(":")
        return reduce(getattr, filter(None, attributes.split(".")), import_module(module))


NUMPY_SEED_INTERFACE = PrivateNames(
    "numpy.random.bit_generator",
    ("ISpawnableSeedSequence",),
    "seed a generator for each replication",
)
# NumPy calls this function for the seed of a generator that is given none, so simsweep replaces it.
NUMPY_ENTROPY = PrivateNames(
    "numpy.random.bit_generator",
    ("randbits",),
    "make default_rng() without a seed reproducible",
)
NUMPY_GLOBAL_GENERATOR = PrivateNames(
    "numpy.random:normal",
    ("__self__",),
    "tell NumPy's global generator from a study's own",
)
NUMPY_LEGACY_BIT_GENERATOR = PrivateNames(
    "numpy.random:RandomState",
    ("_bit_generator",),
    "seed a RandomState that a study's code holds",
    fallback="Look the class up in numpy.random, by the name in the state. Another package's is an error.",
)

# Numba's public `seed` cannot replace these: it takes only 32 bits, so it would give other numbers.
NUMBA_STREAMS = PrivateNames(
    "numba._helperlib",
    ("rnd_get_np_state_ptr", "rnd_get_py_state_ptr", "rnd_seed", "rnd_get_state", "rnd_set_state"),
    "seed the random numbers of compiled functions",
)
NUMBA_START = PrivateNames(
    "numba.core.registry:cpu_target.target_context",
    ("refresh",),
    "start Numba once for all fit processes",
    fallback="Each fit process starts Numba when it first needs a kernel.",
)
NUMBA_CACHE_SETTING = PrivateNames(
    "numba:config",
    ("CACHE_DIR",),
    "keep compiled kernels in a folder of its own",
    fallback="Each process compiles the kernels that it needs.",
)
NUMBA_EVENTS = PrivateNames(
    "numba.core.event",
    ("Listener", "install_listener"),
    "tell when Numba starts to compile",
    fallback="Announce the compiling whenever a kernel has no folder in the cache yet.",
)

# The next four have no fallback. As plain Python, or compiled otherwise, a kernel would round differently.
_COMPILE = "compile its built-in models and methods"
# These are keyword arguments, which cannot be looked up. Numba raises KeyError for one that it does not know.
NUMBA_OPTIONS = PrivateNames(
    "numba:njit",
    ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper", "no_rewrites"),
    _COMPILE,
)
NUMBA_TYPING = PrivateNames("numba.core.typing.templates", ("AbstractTemplate", "infer_global"), _COMPILE)
NUMBA_CODE_HELPERS = PrivateNames(
    "numba.core.cgutils",
    ("alloca_once", "false_bit", "for_range", "get_or_insert_function", "true_bit"),
    _COMPILE,
)
NUMBA_CONTEXT = PrivateNames(
    "numba.core.base:BaseContext",
    ("cast", "get_constant", "get_dummy_value", "get_value_type", "make_array"),
    _COMPILE,
)

# There is no fallback: an estimate worked back from the public interval would differ in its last digits.
SCIPY_T_TEST = PrivateNames(
    "scipy.stats._result_classes:TtestResult",
    ("_alternative", "_estimate", "_standard_error"),
    "read the estimate and the standard error of a t test",
)
# `_asdict` is public on a named tuple, but this class only imitates one.
SCIPY_REGRESSION = PrivateNames(
    "scipy.stats._stats_py:LinregressResult",
    ("_asdict",),
    "read the result of linregress",
)

ZARR_CHUNK_KEYS = PrivateNames(
    "zarr:Array.metadata",
    ("encode_chunk_key",),
    "add to a store",
)
