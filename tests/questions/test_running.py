"""What the three questions share with `estimate`: budget, cache, workers, failed runs and files."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from matplotlib import pyplot

import relfw
from bench import invoke
from benchmarks.design_problems import normal
from relfw import ModelError, Problem

QUESTIONS = {
    "solve": {"vary": "t", "bounds": (1, 6), "beta": 3},
    "curve": {"vary": "t", "values": [2.0, 2.5, 3.0]},
    "optimize": {"cost": "t", "bounds": {"t": (1, 6)}, "beta": 3},
}
each_question = pytest.mark.parametrize("kind", QUESTIONS)


def plane(a, b, t):
    return t - (a + b) / 2**0.5


def ask(kind, model=plane, **settings):
    problem = Problem({"a": normal(), "b": normal()}, model, parameters={"t": 4}, version="1")
    return getattr(relfw, kind)(problem, **QUESTIONS[kind], **{"seed": 0} | settings)


def figures(answer):
    found = answer.to_dict()
    return [found.get(key) for key in ("value", "ci", "pf", "design", "n_calls")]


@each_question
@pytest.mark.parametrize("budget", [20, pytest.param(130, marks=pytest.mark.slow)])
def test_the_budget_holds_and_every_run_is_counted(kind, budget):
    sizes = []

    def model(a, b, t):
        sizes.append(len(a))
        return plane(a, b, t)

    answer = ask(kind, model, max_calls=budget)
    assert sum(sizes) == answer.n_calls <= budget
    assert answer.converged or any("max_calls" in warning for warning in answer.warnings)
    assert budget > 20 or not answer.converged
    json.dumps(answer.to_dict(), allow_nan=False)


@pytest.mark.slow
@each_question
def test_it_resumes_on_any_number_of_workers(kind, tmp_path):
    sizes = []

    def model(a, b, t):
        sizes.append(len(a))
        if len(sizes) == 9:
            raise KeyboardInterrupt
        return plane(a, b, t)

    with pytest.raises(KeyboardInterrupt):
        ask(kind, Interrupted(model), cache=tmp_path)
    finished = sum(sizes[:-1])
    with ThreadPoolExecutor(2) as executor:
        resumed = ask(kind, Interrupted(plane), cache=tmp_path, executor=executor, workers=2)
    assert resumed.n_cached >= finished
    assert figures(resumed) == figures(ask(kind))


class Interrupted:
    """One model to the cache, whatever function it holds."""

    def __init__(self, function):
        self.function = function

    def __call__(self, a, b, t):
        return self.function(a, b, t)

    def __reduce_ex__(self, protocol):
        return Interrupted, (plane,)


@pytest.mark.slow
@each_question
def test_failed_runs(kind):
    def model(a, b, t):
        return np.where(a + b > t * 2**0.5, np.nan, plane(a, b, t))

    with pytest.raises(ModelError, match="NaN"):
        ask(kind, model)
    answer = ask(kind, model, on_error="fail")
    assert answer.converged
    assert any("counted as failure" in warning for warning in answer.warnings)
    if kind != "curve":
        assert (answer.value if kind == "solve" else answer.cost) == pytest.approx(3, abs=0.06)


def test_a_model_that_mixes_rows_is_refused():
    with pytest.raises(ModelError, match="vectorized=False"):
        ask("solve", lambda a, b, t: t - np.mean([a, b]) - a)


@pytest.mark.slow
@each_question
def test_the_command_and_its_files(kind, tmp_path):
    study, saved, report = (tmp_path / name for name in ("s.toml", "saved.zip", "report.html"))
    study.write_text("""
limit_state = "R - 3 - S"
inputs.R = { distribution = "normal", mean = 8, std = 0.6 }
inputs.S = { distribution = "normal", mean = 0, std = 0.8 }
solve = { vary = "R.mean", bounds = [4, 9], beta = 3 }
curve = { vary = "R.mean", values = [4, 5, 6], fragility = true }
optimize = { cost = "2 * R.mean", bounds = { R.mean = [4, 9] }, pf = 1.35e-3 }
""")
    run = invoke(kind, study, "--seed", 1, "--json", "--save", saved, "--report", report)
    assert run.exit_code == 0
    printed, loaded = json.loads(run.stdout), relfw.load_result(saved)
    assert loaded.to_dict() == printed
    key, true = {
        "solve": ("value", 6),
        "curve": ("pf", [0.1587, 0.02275, 0.00135]),
        "optimize": ("cost", 12),
    }[kind]
    assert printed[key] == pytest.approx(true, rel=0.15 if kind == "curve" else 0.01)
    assert f"relfw {kind} ./s.toml --seed 1" in report.read_text()
    loaded.report(report)
    assert f'alt="Plot: {kind}"' in report.read_text()
    pyplot.switch_backend("agg")
    assert loaded.plot().axes[0].lines
    pyplot.close("all")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("", "has no [solve] table"),
        ('[solve]\nvary = "t"\npf = 0.01', "[solve]: The table needs a value for 'bounds'"),
        ('[solve]\nvary = "t"\nbound = [1, 2]', "did you mean 'bounds'"),
    ],
)
def test_a_faulty_study_exits_with_its_cause(table, message, tmp_path):
    law = 'inputs.S = { distribution = "normal", mean = 0, std = 1 }'
    text = f'limit_state = "t - S"\nparameters.t = 1\n{law}\n'
    (tmp_path / "s.toml").write_text(text + table)
    run = invoke("solve", tmp_path / "s.toml")
    assert run.exit_code == 2
    assert message in run.stderr
