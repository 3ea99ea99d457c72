import random
import sys
import threading

import numba
import numpy as np
import pytest

from simsweep.core.global_streams import GlobalStreamsSnapshot, seed_globals, seeded

#: In release 1.1.0, the first draw of `default_rng()` after `seed_globals(b"name")`.
FIRST_UNSEEDED = 0.4537704155856481
LIBRARY = "/env/site-packages/library.py"
MAKE_GENERATOR = "import numpy\ndef make():\n    return numpy.random.default_rng()\n"


def run_as_module(source, file, name="module", **scope):
    scope["__name__"] = name
    exec(compile(source, file, "exec"), scope)
    return scope


#: `default_rng()` as a fit calls it, from under simsweep's own code. Directly under pytest, which is a
#: library that has not finished running its module, it would get real entropy.
unseeded_generator = run_as_module(MAKE_GENERATOR, "/env/site-packages/simsweep/fit.py", "simsweep.fit")[
    "make"
]


@numba.njit
def compiled_draw(from_numpy):
    return np.random.random() if from_numpy else random.random()


DRAWS = {
    "numpy": np.random.random,
    "python": random.random,
    "unseeded generator": lambda: unseeded_generator().random(),
    "numba": lambda: compiled_draw(True),
    "numba's python": lambda: compiled_draw(False),
}
each_stream = pytest.mark.parametrize("draw", DRAWS.values(), ids=DRAWS)


@pytest.fixture(autouse=True)
def own_streams():
    compiled_draw(True)  # compiling may draw
    before = GlobalStreamsSnapshot()
    yield
    before.restore()


def draw_all():
    return [draw() for draw in DRAWS.values()]


def test_every_stream_has_the_numbers_of_release_1_1_0():
    for _ in range(2):
        seed_globals(b"name")
        assert draw_all() == [
            0.8089656787200493,
            0.5835541260245394,
            FIRST_UNSEEDED,
            0.9533256362595547,
            0.5803118047679336,
        ]
        assert unseeded_generator().random() == 0.410705104920544


def test_no_two_streams_or_names_share_numbers():
    draws = []
    for name in (b"one", b"two"):
        seed_globals(name)
        draws += draw_all() + draw_all()
    assert len(set(draws)) == len(draws)


def test_a_thread_seeds_its_own_numba_streams():
    draws = []

    def seed_and_draw():
        seed_globals(b"name")
        draws.append(draw_all())

    seed_and_draw()
    thread = threading.Thread(target=seed_and_draw)
    thread.start()
    thread.join()
    assert draws[0] == draws[1]


@each_stream
@pytest.mark.parametrize("earlier_draws", [0, 1])
def test_a_snapshot_notices_a_draw_and_undoes_it(draw, earlier_draws):
    seed_globals(b"name")
    for _ in range(earlier_draws):
        draw()
    snapshot = GlobalStreamsSnapshot()
    assert not snapshot.has_moved()
    first = draw()
    assert snapshot.has_moved()
    snapshot.restore()
    assert not snapshot.has_moved()
    assert draw() == first


@each_stream
def test_a_snapshot_notices_a_stream_that_was_set_back(draw):
    seed_globals(b"name")
    draw()
    earlier = GlobalStreamsSnapshot()
    draw()
    later = GlobalStreamsSnapshot()
    earlier.restore()
    assert later.has_moved()


def test_a_snapshot_notices_draws_that_bring_numpy_back_to_the_same_position():
    seed_globals(b"name")
    snapshot = GlobalStreamsSnapshot()
    np.random.random(312)  # two words each, of the 624 in its state
    assert snapshot.has_moved()


def test_a_snapshot_notices_the_use_of_numpys_spare_normal():
    seed_globals(b"name")
    np.random.normal()  # it makes two, and keeps one
    snapshot = GlobalStreamsSnapshot()
    np.random.normal()
    assert snapshot.has_moved()


def test_a_generator_with_a_seed_moves_no_global_stream():
    seed_globals(b"name")
    snapshot = GlobalStreamsSnapshot()
    np.random.default_rng(1).random()
    assert not snapshot.has_moved()


def test_a_seeded_block_puts_the_streams_back_even_after_an_error():
    seed_globals(b"inner")
    inner = draw_all()
    seed_globals(b"outer")
    outer = draw_all()
    seed_globals(b"outer")
    with pytest.raises(ZeroDivisionError), seeded(b"inner"):
        assert draw_all() == inner
        raise ZeroDivisionError
    assert draw_all() == outer


def test_after_a_seeded_block_a_generator_without_a_seed_is_unpredictable_again():
    draws = set()
    for _ in range(2):
        with seeded(b"name"):
            pass
        draws.add(unseeded_generator().random())
    assert len(draws) == 2


def test_numba_is_not_imported_for_the_sake_of_its_streams(monkeypatch):
    monkeypatch.delitem(sys.modules, "numba")
    with seeded(b"name"):
        assert np.random.random() == 0.8089656787200493
    assert "numba" not in sys.modules


@pytest.mark.parametrize("making", ["rng = numpy.random.default_rng()", "rng = make()"])
def test_importing_a_library_takes_real_entropy_and_leaves_the_fits_seeds_alone(making):
    draws = set()
    for _ in range(2):
        seed_globals(b"name")
        draws.add(run_as_module(MAKE_GENERATOR + making, LIBRARY)["rng"].random())
        assert unseeded_generator().random() == FIRST_UNSEEDED
    assert len(draws) == 2


def test_a_users_module_is_seeded_even_when_a_library_imports_it():
    seed_globals(b"name")
    own = run_as_module(
        "own = load()", LIBRARY, load=lambda: run_as_module(MAKE_GENERATOR + "rng = make()", "/study/own.py")
    )["own"]
    assert own["rng"].random() == FIRST_UNSEEDED


@pytest.mark.parametrize("function", ["make", "anonymous"])
def test_a_librarys_function_is_seeded_once_the_library_is_imported(function):
    seed_globals(b"name")
    make = run_as_module(MAKE_GENERATOR + "anonymous = lambda: make()", LIBRARY)[function]
    assert run_as_module("rng = make()", "/study/own.py", make=make)["rng"].random() == FIRST_UNSEEDED


def test_a_fit_is_seeded_even_when_a_librarys_script_started_simsweep():
    seed_globals(b"name")
    assert run_as_module("rng = make()", LIBRARY, make=unseeded_generator)["rng"].random() == FIRST_UNSEEDED
