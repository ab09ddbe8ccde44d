import numpy as np
import pytest

from relfw_plugins.toolkit.search.roots import Brackets

ROOTS = np.linspace(0.05, 0.95, 19)
SHAPES = {
    "straight": lambda g: 1e-12 * g,
    "steep": lambda g: np.expm1(20 * g),
    "level at the root": lambda g: g**3,
    "two values": lambda g: np.where(g > 0, 1.0, 0.0),
    "infinite": lambda g: np.where(g > 0, np.inf, -np.inf),
}


def narrowed(shape, precision):
    calls = []

    def values(lines, places):
        calls.append(len(lines))
        return shape(ROOTS[lines] - places)

    brackets = Brackets(np.zeros(19), shape(ROOTS), np.ones(19), shape(ROOTS - 1))
    brackets.narrow(values, 1e-3, precision)
    return brackets, calls


@pytest.mark.parametrize("precision", [0.0, 1e-4])
@pytest.mark.parametrize("name", SHAPES)
def test_each_root_is_found_and_stays_between_its_ends(name, precision):
    brackets, calls = narrowed(SHAPES[name], precision)
    assert ((brackets.safe < ROOTS) & (brackets.failing >= ROOTS)).all()
    # With no slope at the root, a secant takes it to be closer than it is.
    assert brackets.roots == pytest.approx(ROOTS, abs=0.02 if name == "level at the root" else 1e-3)
    assert len(calls) <= 30  # three times what bisection takes


def test_a_straight_line_takes_one_call():
    assert narrowed(SHAPES["straight"], 1e-4)[1] == [19]
