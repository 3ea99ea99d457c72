"""Each listed name is there and does what is assumed, its loss is never silent, and the list is complete."""

import ast
import random
import re
import runpy
import subprocess
import sys
from functools import cache
from importlib import import_module
from types import ModuleType, SimpleNamespace

import numba
import numpy as np
import pytest
import zarr
from scipy import stats

from simsweep.core import global_streams
from simsweep.core import private_names as listed
from simsweep.core.errors import SimsweepError
from simsweep.core.installation import PACKAGE_FOLDER
from simsweep.fitting.isolation.own_generators import OwnGenerators
from simsweep.timeseries.numerics import jit, vectors

ENTRIES = {name: entry for name, entry in vars(listed).items() if isinstance(entry, listed.PrivateNames)}
SAMPLE = np.array([1.0, 2.0, 4.0, 9.0])
#: How to make an object that has the names, where the owner itself does not.
INSTANCES = {
    listed.SCIPY_T_TEST: lambda: stats.ttest_1samp(SAMPLE, 0),
    listed.SCIPY_REGRESSION: lambda: stats.linregress(np.arange(4), SAMPLE),
    listed.NUMPY_LEGACY_BIT_GENERATOR: np.random.RandomState,
    listed.ZARR_CHUNK_KEYS: lambda: zarr.create_array({}, shape=(1,), dtype="int8").metadata,
}
LOOKED_UP = {name: entry for name, entry in ENTRIES.items() if entry is not listed.NUMBA_OPTIONS}


def holder_of(entry):
    return INSTANCES[entry]() if entry in INSTANCES else entry.import_owner()


def raises_error_of(entry):
    """Expect a message with the library, its version, the names and the fix."""
    version = re.escape(import_module(entry.library).__version__)
    return pytest.raises(
        SimsweepError,
        match=rf"with {entry.library} {version}\..*{entry.names[0]}.*pip install '{entry.library}==\d",
    )


def run_again(module):
    """Run a module's code as an import would, and leave the imported module as it is."""
    return runpy.run_path(str(PACKAGE_FOLDER.joinpath(*module.split(".")).with_suffix(".py")))


@pytest.fixture
def hide(monkeypatch):
    """Take a name from a module as simsweep sees it. The library itself, which needs the name, keeps it."""

    def hide_name(module, name):
        real = import_module(module)
        copy = ModuleType(module)
        vars(copy).update({key: value for key, value in vars(real).items() if key != name})
        monkeypatch.setattr(
            listed, "import_module", lambda key: copy if key == module else import_module(key)
        )

    return hide_name


@pytest.fixture(autouse=True)
def nothing_looked_up_yet():
    def forget():
        global_streams._entropy_module.cache_clear()
        global_streams._numba_functions.cache_clear()

    forget()
    yield
    forget()


# The list itself


@pytest.mark.parametrize("entry", LOOKED_UP.values(), ids=LOOKED_UP)
def test_the_installed_library_has_the_names_and_an_entry_gives_no_others(entry):
    found = entry.require(INSTANCES[entry]()) if entry in INSTANCES else entry.require()
    assert tuple(vars(found)) == entry.names


@pytest.mark.parametrize("entry", LOOKED_UP.values(), ids=LOOKED_UP)
def test_the_loss_of_any_one_name_or_of_the_module_is_noticed(entry):
    holder = holder_of(entry)
    for lost in entry.names:
        rest = SimpleNamespace(**{name: getattr(holder, name) for name in entry.names if name != lost})
        assert entry.find(rest) is None
        with raises_error_of(entry):
            entry.require(rest)
    with raises_error_of(entry):
        entry._replace(owner=f"{entry.library}.moved_elsewhere").require()


def test_the_list_imports_none_of_the_libraries():
    code = "import sys, simsweep.core.private_names; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not set(imported.split()) & set(listed.WORKING_VERSIONS)


# NumPy


def test_numpy_seeds_and_spawns_from_any_class_with_its_seed_interface():
    class Constant(listed.NUMPY_SEED_INTERFACE.require().ISpawnableSeedSequence):
        def generate_state(self, n_words, dtype=np.uint32):
            return np.ones(n_words, dtype)

        def spawn(self, n_children):
            return [self] * n_children

    bits = np.random.PCG64(Constant())
    assert bits.spawn(1)[0].state == bits.state


