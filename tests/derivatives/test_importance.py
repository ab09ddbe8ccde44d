"""The inputs' shares in the failure."""

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import normals
from relfw import catalogue


@pytest.mark.parametrize("method", ["auto", "elliptical-mis"])
def test_the_papers_shares(method):
    reference = catalogue.get("linear", dimension=5)
    shares = relfw.importance(relfw.estimate(reference.problem, method, seed=0), corrected=False)
    assert shares["x1"] == pytest.approx(reference.first_input_share, abs=0.015)
    turned = relfw.Problem(normals(2), "min(3 + 0.2*x2^2 - abs(x1), 7/sqrt(2) - sqrt(2)*abs(x2))")
    shares = relfw.importance(relfw.estimate(turned, method, seed=0), corrected=False)
    assert shares["x1"] == pytest.approx(0.7782, abs=0.04)


@pytest.mark.parametrize("method", ["auto", "elliptical-mis", "monte-carlo", "form"])
def test_inputs_that_do_not_matter_get_nothing_among_200(method):
    problem = relfw.Problem({"x": normals(200)}, "2.2 - 0.8*x[3] + 0.6*x[150]")
    result = relfw.estimate(problem, method, seed=0)
    shares = relfw.importance(result)
    assert list(shares)[:2] == ["x[3]", "x[150]"]
    assert (shares["x[3]"], shares["x[150]"]) == pytest.approx((0.64, 0.36), abs=0.06)
    assert shares["x[3]"] + shares["x[150]"] > 0.96
    if result.sample is not None:
        assert relfw.importance(result, corrected=False)["x[3]"] < 0.04


def test_inputs_that_all_matter_a_little_share_alike():
    shares = relfw.importance(relfw.estimate(catalogue.get("four-planes").problem, seed=0))
    # Each scatters by 11%, so the furthest of 200 is about three times as far off.
    errors = 200 * np.array(list(shares.values())) - 1
    assert errors.std() < 0.14
    assert np.abs(errors).max() < 0.5


def test_an_input_that_fails_on_both_sides_counts_though_its_mean_is_unmoved():
    result = relfw.estimate(relfw.Problem(normals(20), "2.5 - abs(x7)"), "monte-carlo", seed=0)
    assert relfw.importance(result)["x7"] > 0.95


def test_each_region_has_its_own_shares():
    result = relfw.estimate(relfw.Problem(normals(6), "min(3 - x1, 3.3 + x4)"), seed=0)
    shares = relfw.importance(result)
    assert [next(iter(region)) for region in shares.regions] == ["x1", "x4"]
    assert min(max(region.values()) for region in shares.regions) > 0.97
    first, second = stats.norm.sf([3, 3.3])
    assert shares["x4"] == pytest.approx(second / (first + second), abs=0.03)
    assert "Region 2" in str(shares)


@pytest.mark.parametrize("method", ["elliptical-mis", "form"])
def test_an_idle_input_gets_nothing_for_its_correlation_or_its_place(method):
    laws = {"idle": stats.norm(), "fixed": 2.0, "load": stats.gumbel_r()}
    joint = relfw.Joint(laws, relfw.copula("gaussian", kind="copula", correlation=0.7))
    shares = relfw.importance(relfw.estimate(relfw.Problem(joint, "7 - load"), method, seed=0))
    assert shares["load"] > 0.97
    assert shares["fixed"] == 0


@pytest.mark.parametrize("dimension", [4, 30])
def test_a_common_scale_gives_idle_inputs_no_share(dimension):
    law = stats.multivariate_t(np.zeros(dimension), np.eye(dimension), df=5)
    for method in ("elliptical-mis", "monte-carlo"):
        result = relfw.estimate(relfw.Problem(law, "4 - x2"), method, seed=0)
        assert relfw.importance(result)["x2"] > 0.85
