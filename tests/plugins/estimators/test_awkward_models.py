"""Every registered method ends on an awkward model with the right answer, or says why not."""

import re

import numpy as np
import pytest
from scipy import stats

import relfw
from awkward import ALONG, CASES, with_nan
from checks import METHODS, WITHOUT_SAMPLE, Counted, normals
from relfw.support.options import option_names

BUDGET = 100_000
# Some 300 results are judged together, so each is given more room than usual.
SIGMAS, SLACK = 5.0, 2.0
ADVICE = re.compile(r"\b([Cc]heck|raise|[Uu]se|[Tt]ry|give)\b")

_NO_SLOPE = {
    "always fails",
    "is always zero",
    "staircase",
    "two values",
    "two values, one of them zero",
    "NaN counted as safe",
}
_RARE = {"Pf = 1e-12", "200 inputs", "a hidden region", "a parallel system"}
# Giving up is honest, but a method that always did would pass. So each must answer all the rest.
MAY_GIVE_UP = {
    "active-learning": {*_NO_SLOPE, *_RARE, "flat over the safe bulk"} - {"Pf = 1e-12"},
    "bancs": {"200 inputs"},
    "binary": {"200 inputs"},
    "directional": {*_RARE, "unused inputs"},
    "form": _NO_SLOPE,
    "monte-carlo": {name for name, case in CASES.items() if case.pf < 500 / BUDGET},
    "nais": {"200 inputs"},
    "radial-is": {"200 inputs", "a hidden region"},
    "sorm": _NO_SLOPE,
    "subset": {*_RARE, "two values"},
}

every_method = pytest.mark.parametrize("method", METHODS)


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("name", CASES)
def test_the_answer_is_right_or_marked_as_unsound(name, method):
    case, capabilities = CASES[name], METHODS[method].capabilities
    problem, model = case.build()
    settings = {"seed": 0, "max_calls": BUDGET, **case.settings}
    is_too_large = method == "active-learning" and name == "200 inputs"
    if method == "active-learning":  # it is meant for about a hundred
        settings["max_calls"] = 200
    if (method, name) == ("binary", "200 inputs"):  # it would take long to give up
        settings["max_calls"] = 1500
    if is_too_large or (case.needs and not getattr(capabilities, case.needs)):
        with pytest.raises(relfw.InputError, match="use 'auto'"):
            relfw.estimate(problem, method, **settings)
        assert model.points == 0
        return

    result = relfw.estimate(problem, method, **settings)
    assert model.points == result.n_calls <= BUDGET
    if result.converged:
        error = 0.01 if result.cov is None else result.cov
        assert error < 0.051
        assert abs(np.log(result.pf / case.pf)) <= SIGMAS * error, result
    else:
        assert not case.pf or name in MAY_GIVE_UP.get(method, ()), result
        assert any(map(ADVICE.search, result.warnings)), result
        assert not result.ci or result.ci[0] / SLACK <= case.pf <= result.ci[1] * SLACK, result
    if problem.inputs.dimension > capabilities.dimensions[1]:
        assert any("suits 1 to" in warning for warning in result.warnings)


@every_method
def test_a_failed_run_stops_the_analysis_with_its_point(method):
    with pytest.raises(relfw.ModelError, match="on_error") as caught:
        relfw.estimate(relfw.Problem(normals(3), with_nan), method, seed=0)
    point = np.array(list(caught.value.point.values()))
    assert np.isnan(with_nan(point[None])).all()


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"active-learning"}))
@pytest.mark.parametrize("beta", [1.0, 3.0])
def test_a_loose_target_is_not_met_by_a_handful_of_failures(method, beta):
    failures = []

    def g(x):
        failures.append(np.count_nonzero(x @ ALONG >= beta))
        return beta - x @ ALONG

    result = relfw.estimate(relfw.Problem(normals(3), g), method, seed=0, target_cov=0.9)
    assert result.converged
    assert sum(failures) >= 20
    assert method in WITHOUT_SAMPLE or np.count_nonzero(result.sample.failed) >= 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_collapsed_weights_are_reported_with_a_bound_that_holds(seed):
    case = CASES["200 inputs"]
    result = relfw.estimate(case.build()[0], "nais", seed=seed, max_calls=20_000)
    assert not result.converged
    assert any("collapsed" in warning for warning in result.warnings)
    assert result.ci[1] >= case.pf


def _rough(x):
    return 2.1 - x.sum(axis=1) / np.sqrt(3)


# For each option: a value that is not its default, and the other options that it needs.
OTHER_VALUES = {
    "batch_size": (24, {}),
    "characteristic_values": ({"x1": 1.5}, {}),
    "classifier": ("nearest", {}),
    "cross_check": (False, {}),
    "difference_step": (0.03, {}),
    "family": ("gaussian", {}),
    "formula": ("breitung", {}),
    "initial_concentration": (7.0, {"variant": "published"}),
    "level_cov": (0.7, {}),
    "level_probability": (0.3, {}),
    "level_size": (300, {}),
    "move": ("metropolis", {}),
    "order": (3, {}),
    "quick": (True, {}),
    "recycle": (False, {}),
    "sampler": ("latin-hypercube", {}),
    "stand_in": (_rough, {}),
    "stand_in_gradient": (lambda x: np.full(x.shape, -1 / np.sqrt(3)), {"stand_in": _rough}),
    "start_sampler": ("independent", {}),
    "step": (0.7, {}),
    "variant": ("published", {}),
}
OPTIONS = {method: option_names(factory) for method, factory in METHODS.items()}


def _bent(x):
    return 2.2 - x @ [0.6, 0.48, 0.64] + 0.1 * np.sin(x[:, 1]) + 0.05 * x[:, 2] ** 2


_RESULTS = {}


def _of_bent(method, **options):
    key = method, repr(options)
    if key not in _RESULTS:
        _RESULTS[key] = relfw.estimate(relfw.Problem(normals(3), _bent), method, seed=0, **options)
    return _RESULTS[key]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "option"), [(method, option) for method in METHODS for option in OPTIONS[method]]
)
def test_every_option_has_an_effect(method, option):
    value, needed = OTHER_VALUES[option]
    plain, changed = (_of_bent(method, **needed, **more) for more in ({}, {option: value}))
    assert changed.converged
    assert changed.to_dict() != plain.to_dict()
    is_biased = any("is biased" in warning for warning in changed.warnings)
    assert changed.pf == pytest.approx(plain.pf, 1.5 if is_biased else 0.35)


@every_method
def test_the_options_of_other_methods_are_refused(method):
    model = Counted(_bent)
    for option in OTHER_VALUES.keys() - OPTIONS[method]:
        with pytest.raises(relfw.InputError, match=f"has no option '{option}'"):
            relfw.estimate(
                relfw.Problem(normals(3), model), method, **{option: OTHER_VALUES[option][0]}
            )
    assert model.points == 0


@pytest.mark.parametrize(
    "method", [name for name in METHODS if "difference_step" in OPTIONS[name] and name != "sorm"]
)
def test_a_difference_step_is_refused_where_the_gradient_is_known(method):
    with pytest.raises(relfw.InputError, match="difference_step"):
        relfw.estimate(relfw.Problem([stats.norm()], "3 - x1"), method, difference_step=0.01)