def test_without_the_seed_interface_there_is_an_error(hide):
    hide("numpy.random.bit_generator", "ISpawnableSeedSequence")
    with raises_error_of(listed.NUMPY_SEED_INTERFACE):
        run_again("core.seeds")


def test_numpy_asks_randbits_for_the_seed_of_a_generator_without_one(monkeypatch):
    monkeypatch.setattr(np.random.bit_generator, "randbits", lambda bits: bits)
    assert np.random.default_rng().random() == np.random.default_rng(128).random()


@pytest.mark.parametrize("still_defined", [False, True])
def test_if_numpy_drops_or_ignores_randbits_there_is_an_error(hide, still_defined):
    hide("numpy.random.bit_generator", None if still_defined else "randbits")  # NumPy never reads the copy
    with raises_error_of(listed.NUMPY_ENTROPY), global_streams.seeded(b"name"):
        pass


def test_numpys_global_functions_are_methods_of_one_generator():
    generator = listed.NUMPY_GLOBAL_GENERATOR.require().__self__
    with global_streams.seeded(b"name"):
        generator.seed(1)
        assert np.random.random() == np.random.RandomState(1).random()


class OpaqueRandomState(np.random.RandomState):
    @property
    def _bit_generator(self):
        raise AttributeError


class OtherPackagesBits(np.random.PCG64):
    pass


def seeded_draw(generator):
    own = OwnGenerators({"RNG": generator})
    return own.call("function", b"name", generator.random)


@pytest.mark.parametrize("kind", [np.random.RandomState, OpaqueRandomState])
@pytest.mark.parametrize(
    ("bits", "released"), [(np.random.MT19937, 0.024822586467441732), (np.random.PCG64, 0.20072558803801177)]
)
def test_a_random_state_gets_the_released_numbers_with_or_without_its_bit_generator(kind, bits, released):
    assert (listed.NUMPY_LEGACY_BIT_GENERATOR.find(kind(bits(0))) is None) == (kind is OpaqueRandomState)
    assert seeded_draw(kind(bits(0))) == released


def test_another_packages_bit_generator_is_an_error_only_without_the_attribute():
    assert seeded_draw(np.random.RandomState(OtherPackagesBits(0))) == 0.20072558803801177
    with raises_error_of(listed.NUMPY_LEGACY_BIT_GENERATOR):
        seeded_draw(OpaqueRandomState(OtherPackagesBits(0)))


# Numba


def test_numbas_helpers_seed_save_and_restore_the_streams_of_compiled_code():
    helpers = listed.NUMBA_STREAMS.require()
    draw = numba.njit(lambda: (np.random.random(), random.random()))
    addresses = helpers.rnd_get_np_state_ptr(), helpers.rnd_get_py_state_ptr()
    for key, address in enumerate(addresses, 1):
        helpers.rnd_seed(address, np.array([key, 2, 3, 4], np.uint32).tobytes())
    states = [helpers.rnd_get_state(address) for address in addresses]
    expected = tuple(np.random.RandomState([key, 2, 3, 4]).random() for key in (1, 2))
    assert draw() == expected
    for address, state in zip(addresses, states, strict=True):
        helpers.rnd_set_state(address, state)
    assert draw() == expected


@pytest.mark.parametrize("name", listed.NUMBA_STREAMS.names)
def test_without_a_helper_numbas_streams_are_not_quietly_left_unseeded(hide, name):
    hide("numba._helperlib", name)
    with raises_error_of(listed.NUMBA_STREAMS), global_streams.seeded(b"name"):
        pass


