"""Each footnote that warns reaches every kind of output."""

import re
import warnings
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simsweep
from simsweep.analysis.reading.messages import FitMessages
from simsweep.code.calling_record import calling_record
from simsweep.core.result import Status
from tests.analysis.made import csv_rows, fits, prose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
NAN = np.nan
ESTIMATES = np.arange(16.0).reshape(2, 2, 4)


def warnings_from(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="default") as caught:
        function(*arguments, **options)
    assert {warning.filename for warning in caught} <= {__file__}
    return [str(warning.message) for warning in caught]


def warned():
    slow = "ConvergenceWarning: stopped after {} steps at [{}]"
    first = [
        slow.format(10, "1.5 2"),
        f"note; {slow.format(7, ' -3e-05')}; RuntimeWarning: overflow",
        "Note: fine",
        "",
    ]
    second = ["RuntimeWarning: overflow", "in the model: Flat (UserWarning): odd", "", slow.format(1, 0)]
    status = np.ones((2, 2, 4))
    status[1, 1, 3] = Status.NOT_CONVERGED
    return fits(truth=0, estimate=ESTIMATES, status=status, message=[[first, [""] * 4], [first, second]])


def test_a_table_counts_the_usable_fits_that_warned_and_quotes_each_estimator_s_commonest():
    text = prose(warned())
    assert "Of the 15 fits used, 6 gave warnings: 4 fits of a, 2 fits of b." in text
    assert 'for a, in 4 fits, is "ConvergenceWarning: stopped after 10 steps at [1.5 2]".' in text
    assert 'for b, in 1 fit, is "RuntimeWarning: overflow".' in text
    assert "Of the 16 fits used, 7 gave warnings" in prose(warned(), unconverged=True)


def test_the_count_of_warnings_follows_a_selection_from_the_fits_or_from_a_summary():
    for results in (warned(), simsweep.summarize(warned())):
        assert "Of the 8 fits used, 2 gave warnings: 2 fits of a. The commonest, in 2" in prose(
            results, where={"k": 0}
        )
        assert "warning" not in prose(results, where={"k": 0, "estimator": "b"})


def test_a_warning_stays_text_in_every_format():
    text = "UserWarning: <script>$x_1$ & 50% | *a*\n\\input{x} \x1b[0m" + " long" * 99
    results = fits(truth=0, estimate=[[[1, 2]]], message=text)
    page, markdown, latex = (
        simsweep.table(results)._repr_html_(),
        simsweep.table(results, "markdown"),
        simsweep.table(results, "latex"),
    )
    assert "&lt;script&gt;$x_1$ &amp; 50%" in page
    assert r"&lt;script&gt;\$x\_1\$ &amp; 50% \| \*a\* \\input" in markdown
    assert r"\$x\_1\$ \& 50\% \textbar{} {*}a{*} \textbackslash{}input\{x\}" in latex
    assert all("\x1b" not in one and one.count("long") < 40 for one in (page, markdown, latex))


WARNINGS = st.sampled_from(["UserWarning: at {}", "RuntimeWarning: x{} is big; sorry", "FitWarning: [{} 2]"])
MESSAGES = st.lists(st.tuples(WARNINGS, st.sampled_from([1, 25, -0.5, 1e-9])), max_size=3)


@settings(max_examples=30)
@given(st.lists(st.tuples(MESSAGES, st.booleans()), min_size=6, max_size=6))
def test_warnings_are_counted_as_a_loop_over_the_fits_would(cells):
    texts = ["; ".join(["own note", *(form.format(x) for form, x in found)]) for found, _ in cells]
    chosen = np.array([is_chosen for _, is_chosen in cells]).reshape(2, 3)
    counts, by_row = FitMessages(np.array(texts, dtype=object).reshape(2, 3), chosen).warnings()
    for row in range(2):
        forms = [{form[:8] for form, _ in found} for found, used in cells[3 * row : 3 * row + 3] if used]
        assert counts[row] == sum(map(bool, forms))
        expected = Counter(form for one in forms for form in one)
        assert {text[:8]: number for text, number in by_row.get(row, {}).items()} == expected


def test_csv_and_summarize_raise_each_warning_of_the_table_every_time():
    expected = warnings_from(simsweep.table, warned(), "csv")
    assert [text[:14] for text in expected] == ["Left out of 16", "Of the 15 fits"]
    assert all(text in prose(warned()) for text in expected)
    assert warnings_from(simsweep.summarize, warned()) == expected
    assert simsweep.summarize(warned(), "bias").attrs["warnings"] == expected
    assert warnings_from(lambda: [simsweep.table(warned(), "csv") for _ in range(2)]) == expected * 2


