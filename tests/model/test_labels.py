"""A model's own labels reach the estimator, the cache and the user."""

import csv
import enum
import json

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import PYTHON, answer, evaluator_for, invoke
from checks import SIGMAS, Counted, normals
from relfw.model.labels import spelling_warnings

POINTS = np.array([[0.0, 0], [2, 0], [0, 2]])
WORDS = 'write("Status: " + ("BUCKLED" if a > 1 else "no  convergence" if b > 1 else "ok"))'
STATUS = {"status": {"file": "case.out", "regex": "Status:(.*)"}}
EXIT = {"code": {"exit_status": True}}


class State(enum.Enum):
    HOLDS, BUCKLED = 0, 1


def labelled(problem, **settings):
    with evaluator_for(problem, **settings) as evaluator:
        g, labels = evaluator.labelled(POINTS)
    return g.tolist(), labels


def of_study(bench, **settings):
    return labelled(relfw.load_study(bench.study).problem, **settings)


@pytest.mark.parametrize(
    ("safe", "failing", "expected"),
    [
        (False, True, [False, True]),
        (np.int8(0), np.int8(7), [0, 7]),
        (0.5, 2.0, [0.5, 2]),
        ("hält", "=1+1", ["hält", "=1+1"]),
        (State.HOLDS, State.BUCKLED, ["HOLDS", "BUCKLED"]),
    ],
)
def test_labels_come_back_from_the_cache_as_they_went_in(tmp_path, safe, failing, expected):
    model = Counted(lambda x: [failing if a > 1 else safe for a in x[:, 0]])
    problem = relfw.Problem(normals(2), model, failure_states=[failing])
    for _ in range(2):
        g, labels = labelled(problem, cache=tmp_path)
        assert (g, repr(labels[:2])) == ([1, -1, 1], repr(expected))
    assert model.points == 3


@pytest.mark.slow
def test_labels_survive_workers_and_merged_segments(tmp_path):
    problem = relfw.Problem(
        normals(2), lambda x: f"mode {round(x[0])}", vectorized=False, failure_states=["mode 2"]
    )
    settings = {"seed": 0, "max_calls": 40, "batch_size": 2, "cache": tmp_path}
    first = relfw.estimate(problem, "binary", workers=2, **settings)
    again = relfw.estimate(problem, "binary", **settings)
    assert again.n_cached == 40
    assert answer(again) == answer(first)


def test_a_near_miss_of_a_failure_state_is_reported():
    problem = relfw.Problem(
        normals(1), lambda x1: np.where(x1 > 1, "Buckled ", "ok"), failure_states=["buckled"]
    )
    warnings = " ".join(relfw.estimate(problem, "monte-carlo", seed=0, max_calls=99).warnings)
    assert "gave 'Buckled ', counted as safe" in warnings
    assert "its labels were 'Buckled ', 'ok'" in warnings


@pytest.mark.parametrize(
    ("labels", "states", "warning"),
    [
        (["ok", "1"], [1], "gave '1', counted as safe"),
        (["ok", "bad", "no"], ["bad", "no convergence"], "never gave 'no convergence'"),
        (["not buckled", "slack", "buckled"], ["buckled"], None),
        (["ok", "bad"], ["bad", "rarer"], None),
    ],
)
def test_a_failure_state_that_may_be_misspelt_is_reported(labels, states, warning):
    found = spelling_warnings(set(labels), states)
    assert warning in found[0] if warning else not found


@pytest.mark.parametrize(("label", "state"), [(b"bad", "bad"), (State.BUCKLED, "BUCKLED")])
def test_a_label_matches_the_text_that_it_is_shown_as(label, state):
    problem = relfw.Problem(normals(2), lambda x: [label] * len(x), failure_states=[state])
    assert labelled(problem) == ([-1] * 3, [state] * 3)


def test_a_flag_that_is_read_as_a_margin_is_reported():
    result = relfw.estimate(relfw.Problem(normals(1), lambda x1: 1 * (x1 > 1)), seed=0)
    assert "failure_states = [1]" in result.warnings[0]


def test_codes_and_words_share_one_cache(bench):
    body = 'write("Status: " + ("3.0" if a > 1 else "diverged" if b > 1 else "0"))'
    for states, expected in [
        ([3], "no result"),
        ([3, "diverged"], "diverged"),
        (["3"], "diverged"),
    ]:
        bench.write(body, "status", top={"failure_states": states}, outputs=STATUS)
        g, labels = of_study(bench, cache=bench.cache, on_error="safe")
        assert (g[:2], labels) == ([1, -1], [0, states[0], expected])
    assert len(bench.starts()) == 3


@pytest.mark.parametrize("written", ["true", '"True"', "1"])
@pytest.mark.parametrize("state", [True, "true", 1])
def test_a_truth_matches_however_it_is_written(bench, written, state):
    body = f"""print('{{"r": %s}}' % ({written!r} if a > 1 else '"false"'))"""
    bench.write(body, "r", top={"failure_states": [state]}, outputs={"r": {"json": "r"}})
    assert bench.at([0, 0], [2, 0]).tolist() == [1, -1]


@pytest.mark.parametrize(
    ("word", "top", "message"),
    [
        ("ok", {}, "give failure_states"),
        ("ok", {"failure_states": [3]}, "no failure state is text"),
        ("NaN", {"failure_states": ["bad"]}, "not a finite number"),
    ],
)
def test_a_word_that_is_no_label_is_a_failed_run(bench, word, top, message):
    bench.write(f'write("Status: {word}")', "status", top=top, outputs=STATUS)
    with pytest.raises(relfw.ModelError, match=message):
        bench.at([0, 0])


