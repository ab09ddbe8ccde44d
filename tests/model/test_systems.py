import contextlib
import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relfw
from bench import invoke
from checks import SIGMAS, Counted, assert_agrees, normals
from relfw.model.system import read_system

BETAS = {"a": 2.6, "b": 2.2, "c": 2.4}
# In units as unlike as pascals and metres.
FORMULAS = {"a": "1e9*(2.6 - x1)", "b": "1e-4*(2.2 - x2)", "c": "2.4 - x3"}
RULES = {
    "series": lambda a, b, c: a or b or c,
    "parallel": lambda a, b, c: a and b and c,
    "at_least(2)": lambda a, b, c: a + b + c >= 2,
    "series(a, parallel(b, c))": lambda a, b, c: a or (b and c),
    "At Least(2, parallel(a, b), b, series(a, c))": lambda a, b, c: b and (a or c),
}


def exact(rule):
    """Pf, and the chance that each component has failed if the system has."""
    chances = stats.norm.sf(list(BETAS.values()))
    states = np.array([s for s in itertools.product([0, 1], repeat=3) if RULES[rule](*s)])
    weights = np.where(states, chances, 1 - chances).prod(axis=1)
    return weights.sum(), dict(zip(BETAS, weights @ states / weights.sum(), strict=True))


def margins(x):
    return {"c": 2.4 - x[:, 2], "a": 1e9 * (2.6 - x[:, 0]), "b": 1e-4 * (2.2 - x[:, 1])}


def slopes(x):
    rows = {"a": [-1e9, 0, 0], "b": [0, -1e-4, 0], "c": [0, 0, -1]}
    return {name: np.tile(row, (len(x), 1)) for name, row in rows.items()}


@given(st.sampled_from(list(RULES)), st.tuples(*[st.floats(allow_nan=False)] * 3))
def test_the_governing_component_fails_exactly_when_the_system_does(rule, values):
    [column] = read_system(rule, "abc").gate.governing(np.array([values]))
    assert (values[column] <= 0) == bool(RULES[rule](*(value <= 0 for value in values)))


@given(st.lists(st.sampled_from([*"(),abc 12²", "series(", "parallel(", "at_least("]), max_size=12))
def test_any_rule_is_refused_or_picks_a_component(tokens):
    with contextlib.suppress(relfw.InputError):
        system = read_system("".join(tokens), None)
        assert system.gate.governing(np.ones((1, len(system.names))))[0] < len(system.names)


@pytest.mark.slow
@pytest.mark.parametrize("rule", RULES)
def test_the_probability_and_the_shares_are_right(rule):
    result = relfw.estimate(relfw.Problem(normals(3), FORMULAS, system=rule), seed=0)
    pf, shares = exact(rule)
    assert_agrees(result, pf)
    for name, part in result.components.items():
        assert abs(part.share - shares[name]) < SIGMAS * part.std_error + 0.01
    assert set(result.components) == set(BETAS)


@pytest.mark.parametrize("gradient", [None, slopes])
def test_one_run_of_a_function_serves_every_limit_state(gradient):
    model, rule = Counted(margins), "series(a, parallel(b, c))"
    result = relfw.estimate(
        relfw.Problem(normals(3), model, gradient=gradient, system=rule), "elliptical-mis", seed=0
    )
    assert_agrees(result, exact(rule)[0])
    assert model.points == result.n_calls
    assert (result.n_gradient_calls > 0) == (gradient is not None)


def test_a_dict_mixes_formulas_and_functions_of_one_point():
    parts = FORMULAS | {"c": lambda x3: 2.4 - float(x3)}
    problem = relfw.Problem(normals(3), parts, system="series", vectorized=False)
    assert_agrees(relfw.estimate(problem, seed=0), exact("series")[0])


def test_any_kind_of_space_in_a_name_is_the_same():
    assert read_system("series(bolt\xa01, top\n weld)", ["top weld", "bolt 1"]).gate.members == (
        1,
        0,
    )


