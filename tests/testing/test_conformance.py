"""Every built-in passes the checks that a stranger's plugin gets, and broken plugins fail them.

The slow estimators get few runs here; `tests/benchmarks/conformance.py` gives each the full check.
"""

import secrets
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import write_study
from checks import METHODS
from relfw import plugin
from relfw.registry.plugins import registry
from relfw.testing import check_distribution, check_estimator, check_provider, check_sampler

SPREAD = {"mean": 3.0, "std": 0.6}
MATRIX = [[2, 0.5], [0.5, 1]]
LAWS = {
    "beta": {**SPREAD, "lower": 0, "upper": 5},
    "constant": {"value": 2},
    "data": {"values": np.random.default_rng(0).gamma(4, size=40)},
    "discrete": {"values": [1, 2, 5], "probabilities": [0.5, 0.3, 0.2]},
    "mixture": {"components": [{"distribution": "gumbel", **SPREAD}, stats.norm()]},
    "field": {
        "marginal": stats.gamma(3),
        "points": [0, 1, 3],
        "correlation": "matern",
        "length": 2,
    },
    "multivariate-normal": {"mean": [1, 2], "covariance": MATRIX},
    "multivariate-student": {"mean": [1, 2], "dispersion": MATRIX, "df": 5},
    "gev": {**SPREAD, "xi": 0.1},
    "generalized-pareto": {**SPREAD, "xi": 0.1},
    "student": {**SPREAD, "df": 5},
    "triangular": {"lower": 0, "mode": 1, "upper": 4},
}


def names(*kinds):
    return [entry.name for kind in kinds for entry in registry().entries[kind].values()]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_built_in_estimators(method):
    check_estimator(method, runs=10, pf=(3e-3, 3e-2), dimensions=(1, 2), target_cov=0.2)


@pytest.mark.parametrize("name", names("sampler", "Markov move", "proposal family"))
def test_built_in_samplers(name):
    check_sampler(name)


@pytest.mark.parametrize("name", names("distribution"))
def test_built_in_distributions(name):
    check_distribution(name, **LAWS.get(name, SPREAD))


def test_rounding_at_a_bound_is_no_fault():
    check_distribution("normal", mean=0, std=1, truncate=[-1, 1])
    check_distribution("normal", mean=0, std=1, reference=stats.Normal())


@pytest.mark.slow
def test_built_in_providers(bench):
    """SU2's recordings hold fixed points, so its provider cannot be given others."""
    check_provider(bench.write(), expected="2 - a - 2*b")
    inputs = {"a": {"distribution": "gumbel", **SPREAD}}
    study = write_study(bench.study, {"limit_state": "9 - a^2", "inputs": inputs})
    check_provider(study, expected=lambda a: 9 - a**2)


@dataclass(frozen=True)
class Counting(plugin.Estimator):
    """Sound, but for the fault that is named."""

    fault: str = ""

    capabilities = plugin.Capabilities(elliptical=True, invariances=plugin.ALL_INVARIANCES)

    def estimate(self, run):
        evaluator, fault = run.evaluator, self.fault
        count = 4000 if fault == "greedy" else min(4000, evaluator.remaining)
        rng = np.random.default_rng(secrets.randbits(32)) if fault == "unseeded" else run.rng
        u = evaluator.space.radial.draw(rng, count)
        if fault == "always normal":
            u = rng.standard_normal(u.shape)
        if fault == "sneaky":
            evaluator.provider.evaluate(u, {})
        g = evaluator.values(u)
        failures = int(np.sum(g <= (0.01 if fault == "in units" else 0)))
        pf, (low, high) = failures / count, plugin.binomial_interval(failures, count)
        found = plugin.Estimate(pf, (high - low) / 4, (low, high), count == 4000)
        if fault == "biased":
            return replace(found, pf=1.07 * pf, ci=(low, 1.5 * high))
        if fault == "overconfident":
            return replace(found, ci=((low + pf) / 2, (high + pf) / 2))
        if fault == "small error":
            return replace(found, std_error=found.std_error / 3)
        if fault == "unseeded":
            return replace(found, diagnostics={"first": u[0, 0]})
        return found


