import pickle

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import Bench, values_at
from checks import assert_agrees
from relfw import InputError, Problem
from relfw.formula import Formula
from relfw.formula.definitions import Definitions

WIDTHS = {"a": 1, "b": 1, "v": 3}
POINTS = {
    "a": np.array([0.3, 0.8]),
    "b": np.array([0.6, -0.2]),
    "v": np.array([[1, 2, 4], [3, 0.5, -1.0]]),
}
PAIR = dict.fromkeys("ab", relfw.distribution("normal", mean=0, std=1))


@pytest.mark.parametrize(
    ("steps", "text", "written_out"),
    [
        ({"s": "a + b"}, "30 - s - s^2", "30 - (a + b) - (a + b)^2"),
        ({"t": "s * s", "s": "a - b", "idle": "v"}, "t / s + t", "(a - b) + (a - b)^2"),
        ({"w": "v * a"}, "w[0] * sum(w[1:]) + w[-1]", "v[0]*a * sum(v[1:]*a) + v[2]*a"),
        ({"k": 2, "m": "k^3", "w": [1, 2, 3]}, "sum([k, m, 1] * w * v)", "sum([2, 16, 3] * v)"),
        ({"s": "a"}, "s", "a"),
        ({"k": -2.5}, "k^2 * a + k", "6.25 * a - 2.5"),
        ({"pi": 3, "low": "b < 0"}, "a if low else pi * b", "a if b < 0 else 3 * b"),
        ({"y": "abs(v - a)", "top": "max(y)"}, "5 - top", "5 - max(abs(v - a))"),
        ({"y": "abs(v - a)"}, "min(5 - y[1], y[0] - b)", "min(5 - abs(v[1]-a), abs(v[0]-a) - b)"),
    ],
)
def test_steps_act_as_if_written_out(steps, text, written_out):
    named = pickle.loads(pickle.dumps(Formula(Definitions(steps).ahead_of(text), WIDTHS)))
    plain = Formula(written_out, WIDTHS)
    assert named.names == plain.names
    np.testing.assert_allclose(named.evaluate(POINTS, 2), plain.evaluate(POINTS, 2))
    slopes = named.derivatives(POINTS, 2)
    for name, expected in plain.derivatives(POINTS, 2).items():
        np.testing.assert_allclose(slopes[name], expected)
    pieces = [np.sort(np.concatenate(f.pieces(POINTS, 2), axis=1), axis=1) for f in (named, plain)]
    np.testing.assert_allclose(*pieces)


def test_a_long_chain_of_steps_is_worked_out_once_each():
    steps = {f"s{k + 1}": f"(s{k} + s{k}) / 2" for k in range(500)} | {"s0": "a"}
    formula = Formula(Definitions(steps).ahead_of("s500"), WIDTHS)
    np.testing.assert_allclose(formula.derivatives(POINTS, 2)["a"], 1)
    np.testing.assert_allclose(formula.pieces(POINTS, 2)[0][:, 0, 0], POINTS["a"])


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ({"s": "t + 1", "t": "u", "u": "s"}, "circle.*(s -> t -> u -> s|t -> u -> s -> t)"),
        ({"s": "s + 1"}, "s -> s"),
        ({"s": "a", "idle": "c + 1"}, "step 'idle': Unknown name 'c'"),
        ({"s": "a +"}, "step 's': The formula ends"),
        ({"s": "a; b"}, "step 's' holds a ';'"),
        ({"s": 1, "a": "b"}, "step 'a' has an input's"),
        ({"s": 1, "area": "b"}, "step 'area': An input, parameter"),
        ({"s t": "a"}, "cannot be named 's t'"),
        ({"s": True}, "step 's' cannot be True"),
        ({"s": float("nan")}, "step 's' cannot be nan"),
        (["s = a"], "names with their formulas"),
    ],
)
def test_a_faulty_step_is_named(steps, message):
    with pytest.raises(InputError, match=f"^define: .*{message}"):
        Problem(PAIR, "3 - s", define=steps, parameters={"area": 1})


def test_steps_do_not_reach_a_function():
    with pytest.raises(InputError, match="no formula here uses one"):
        Problem(PAIR, lambda s: 3 - s[:, 0], define={"s": "a + b"})


def test_a_sum_used_twice():
    truth = stats.norm.sf(5 / 2**0.5) + stats.norm.sf(6 / 2**0.5)
    problem = Problem(PAIR, "30 - s - s^2", define={"s": "a + b"})
    assert_agrees(relfw.estimate(problem, seed=1), truth)


def test_the_limit_states_of_a_system_share_steps_over_parameters():
    steps = {"s": "(a + b) / area"}
    parts = {"up": "3 - s", "down": "3 + s"}
    problem = Problem(PAIR, parts, define=steps, system="series", parameters={"area": 2**0.5})
    found = relfw.sensitivity(relfw.estimate(problem, "form", seed=1), "form", parameters="area")
    assert found["area"].value == pytest.approx(-6 * stats.norm.pdf(3) / 2**0.5, 0.01)


def test_the_cache_tells_a_changed_step_from_an_idle_one(tmp_path):
    def cached(**steps):
        problem = Problem(PAIR, "1 - s", define=steps)
        return relfw.estimate(problem, "monte-carlo", seed=1, max_calls=50, cache=tmp_path).n_cached

    assert cached(s="a + b") == 0
    assert cached(s="a + b", idle="a") == 50
    assert cached(s="a - b") == 0


def test_steps_over_a_solvers_outputs(tmp_path):
    study = Bench(tmp_path / "bench").write(
        limit_state="2 - excess", top={"define": {"excess": "twice - a", "twice": "2 * y"}}
    )
    np.testing.assert_allclose(values_at(study, [[1.0, 2.0]]), 2 - (2 * 5 - 1))
