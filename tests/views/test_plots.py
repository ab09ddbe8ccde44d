"""Every result can be plotted, shown in a notebook, saved and loaded."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import relfw
from checks import METHODS, normals
from relfw import catalogue

pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def drawn(ax, label):
    return np.vstack([line.get_xydata() for line in ax.lines if line.get_label() == label])


def check_plots(result, tmp_path):
    result.save(tmp_path / "saved")
    loaded = relfw.load_result(tmp_path / "saved")
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    figures = result.plot(), loaded.plot()
    for own, other in zip(*(figure.axes for figure in figures), strict=True):
        for line, twin in zip(own.lines, other.lines, strict=True):
            np.testing.assert_allclose(line.get_xydata(), twin.get_xydata())
    return figures[0]


@pytest.mark.parametrize("method", METHODS)
def test_every_method(method, tmp_path):
    problem = relfw.Problem(normals(2), "2.2 - 0.8*x1 - 0.6*x2")
    result = relfw.estimate(problem, method, seed=0, target_cov=0.2)
    titles = [ax.get_title("left") for ax in check_plots(result, tmp_path).axes]
    assert titles[:2] == ["Convergence", "Failure regions"]
    assert len(titles) == 3 + (result.sample is not None)
    assert result.record.history or result.ci is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("inputs", "g", "settings"),
    [
        (normals(1), "2 - x1", {}),
        (normals(3), "1 + x1^2", {"max_calls": 300}),
        (normals(3), "-1 - x1^2", {}),
        (normals(3), "2 - x1 + 0 * sqrt(2 + x2)", {"on_error": "safe"}),
        ({"$a^$": stats.norm(), "力": 2.0, "b\n": stats.poisson(3)}, lambda x: 2 - x[:, 0], {}),
        (stats.multivariate_t([0, 0, 0], df=4), "4 - x1", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:Glyph")
def test_awkward_results(inputs, g, settings, tmp_path):
    result = relfw.estimate(relfw.Problem(inputs, g), "elliptical-mis", seed=0, **settings)
    check_plots(result, tmp_path).savefig(io.BytesIO(), format="svg")


def test_the_projection_parts_regions_among_many_inputs():
    reference = catalogue.get("four-planes", dimension=50, beta=4)
    ax = relfw.estimate(reference.problem, seed=0).plot("regions").axes[0]
    assert np.linalg.norm(drawn(ax, "failing"), axis=1).min() > 3.99
    assert [text.get_text() for text in ax.texts] == ["1", "2", "3", "4"]


def test_bars_and_convergence_show_the_results_own_numbers():
    problem = relfw.Problem({"a": stats.norm(1), "b": stats.norm(1)}, "10 - 3*a - b")
    result = relfw.estimate(problem, "monte-carlo", seed=0)
    _, (left, middle, right) = pyplot.subplots(1, 3)
    result.plot("convergence", left)
    result.plot("importance", ax=middle)
    (found := relfw.sensitivity(result, "score")).plot(right)
    assert drawn(left, "sampling")[-1].tolist() == [result.n_calls, result.pf]
    assert [bar.get_width() for bar in middle.patches] == list(relfw.importance(result).values())
    assert [bar.get_width() for bar in right.patches] == [s.elasticity for s in found.values()]
    with pytest.raises(relfw.InputError, match="did you mean 'weights'"):
        result.plot("weight")


def test_a_notebook_gets_tables_in_which_names_stay_text():
    problem = relfw.Problem({"<b>": stats.norm()}, lambda x: 2 - x[:, 0])
    result = relfw.estimate(problem, "line", seed=0)
    for shown in (result, relfw.importance(result), relfw.sensitivity(result, "line")):
        assert "<table" in shown._repr_html_()
        assert "&lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()
