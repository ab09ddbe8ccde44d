import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relfw.support.errors import InputError, RunFailed
from relfw_adapters.parsing import Table, number_in


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.0D+03", 1e3),
        ("4.76-115", 4.76e-115),
        *[("1.5-3", 1.5e-3), ("1.5-03", 1.5e-3), ("-7.-1", -0.7), ("2.3+2", 230), (".7+1", 7)],
        ("-8.188887+132", -8.188887e132),
        (" .5d0 ", 0.5),
        ("1.Q-2", 0.01),
        ("+7,", 7),
        *[
            (text, None)
            for text in ("", "1,5", "1_0", "2024-123", "1.500-100.250", "1e", "0x1", "3 mm")
        ],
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


STEPS = "step tip\n1 0.0064\n2 0.0127\n"
NAMED = "node tip\nleft 0.0064\nright 0.0127\n"
CSV = "node,tip\n1,0.0064\n2,0.0127\n"
TIMING = "Timing\nphase seconds\n1 35.2\n"


def last(text, column="tip"):
    return number_in(Table.with_column(text, column, "f").cell(-1, column))


def whole(text, column="tip"):
    return list(map(number_in, Table.with_column(text, column, "f").column(column)))


@pytest.mark.parametrize("column", ["tip", 1])
@pytest.mark.parametrize("table", [STEPS, NAMED, CSV, "Solver 2\nVersion: 3.1\n" + STEPS])
@pytest.mark.parametrize("gap", ["", "\n", "-----\n"])
@pytest.mark.parametrize(
    "footer",
    [
        "Elapsed: 35.2",
        "Elapsed 35.2",
        "Iterations: 12\nMemory: 120",
        "Total CPU time = 35.2 s",
        "Job finished normally",
        "Done: 0 errors",
        "# 3 9.9",
    ],
)
def test_a_footer_is_no_row(column, table, gap, footer):
    text = table + gap + footer
    assert (last(text, column), whole(text, column)) == (0.0127, [0.0064, 0.0127])


@pytest.mark.parametrize(
    "text",
    [
        STEPS + TIMING,
        STEPS + "\n" + TIMING,
        NAMED + "\nphase seconds\nsolve 35.2\n",
        STEPS + "\nnode stress\n101 350\n",
        STEPS + "\nmode real imaginary\n1 2 3\n2 3 4\n3 4 5\n",
        "# step tip\n1 0.0064\n2 0.0127\n\n# phase seconds\n1 35.2\n",
        CSV + "\nphase,seconds\n1,35.2\n",
    ],
)
def test_a_second_table_is_left_alone_or_by_number_refused(text):
    assert (last(text), whole(text)) == (0.0127, [0.0064, 0.0127])
    for read in (last, whole):
        with pytest.raises(InputError, match="may or may not be a row"):
            read(text, 1)


@pytest.mark.parametrize("column", ["tip", 1])
@pytest.mark.parametrize(
    "text",
    [
        "step tip\n1 0.0064\nWarning: cutback\n2 0.0127\n",
        "step tip\n1 0.0064\nAssembling matrix\n2 0.0127\n",
        "time tip\n0.1 0.0064\nthe step is now smaller\n0.15 0.0127\n",
        "step tip\n\n1 0.0064\n\n1 0.0127\n",
        "step tip\n1 0.0064\n\n2 0.0127\n",
        "step tip\n1 0.0064\nfinal 0.0127\n",
        "step tip\n1 0.0064\n\nPage 2\nstep tip\n1 0.0127\n",
        "case tip\nnominal 0.0064\nmax 0.0127\n",
        "part tip\ncpu 0.0064\nwall 0.0127\n",
        "case tip\nmin 0.0064\nmax 0.0127\n",
        "name tip\nleft: 0.0064\nright: 0.0127\n",
        "step tip\n1 0,0064\n2 0,0127\n",
        "step\ttip\n1\t0,0064\n2\t0,0127\n",
        "node tip\nleft 0,0064\nright 0,0127\n",
        "name,tip\na;b,0.0064\nright,0.0127\n",
        "```\n" + STEPS + "```\n",
        "name,tip,load\nleft,0.0064,n/a\nright,0.0127,3\n",
        "step tip\n1 6,4E-03\n2 1,27E-02\n",
    ],
)
def test_a_table_goes_on_past_what_does_not_end_it(text, column):
    assert (last(text, column), whole(text, column)) == (0.0127, [0.0064, 0.0127])


