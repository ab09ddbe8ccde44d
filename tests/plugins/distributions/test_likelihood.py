import numpy as np
import pytest
from scipy import special, stats

import relfw
from relfw import InputError, distribution
from relfw.studies.check import check_study
from relfw.testing import check_distribution

LEVELS = (np.arange(400) + 0.5) / 400


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize(
    ("fit", "true", "bounds"),
    [
        ("normal", stats.norm(30, 2), {}),
        ("lognormal", stats.lognorm(0.4, 5, 10), {"lower": 5}),
        ("Gumbel", stats.gumbel_r(30, 2), {}),
        ("weibull", stats.weibull_min(8, 0, 30), {}),
        ("frechet", stats.invweibull(5, 0, 30), {}),
        ("gev", stats.genextreme(-0.2, 300, 5), {}),
        ("genextreme", stats.genextreme(0.3, 30, 5), {}),
        ("gpd", stats.genpareto(0.2, 10, 3), {"lower": 10}),
        ("gamma", stats.gamma(3, 0, 2), {}),
        ("beta", stats.beta(2, 5, 1, 3), {"lower": 1, "upper": 4}),
        ("uniform", stats.uniform(3, 2), {}),
        ("student", stats.t(4, 10, 2), {}),
        ("rayleigh", stats.rayleigh(0, 2), {}),
        ("fisk", stats.fisk(6, 0, 2), {}),
    ],
)
def test_the_fit_finds_the_law_that_made_the_values(fit, true, bounds, unit):
    bounds = {key: unit * value for key, value in bounds.items()}
    law = distribution("data", values=unit * true.ppf(LEVELS), fit=fit, by="likelihood", **bounds)
    levels = np.array([0.01, 0.5, 0.99])
    found = law.to_inputs(special.ndtri(levels)[:, None])[:, 0] / unit
    assert found == pytest.approx(true.ppf(levels), abs=0.02 * np.ptp(true.ppf(levels)))


def test_no_nearby_gev_is_more_likely():
    values = stats.genextreme(-0.1, 30, 5).rvs(60, random_state=0)
    law = distribution("data", values=values, fit="gev")
    check_distribution(law)
    own = law.forms[1].parameters
    best = np.array([-own["xi"], own["loc"], own["scale"]])
    for step in 1e-4 * np.vstack([np.eye(3), -np.eye(3)]):
        assert stats.genextreme.nnlf(best + step, values) > stats.genextreme.nnlf(best, values)


def test_a_law_that_moments_define_is_fitted_by_them_unless_asked():
    values = stats.lognorm(0.5).rvs(30, random_state=0)
    usual, asked = (
        distribution("data", values=values, fit="lognormal", **by)
        for by in ({}, {"by": "likelihood"})
    )
    assert usual.moments() == pytest.approx((values.mean(), values.std(ddof=1)))
    assert asked.to_inputs(np.zeros((1, 1))) == pytest.approx(stats.gmean(values))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"fit": "lognormal", "by": "likelihood"}, "value -1 is not between"),
        ({"fit": "generalized-pareto"}, "threshold as lower"),
        ({"fit": "normal", "lower": -2}, "drop lower"),
        ({"fit": "gev", "by": "moments"}, "a mean and a std must define it"),
        ({"by": "likelihood"}, "name of a distribution"),
        ({"fit": "weibul"}, "did you mean 'weibull'"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(given, message):
    with pytest.raises(InputError, match=message):
        distribution("data", values=[-1, 2, 3, 5, 8, 13], **given)


def test_check_compares_laws_in_the_tail_that_matters(tmp_path):
    values = stats.gumbel_r(30, 5).ppf(LEVELS).round(3).tolist()
    law = f'distribution = "data"\nfit = "normal"\nvalues = {values}'
    text = f'limit_state = "100 - x"\n[inputs.x]\n{law}'
    (tmp_path / "study.toml").write_text(text)
    lines = list(check_study(relfw.load_study(tmp_path / "study.toml"), False, None, None))
    start = next(k for k, line in enumerate(lines) if "High values lead to failure" in line)
    name, excess, *quantiles = lines[start + 3].split()
    assert (name, excess) == ("gumbel", "0.0")
    true = stats.gumbel_r(30, 5).isf([1e-2, 1e-4, 1e-6])
    assert list(map(float, quantiles)) == pytest.approx(true, rel=0.01)
    assert "with a probability of 1.0e-04" in lines[-1]
    assert "e-03" in lines[-1]