@pytest.mark.parametrize(
    "written", ["\x1b[1;31mBuckled, local\x1b[0m", "'BUCKLED,  LOCAL.'", "buckled,_local\0\0"]
)
def test_a_solvers_way_of_writing_a_label_does_not_matter(bench, written):
    outputs, top = {"status": {"column": "state"}}, {"failure_states": ["buckled, local"]}
    bench.write(f"print('step;state\\n1;' + {written!r})", "status", top=top, outputs=outputs)
    assert bench.at([0, 0]).tolist() == [-1]


def test_a_text_output_is_the_label(bench):
    bench.write(WORDS, "status", top={"failure_states": ["buckled"]}, outputs=STATUS)
    assert of_study(bench, cache=bench.cache) == ([1, -1, 1], ["ok", "buckled", "no convergence"])
    assert "Read status = 'ok'" in invoke("check", bench.study).output

    bench.write(WORDS, "status", top={"failure_states": ["No_Convergence"]}, outputs=STATUS)
    assert of_study(bench, cache=bench.cache)[0] == [1, 1, -1]
    assert len(bench.starts()) == 4


def test_exported_labels_are_text(bench):
    body = 'write("Status: " + ("=1+1" if a > 1 else "ok"))'
    bench.write(body, "status", top={"failure_states": ["=1+1"]}, outputs=STATUS)
    of_study(bench, cache=bench.cache)
    rows = csv.DictReader(invoke("cache", "export", bench.cache).stdout.splitlines())
    assert sorted(row["status"] for row in rows) == ["'=1+1", "ok", "ok"]


def test_a_run_with_a_label_needs_no_other_output(bench):
    outputs = STATUS | {"y": {"file": "absent.out", "regex": "(.+)"}}
    bench.write(WORDS, "status", top={"failure_states": ["buckled"]}, outputs=outputs)
    assert of_study(bench)[0] == [1, -1, 1]


def test_a_missing_label_is_a_failed_run(bench):
    body = 'write("Status: " + ("" if b > 1 else "ok"))'
    bench.write(body, "status", top={"failure_states": ["buckled"]}, outputs=STATUS)
    with pytest.raises(relfw.ModelError, match="is empty"):
        of_study(bench)
    assert of_study(bench, on_error="fail")[1] == ["ok", "ok", "no result"]


def test_the_exit_status_is_the_label_and_a_signal_is_a_crash(bench):
    body = "os.kill(os.getpid(), 11) if b > 1 else sys.exit(3 * (a > 1))"
    chain = [[*PYTHON, "solver.py", "run"], [*PYTHON, "solver.py", "second"]]
    bench.write(body, "code", top={"failure_states": [3]}, outputs=EXIT, command=chain)
    g, labels = of_study(bench, on_error="safe")
    assert (np.sign(g).tolist(), labels) == ([1, -1, 1], [0, 3, "no result"])
    assert len(bench.starts("second")) == 1


def test_a_chain_that_a_status_cut_short_is_not_taken_from_the_cache_for_a_whole_one(bench):
    body = 'write(f"y = {len(sys.argv[1])}")\nsys.exit(3)'
    chain = [[*PYTHON, "solver.py", "run"], [*PYTHON, "solver.py", "second"]]
    outputs = {"y": {"file": "case.out", "regex": r"y = (\S+)"}, **EXIT}
    for formula, expected in (("y + 0 * code", 3), ("y", 6)):
        bench.write(body, formula, outputs=outputs, command=chain, exit_codes=[0, 3])
        assert bench.at([0, 0], cache=bench.cache) == expected


@pytest.mark.slow
def test_a_study_of_exit_statuses_from_the_command_line(bench):
    top = {"failure_states": [1], "method": {"name": "binary", "seed": 0, "max_calls": 60}}
    bench.write("sys.exit(a + b > 3)", "code", top=top, outputs=EXIT)
    found = json.loads(invoke("run", bench.study, "--json").stdout)
    assert abs(found["pf"] - stats.norm.sf(3 / 2**0.5)) < SIGMAS * found["std_error"]
    assert [state["label"] for state in found["diagnostics"]["states"]] == [0, 1]


@pytest.mark.parametrize(
    ("limit_state", "output", "top", "message"),
    [
        ("y", {"exit_status": True}, {}, "0 would read as failure"),
        ("y", {"exit_status": True}, {"failure_states": [True]}, "no exit status"),
        ("y", {"exit_status": True}, {"failure_states": [139]}, "no exit status"),
        ("y", {"regex": "(.*)", "failure_states": ["a"]}, {}, "above the first table"),
        ("y", {"exit_status": True, "file": "a"}, {}, "read from no file"),
        ("y", {"regex": "(.*)", "text": True}, {}, "list the texts that mean failure"),
        ("2 - y", {"regex": "(.*)", "text": True}, {"failure_states": ["a"]}, "its name alone"),
    ],
)
def test_labels_that_would_be_misread_are_refused(bench, limit_state, output, top, message):
    bench.write(WORDS, limit_state, top=top, outputs={"y": output})
    with pytest.raises(relfw.InputError, match=message):
        bench.run()
    assert not bench.starts()
