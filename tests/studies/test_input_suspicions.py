"""What `relfw check` suspects of inputs that are valid."""

from pathlib import Path

import pytest

import relfw
from bench import invoke, write_study
from relfw import catalogue
from relfw.studies.input_suspicions import input_suspicions

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def suspicions(name, formula="1 - sum(x)", **parameters):
    return input_suspicions(relfw.Problem({"x": relfw.distribution(name, **parameters)}, formula))


@pytest.mark.parametrize(
    ("name", "parameters", "words"),
    [
        ("lognormal", {"mean": 200, "cov": 10}, "For 10%, write 0.1"),
        ("Normal", {"mean": 200, "cov": 2, "size": 3}, "For 2%, write 0.02"),
        ("normal", {"mean": 210e9, "std": 0.05}, "write cov"),
        ("gumbel", {"mean": 200, "std": 0.2}, "write cov"),
        ("normal", {"mean": 200, "std": 400}, "variance, give 20"),
        ("normal", {"loc": 200, "scale": 400, "truncate": [0, None]}, "variance, give 20"),
        ("normal", {"mean": 10, "std": 2, "truncate": [-3, 3]}, "not in standard deviations"),
        ("lognormal", {"mu_log": 200, "sigma_log": 0.1}, "of the logarithm"),
        ("lognormal", {"mu_log": 10, "sigma_log": 2}, "of the logarithm"),
        ("lognorm", {"s": 0.1, "loc": 5.3}, "scale the median"),
        ("weibull", {"shape": 300, "scale": 2}, "swapped"),
        ("genextreme", {"c": 0.1, "loc": 30, "scale": 5}, "is ξ = -0.1"),
        ("multivariate-normal", {"mean": [90, 20], "covariance": [[1, 0.5], [0.5, 1]]}, "covar"),
    ],
)
def test_a_usual_slip_is_named(name, parameters, words):
    (found,) = suspicions(name, **parameters)
    assert words in found


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("normal", {"mean": 200, "std": 0.05}),
        ("normal", {"mean": 0, "std": 400}),
        ("normal", {"mean": 1e160, "std": 1e159}),
        ("normal", {"mean": 0.5, "std": 3}),
        ("normal", {"mean": 0, "std": 1, "truncate": [0, None]}),
        ("lognormal", {"mean": 1e-6, "cov": 2}),
        ("lognormal", {"mu_log": 26, "sigma_log": 0.05}),
        ("exponential", {"mean": 50, "std": 50}),
        ("genextreme", {"c": -0.1}),
        ("discrete", {"values": [1, 2]}),
    ],
)
def test_a_sound_law_is_not_suspected(name, parameters):
    assert not suspicions(name, **parameters)


@pytest.mark.parametrize(
    ("formula", "is_suspect"),
    [
        ("tan(x)", True),
        ("tan(pi/4 + x/2)", True),
        ("x * cos(30)", True),
        ("tan(radians(x))", False),
        ("tan(x * pi / 180)", False),
        ("tan(x / 57.3)", False),
        ("atan(x)", False),
        ("sin(2 * pi * x)", False),
    ],
)
def test_degrees(formula, is_suspect):
    assert bool(suspicions("normal", formula, mean=32, std=3)) == is_suspect


def test_no_reference_problem_or_example_is_suspected():
    problems = [catalogue.get(name).problem for name in catalogue.names()]
    problems += [relfw.load_study(path).problem for path in EXAMPLES.glob("*.toml")]
    assert [found for problem in problems for found in input_suspicions(problem)] == []


def test_check_shows_them(tmp_path):
    inputs = {"R": {"distribution": "lognormal", "mean": 200, "cov": 10}}
    study = write_study(tmp_path / "s.toml", {"limit_state": "R - 1", "inputs": inputs})
    outcome = invoke("check", study)
    assert (outcome.exit_code, "Warning: Input R: cov = 10" in outcome.stdout) == (0, True)
