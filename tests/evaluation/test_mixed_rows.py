from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import integrate, stats

import relfw
from checks import Counted, assert_agrees
from relfw.evaluation.evaluator import Evaluator

INPUTS = {"a": stats.norm(10, 2), "b": stats.norm(10, 2), "load": stats.norm(5, 1)}
PF = stats.norm.sf(5 / 3**0.5)
REFUSAL = "depends on the rest of its batch.*vectorized=False"
RNG = np.random.default_rng(0)


def sound(x):
    return x[:, :2].mean(axis=1) - x[:, 2]


def mixing(a, b, load):
    return np.mean([a, b]) - load


def run(model, method="design-point-is", problem=None, **settings):
    problem = relfw.Problem(INPUTS, model, **problem or {})
    return relfw.estimate(problem, method, **{"seed": 1} | settings)


@pytest.mark.parametrize("method", ["auto", "form", "monte-carlo", "subset"])
@pytest.mark.parametrize(
    "model",
    [
        mixing,
        lambda a, b, load: np.max([a, b]) - load,
        lambda a, b, load: 5 * load - np.linalg.norm([a, b]),  # all fail, in the first batch
        lambda a, b, load: np.sort([a, b])[1] - load,
        lambda x: x[0, 0] - x[:, 2],
    ],
)
def test_code_for_one_point_is_refused(model, method):
    with pytest.raises(relfw.ModelError, match=REFUSAL):
        run(model, method, on_error="fail")


def test_the_advice_gives_the_right_value():
    assert_agrees(run(mixing, problem={"vectorized": False}), PF)


def test_one_member_of_a_system_is_enough():
    with pytest.raises(relfw.ModelError, match=REFUSAL):
        run({"sound": "9 - load", "mixing": mixing}, problem={"system": "series"})


def test_labels_that_mix_rows_are_refused():
    with pytest.raises(relfw.ModelError, match=REFUSAL):
        run(lambda a, b, load: np.min([a, b]) < load, "monte-carlo", {"failure_states": [True]})


def test_neither_workers_nor_a_cache_hide_it(tmp_path):
    for _ in range(2):
        with ThreadPoolExecutor(2) as pool, pytest.raises(relfw.ModelError, match=REFUSAL):
            run(mixing, executor=pool, cache=tmp_path)


def test_with_no_calls_left_to_be_sure_it_warns():
    result = run(lambda a, b, load: np.max([a, b]) - load, "monte-carlo", max_calls=100)
    assert (result.n_calls, result.converged) == (100, False)
    assert any("vectorized=False" in warning for warning in result.warnings)


def test_a_sound_model_pays_two_calls_and_no_batch():
    model = Counted(sound)
    guarded = run(model)
    plain = run(lambda x: sound(x[None])[0], problem={"vectorized": False})
    assert (guarded.pf, guarded.n_batches) == (plain.pf, plain.n_batches)
    assert model.points == guarded.n_calls == plain.n_calls + 2


def shared_steps(x):
    def slope(t, y):
        return np.sin(9 * t) - y * x[:, 2] / 5

    return integrate.solve_ivp(slope, (0, 1), x[:, 0]).y[:, -1] - 1


@pytest.mark.parametrize(
    "model",
    [
        lambda x: sound(x) + RNG.standard_normal(len(x)),
        lambda x: sound(x) + 0.3 * RNG.standard_normal(),
        lambda x: sound(x) + 0.3 * RNG.integers(2),
        lambda x: sound(x) + 0.3 * np.random.default_rng(1).standard_normal(len(x)),
        lambda x: np.round(sound(x) + RNG.standard_normal(len(x))),
        shared_steps,
    ],
)
def test_noise_and_tolerances_are_not_accused(model):
    for seed in range(10):
        assert run(model, "monte-carlo", seed=seed, target_cov=0.3).warnings == []


def test_a_noisy_model_gets_no_batch_below_batch_size():
    sizes = []

    def model(x):
        sizes.append(len(x))
        return sound(x) + 0.01 * RNG.standard_normal(len(x))

    result = run(model, "auto", batch_size=32, target_cov=0.2)
    assert min(sizes) >= 32
    assert (sum(sizes), len(sizes)) == (result.n_calls, result.n_batches)


def test_a_model_that_keeps_state_is_told():
    stiffness = np.ones(1)

    def model(a, load):
        stiffness[:] *= 1.01
        return stiffness * a - load

    result = run(model)
    assert not result.converged
    assert "keeps state" in result.warnings[0]


@pytest.mark.parametrize("was_guarded", [True, False])
def test_a_cache_replays_with_no_new_run(was_guarded, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        if not was_guarded:
            patch.setattr(Evaluator, "guarded", lambda self, batch_size: self)
        first = run(sound, cache=tmp_path)
    again = run(sound, cache=tmp_path)
    assert (again.pf, again.n_calls, again.n_cached) == (first.pf, first.n_calls, first.n_calls)
