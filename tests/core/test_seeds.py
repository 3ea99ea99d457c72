"""The literal values here are those of release 1.1.0. If one changes, so does every stored result."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simsweep.core import seeds
from simsweep.core.seeds import Seeds, generator, scenario_id, stream_name

PURPOSES = [seeds.DATA, seeds.FIT, seeds.TRUTH, seeds.SETUP, seeds.SCORE, seeds.IMPORT]


def first_words(children):
    return [int(child.generate_state(1)[0]) for child in children]


@pytest.mark.parametrize(
    ("model", "factors", "expected"),
    [
        ("normal", {"n": 20, "mu": 0.5}, "a0ef3067668cf1f3"),
        ("normal", {"mu": 0.5, "n": 20}, "a0ef3067668cf1f3"),
        ("m.py:µ", {"b": [1, None], "a": "é", "c": True}, "93c64217e51e6b20"),
        ("ar1", {}, "508cc15f12dbb818"),
    ],
)
def test_a_scenarios_id_is_the_released_one_in_any_order_of_factors(model, factors, expected):
    assert scenario_id(model, factors) == expected


@pytest.mark.parametrize(
    ("purpose", "word", "expected"),
    [
        (seeds.DATA, b"data", [13983403903492734999, 4843445011238776471]),
        (seeds.FIT, b"fit", [9701276115396400532, 1581025496300607872]),
        (seeds.TRUTH, b"truth", [952489733672341266, 11027658107862048346]),
        (seeds.SETUP, b"setup", [13350193521072504164, 17757838786013406583]),
        (seeds.SCORE, b"score", [3517195032370042734, 17052203527661898543]),
        (seeds.IMPORT, b"import", [14516321328481142751, 15072338175870343606]),
    ],
)
def test_each_purpose_has_the_released_stream(purpose, word, expected):
    name = stream_name(7, "a0ef3067668cf1f3", 3, purpose)
    assert name == b"7/a0ef3067668cf1f3/3/" + word
    assert generator(name).bit_generator.random_raw(2).tolist() == expected


@pytest.mark.parametrize(
    ("dtype", "expected"),
    [
        (np.uint32, [3779667701, 55235999, 2605593057]),
        (np.uint64, [237236813046556405, 999904011573146081, 3306333818041433724]),
    ],
)
def test_a_seeds_words_are_the_released_ones_however_their_type_is_written(dtype, expected):
    for spelling in (dtype, np.dtype(dtype), dtype.__name__):
        words = Seeds(b"name").generate_state(3, spelling)
        assert (words.dtype, words.tolist()) == (dtype, expected)


@given(st.integers(1, 700))
def test_a_seed_gives_as_many_words_as_asked_and_32_bits_each_by_default(count):
    assert Seeds(b"name").generate_state(count, np.uint64).shape == (count,)
    words = Seeds(b"name").generate_state(count)
    assert (words.shape, words[0]) == ((count,), 3779667701)


def test_children_and_grandchildren_are_the_released_ones():
    parent = Seeds(b"name")
    assert first_words(parent.spawn(2) + parent.spawn(1)) == [4275714816, 1290497808, 1207752252]
    assert first_words(Seeds(b"name").spawn(1)[0].spawn(1)) == [1217844549]


@given(st.lists(st.integers(0, 5), max_size=6))
def test_no_child_is_spawned_twice_however_the_calls_are_split(counts):
    parent = Seeds(b"name")
    words = first_words(child for count in counts for child in parent.spawn(count))
    assert words == first_words(Seeds(b"name").spawn(sum(counts)))
    assert len({*words, *first_words([parent])}) == sum(counts) + 1


def test_a_generator_spawns_new_streams_each_time_and_keeps_its_own():
    rng = generator(b"name")
    draws = [child.random() for child in rng.spawn(2) + rng.spawn(2)]
    assert rng.random() == generator(b"name").random()
    assert len(set(draws)) == 4


def test_a_pickled_generator_goes_on_where_it_was():
    rng = generator(b"name")
    rng.spawn(1), rng.random()
    copy = pickle.loads(pickle.dumps(rng))
    assert (copy.random(), copy.spawn(1)[0].random()) == (rng.random(), rng.spawn(1)[0].random())


SMALL = st.sampled_from([0, 1, 11, 111])


@given(st.sets(st.tuples(SMALL, st.sampled_from(["", "1", "11"]), SMALL, st.sampled_from(PURPOSES))))
def test_different_keys_give_different_streams_even_where_their_digits_run_together(keys):
    assert len({generator(stream_name(*key)).random() for key in keys}) == len(keys)
