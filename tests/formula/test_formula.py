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
        ("IF(2 > 1 AND Not 0, LN(1), 5) + (1 If 0 ELSE 2) + cos(PI) + 1e−1*10", 2),
        ("round(2.5) - round(-0.5) + round(0.49999999999999994) + mod(-1, 3) + pow(2, 3)", 14),
    ],
)
def test_arithmetic(text, expected):
    assert value(text) == expected


def test_any_name_can_be_an_input():
    names = {"E": 2, "I": 3, "lambda": 5, "gamma": 7, "σ": 11, "pi": 13, "max": 17}
    assert value("E*I*lambda*gamma*σ*pi*max(max, 1)", **names) == 510510


def test_names_that_look_the_same_are_the_same():
    names = {"\N{MICRO SIGN}": 2, "\u00e9": 3, "x2": 5, "NOT": 7, "Pi": 11}
    assert value("\N{GREEK SMALL LETTER MU} * e\u0301 * NOT", **names) == 42
    for text, message in {"x²": r"x\^2", "PI": "did you mean 'Pi'"}.items():
        with pytest.raises(InputError, match=message):
            value(text, **names)


def test_vectors():
    formula = Formula("sum(v[1:]^2) + v[0]*max(v) + mean(a*v[:2])", WIDTHS)
    np.testing.assert_allclose(formula.evaluate(POINTS, 2), [24.45, 11.2])
    assert Formula("v[-1] - sum(v[:-1])", WIDTHS).evaluate(POINTS, 2).tolist() == [1, -4]
    assert Formula("sum([1, -2, 1/4] * v)", WIDTHS).evaluate(POINTS, 2).tolist() == [-2, 2.75]


CALLS = {1: "{}(a*b)", 2: "{}(a, 0.9*b)", 3: "{}(a > b, a^2, a*b)"}
DIFFERENTIATED = [
    *(
        f"{name}(a*v)" if operation.reduces else CALLS[operation.arity].format(name)
        for name, operation in FUNCTIONS.items()
        if name != "acosh"
    ),
    "acosh(1 + a*b)",
    "a^b / (b - a) - -a",
    "sum((v - a)^2 * v[0]) + min(a, b, 0.5) + max(a, b)",
    "sqrt(a - b) if a > b else log(b - a)",
    "sqrt(max(a - b, 0))",
    "sum([1, -2, 1/4] * v^2 * a)",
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
        ("2a", "product needs its"),
        ("a(1 + b)", "multiply with"),
        ("2,5*a", "decimals with a point"),
        ("g = a - b", "expression alone"),
        ("np.sqrt(a)", "no prefix"),
        ("[a + b] * 2", "group terms"),
        ("a = b", "expression alone"),
        ("9^9^9^9", "beyond 1e308"),
        ("a - 1e999", "beyond 1e308"),
        ("v[-4]", "reaches outside"),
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


def test_work_on_long_vectors_is_limited_and_done_in_parts():
    with pytest.raises(InputError, match="operations a point"):
        Formula("+".join(["sum(x)"] * 200), {"x": 100_000})
    x = np.random.default_rng(0).random((30, 100_000))
    found = Formula("sum(k * x^2)", {"x": 100_000, "k": 1}).derivatives({"x": x, "k": 3}, 30)
    np.testing.assert_allclose(found["x"], 6 * x)
    np.testing.assert_allclose(found["k"][:, 0], (x**2).sum(axis=1))


LEAVES = st.sampled_from(["a", "b", "2", "0.5", "v[1]", "pi"])
SHAPES = ["{} + {}", "{} - {}", "{} * {}", "-{} / (3 + ({})**2)", "max({}, {}, 1)"]
SHAPES += ["({} if {} > 1 else 4)", "({})", "sin({})"]


@settings(max_examples=300)
@given(
    st.recursive(
        LEAVES,
        lambda part: st.builds(str.format, st.sampled_from(SHAPES), part, part),
        max_leaves=9,
    )
)
def test_formulas_mean_what_they_mean_in_python(text):
    point = {name: values[0].tolist() for name, values in POINTS.items()}
    expected = eval(text, {"pi": np.pi, "sin": np.sin, **point})
    assert Formula(text, WIDTHS).evaluate(POINTS, 2)[0] == pytest.approx(expected)


@settings(max_examples=500)
@given(
    st.lists(
        st.sampled_from([*"abv019()[]:,+-*/^<. ", "sum(", "min(", " if ", " else "])
        | st.characters(),
        max_size=9,
    )
)
def test_any_text_is_refused_or_gives_one_value_a_point(tokens):
    with contextlib.suppress(InputError):
        formula = Formula("".join(tokens), WIDTHS)
        assert formula.evaluate(POINTS, 2).shape == (2,)
        assert not any(np.isnan(part).any() for part in formula.derivatives(POINTS, 2).values())
