"""Files as people save them give what a clean file gives, or a message that names the cause."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simsweep
from simsweep.timeseries.fit.inputs import read_series

VALUES = np.random.default_rng(0).normal(size=40).round(4)
DAYS = [date(2020, 1, 1) + timedelta(k) for k in range(40)]


def text(header, row, comma=False):
    return header + "".join(
        row.format(x=str(x).replace(".", ",") if comma else x, i=i + 1, day=DAYS[i]) + "\n"
        for i, x in enumerate(VALUES)
    )


CLEAN = text("date,level\n", "{day},{x}")


def read(content, column=None, order=None, decimal=None):
    Path("series.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_series("series.csv", column, order, decimal, None, None).values


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("level", "Höhe").replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "semicolons": text("date;level\n", "{day:%d.%m.%Y};{x}", comma=True),
    "excel's hint": text("sep=;\ndate;level\n", "{day:%m/%d/%Y};{x}"),
    "quoted commas": text("date,level\n", '{day},"{x}"', comma=True),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces and commas": text("t level\n", "{i} {x}", comma=True),
    "one column": text("level\n", "{x}"),
    "one column, commas": text("level\n", "{x}", comma=True),
    "one column, commas, no header": text("", "{x}", comma=True),
    "one column, title": text("River levels, 2020\n\nlevel\n", "{x}"),
    "no header": text("", "{day},{x}"),
    "title": "Levels of 2020, daily\n\n" + CLEAN,
    "padded title": "Levels,\n,\n" + CLEAN,
    "comments": "# made, by; hand\n" + CLEAN,
    "blank rows": CLEAN + "\n,\n \n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "write.csv": text('"","x"\n', '"{i}",{x}'),
    "write.table": text('"x"\n', '"{i}" {x}'),
    "write.csv2": text('"";"date";"x"\n', '"{i}";{day};{x}', comma=True),
    "numpy": text("# t level\n", "{i} {x}"),
    "from a page": f"```csv\n{CLEAN}```\n",
    "full-width digits": text("level\n", "{x}").translate(
        str.maketrans("0123456789", "０１２３４５６７８９")
    ),
    "pandas": text(",0\n", "{i},{x}"),
    "times": text("when,level\n", "{day} 09:30:00,{x}"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_series_is_the_same_however_it_was_saved(name):
    np.testing.assert_array_equal(read(SAVED[name]), VALUES)


@given(st.lists(st.integers(0, 2000), min_size=20, max_size=30), st.sampled_from(",;\t "), st.booleans())
def test_counts_beside_years_are_read_whole(tmp_path_factory, counts, separator, header):
    path = tmp_path_factory.mktemp("counts") / "counts.csv"
    path.write_text(
        f"year{separator}cases\n" * header
        + "".join(f"{1970 + i}{separator}{x}\n" for i, x in enumerate(counts))
    )
    assert read_series(path, None if header else 2, None, None, None, None).values.tolist() == counts


def test_xlsx_is_read_and_several_sheets_need_a_choice():
    book = openpyxl.Workbook()
    for row in [["Levels"], [], ["date", "level"], *zip(DAYS, VALUES, strict=True)]:
        book.active.append(row)
    book.save("series.xlsx")
    np.testing.assert_array_equal(read_series("series.xlsx", None, None, None, None, None).values, VALUES)
    book.create_sheet("more").append([1])
    book.save("series.xlsx")
    with pytest.raises(simsweep.InputError, match="--sheet"):
        read_series("series.xlsx", None, None, None, None, None)
    assert read_series("series.xlsx", None, None, None, "Sheet", None).values.size == 40


def test_what_is_ambiguous_names_its_option_and_the_option_settles_it():
    lines = CLEAN.splitlines(True)
    thousands = "day\tlevel\n" + "".join(f"{DAYS[i]}\t1,{100 + i * i % 37}\n" for i in range(40))
    for content, flag, option, expected in [
        (text("a, Water Level \n", "{x}1,{x}"), "--column", {"column": "water_level"}, VALUES),
        ("".join([lines[0], *lines[:0:-1]]), "run backwards.*--order time", {"order": "time"}, VALUES),
        (text("year,x\n", "{i},{x}").replace("\n3,", "\n30,"), "--order file", {"order": "file"}, VALUES),
        (thousands, "line 2.*--decimal", {"decimal": "."}, 1100 + np.arange(40) ** 2 % 37),
    ]:
        with pytest.raises(simsweep.InputError, match=flag):
            read(content)
        np.testing.assert_array_equal(read(content, **option), expected)


@pytest.mark.parametrize("bad", ["", "NA", "#N/A", "inf", "1.2.3", "<5", "#DIV/0!"])
@pytest.mark.parametrize("row", [0, 17])
@pytest.mark.parametrize(
    "layout", [("date,level\n", "{day},{x}"), ("level\n", "{x}")], ids=["two columns", "one column"]
)
def test_a_missing_or_mistyped_value_is_refused_with_its_line(bad, row, layout):
    with pytest.raises(simsweep.InputError, match=f"line {row + 2}\\b"):
        read(text(*layout).replace(str(VALUES[row]), bad))


def test_words_in_place_of_the_first_value_are_never_dropped_silently():
    with pytest.raises(simsweep.InputError, match="line 2, column level: 'about 3'"):
        read(CLEAN.replace(str(VALUES[0]), "about 3"))
    for header, warned in [("level\nabout 3\n", 1), ("River levels\nlevel\n", 0), ("River\n\nlevel\n", 0)]:
        read(text(header, "{x}"))
        warnings = read_series("series.csv", None, None, None, None, None).warnings
        assert ["line 2 was read as the header" in warning for warning in warnings] == [True] * warned


def test_a_name_is_the_same_with_combining_accents_or_beside_a_stray_byte():
    rows = "method,b\nMédian,1\nMédian,2\nMe\u0301dian,3\n".encode() + "Médian,4\n".encode("cp1252")
    Path("fits.csv").write_bytes(rows)
    assert simsweep.read_results("fits.csv", estimate="b", estimator="method")["estimator"].values == [
        "Médian"
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        ("x\n1\n2\n", "too short"),
        (CLEAN + "Total,12\n", "line 42"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_what_is_no_series_is_refused(content, message):
    with pytest.raises(simsweep.InputError, match=message):
        read(content)


RESULTS = "rep,method,theta,est,se\n" + "".join(
    f"{i // 4},{'AB'[i % 2]},{i // 2 % 2 / 2},{x},0.5\n" for i, x in enumerate(VALUES)
)
FLAGS = [
    "--estimate",
    "est",
    "--estimator",
    "method",
    "--replication",
    "rep",
    "--truth",
    "theta",
    "--std-error",
    "se",
    "--format",
    "csv",
    "--measures",
    "bias,coverage,rmse_ratio",
]


@pytest.mark.parametrize(
    "saved",
    [
        RESULTS.encode("utf-16"),
        RESULTS.replace(",", ";").replace(".", ",").encode(),
        ("My study\n\n" + RESULTS.replace("method", " Method ") + ",,,,\n").encode(),
        "".join(f'"{i or ""}",{line}' for i, line in enumerate(RESULTS.splitlines(True))).encode(),
        "".join(
            f'"{i}" ' * bool(i) + line.replace(",", " ") for i, line in enumerate(RESULTS.splitlines(True))
        ).encode(),
    ],
    ids=["utf-16", "semicolons", "title", "write.csv", "write.table"],
)
def test_results_from_another_tool_give_one_table_however_they_were_saved(saved, cli):
    Path("clean.csv").write_text(RESULTS)
    Path("saved.csv").write_bytes(saved)
    clean = cli("table", "clean.csv", *FLAGS, "--by", "theta")
    assert float(clean[1].splitlines()[1].split(",")[5]) == pytest.approx(VALUES[::4].mean())
    assert cli("table", "saved.csv", *FLAGS, "--by", "theta") == clean
    assert "lines 2 and 4 have the same estimator and replication" in cli("table", "clean.csv", *FLAGS)[2]