class Narrow:
    def draw(self, rng, count, dimension):
        return 0.9 * rng.standard_normal((count, dimension))


class Drifting:
    def propose(self, rng, u, spread):
        return u + spread * rng.standard_normal(u.shape)


class Unweighted:
    def fit(self, rng, u, weights):
        self.dimension = u.shape[1]
        return self

    def draw(self, rng, count, sampler):
        return 1.5 * sampler.draw(rng, count, self.dimension)

    def log_weights(self, u):
        return np.zeros(len(u))


class Waiting(plugin.Marginal):
    def __init__(self, fault: str = ""):
        self.fault = fault

    def to_inputs(self, u):
        if self.fault == "cancelling":
            return -np.log(np.maximum(1 - stats.norm.cdf(u), 1e-300))
        return -stats.norm.logsf(u)

    def slope(self, u):
        return stats.norm.pdf(u) / stats.norm.sf(u) * (2 if self.fault == "steep" else 1)


class Forgetful(plugin.Solver):
    def __init__(self, spec, fault: str):
        super().__init__(spec, outputs=["y"], uses=["a"])
        self.fault = fault

    def fingerprint(self):
        return secrets.token_hex() if self.fault == "fingerprint" else 1

    def run(self, job):
        noise = secrets.randbits(16) / 1e6 if self.fault == "noise" else 0
        return {"y": job.values["a"] + noise + (self.fault == "offset")}


class Broken:
    @relfw.hookimpl
    def relfw_estimators(self):
        return {"counting": Counting}

    @relfw.hookimpl
    def relfw_samplers(self):
        return {"narrow": Narrow}

    @relfw.hookimpl
    def relfw_markov_moves(self):
        return {"drifting": Drifting}

    @relfw.hookimpl
    def relfw_proposal_families(self):
        return {"unweighted": Unweighted}

    @relfw.hookimpl
    def relfw_distributions(self):
        return {"waiting": Waiting}

    @relfw.hookimpl
    def relfw_providers(self):
        return {"forgetful": Forgetful}


@pytest.fixture
def broken(install):
    install(Broken)


COMMON = {"pf": (0.03, 0.1), "runs": 100}


def test_a_sound_estimator_passes(broken):
    check_estimator("counting", **COMMON)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("biased", r"biased by \+"),
        ("overconfident", "overconfident.*intervals"),
        ("small error", "overconfident.*std_error"),
        ("always normal", "biased by -"),
        ("greedy", "over a budget"),
        ("sneaky", "over a budget|only through the evaluator"),
        ("unseeded", "same seed gave two results"),
        ("in units", "not invariant under scaling:"),
    ],
)
def test_a_broken_estimator_fails(broken, fault, words):
    with pytest.raises(AssertionError, match=words):
        check_estimator("counting", fault=fault, **COMMON)


@pytest.mark.parametrize(
    ("name", "words"),
    [("narrow", "normal|mean square"), ("drifting", "once moved"), ("unweighted", "disagree")],
)
def test_a_broken_sampler_fails(broken, name, words):
    with pytest.raises(AssertionError, match=words):
        check_sampler(name)


def test_a_broken_distribution_fails(broken):
    check_distribution("waiting", reference=stats.expon())
    with pytest.raises(AssertionError, match="not the derivative"):
        check_distribution("waiting", fault="steep")
    with pytest.raises(AssertionError, match="differs from the reference"):
        check_distribution("waiting", reference=stats.expon(), fault="cancelling")


@pytest.mark.parametrize(
    ("fault", "words"),
    [("fingerprint", "fingerprint"), ("noise", "on chance"), ("offset", "not the expected")],
)
def test_a_broken_provider_fails(broken, tmp_path, fault, words):
    document = {
        "limit_state": "5 - y",
        "inputs": {"a": {"distribution": "normal", **SPREAD}},
        "model": {"provider": "forgetful", "fault": fault},
    }
    with pytest.raises(AssertionError, match=words):
        check_provider(write_study(tmp_path / "study.toml", document), expected="5 - a")
