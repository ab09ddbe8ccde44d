import numpy as np
import pytest

import relfw
from bench import evaluator_for
from checks import Counted, normals
from relfw.plugin import ERROR_G

U = np.random.default_rng(0).standard_normal((30, 4))
S, Y = U[:, :3], U[:, 3:]
INPUTS = {"s": normals(3), "y": relfw.distribution("normal", mean=0, std=1)}


@pytest.mark.parametrize(
    ("limit_state", "system", "columns"),
    [
        ("4 - abs(s)", "series", [4 - S, 4 + S]),
        ("4 - max(abs(s))", None, [4 - S, 4 + S]),
        ("min(2 - y, 3 - s[0])", None, [2 - Y, 3 - S[:, :1]]),
        ("1 - max(s) / exp(y)", None, [1 - S / np.exp(Y)]),
        ("4 + -2 * abs(y)", None, [4 - 2 * Y, 4 + 2 * Y]),
        ("4 - exp(max(s))", None, [4 - np.exp(S)]),
        (
            "4 - abs(y) - abs(s[0])",
            None,
            [4 - a * Y - b * S[:, :1] for a in (1, -1) for b in (1, -1)],
        ),
        ("4 - max(s) - max(s)", None, [4 - S - S.max(axis=1, keepdims=True)]),
        ({"a": "4 - abs(y)", "b": lambda s: 3 - s}, "series", [4 - Y, 4 + Y, 3 - S]),
        # The least of these pieces would not be g.
        ("4 + abs(y)", None, [4 + abs(Y)]),
        ("4 - min(s)", None, [4 - S.min(axis=1, keepdims=True)]),
        ("4 - y * abs(s[0])", None, [4 - Y * abs(S[:, :1])]),
        ("4 / abs(y) - 1", None, [4 / abs(Y) - 1]),
        ("4 - abs(s)", "parallel", [4 - abs(S)]),
        (lambda s: 4 - abs(s), "at_least(2)", [4 - abs(S)]),
    ],
)
def test_the_columns_are_the_smooth_pieces(limit_state, system, columns):
    with evaluator_for(relfw.Problem(INPUTS, limit_state, system=system)) as evaluator:
        rule = evaluator.table_rule
        g, table = evaluator.table(U)
        assert evaluator.spent == len(U)
        np.testing.assert_allclose(table, np.hstack(columns), atol=1e-12)
        assert (rule is None) == (system in (None, "series"))
        assert (g == (rule(table) if rule else table.min(axis=1))).all()
        assert (g == evaluator.values(U)).all()


def test_a_long_sum_of_kinks_has_few_pieces():
    text = "9" + "".join(f" - abs(y + {k})" for k in range(3000))
    with evaluator_for(relfw.Problem(INPUTS, text)) as evaluator:
        assert evaluator.table(U)[1].shape == (30, 8)


def test_pieces_are_scaled_as_their_members():
    problem = relfw.Problem(INPUTS, "[1e6, 1, 1e-6] * (4 - abs(s))", system="series")
    with evaluator_for(problem) as evaluator:
        evaluator.calibrate()
        np.testing.assert_allclose(evaluator.table(U)[1], np.hstack([4 - S, 4 + S]) / 4)


def test_the_least_piece_is_g_even_where_a_factor_changes_sign_later():
    with evaluator_for(relfw.Problem(INPUTS, "4 - y * abs(s[0])")) as evaluator:
        assert evaluator.table(abs(U))[1].shape == (30, 2)
        g, table = evaluator.observed(None).table(U)
    assert table.shape == (30, 2)
    assert (table.min(axis=1) == g).all()


def test_a_failed_run_is_a_row_of_nan():
    problem = relfw.Problem(INPUTS, "sqrt(y) - abs(s)", system="series")
    with evaluator_for(problem, on_error="fail") as evaluator:
        g, table = evaluator.table(U)
    assert table.shape == (30, 6)
    assert (np.isnan(table) == (Y < 0)).all()
    assert ((g == -ERROR_G) == (Y[:, 0] < 0)).all()


def test_a_table_is_put_together_from_the_parts_of_a_wide_batch():
    loads = np.linspace(0, 1, 20_000)
    model, u = Counted(lambda x: 4 - x[:, :1] * loads), np.tile(U, (8, 1))
    with evaluator_for(relfw.Problem(INPUTS, model, system="series")) as evaluator:
        assert (evaluator.table(u)[1] == 4 - u[:, :1] * loads).all()
        assert (evaluator.ledger.n_batches, model.points) == (1, 240)


def test_earlier_runs_give_the_same_table_with_no_call():
    model = Counted(lambda x: 1e3 * (4 - x))
    with evaluator_for(relfw.Problem(INPUTS, model, system="series")) as evaluator:
        evaluator.calibrate()
        g, table = evaluator.table(U)
        stored = 1e3 * (4 - U)
        for outputs in ({"g": stored}, {f"g[{k}]": stored[:, k] for k in (2, 0, 3, 1)}):
            again = evaluator.table_of(U, outputs)
            assert (again[0] == g).all()
            assert (again[1] == table).all()
        assert model.points == 35
        with pytest.raises(relfw.InputError, match="no column g"):
            evaluator.table_of(U, {"G": stored})
        with pytest.raises(relfw.InputError, match="had 4 values a point, and now has 1"):
            evaluator.table_of(U, {"g": g})
