import pytest

from simsweep.core import errors
from simsweep.core.errors import InputError


def test_refused_input_is_also_a_value_error():
    assert issubclass(InputError, ValueError) and issubclass(InputError, errors.SimsweepError)
    assert issubclass(errors.IncompleteError, errors.SimsweepError)


def test_a_long_listing_counts_what_it_leaves_out():
    assert errors.listing("abc", 3) == "a, b, c"
    assert errors.listing(range(1202), 2) == "0, 1 and 1,200 more"


@pytest.mark.parametrize(
    ("word", "known", "expected"),
    [
        ("rmes", ["bias", "RMSE"], "Did you mean 'RMSE'?"),
        ("zzz", ["bias", "RMSE"], "Choose from: bias, RMSE."),
        ("zzz", [], "There is none to choose from."),
    ],
)
def test_a_suggestion_is_the_nearest_word_or_else_all_of_them(word, known, expected):
    assert errors.suggest(word, known) == expected


def test_an_unknown_word_is_refused_with_a_suggestion_even_from_an_iterator():
    errors.require_known("bias", iter(["bias"]), "measure")
    with pytest.raises(InputError, match=r"^Unknown measure 'bais'. Did you mean 'bias'\?$"):
        errors.require_known("bais", iter(["bias"]), "measure")


def test_only_one_is_singular():
    assert [errors.count(n, "fit") for n in (0, 1, 2000)] == ["0 fits", "1 fit", "2,000 fits"]


def test_a_quoted_value_is_short_and_in_a_specs_words():
    assert [errors.brief(value) for value in (None, True, "a", 1)] == ["nothing", "true", "'a'", "1"]
    assert errors.brief("x" * 58) == repr("x" * 58)
    assert errors.brief("x" * 59) == "'" + "x" * 56 + "..."


def test_an_error_is_described_even_if_it_has_no_text_or_cannot_give_it():
    class UnprintableError(Exception):
        def __str__(self):
            raise RuntimeError

    described = map(errors.describe_error, [ValueError("bad"), ValueError(), UnprintableError()])
    assert list(described) == ["ValueError: bad", "ValueError", "UnprintableError"]


def test_a_missing_extra_comes_with_the_command_that_installs_it():
    assert "pip install 'simsweep[s3]'" in str(errors.missing_extra("s3", "A store on S3"))
