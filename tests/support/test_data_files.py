"""Measurements and matrices, in CSV files as people save them."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relfw
from checks import assert_agrees
from relfw import InputError, distribution
from relfw.support.spreadsheets.columns import read_column
from relfw.support.spreadsheets.matrices import read_matrix

LOADS = [1012.5, -3.25, 47.0, 0.125, 2e-3, 88.75]
TABLE = [["n°", "charge é", "site"], *([str(k), repr(x), "Zürich"] for k, x in enumerate(LOADS))]
MATRIX = [["", "a", "é"], ["a", "1", "-0.25"], ["é", "-0.25", "1"]]
STYLES = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", ",,"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
        "newline": st.sampled_from(["\n", "\r\n", "\r"]),
        "title": st.sampled_from(["", "Tests of 2024, series 3", "# lab; rig 2"]),
        "gap": st.sampled_from([None, 0, 2]),
        "quoted": st.booleans(),
    }
)


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("données 1") / "mes essais.csv"


def save(file, rows, marks, encoding, newline, title, gap, quoted):
    delimiter, decimal = marks
    quote = '"' if quoted or delimiter == decimal else ""
    lines = [title] * bool(title)
    for row in rows:
        lines.append(delimiter.join(f"{quote}{cell.replace('.', decimal)}{quote}" for cell in row))
        lines += [] if gap is None else [delimiter * gap]
    file.write_bytes(newline.join(lines).encode(encoding))


@settings(max_examples=300)
@given(STYLES)
def test_every_style_gives_the_same_numbers(file, style):
    save(file, TABLE, **style)
    assert read_column(file, "Charge É", None).values.tolist() == LOADS
    save(file, [row[1:2] for row in TABLE], **style | {"gap": None})
    assert read_column(file, None, None).values.tolist() == LOADS
    save(file, MATRIX, **style)
    names, matrix = read_matrix(file, 10)
    assert (names, matrix.tolist()) == (["a", "é"], [[1, -0.25], [-0.25, 1]])


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("id;x\n-;MPa\n1;1.234,5\n2;\n3;n/a\n4;2 000\n", "x", [1234.5, 2000]),
        ('id,x\n1,"1,234.5"\n2,−3\n', "x", [1234.5, -3]),
        ("sep=;\nx;y\n1,5;2\n", "x", [1.5]),
        ("# x y\n1.0e+00   2.5D-01\n", "y", [0.25]),
        ("1.5\n2.5\n", None, [1.5, 2.5]),
        ("2024 tests\n1.5\n2.5\n", None, [1.5, 2.5]),
        ("Year;2024\nx;\n1,5;\n2,5;\n", None, [1.5, 2.5]),
    ],
)
def test_units_grouping_gaps_and_other_programs(file, text, column, expected):
    file.write_text(text, "utf-8")
    assert read_column(file, column, None).values.tolist() == expected


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("a\tx\n1\t1,234\n2\t2,500\n", "x", "may be 1234.0 or 1.234"),
        ("id,x\n1,5\n2,7\n", None, "one number or two"),
        ("id,x\n1,2,5\n2,3.5\n", "x", "3 cells and the header 2"),
        ("id;x\n1;2,5\n2;3.5\n", "x", "does not use the decimal mark"),
        ("id,x\n1,2.5\n2,<0.1\n", "x", "line 3 is not a number"),
        ("id,x\n1,2.5\n2,3.5\nTotal,6.0\n", "x", "looks like a summary"),
        ("id,x\n1,2.5\n2,3.5\nMean value,3.0\n", "x", "looks like a summary"),
        ("x\n3.5\n2\n3\n4\n2\n14.5\n2.9\n", "x", "Line 7 .*their sum"),
        ("x\n12 MPa\n30.5\n31.5\n", None, "line 2 is not a number"),
        ("12.5*\n30.5\n31.5\n", None, "line 1 is not a number"),
        ("id,load\n1,2.5\n", "laod", "did you mean 'load'"),
        ("a;b\n1.5;2.5\n", None, "several columns"),
        ("x,x\n1.5,2.5\n", "x", "more than one column"),
        ("PK\x03\x04", "x", "workbook"),
        ("", "x", "no number"),
        pytest.param("1," * 20_000, "x", "limit of 10,000", id="wide"),
        pytest.param("\n" * 3_000_000, "x", "limit of 2,000,000", id="long"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(file, text, column, message):
    file.write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"{file.name}: .*{message}"):
        read_column(file, column, None)


@pytest.mark.parametrize(
    "text",
    [
        "b,a,name\n0.5,1,a\n1,0.5,b",
        ",mean,a,b,note\na,7,1,,x\nb,9,0.5,1",
        "a b\na 1 .5\nb .5 1",
        "a,b\n1;0,5\n0,5;1",
    ],
)
def test_a_matrix_among_other_columns(file, text):
    file.write_text(text, "utf-8")
    names, matrix = read_matrix(file, 10)
    assert (names, matrix[1].tolist()) == (["a", "b"], [0.5, 1])


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as huge:
        huge.truncate(10**10)
    with pytest.raises(InputError, match="limit of 64,000,000 bytes"):
        distribution("data", file=tmp_path / "huge.csv")


PIECES = st.sampled_from([*'x1205,.;\t\n\n" -e#%²', "1e999", "sep=", "nan", "x\n1\n2\n3\n4\n"])


@settings(max_examples=500)
@given(st.lists(PIECES, max_size=25).map(lambda parts: "".join(parts).encode()) | st.binary())
def test_any_file_is_refused_or_gives_finite_inputs(file, content):
    file.write_bytes(content)
    for column in (None, "x"):
        with contextlib.suppress(InputError):
            law = distribution("data", file=file, column=column)
            assert np.isfinite(law.to_inputs(np.zeros((1, 1)))).all()
    with contextlib.suppress(InputError):
        given = relfw.copula("gaussian", kind="copula", correlation=file)
        joint = relfw.Joint({"x": stats.norm(), "e": stats.norm()}, given)
        assert np.isfinite(joint.to_inputs(np.ones((1, 2)))).all()


@pytest.mark.parametrize("twin", [stats.norm(10, 2), stats.lognorm(0.5), stats.gumbel_r(5, 2)])
def test_a_smooth_fit_follows_the_data_and_warns_beyond_them(twin):
    law = distribution("data", values=twin.ppf((np.arange(4000) + 0.5) / 4000).tolist())
    common = relfw.estimate(relfw.Problem({"x": law}, f"{twin.isf(0.02)} - x"), seed=0)
    assert_agrees(common, 0.02)
    assert not common.warnings
    rare = relfw.estimate(relfw.Problem({"x": law}, f"{twin.isf(1e-6)} - x"), seed=0)
    assert rare.pf > 0
    assert "extrapolated" in rare.warnings[0]


def test_other_fits():
    moments = np.mean(LOADS), np.std(LOADS, ddof=1)
    assert distribution("data", values=LOADS, fit="Gumbel").moments() == pytest.approx(moments)
    drawn = distribution("data", values=LOADS, fit="empirical").to_inputs(np.linspace(-3, 3, 50))
    assert set(drawn) == set(LOADS)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("outlier", [45, 300])
def test_an_outlier_leaves_the_other_tail_alone_and_is_named(sign, outlier):
    values = sign * np.array([28.5, 29.75, 30.5, 31.25, 32.5, 33.5, outlier])
    problem = relfw.Problem({"R": distribution("data", values=values.tolist())}, f"{sign}*R - 28.5")
    # The 95% range of the probability below the least of seven values.
    assert stats.beta(1, 7).ppf(0.025) < relfw.estimate(problem, seed=0).pf < 0.41
    many = [*stats.norm(30, 2).ppf(np.linspace(0.01, 0.99, 60)), outlier]
    for fit in ("smooth", "normal"):
        assert f"value {outlier} lies far" in distribution("data", values=many, fit=fit).caveat(0.5)


def test_tied_values_keep_their_spread():
    values = [10] * 30 + [9, 11]
    assert distribution("data", values=values).moments()[1] > np.std(values) / 2


def test_skipped_lines_are_listed(file):
    file.write_text("id,x\nS0,failed\n#1,12.5\n" + "S,1.5\nS,2\n\n" * 3 + "S9,n/a\n")
    assert distribution("data", file=file, column="x").notes()[0].endswith("left out: 2, 3, 13.")


ROWS = "A3,1185\nA4,1402\nA5,1275\nA6,1350\nA7,1298\nA8,1210\n"


@pytest.mark.parametrize("column", ["load", None])
@pytest.mark.parametrize(
    "cell", ["ca. 610", "approx 700", "F=610", "measured 610", "ca.610", "$610", "inf"]
)
def test_a_number_after_a_word_is_no_unit(file, cell, column):
    file.write_text(f"specimen,load\nA1,{cell}\n{ROWS}")
    with pytest.raises(InputError, match="on line 2 is not a number"):
        read_column(file, column, None)


@pytest.mark.parametrize("column", ["load", None])
@pytest.mark.parametrize(
    "unit", ["kN", "N/mm2", "kg m-3", "m^0.5", "x 1000", "kN/100mm", "MPa at 20 °C", "Rp0.2", "-"]
)
def test_a_row_of_units_is_no_cause_for_a_warning(file, unit, column):
    file.write_text(f"specimen,load\nname,{unit}\n{ROWS}# A9,1\nA10,\n", "utf-8")
    law = distribution("data", file=file, column=column)
    assert "6 values" in law.notes()[0]
    assert "left out" not in law.caveat(0.5)


def test_a_result_names_the_specimens_that_were_left_out(file):
    file.write_text(f"specimen,load\n,kN\nA1,cracked\nA2,n/a\n{ROWS}A9,\nA10,1300\n")
    problem = relfw.Problem({"x": distribution("data", file=file, column="load")}, "x - 1200")
    (warning,) = relfw.estimate(problem, "form", seed=0).warnings
    assert "Lines left out, as they hold no number: 3, 4, 11." in warning


@pytest.mark.parametrize("heading", ["S1300", "Grade 1300", "Series 2", "min-1", "C30/37"])
def test_a_heading_with_a_number_is_no_measurement(file, heading):
    file.write_text(f"Tests of May\n{heading}\n1185\n1402\n")
    assert read_column(file, None, None).values.tolist() == [1185, 1402]
