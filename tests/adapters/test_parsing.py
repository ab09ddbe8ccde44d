import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from relfw.support.errors import RunFailed
from relfw_adapters.parsing import Table, number_in


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D+03", 1e3),
        ("4.76-115", 4.76e-115),
        ("-8.188887+132", -8.188887e132),
        (" .5d0 ", 0.5),
        ("1.Q-2", 0.01),
        ("+7,", 7),
        *[(text, None) for text in ("", "1,5", "1_0", "2024-123", "1.5-3", "1e", "0x1", "3 mm")],
    ],
)
def test_numbers(text, value):
    assert number_in(text) == value


@pytest.mark.parametrize("text", ["NaN", "-nan", "-nan(ind)", "Infinity", "*****", "1.#QNAN"])
def test_a_solvers_bad_numbers(text):
    assert math.isnan(number_in(text))


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_float_in_fortrans_forms(value):
    mantissa, exponent = f"{value:.16E}".split("E")
    assert number_in(f"{mantissa}D{exponent}") == value
    assert number_in(f"{mantissa}{int(exponent):+04d}") == value


@pytest.mark.parametrize(
    "text",
    [
        "t,tip\n1,2\n2,3.5\n",
        '"t" ,   "tip"  \n 1, 2\n 2, 3.5\n\n',
        "t;tip\n1;2\n2;3,5\n;\n",
        "t\ttip\n1\t2\n2\t3.5",
        "Results for tip\n\n  t   tip\n --- ----\n  1   2\n  2   3.5\n",
        "# t tip\n1 2\n2 3.5\n# done\n",
        't,note,tip,\n1,"a, b",2,\nt,note,tip,\n2,"c",3.5,\n',
        "tip,tip\n2,2\n3.5,3.5\n",
    ],
)
def test_tables_as_solvers_write_them(text):
    table = Table.with_column(text, "tip", "f")
    assert [table.cell(0, "tip"), table.cell(-1, "tip")] == ["2", "3.5"]


def test_a_column_by_number():
    for text in (" 1 2\n 2 3.5\n", "t,tip\n1,2\n2,3.5\n"):
        table = Table.with_column(text, 1, "f")
        assert [table.cell(0, 1), table.cell(-1, 1)] == ["2", "3.5"]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("t,top\n1,2\n", "no column"),
        ("t,Tip\n1,2\n", "no column 'tip', but it has 'Tip'"),
        ("\n", "is empty"),
        ("t,tip\n", "no rows"),
        ("t,tip,z\n1,2,3\n2,3.", "2 cells instead of 3"),
        ("tip\n1,5\n", "2 cells instead of 1"),
        ("tip,tip\n1,2\n", "more than one"),
    ],
)
def test_a_doubtful_table_gives_no_number(text, reason):
    with pytest.raises(RunFailed, match=reason):
        Table.with_column(text, "tip", "f").cell(-1, "tip")


@pytest.mark.parametrize(
    "text",
    [
        "bar,stress\n1,2.5\n2,-1D1\n",
        "bar;stress\n-;N/mm2\n1;2,5\n2;-10\nTotal;-7,5\n",
        "bar stress\n----\nleft 2.5\n\nbar stress\nright -10\n",
    ],
)
def test_a_whole_column(text):
    cells = Table.with_column(text, "stress", "out").column("stress")
    assert list(map(number_in, cells)) == [2.5, -10]


def test_a_column_that_breaks_off_is_no_shorter_one():
    with pytest.raises(RunFailed, match="diverged"):
        Table.with_column("t,v\n0,1\n1,2\ndiverged\n", "v", "out").column("v")
