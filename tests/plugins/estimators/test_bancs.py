import numpy as np
import pytest
from scipy import stats

import relfw
from checks import SIGMAS, assert_agrees, assert_honest, normals
from relfw import catalogue
from relfw_plugins.samplers.bernstein import Bernstein
from relfw_plugins.toolkit.sampling.bernstein_cells import amise_order
from relfw_plugins.toolkit.sampling.designs import Independent


@pytest.mark.slow
def test_it_is_unbiased_and_its_intervals_cover():
    case = catalogue.get("bancs-1")
    runs = [relfw.estimate(case.problem, "bancs", seed=s, cross_check=False) for s in range(30)]
    assert_honest(runs, case.pf)


@pytest.mark.parametrize("name", ["four-branch", "bancs-3"])
def test_the_other_cases_of_the_paper(name):
    case = catalogue.get(name)
    assert_agrees(relfw.estimate(case.problem, "bancs", seed=0), case.pf)


def test_the_published_variant_is_biased_as_printed_and_says_so():
    case = catalogue.get("bancs-1")
    runs = [relfw.estimate(case.problem, "bancs", seed=s, variant="published") for s in range(4)]
    # Table 1 has 2.04 times the truth, with a coefficient of variation of 24%.
    assert np.mean([run.pf for run in runs]) / case.pf == pytest.approx(2.04, SIGMAS * 0.24 / 2)
    for run in runs:
        assert "is biased" in run.warnings[0]
        assert (run.ci, run.n_calls % 10_000) == (None, 0)


@pytest.mark.parametrize(
    ("formula", "max_calls", "cause"), [("6 - x1", 900, "max_calls"), ("1", 9000, "g is flat")]
)
def test_the_published_variant_says_why_it_stopped_short(formula, max_calls, cause):
    problem = relfw.Problem(normals(2), formula)
    result = relfw.estimate(problem, "bancs", seed=0, variant="published", max_calls=max_calls)
    assert not result.converged
    assert any(cause in warning for warning in result.warnings)


def test_the_order_follows_the_rule_of_the_paper():
    assert [amise_order(1000, dimension) for dimension in (2, 7)] == [11, 4]


@pytest.mark.parametrize(("dimension", "order"), [(1, None), (3, None), (6, 50)])
def test_a_fitted_density_weighs_its_own_draws(dimension, order):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(20_000, dimension))
    u = u[u.sum(axis=1) > dimension**0.5]
    density = Bernstein(order).fit(rng, u, rng.dirichlet(np.full(len(u), 5)))
    draws = density.draw(rng, 20_000, Independent())
    terms = np.exp(density.log_weights(draws)) * (draws.sum(axis=1) > 1.5 * dimension**0.5)
    assert abs(terms.mean() - stats.norm.sf(1.5)) < SIGMAS * stats.sem(terms) < 0.01
