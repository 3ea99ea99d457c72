"""Read and change the settings of libraries that bear on a fit's numbers. Nothing here imports a library.

A setting that is not listed here does not reach the fit processes. workflows/checks/own_process.py notices
its effect.
"""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import copy_context
from functools import reduce
from operator import attrgetter
from typing import Any, NamedTuple, TypeAlias

from simsweep.core.errors import SimsweepError, describe_error
from simsweep.core.import_hooks import around_import_of

#: By a library's module and a setting's name, the setting's value. Values are of built-in types.
SettingValues: TypeAlias = dict[str, dict[str, object]]


class _Library(NamedTuple):
    """The settings of one library. Each function takes the library's module first."""

    #: The settings by name, each with its default. A version of the library may lack some.
    defaults: Mapping[str, object]
    read: Callable[[Any, str], object]
    write: Callable[[Any, str, Any], object]
    #: The defaults that were different before a version: (that version, the earlier defaults).
    earlier_defaults: tuple[tuple[int, int], Mapping[str, object]] = ((0, 0), {})

    def default(self, module: str, name: str) -> object:
        since, earlier = self.earlier_defaults
        with suppress(KeyError, AttributeError, ValueError):
            if name in earlier and tuple(map(int, sys.modules[module].__version__.split(".")[:2])) < since:
                return earlier[name]
        return self.defaults[name]


def _read_attribute(module: object, name: str) -> object:
    return attrgetter(name)(module)


def _write_attribute(module: object, name: str, value: object) -> None:
    *owners, last = name.split(".")
    setattr(reduce(getattr, owners, module), last, value)


def _decimal_context(decimal: Any) -> Any:
    """Return the current context or, if there is none, the template for a new one.

    Asking for a context creates one. Fits would then share it, and one fit's precision would reach the next.
    """
    context = copy_context().run(decimal.getcontext)
    return context if context is copy_context().run(decimal.getcontext) else decimal.DefaultContext


def _read_decimal(decimal: Any, name: str) -> object:
    value = getattr(_decimal_context(decimal), name)
    return sorted(signal.__name__ for signal in value if value[signal]) if name == "traps" else value


def _write_decimal(decimal: Any, name: str, value: Any) -> None:
    context = _decimal_context(decimal)
    if name == "traps":
        value = {signal: signal.__name__ in value for signal in context.traps}
    setattr(context, name, value)


#: The functions of PyTorch that read and change each setting.
_TORCH_FUNCTIONS = {
    "default_dtype": ("get_default_dtype", "set_default_dtype"),
    "float32_matmul_precision": ("get_float32_matmul_precision", "set_float32_matmul_precision"),
    "deterministic_algorithms": ("are_deterministic_algorithms_enabled", "use_deterministic_algorithms"),
}


def _read_torch(torch: Any, name: str) -> object:
    value = getattr(torch, _TORCH_FUNCTIONS[name][0])()
    return str(value).removeprefix("torch.") if name == "default_dtype" else value


def _write_torch(torch: Any, name: str, value: Any) -> None:
    getattr(torch, _TORCH_FUNCTIONS[name][1])(getattr(torch, value) if name == "default_dtype" else value)


def _read_jax(jax: Any, name: str) -> object:
    value = getattr(jax.config, name)
    return getattr(value, "value", value)  # some versions give a member of an Enum


