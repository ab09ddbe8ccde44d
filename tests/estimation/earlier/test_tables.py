import numpy as np
import pytest

import guided
import relfw
from guided import given, run
from relfw import InputError, distribution

NORMAL = distribution("normal", mean=0, std=1)
PROBLEM = relfw.Problem({"E": NORMAL, "e": NORMAL, "charge é": NORMAL}, lambda x: 3 - x[:, 0])
U, G = [[0.5, -1.25, 2], [1.5, 0.125, -0.75]], [2.5, -1500.5]


@pytest.fixture(autouse=True)
def _guided(install, tmp_path, monkeypatch):
    install(guided.Plugin())
    monkeypatch.chdir(tmp_path)


def read(text, problem=PROBLEM, encoding="utf-8"):
    with open("runs.csv", "w", encoding=encoding, newline="") as file:
        file.write(text)
    return run(problem, "runs.csv")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "E,e,charge é,g\n0.5,-1.25,2,2.5\n1.5,0.125,-0.75,-1500.5\n",
        "Runs of E, 2024\r\n\r\nn;G;e;E;Charge_É;note\r\n;kN;1;m;[-]\r\n"
        "1;2,5;-1,25;0,5;2;ok\r\n;;;;;\r\n2;-1.500,5;0,125;1,5;-0,75;\r\nChecked by AB\r\n",
        'E (m)\te [s]\tcharge é\tg(x)\n0.5\t-1.25\t2\t2.5\n1.5\t0.125\t-0.75\t"-1,500.5"',
        "# E,e,charge é,g\n5e-1,-1.25,2,2.5\n1,1,1,crashed\n2,2,2,#DIV/0!\n3,,3,3\n"
        "1.5,0.125,-0.75,-1500.5\n",
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(text, encoding):
    result = read(text, encoding=encoding)
    np.testing.assert_allclose(given(result).u, U)
    assert given(result).g.tolist() == G
    columns = dict(zip(PROBLEM.names, np.transpose(U), strict=True))
    assert result.pf == run(PROBLEM, columns | {"g": G}).pf


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("E,charge é,g\n1,2,3\n", "runs.csv: It lacks the input e,"),
        ("1,2,3,4\n", "lacks the inputs E, e, charge é"),
        ("E,e,charge é,g,g\n1,2,3,4,5\n", "more than one column 'g'"),
        ("E,e,charge é,g\n0.5,2,3,4.5*\n", r"'4.5\*' on line 2 is not a number"),
        ("E,e,charge é,g\n0,5,2,3,4\n", "Line 2 has 5 cells and the header 4"),
        ("E;e;charge é;g\n1;2;3;1.234\n", "may be 1.234 or 1234"),
        ("n,E,e,charge é,g\n1,0.5,2,3,4\nMean,0.5,2,3,4\n", "Line 3 looks like a summary"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_fault(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_column_that_reads_either_way_follows_the_inputs():
    assert given(read("E\te\tcharge é\tg\n0,5\t2\t3\t1.234\n")).g.tolist() == [1234]


class Frame:
    """As much of a data frame as pandas and polars share."""

    def __init__(self, **columns):
        self._columns, self.columns = columns, list(columns)

    def __getitem__(self, name):
        return np.array(self._columns[name], dtype=object)


def test_vectors_come_as_arrays_or_as_columns():
    laws = {"x": distribution("normal", mean=0, std=1, size=2)}
    problem = relfw.Problem(laws, lambda x: 3 - x * [1, 10], system="series")
    x = np.array([[0.5, 1], [2, -1.5]])
    g = 3 - x * [1, 10]
    expected = given(run(problem, {"x": x, "g": g}))
    assert np.sign(expected.table).tolist() == [[1, -1], [1, 1]]
    split = {"g[1]": g[:, 1], "g[0]": g[:, 0], "x[0]": x[:, 0], "x[1]": x[:, 1]}
    records = np.rec.fromarrays(list(split.values()), names=list(split))
    text = "x[0],x[1],g[0],g[1]\n0.5,1,2.5,-7\n2,-1.5,1,18\n"
    results = [run(problem, each) for each in (Frame(**split, by=["A", None]), records)]
    for result in (*results, read(text, problem)):
        np.testing.assert_array_equal(given(result).table, expected.table)
        np.testing.assert_allclose(given(result).u, x)


@pytest.mark.parametrize(
    ("state", "cells"), [("broke", "Broke held"), (1, "1 0"), (True, "TRUE FALSE")]
)
def test_the_labels_in_a_table_are_not_read_as_margins(state, cells):
    problem = relfw.Problem({"a": NORMAL}, lambda a: [state] * len(a), failure_states=[state])
    fails, holds = cells.split()
    result = read(f"a,g\n0.5,{fails}\n1.5,{holds}\n2.5,\n", problem)
    assert given(result).g.tolist() == [-1, 1]


def test_an_input_named_g_is_not_the_limit_state():
    problem = relfw.Problem({"g": NORMAL}, "3 - g")
    with pytest.raises(InputError, match="needs a column for limit_state"):
        run(problem, {"g": [1.0]})
    assert given(run(problem, {"g": [1.0], "limit_state": [2.0]})).g.tolist() == [2]