def test_labels_make_a_system_too():
    parts = {"a": "x1 > 1", "b": "x2 > 1"}
    problem = relfw.Problem(normals(2), parts, system="parallel", failure_states=[True])
    assert_agrees(relfw.estimate(problem, "monte-carlo", seed=0), stats.norm.sf(1) ** 2)


def test_a_nan_in_one_component_is_a_failed_run_even_if_another_governs():
    problem = relfw.Problem(normals(2), {"a": "-1 - x1", "b": "sqrt(x2)"}, system="series")
    with pytest.raises(relfw.ModelError, match="NaN at x1"):
        relfw.estimate(problem, "monte-carlo", seed=0)


def test_another_rule_reuses_the_stored_runs(tmp_path):
    def run(rule):
        problem = relfw.Problem(normals(3), FORMULAS, system=rule)
        return relfw.estimate(problem, "monte-carlo", seed=0, max_calls=300, cache=tmp_path)

    assert run("series").n_cached == 0
    assert run("parallel").n_cached == 300


@pytest.mark.parametrize(
    ("limit_state", "arguments", "message"),
    [
        (FORMULAS, {}, "say how they combine"),
        ("2 - x1", {"system": "series"}, "not one formula"),
        (FORMULAS, {"system": "serie"}, "did you mean 'series'"),
        (FORMULAS, {"system": "series(a, b)"}, "'c' is not in the rule"),
        (FORMULAS, {"system": "series(a, b, c, d)"}, "Unknown limit state 'd'"),
        (FORMULAS, {"system": "series(a, b, c"}, "closing bracket"),
        (FORMULAS, {"system": "series(a, b), c"}, "goes on after its end"),
        (FORMULAS, {"system": "at_least(2, a, a, b, c)"}, "twice"),
        (FORMULAS, {"system": "at_least(4)"}, "from 1 to 3"),
        (FORMULAS, {"system": "at_least(a, b, c)"}, "how many"),
        (FORMULAS, {"system": "k_out_of_n(2, a, b, c)"}, "at_least"),
        (FORMULAS, {"system": "series(" * 1000}, "nested deeper"),
        (FORMULAS, {"system": ""}, "name is missing"),
        ({"a": "2 - y"}, {"system": "series"}, "The limit state 'a'"),
        ({"a": "x1 > 2"}, {"system": "series"}, "booleans"),
        ({"a,b": "2 - x1"}, {"system": "series"}, "no comma"),
        ({}, {"system": "series"}, "empty"),
        ({"a": len, "b": len}, {"system": "series", "gradient": {"a": len}}, "no function for 'b'"),
        (margins, {"system": "series"}, "Name the limit states"),
        (margins, {"system": "series(a, b)"}, "dict with the keys"),
        (margins, {}, r"series\(c, a, b\)"),
        (lambda x: x, {"system": "series(a, b, c)"}, "returned ndarray"),
    ],
)
def test_a_bad_system_is_refused_with_the_cause(limit_state, arguments, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.estimate(relfw.Problem(normals(3), limit_state, **arguments), seed=0)


STUDY = """
[limit_state]
"bolt 1" = "1 - x[0]"
weld = "1000 * (1.5 - x[1])"
{late}
[inputs.x]
distribution = "normal"
mean = 0
std = 1
size = 2
"""


def test_a_study_holds_a_system(tmp_path):
    path, rule = tmp_path / "joint.toml", 'system = "series(bolt 1, weld)"'
    path.write_text(rule + STUDY.format(late=""))
    assert "weld: g = 1500.0: this point is safe" in invoke("check", path, "--gradient").stdout
    assert "Share of the system's failures" in invoke("run", path).stdout
    found = json.loads(invoke("run", path, "--json", "--seed", "0").stdout)
    pf, weld = 1 - stats.norm.cdf(1) * stats.norm.cdf(1.5), found["components"]["weld"]
    assert abs(found["pf"] - pf) < SIGMAS * found["std_error"]
    assert abs(weld["share"] - stats.norm.sf(1.5) / pf) < SIGMAS * weld["std_error"]
    path.write_text(STUDY.format(late=rule))
    assert "above the first table" in invoke("run", path).stderr