def test_without_the_helpers_module_numbas_streams_are_not_quietly_left_unseeded(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba._helperlib", None)
    with raises_error_of(listed.NUMBA_STREAMS):
        global_streams.GlobalStreamsSnapshot()


def test_seeding_looks_the_names_up_once_and_not_for_every_fit(monkeypatch):
    with global_streams.seeded(b"name"):
        monkeypatch.delattr(listed.PrivateNames, "find")
        global_streams.seed_globals(b"name")


def test_preloading_imports_numbas_implementations():
    code = (
        "import sys, numba; print('numba.np.linalg' in sys.modules);"
        "import simsweep.timeseries.numerics.preloaded; print('numba.np.linalg' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["False", "True"]


@jit.inline
def doubled(vector):
    return vector + vector


def root_sum(row, out):
    """Compiling this function needs every listed helper, template, option and method of Numba's context."""
    vector = doubled(vectors.load_padded(row, 0, vectors.register_lanes(row)))
    vectors.store(out, 0, vector)
    return vectors.total(vectors.sqrt(vector)) + vectors.is_single(vector) + vectors.lowest_bit(len(row))


def plus_one(x):
    return x + 1


@pytest.fixture
def kernel_cache(tmp_path, monkeypatch):
    """An empty cache of kernels, in a process that has announced nothing."""
    monkeypatch.setattr(jit, "_cache_folder", lambda: tmp_path)
    monkeypatch.setattr(jit, "_announce", cache(jit._announce.__wrapped__))
    return tmp_path


def call_new_kernel():
    return jit.kernel("f8(f8)")(plus_one)(1.0)


def test_a_kernel_with_vectors_compiles_with_the_listed_names_and_options(kernel_cache):
    kernel, out = jit.kernel("f8(f8[::1], f8[::1])", allocates=False)(root_sum), np.ones(4)
    assert kernel(np.array([2.0, 8.0, 18.0]), out) == 12
    assert out.tolist() == [4, 16, 36, 0]


def test_without_the_start_of_numba_nothing_is_preloaded_and_kernels_still_run(hide, kernel_cache):
    hide("numba.core.registry", "cpu_target")
    assert run_again("timeseries.numerics.preloaded")["_context"] is None
    assert call_new_kernel() == 2


@pytest.mark.parametrize("entry", [listed.NUMBA_CODE_HELPERS, listed.NUMBA_TYPING], ids=["helpers", "typing"])
def test_without_a_name_that_vectors_need_there_is_an_error(hide, entry):
    for name in entry.names:
        hide(entry.owner, name)
        with raises_error_of(entry):
            run_again("timeseries.numerics.vector_instructions")


def test_without_a_method_of_numbas_context_there_is_an_error(monkeypatch):
    from simsweep.timeseries.numerics import vector_instructions

    entry = listed.NUMBA_CONTEXT._replace(names=("removed",))
    monkeypatch.setattr(vector_instructions, "NUMBA_CONTEXT", entry)
    with raises_error_of(entry):
        jit.compiler("f8(f8[::1], f8[::1])")(root_sum)


@pytest.mark.parametrize("option", listed.NUMBA_OPTIONS.names)
def test_without_an_option_of_the_compiler_there_is_an_error(monkeypatch, kernel_cache, option):
    from numba.core.cpu import CPUTargetOptions

    inlined = jit.inline(plus_one)
    monkeypatch.delattr(next(base for base in CPUTargetOptions.__mro__ if option in vars(base)), option)
    with raises_error_of(listed.NUMBA_OPTIONS):
        jit.kernel("f8(f8)")(lambda x: inlined(x))(1.0)


def test_numba_caches_in_the_folder_that_its_setting_names(kernel_cache):
    before = numba.config.CACHE_DIR
    assert call_new_kernel() == 2
    assert len(list(kernel_cache.rglob("*.nbc"))) == 1
    assert before == numba.config.CACHE_DIR


@pytest.mark.parametrize("settings", [{}, {"CACHE_DIR": ""}], ids=["dropped", "ignored"])
def test_without_the_cache_setting_a_kernel_comes_from_no_cache(monkeypatch, kernel_cache, settings):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(kernel_cache / "numbas own"))
    monkeypatch.setattr(numba, "config", SimpleNamespace(**settings))
    compiled = jit.kernel("f8(f8)")(plus_one).compiled()
    assert compiled(1.0) == 2
    assert compiled.stats.cache_path is None


@pytest.mark.parametrize("lost", [None, *listed.NUMBA_EVENTS.names])
def test_compiling_is_announced_and_loading_is_not_with_or_without_events(hide, kernel_cache, capsys, lost):
    hide("numba.core.event", lost)
    assert call_new_kernel() == 2
    assert "Compiling" in capsys.readouterr().err
    jit._announce.cache_clear()
    (kernel_cache / "announced").unlink()
    assert call_new_kernel() == 2
    assert not capsys.readouterr().err


# SciPy and zarr


@pytest.mark.parametrize(("alternative", "code"), [("less", -1), ("two-sided", 0), ("greater", 1)])
def test_a_t_test_holds_its_estimate_its_standard_error_and_its_side(alternative, code):
    found = listed.SCIPY_T_TEST.require(stats.ttest_1samp(SAMPLE, 1, alternative=alternative))
    assert (found._estimate, found._alternative) == (SAMPLE.mean(), code)
    assert found._standard_error == pytest.approx(stats.sem(SAMPLE))


def test_a_regression_gives_its_fields_by_name():
    line = stats.linregress(np.arange(4), SAMPLE)
    fields = listed.SCIPY_REGRESSION.require(line)._asdict()
    names = ["slope", "intercept", "rvalue", "pvalue", "stderr", "intercept_stderr"]
    assert fields == {name: getattr(line, name) for name in names}


@pytest.mark.parametrize("separator", ["/", "."])
def test_an_arrays_metadata_gives_the_key_of_a_chunk(separator):
    encoding = {"name": "default", "separator": separator}
    array = zarr.create_array({}, shape=(1,), dtype="int8", chunk_key_encoding=encoding)
    assert listed.ZARR_CHUNK_KEYS.require(array.metadata).encode_chunk_key((0,)) == f"c{separator}0"


# The source

#: The modules that the libraries document. Add one here after finding it in its library's reference.
PUBLIC_MODULES = {
    *listed.WORKING_VERSIONS,
    *(f"numpy.{name}" for name in ("dtypes", "fft", "linalg", "ma", "polynomial", "random", "typing")),
    *("numpy.lib", "numpy.lib.stride_tricks", "numba.extending", "numba.extending.models", "numba.types"),
    *(f"scipy.{name}" for name in ("fft", "linalg", "optimize", "sparse", "special", "stats", "stats.qmc")),
    *(f"zarr.{name}" for name in ("abc", "abc.buffer", "abc.store", "buffer", "buffer.cpu", "codecs")),
    *("zarr.errors", "zarr.storage"),
}
#: Underscore names that Python and IPython document.
NOT_PRIVATE = {
    "_asdict",
    "_exit",
    "_field_defaults",
    "_fields",
    "_getframe",
    "_make",
    "_replace",
    "_repr_html_",
}


def is_underscored(name):
    return name.startswith("_") and not name.startswith("__") and name != "_"


def is_private_path(path):
    """Whether a dotted name, such as numpy.random.default_rng, goes beyond what its library documents."""
    module, *steps = path.split(".")
    if module not in listed.WORKING_VERSIONS or path == "zarr.json":
        return False
    while steps and f"{module}.{steps[0]}" in PUBLIC_MODULES:
        module += f".{steps.pop(0)}"
    if any(step.startswith("_") and step != "__version__" for step in steps):
        return True
    if not steps or module.startswith(("numba.types", "numba.extending.")):  # their __all__ is incomplete
        return False
    owner = import_module(module)
    is_exported = steps[0] in getattr(owner, "__all__", dir(owner))
    return not is_exported or isinstance(getattr(owner, steps[0]), ModuleType)


def nodes_in(source):
    return [node for node in ast.walk(ast.parse(source)) if node._fields]


def library_paths(nodes):
    """Yield the dotted names that a module imports, reaches from its imports, or has as strings."""
    imported = {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                path = f"{node.module}.{alias.name}" if isinstance(node, ast.ImportFrom) else alias.name
                name = alias.asname or alias.name.partition(".")[0]
                imported[name] = name if isinstance(node, ast.Import) and not alias.asname else path
                yield path

    def path_of(node):
        match node:
            case ast.Name(name):
                return imported.get(name)
            case ast.Call(ast.Name("scipy_module"), [ast.Constant(name)]):
                return f"scipy.{name}"
            case ast.Constant(str(text)) if re.fullmatch(r"\w+(\.\w+)+", text):
                return text
            case ast.Attribute(owner, name) | ast.Call(
                ast.Name("getattr" | "hasattr" | "setattr"), [owner, ast.Constant(name), *_]
            ):
                return (start := path_of(owner)) and f"{start}.{name}"
        return None

    yield from filter(None, map(path_of, nodes))


def underscore_names(nodes):
    """Yield the underscore names that a module uses on objects other than its own `self`."""
    for node in nodes:
        match node:
            case ast.Attribute(ast.Name("self" | "cls") | ast.Call(ast.Name("super"))):
                continue
            case (
                ast.Attribute(_, name)
                | ast.keyword(str(name))
                | ast.Call(ast.Name("getattr" | "hasattr" | "setattr"), [_, ast.Constant(name), *_])
            ) if is_underscored(name):
                yield name
            case ast.FunctionDef(name) if re.fullmatch(r"_(numba|numpy|scipy|zarr)\w*_", name):  # a hook
                yield name


def own_attributes(nodes):
    """Yield the names that a module gives to the attributes of its own classes."""
    for node in nodes:
        match node:
            case ast.Attribute(ast.Name("self"), name, ast.Store()):
                yield name
            case ast.ClassDef(body=body):
                yield from (each.name for each in body if isinstance(each, ast.FunctionDef))
                yield from (each.target.id for each in body if isinstance(each, ast.AnnAssign))


def unlisted_names(nodes, own=frozenset()):
    """The private names in a module, less those of the entries that it uses."""
    used = {node.id for node in nodes if isinstance(node, ast.Name)} & set(ENTRIES)
    allowed = {name for key in used for name in ENTRIES[key].names}
    paths = {path for path in library_paths(nodes) if is_private_path(path)}
    theirs = {name for entry in ENTRIES.values() for name in entry.names}
    ours = {name for name in own if not name.endswith("_")} - theirs
    names = set(underscore_names(nodes)) - NOT_PRIVATE - ours - allowed
    return names | paths


@cache
def package_nodes():
    paths = [path.relative_to(PACKAGE_FOLDER) for path in PACKAGE_FOLDER.rglob("*.py")]
    return {
        path.as_posix(): nodes_in((PACKAGE_FOLDER / path).read_bytes())
        for path in paths
        if path.parts[0] != "studies" and path.name != "private_names.py"
    }


def test_the_package_uses_no_private_name_that_is_not_listed():
    own = {name for nodes in package_nodes().values() for name in own_attributes(nodes)}
    found = {path: names for path, nodes in package_nodes().items() if (names := unlisted_names(nodes, own))}
    assert not found, "Use a public name, or add an entry to core/private_names.py and go through it."


def test_every_entry_is_in_use():
    names = {node.id for nodes in package_nodes().values() for node in nodes if type(node) is ast.Name}
    assert set(ENTRIES) <= names


@pytest.mark.parametrize(
    "source",
    [
        "import numba.core.types",
        "from numba.core import cgutils",
        "from numba import _helperlib as helpers",
        "import numba; numba.config.DEBUG",
        "from numpy.random import bit_generator",
        "import numpy as np; np.random.mtrand.rand",
        "import numpy as np; np._core",
        "import numpy as np; getattr(np.random, 'bit_generator')",
        "import scipy; scipy.__file__",
        "scipy_module('stats._sobol')",
        "scipy_module('stats').distributions",
        "from zarr.core.sync import sync",
        "sys.modules['numba._helperlib']",
        "generator._bit_generator",
        "hasattr(test, '_statistic_np')",
        "njit(_dbg_optnone=True)",
        "class Own:\n    def _numba_type_(self): ...",
    ],
)
def test_the_search_finds_each_kind_of_private_name(source):
    assert unlisted_names(nodes_in(source))


def test_the_search_passes_public_names():
    source = (
        "import numpy as np; from scipy import stats; np.linalg.inv, stats.qmc.Sobol, row._replace, self._x"
    )
    assert not unlisted_names(nodes_in(source))
