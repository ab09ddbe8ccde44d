import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relfw import InputError
from relfw.formula import Formula
from relfw.formula.operations import FUNCTIONS

WIDTHS = {"a": 1, "b": 1, "v": 3}
POINTS = {
    "a": np.array([0.3, 0.8]),
    "b": np.array([0.6, 0.2]),
    "v": np.array([[1, 2, 4], [3, 0, -1.0]]),
}


def value(text, **variables):
    return Formula(text, dict.fromkeys(variables, 1)).evaluate(variables, 1)[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8 - 3 - 2", 3),
        ("8/4/2", 1),
        ("2^3^2", 512),
        ("-2**2", -4),
        ("2^-1*4", 2),
        ("1.5e2 + .5 + 2.", 152.5),
        ("3 − 2×4", -5),
        ("1 if 2 > 3 else 5 if 1 <= 1 else 7", 5),
        ("2*(not 1 > 2 and 3 == 3 or 0)", 2),
        ("MAX(1, 7, 3) + min(4, 2)", 9),
        ("cos(pi)\n + 3", 2),
        ("9^9^9^9", np.inf),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == expected


def test_any_name_can_be_an_input():
    names = {"E": 2, "I": 3, "lambda": 5, "gamma": 7, "σ": 11, "pi": 13, "max": 17}
    assert value("E*I*lambda*gamma*σ*pi*max(max, 1)", **names) == 510510


def test_vectors():
    formula = Formula("sum(v[1:]^2) + v[0]*max(v) + mean(a*v[:2])", WIDTHS)
    np.testing.assert_allclose(formula.evaluate(POINTS, 2), [24.45, 11.2])


CALLS = {1: "{}(a*b)", 2: "{}(a, b)", 3: "{}(a > b, a^2, a*b)"}
DIFFERENTIATED = [
    *(
        f"{name}(a*v)" if operation.reduces else CALLS[operation.arity].format(name)
        for name, operation in FUNCTIONS.items()
    ),
    "a^b / (b - a) - -a",
    "sum((v - a)^2 * v[0]) + min(a, b, 0.5) + max(a, b)",
    "sqrt(a - b) if a > b else log(b - a)",
    "sqrt(max(a - b, 0))",
]


@pytest.mark.parametrize("text", DIFFERENTIATED)
def test_derivatives_equal_differences(text):
    formula = Formula(text, WIDTHS)
    for name, found in formula.derivatives(POINTS, 2).items():
        for column, step in enumerate(1e-6 * np.eye(WIDTHS[name])):
            up, down = (
                formula.evaluate(POINTS | {name: POINTS[name] + s}, 2) for s in (step, -step)
            )
            np.testing.assert_allclose(found[:, column], (up - down) / 2e-6, 1e-6, 1e-8)


@pytest.mark.parametrize("text", ["1 if sqrt(-1) > 0 else 2", "min(log(-1), 3)", "not sqrt(-1)"])
def test_nan_is_never_hidden(text):
    assert np.isnan(value(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A + 1", "did you mean 'a'"),
        ("sqr(a)", "did you mean 'sqrt'"),
        ("a.real", "character 2"),
        ("__import__('os')", "Unknown function"),
        ("(a + b", "ends where it needs"),
        ("", "ends where it needs"),
        ("2a", "an operator"),
        ("0 < a < 1", "'and'"),
        ("sin(a, b)", "takes 1"),
        ("v[3]", r"v\[0\] to v\[2\]"),
        ("sum(v + v[:2])", "sizes 2 and 3"),
        ("3 - v", "shape"),
        pytest.param("(" * 5000 + "a" + ")" * 5000, "nests deeper", id="nested"),
        pytest.param("-" * 5000 + "a", "nests deeper", id="negated"),
        pytest.param("a+" * 200_000 + "a", "limit", id="long"),
    ],
)
def test_bad_formulas_are_explained(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text, WIDTHS)


def test_a_long_sum_needs_no_recursion():
    formula = Formula(" + ".join(["a"] * 5000), WIDTHS)
    assert formula.derivatives(POINTS, 2)["a"].tolist() == [[5000], [5000]]


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"abv012()[]:,+-*/^<. ", "sum(", "min(", " if ", " else "]), max_size=9
    )
)
def test_any_text_is_refused_or_gives_one_value_a_point(tokens):
    with contextlib.suppress(InputError):
        formula = Formula("".join(tokens), WIDTHS)
        assert formula.evaluate(POINTS, 2).shape == (2,)
        assert not any(np.isnan(part).any() for part in formula.derivatives(POINTS, 2).values())
