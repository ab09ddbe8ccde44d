"""A solver's outputs that are vectors."""

import csv

import numpy as np
import pytest

import relfw
from bench import answer, evaluator_for, invoke

U = np.array([[0.5, -2.0], [-1.0, 0.25], [3.0, 1.0], [0.0, 0.5]])
STRESS = np.column_stack([U, U.sum(axis=1)])
BODY = r"""
import json
s = [a, b, a + b]
write("".join(f"bar {k} stress = {v!r}\n" for k, v in enumerate(s)) + f"tip = {a!r}\n")
write("bar,stress\n" + "".join(f"{k},{v!r}\n" for k, v in enumerate(s)), "case.csv")
write(json.dumps({"s": s, "rows": [s[:1], s[1:]], "bars": [{"s": v} for v in s]}), "case.json")
"""
# More steps where a is larger, as with adaptive time steps.
ADAPTIVE = BODY.replace("a + b]", "a + b] + [a / 2] * int(2 * abs(a))")
REGEX = {"file": "case.out", "regex": r"stress = (\S+)", "match": "all"}
JSON = {"file": "case.json", "json": "s"}
TIP = {"file": "case.out", "regex": r"tip = (\S+)"}


def write(bench, limit_state="limit - abs(stress)", output=REGEX, body=BODY, limit=2, **top):
    top = {"system": "series", "parameters": {"limit": limit}} | top
    model = {"outputs": {"stress": output, "tip": TIP}, "gradient": top.pop("gradient", None)}
    top = {key: value for key, value in top.items() if value is not None}
    return relfw.load_study(bench.write(body, limit_state, top=top, **model)).problem


@pytest.mark.parametrize(
    "output",
    [
        REGEX,
        {"file": "case.csv", "column": "stress", "match": "all"},
        {"file": "case.csv", "column": 1, "match": "all"},
        JSON,
        {"file": "case.json", "json": "bars[*].s"},
        {"file": "case.json", "json": "rows", "match": "all"},
    ],
)
def test_a_formula_acts_on_each_component(bench, output):
    with evaluator_for(write(bench, output=output)) as evaluator:
        g, table = evaluator.table(U)
        assert evaluator.system.names == ("g[0]", "g[1]", "g[2]")
    assert (table == np.hstack([2 - STRESS, 2 + STRESS])).all()
    assert (g == 2 - abs(STRESS).max(axis=1)).all()
    assert len(bench.starts()) == len(U)


def test_another_limit_or_formula_reuses_the_stored_runs(bench):
    write(bench)
    first = bench.run(workers=2)
    assert answer(bench.run()) == answer(first)
    write(bench, "limit - max(abs(stress))", system=None)
    assert bench.run().pf == first.pf > 0
    write(bench, {"end": "limit - stress[-1]", "rest": "limit - stress[:2] - tip"}, limit=0)
    assert list(bench.run().components) == ["end", "rest[0]", "rest[1]"]
    assert len(bench.starts()) == 12


def test_a_vector_of_changing_length_can_be_reduced(bench):
    problem = write(
        bench, "limit - max(abs(stress)) + 0 * mean(stress)", body=ADAPTIVE, system=None
    )
    for order in (slice(None), slice(None, None, -1)):
        with evaluator_for(problem, bench.cache) as evaluator:
            g, table = evaluator.table(U[order])
        assert (g == 2 - abs(STRESS[order]).max(axis=1)).all()
        assert (table.min(axis=1) == g).all()
        assert table.shape[1] == 2 * (3 + int(2 * U[order][0, 0]))
    problem = write(bench, "limit - stress[-1]", body=ADAPTIVE, system=None)
    with evaluator_for(problem, bench.cache) as evaluator:
        assert evaluator.values(U).tolist() == [1.75, 2.5, 0.5, 1.5]
    assert len(bench.starts()) == len(U)
    rows = list(csv.DictReader(invoke("cache", "export", bench.cache).stdout.splitlines()))
    assert sorted((row["stress[3]"], row["stress[8]"]) for row in rows) == [
        ("", ""),
        ("-0.5", ""),
        ("0.25", ""),
        ("1.5", "1.5"),
    ]
    assert "stress" not in rows[0]


def test_but_its_components_are_no_members(bench):
    write(bench, body=ADAPTIVE)
    with pytest.raises(relfw.InputError, match=r"had \d values .* limit - max\(abs\(stress\)\)"):
        bench.run()


def test_a_component_that_is_no_number_fails_the_run_until_it_is_retried(bench):
    broken = bench.folder / "broken"
    body = BODY.replace(
        "a + b]", f"float('nan') if a > 0 and os.path.exists({str(broken)!r}) else b]"
    )
    write(bench, body=body)
    broken.touch()
    result = bench.run(on_error="fail")
    assert 0 < result.n_errors < 12
    assert "stress[2] in case.out is 'nan'" in result.warnings[-1]
    broken.unlink()
    assert bench.run(on_error="fail").n_errors == result.n_errors
    assert bench.run(retry_failed=True).n_errors == bench.run().n_errors == 0
    assert "12 (0 failed)" in invoke("cache", "info", bench.cache).stdout


def test_the_derivative_by_a_limit_takes_no_run(bench):
    with evaluator_for(write(bench, "limit * [1, 2, 3] - stress")) as evaluator:
        evaluator.values(U)
        governing = ([2, 4, 6] - STRESS).argmin(axis=1)
        assert (evaluator.parameter_gradients(U)[:, 0] == governing + 1).all()
        assert evaluator.component("g[2]").parameter_gradients(U).tolist() == [[3]] * 4
    assert len(bench.starts()) == len(U)


def test_stored_outputs_give_the_table_with_no_run(bench):
    with evaluator_for(write(bench)) as evaluator:
        stored = np.where(U[:, :1] == 3, np.nan, STRESS)
        table = evaluator.table_of(U, {"stress": stored})[1]
    np.testing.assert_array_equal(table, np.hstack([2 - stored, 2 + stored]))
    assert not bench.starts()


def test_check_abridges_a_long_vector(bench):
    write(bench, body=BODY.replace("[a, b, a + b]", "[a + k / 1000 for k in range(900)]"))
    shown = invoke("check", bench.study).stdout
    assert "Read stress = [0.0, 0.001, 0.002, 0.003 and 896 more]" in shown
    assert "g[899]: g = 1.101: this point is safe" in shown
    assert len(shown.splitlines()) < 30


@pytest.mark.parametrize(
    ("arguments", "message", "runs"),
    [
        ({"system": None}, 'add system = "series"', False),
        ({"system": None, "output": JSON}, 'add system = "series"', True),
        ({"limit_state": "limit - tip"}, "not one formula", False),
        ({"limit_state": "limit - tip[1]"}, "outside tip", False),
        ({"limit_state": "limit - stress[:5]"}, "3 of stress from the solver.*outside", True),
        ({"limit_state": "[1, 2] - stress"}, "sizes 2 and 3", True),
        ({"output": REGEX | {"text": True}}, "one word", False),
        ({"gradient": {"reader": "json"}}, "remove the gradient", False),
        ({"gradient": {"reader": "json"}, "output": JSON}, "remove the gradient", True),
    ],
)
def test_a_bad_use_of_a_vector_is_refused(bench, arguments, message, runs):
    with pytest.raises(relfw.InputError, match=message):
        relfw.estimate(write(bench, **arguments), "monte-carlo", max_calls=2, cache=False)
    assert bool(bench.starts()) == runs