@pytest.mark.parametrize("column", ["tip", 1])
@pytest.mark.parametrize(
    "text",
    [
        CSV + "Total,0.0191\n",
        CSV + ",0.0191\n",
        STEPS + "-----\nSum: 0.0191\n",
        STEPS + "Mean 0.00955\nMax 0.0127\n",
        NAMED + "TOTAL 0.0191\n",
        NAMED + "Min 0.0064\nAverage 0.00955\n",
    ],
)
def test_a_total_is_not_taken_for_the_last_row(text, column):
    assert whole(text, column) == [0.0064, 0.0127]
    with pytest.raises(InputError, match="sums up those above"):
        last(text, column)


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (STEPS + "Energy 35.2\n", "tip", "'Energy 35.2' may or may not"),
        (STEPS + "\nModes\n1 35.2\n", "tip", "'1 35.2' may or may not"),
        (NAMED + "\nenergy 35.2\n", "tip", "'energy 35.2' may or may not"),
        (STEPS + "\ntip node\n9.9 1\n", "tip", "may or may not"),
        ("tip\n0.0064\n0.0127\n----\n0.0191\n", "tip", "'0.0191' may or may not"),
        ("2\t1,234\n", 1, "decimals or thousands"),
        ("step;tip\n1;0,5\n2;1.234\n", "tip", "decimals or thousands"),
        (NAMED + "Time 35.2\n", "tip", "'Time 35.2' may or may not"),
        (STEPS + "phase seconds\n3 35.2\n", "tip", "'3 35.2' may or may not"),
        ("0,0127\n", 0, "may be a decimal mark"),
        ("2, 12,75\n", 1, "may be a decimal mark"),
        ("tip 12,75\n", 1, "may be a decimal mark"),
    ],
)
def test_what_reads_two_ways_stops_the_analysis(text, column, message):
    for read in (last, whole):
        with pytest.raises(InputError, match=message):
            read(text, column)


@pytest.mark.parametrize(
    "text",
    [
        STEPS + "ERROR: singular matrix\nElapsed: 35.2\n",
        STEPS + "\nStep 3 did not converge\n",
        STEPS + "Matrix ist singulär\n",
        STEPS + "3\n\nElapsed: 35.2\n",
        NAMED + "middle skipped\nElapsed: 35.2\n",
        "step tip\n\n1 0.0064\n\n2 0.0127 0\n",
        NAMED + "left wing 0.02\n",
        "step tip\nElapsed: 35.2\n",
        "step tip\n\n" + TIMING,
    ],
)
def test_a_table_that_the_solver_did_not_finish_fails_the_run(text):
    for read in (last, whole):
        with pytest.raises(RunFailed):
            read(text)


@pytest.mark.parametrize("text", ["2\t0,0127", "2 0,0127", "1 0\n2 0,0127", "a b\t0,0127"])
def test_a_decimal_comma_with_no_header(text):
    assert last(text, 1) == 0.0127


@pytest.mark.parametrize("column", ["tip", 1])
def test_a_first_member_with_no_result_is_no_row_of_units(column):
    assert whole("bar,tip,load\nleft,n/a,n/a\nright,1,2\n", column) == [None, 1]


def test_a_label_is_read_above_a_footer():
    table = Table.with_column("step state\n1 ok\n2 diverged\nJob done\n", "state", "f", labels=True)
    assert table.cell(-1, "state") == "diverged"


LINES = st.lists(st.sampled_from([*'120,;.\t -#"|*:', "tip", "Total", "max", "nan", "x"]))


@settings(max_examples=300)
@given(st.lists(LINES.map("".join)).map("\n".join), st.sampled_from(["tip", 0, 1, -1]))
def test_any_text_gives_cells_or_a_message(text, column):
    for read in (last, whole):
        with contextlib.suppress(InputError, RunFailed):
            read(text, column)


@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=6),
    st.sampled_from([" .", " ,", "\t.", "\t,", ",.", ";.", ";,"]),
    st.sampled_from(["\n", "\n\n", "\nWarning: cutback\n"]),
    st.sampled_from(["", "\nElapsed: 35.2", "\n\nWall time 3 s\nDone"]),
    st.sampled_from(["tip", 1]),
)
def test_any_numbers_in_any_layout_are_read_back(values, marks, between, footer, column):
    delimiter, mark = marks
    rows = [f"{k}{delimiter}{value:.16e}".replace(".", mark) for k, value in enumerate(values)]
    text = f"Run 7\nstep{delimiter}tip\n" + ("\n" * (between == "\n\n")) + between.join(rows)
    assert (last(text + footer, column), whole(text + footer, column)) == (values[-1], values)