def test_an_ordinary_study_gives_no_warning():
    results = fits(
        truth=0, estimate=ESTIMATES, std_error=1, p_value=0.5, on_bound=False, seconds=1, message="fine"
    )
    assert warnings_from(simsweep.summarize, results) == warnings_from(simsweep.table, results, "csv") == []
    assert "no rate on a bound" in warnings_from(simsweep.summarize, results, "bound_rate")[0]


@pytest.mark.parametrize("parameters", ["mu", []])
def test_a_store_without_a_finished_fit_says_so(parameters):
    results = fits(parameters, status=np.zeros((1, 2, 3)))
    for function, arguments in ((simsweep.table, ["csv"]), (simsweep.summarize, [])):
        assert "The study is incomplete, with 6 fits pending." in warnings_from(function, results, *arguments)


def test_the_command_prints_warnings_beside_a_csv_file_whatever_the_filters(cli, tmp_path):
    (tmp_path / "fits.csv").write_text("r,b\n1,0.5\n2,\n3,0.7\n")
    arguments = ["table", "fits.csv", "--estimate", "b", "--replication", "r", "--truth", 0]
    for action in ("ignore", "error"):
        with warnings.catch_warnings(action=action, category=UserWarning):
            assert cli(*arguments, "--out", "t.csv") == (0, "", "Warning: Left out of 3 fits: 1 failed.\n")
    assert cli(*arguments, "--format", "csv")[1] == (tmp_path / "t.csv").read_text()
    assert "Left" not in (tmp_path / "t.csv").read_text()


def test_seconds_say_where_a_call_was_shared_or_stopped():
    definitions = {
        "a": {"code": calling_record(["a", "x"], False, 1)},
        "b": {"code": calling_record([], True, 1)},
    }
    results = fits(estimate=np.ones((1, 3, 2)), seconds=1, attrs={"estimators": definitions})
    together, stacked = warnings_from(simsweep.table, results, "csv", measures="seconds")
    assert re.search("split evenly among its estimators, so the seconds of a do", together)
    assert re.search("split evenly among its replications, so the seconds of b have", stacked)
    assert "split" not in prose(results, measures="seconds", where={"estimator": "c"}) + prose(results)
    results["status"][0, 2, 0] = Status.TIMED_OUT
    assert "too low, since 1 fit timed out" in prose(results, measures="seconds")


def test_a_score_waits_only_for_the_estimators_that_it_applies_to():
    attrs = {"scores": {"loss": {"options": {"estimators": ["a"]}}}}
    results = fits(scores={"loss": [[[1, 2, NAN], [NAN] * 3]]}, attrs=attrs)
    results["scored"][0, 1] = False
    assert "still to be computed" not in prose(results)
    assert "The score loss is NaN, and is left out, in 1 fit of a." in prose(results)
    results["scored"][0, 0, 0] = False
    assert "still to be computed for 1 fit of a. Run" in prose(results)
    assert csv_rows(results, measures="loss")[0]["value"] == "2.0"


def intervals_at(levels):
    return fits(
        truth=0, interval_lower=[[[-1, -1, -1, 1], [-1] * 4]], interval_upper=2, interval_level=levels
    )


@pytest.mark.parametrize(
    ("levels", "note"),
    [
        ([0.8, 0.9, 0.9, 0.9], "mix levels from 80% to 90% in one figure."),
        ([0.8, NAN, 0.8, 0.8], "some state no level"),
    ],
)
def test_intervals_of_several_levels_are_not_judged_against_one(levels, note):
    results = intervals_at([levels, [0.95] * 4])
    assert f"of a are the estimator's own, and {note}" in " ".join(
        warnings_from(simsweep.table, results, "csv")
    )
    assert {row["best"] for row in csv_rows(results, measures="coverage", best="coverage")} == {"false"}


def test_marking_the_best_coverage_says_that_it_assumes_a_level():
    assert warnings_from(simsweep.table, intervals_at(NAN), "csv") == []
    (note,) = warnings_from(simsweep.table, intervals_at(NAN), "csv", best="coverage")
    assert note.endswith("state no level. They are judged against 95%, which they may not have.")


def test_no_infinite_width_is_the_best():
    results = fits(truth=0, interval_lower=np.zeros((1, 2, 2)), interval_upper=np.inf)
    assert {row["best"] for row in csv_rows(results, measures="interval_width", best="interval_width")} == {
        "false"
    }


def test_a_selection_that_changes_the_default_reference_says_so():
    results, options = fits(truth=0, estimate=np.ones((1, 3, 2))), {"where": {"estimator": ["b", "c"]}}
    assert warnings_from(simsweep.summarize, results, "rmse_ratio", **options) == [
        "The reference is b, since a is not selected. --reference chooses it."
    ]
    assert warnings_from(simsweep.summarize, results, "rmse_ratio", reference="b", **options) == []