_LIBRARIES = {
    "decimal": _Library(
        {
            "prec": 28,
            "rounding": "ROUND_HALF_EVEN",
            "Emin": -999999,
            "Emax": 999999,
            "clamp": 0,
            "traps": ["DivisionByZero", "InvalidOperation", "Overflow"],
        },
        _read_decimal,
        _write_decimal,
    ),
    "jax": _Library(
        {
            "jax_enable_x64": False,
            "jax_default_matmul_precision": None,
            "jax_default_prng_impl": "threefry2x32",
            "jax_threefry_partitionable": True,
            "jax_random_seed_offset": 0,
            "jax_high_dynamic_range_gumbel": False,
            "jax_numpy_dtype_promotion": "standard",
            "jax_numpy_rank_promotion": "allow",
            "jax_debug_nans": False,
            "jax_debug_infs": False,
            "jax_disable_jit": False,
        },
        _read_jax,
        lambda jax, name, value: jax.config.update(name, value),
        ((0, 5), {"jax_threefry_partitionable": False}),
    ),
    "mpmath": _Library(
        {"mp.prec": 53, "mp.trap_complex": False, "iv.prec": 53}, _read_attribute, _write_attribute
    ),
    "pandas": _Library(
        {
            "mode.copy_on_write": True,
            "mode.use_inf_as_na": False,
            "mode.chained_assignment": "warn",
            "future.infer_string": True,
            "future.no_silent_downcasting": False,
            "compute.use_bottleneck": True,
            "compute.use_numexpr": True,
            "compute.use_numba": False,
        },
        lambda pandas, name: pandas.get_option(name),
        lambda pandas, name, value: pandas.set_option(name, value),
        ((3, 0), {"future.infer_string": False, "mode.copy_on_write": False}),
    ),
    "scipy.special": _Library(
        dict.fromkeys(
            ("singular", "underflow", "overflow", "slow", "loss", "no_result", "domain", "arg", "other"),
            "ignore",
        ),
        lambda special, name: special.geterr()[name],
        lambda special, name, value: special.seterr(**{name: value}),
    ),
    "sklearn": _Library(
        {
            "transform_output": "default",
            "sparse_interface": "spmatrix",
            "assume_finite": False,
            "enable_metadata_routing": False,
            "skip_parameter_validation": False,
            "array_api_dispatch": False,
            "enable_cython_pairwise_dist": True,
            "pairwise_dist_chunk_size": 256,
            "working_memory": 1024,
        },
        lambda sklearn, name: sklearn.get_config()[name],
        lambda sklearn, name, value: sklearn.set_config(**{name: value}),
    ),
    "statsmodels.formula": _Library(
        {"options.formula_engine": "patsy", "options.ordering": "legacy"}, _read_attribute, _write_attribute
    ),
    "torch": _Library(
        {
            "default_dtype": "float32",
            "float32_matmul_precision": "highest",
            "deterministic_algorithms": False,
        },
        _read_torch,
        _write_torch,
    ),
    "xarray": _Library(
        {
            "arithmetic_join": "inner",
            "arithmetic_broadcast": True,
            "arithmetic_compat": "minimal",
            "keep_attrs": "default",
            "use_new_combine_kwarg_defaults": False,
            "use_flox": True,
            "use_numbagg": True,
            "use_opt_einsum": True,
        },
        lambda xarray, name: xarray.get_options()[name],
        lambda xarray, name, value: xarray.set_options(**{name: value}),
    ),
}

#: In a job array's task, the settings of the session that submitted it.
_ADOPTED: SettingValues = {}


def changed_settings() -> dict[str, str]:
    """Return the settings that differ from their defaults, as in {"mpmath mp.prec": "169"}."""
    return {
        f"{module} {name}": repr(value)
        for module, values in current_settings().items()
        for name, value in values.items()
        if value != _LIBRARIES[module].default(module, name)
    }


def current_settings() -> SettingValues:
    """Return the settings of the libraries that this process has imported, or has adopted settings for."""
    return _ADOPTED | {module: _read(module) for module in _LIBRARIES if sys.modules.get(module)}


def change_settings(settings: SettingValues) -> None:
    """Give these settings to those of their libraries that have been imported."""
    for module, values in settings.items():
        if not sys.modules.get(module):
            continue
        library, now = _LIBRARIES[module], _read(module)
        for name in [name for name in values if now.get(name, library.defaults[name]) != values[name]]:
            try:
                with warnings.catch_warnings(action="ignore"):  # the session has been told of a deprecation
                    library.write(sys.modules[module], name, values[name])
            except Exception as error:
                raise SimsweepError(
                    f"{module} does not take the setting {name}={values[name]!r} of the session that"
                    f" started this run: {describe_error(error)}"
                ) from None


def adopt_settings(settings: SettingValues) -> None:
    """Make these the settings that this process passes on, also for libraries that it has not imported."""
    change_settings(settings)
    _ADOPTED.clear()
    _ADOPTED.update({module: values for module, values in settings.items() if not sys.modules.get(module)})


@contextmanager
def using_settings(settings: SettingValues) -> Iterator[None]:
    """Give each library these settings, now or as soon as it is imported. Afterwards, undo every change."""
    before = current_settings()

    @contextmanager
    def importing(module: str) -> Iterator[None]:
        yield
        before.setdefault(module, _read(module))
        change_settings({module: settings.get(module, {})})

    try:
        change_settings(settings)
        with around_import_of(_LIBRARIES, importing):
            yield
    finally:
        change_settings(before)


def _read(module: str) -> dict[str, object]:
    library, values = _LIBRARIES[module], {}
    # pandas warns of a deprecated option even when it is only read.
    with warnings.catch_warnings(action="ignore"):
        for name in library.defaults:
            with suppress(AttributeError, LookupError):  # this version has no such setting
                values[name] = library.read(sys.modules[module], name)
    return values
