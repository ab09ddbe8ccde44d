"""A stranger's plugin can be reached by name through every hook."""

from dataclasses import dataclass
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import relfw
from checks import assert_agrees, normals
from relfw import plugin
from relfw.registry.plugins import registry


class Exponential(plugin.Marginal):
    def __init__(self, mean: plugin.Positive):
        self.mean = mean

    def to_inputs(self, u):
        return -self.mean * stats.norm.logsf(u)

    def slope(self, u):
        return self.mean * stats.norm.pdf(u) / stats.norm.sf(u)


class Threshold(plugin.Solver):
    def __init__(self, spec, level: float):
        super().__init__(spec, outputs=["g"], uses=["load"], gradient="with-run")
        self.level = level

    def fingerprint(self):
        return self.level

    def run(self, job):
        (job.directory / "slope.txt").write_text("-1")
        return {"g": self.level - job.values["load"]}

    def differentiate(self, job):
        return self.spec.gradient_reader.read(job, self.outputs, ["load"])


@dataclass
class SlopeFile:
    file: str

    def read(self, job, outputs, variables):
        return {outputs[0]: {variables[0]: float(job.read(self.file))}}


class Antithetic:
    uses = 0

    def draw(self, rng, count, dimension):
        Antithetic.uses += 1
        half = rng.standard_normal((count, dimension))
        return np.vstack([half, -half])[::2]


class Fresh:
    def propose(self, rng, u, spread):
        return rng.standard_normal(u.shape)


class Shifted:
    def fit(self, rng, u, weights):
        mean = weights @ u
        return SimpleNamespace(
            draw=lambda rng, count, sampler: mean + sampler.draw(rng, count, len(mean)),
            log_weights=lambda u: mean @ mean / 2 - u @ mean,
        )


@dataclass(frozen=True)
class FirstOrder(plugin.Estimator):
    step: plugin.Positive = 1e-4
    capabilities = plugin.Capabilities(needs_gradient=True, dimensions=(1, 3))

    def estimate(self, run):
        origin = np.zeros((1, run.evaluator.space.dimension))
        g = run.evaluator.values(origin)
        slope = np.linalg.norm(run.evaluator.gradients(origin, g, self.step))
        return plugin.Estimate(stats.norm.sf(g[0] / slope), None, None, converged=True)


def offering(**hooks):
    def implementation(offer):
        return relfw.hookimpl(lambda: offer)

    return SimpleNamespace(**{hook: implementation(offer) for hook, offer in hooks.items()})


@dataclass(frozen=True)
class Scaled(plugin.SensitivityMethod):
    by: float = 1.0

    def differentiate(self, request):
        finding = plugin.PfDerivative(self.by * request.result.pf, None, "scaled")
        return plugin.SensitivityEstimate(
            request.result.pf, {q.name: finding for q in request.quantities}
        )


@pytest.fixture
def stranger(install):
    hooks = offering(
        relfw_distributions={"waiting": Exponential},
        relfw_providers={"threshold": Threshold},
        relfw_gradient_readers={"slope-file": SlopeFile},
        relfw_samplers={"antithetic": Antithetic},
        relfw_markov_moves={"fresh": Fresh},
        relfw_proposal_families={"shifted": Shifted},
        relfw_estimators={"first-order": FirstOrder},
        relfw_sensitivities={"scaled": Scaled},
    )
    install(hooks, "stranger")


def test_a_study_reaches_a_law_provider_reader_and_sampler(stranger, tmp_path):
    (tmp_path / "study.toml").write_text(
        'limit_state = "g"\ninputs.load = { distribution = "waiting", mean = 2 }\n'
        '[model]\nprovider = "threshold"\nlevel = 20\n'
        'gradient = { reader = "slope-file", file = "slope.txt" }\n'
        '[method]\nname = "elliptical-mis"\nstart_sampler = "antithetic"\nseed = 0\n'
    )
    uses = Antithetic.uses
    result = relfw.load_study(tmp_path / "study.toml").run(cache=False)
    assert_agrees(result, np.exp(-10))
    assert result.n_gradient_calls > 0
    assert Antithetic.uses > uses


@pytest.mark.parametrize(
    ("method", "option"), [("subset", {"move": "fresh"}), ("cross-entropy", {"family": "shifted"})]
)
def test_a_move_and_a_family(stranger, method, option):
    problem = relfw.Problem(normals(2), "2 - x1")
    result = relfw.estimate(problem, method, seed=0, **option)
    assert_agrees(result, stats.norm.sf(2))
    assert result.pf != relfw.estimate(problem, method, seed=0).pf


def test_an_approximation_and_a_sensitivity_method(stranger):
    result = relfw.estimate(relfw.Problem(normals(2), "3 - x1"), "First_Order")
    assert (result.beta, result.cov, result.ci) == (pytest.approx(3), None, None)
    assert "first-order" in str(result)
    found = relfw.sensitivity(result, "scaled", by=2, parameters="x1.std")
    assert [(name, each.elasticity) for name, each in found.items()] == [("x1.std", 2)]


def test_capabilities_are_enforced(stranger):
    result = relfw.estimate(relfw.Problem(normals(4), "3 - x1"), "first-order")
    assert "suits 1 to 3 inputs" in result.warnings[0]
    with pytest.raises(relfw.InputError, match="not labels"):
        relfw.estimate(relfw.Problem(normals(2), "x1 > 3", failure_states=True), "first-order")


def test_a_script_registers_a_function_and_may_do_so_again(install):
    for offer in ({"one": FirstOrder}, {"other": object}, {"other": FirstOrder}):

        @relfw.register
        def relfw_estimators(offer=offer):
            return offer

    for name in ("one", "other"):
        assert relfw.estimate(relfw.Problem(normals(1), "3 - x1"), name).beta == pytest.approx(3)


@pytest.mark.parametrize(
    ("hooks", "words"),
    [
        ({"relfw_estimators": {"Monte Carlo": FirstOrder}}, "'relfw-estimators' already provides"),
        ({"relfw_estimator": {}}, "did you mean 'relfw_estimators'"),
        ({"relfw_estimators": [FirstOrder]}, "must return a dict"),
    ],
)
def test_a_faulty_plugin_of_a_script_is_named_and_leaves_no_trace(install, hooks, words):
    with pytest.raises(relfw.RelfwError, match=f"'rival'.*{words}"):
        install(offering(relfw_samplers={"extra": Antithetic}, **hooks), "rival")
    assert registry().find("method", "monte-carlo").plugin == "relfw-estimators"
    assert not registry().has("sampler", "extra")


HOOK = "import relfw\n@relfw.hookimpl\ndef relfw_{}(): return {{{!r}: object}}\n"
INSTALLED = {
    "absent": (None, "No module named"),
    "exits": ("raise SystemExit('no licence')", "no licence"),
    "clashes": (HOOK.format("samplers", "sobol"), "already provides"),
    "misspells": (HOOK.format("sampler", "mine"), "did you mean 'relfw_samplers'"),
    "unmarked": ("def relfw_samplers(): return {}", "lacks the mark"),
    "works": (HOOK.format("samplers", "extra"), None),
}


@pytest.fixture
def package(install, tmp_path, monkeypatch):
    def write(sources):
        info = tmp_path / "extra-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text("Name: extra\nVersion: 1\n")
        points = "".join(f"{name} = plugin_that_{name}\n" for name in sources)
        (info / "entry_points.txt").write_text(f"[relfw]\n{points}")
        for name, source in sources.items():
            if source:
                (tmp_path / f"plugin_that_{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)

    return write


@pytest.mark.parametrize("order", ["comes_first", "comes_later"])
def test_a_package_may_use_relfw_as_it_is_imported(package, order):
    use = "import relfw\nLAW = relfw.distribution('normal', mean=0, std=1)\n"
    package({order: use + HOOK.format("samplers", "extra")})
    if order == "comes_first":
        import_module(f"plugin_that_{order}")
    assert (registry().find("sampler", "extra").plugin, registry().faults) == (order, [])


@pytest.mark.parametrize(
    ("estimate", "words"),
    [
        (lambda run: None, "no Estimate"),
        (lambda run: plugin.Estimate(0.1, 0.01, (0.2, 0.05), True), "interval"),
        (lambda run: plugin.Estimate(0.1, np.nan, (0.05, 0.2), True), "standard error"),
        (lambda run: plugin.Estimate(0.1, None, None, True, warnings="few"), "list"),
        (lambda run: run.evaluator.values(np.ones((3, 7))), r"\(n, 2\)"),
        (lambda run: run.evaluator.values(np.ones(2)), r"\(n, 2\)"),
    ],
)
def test_an_estimators_slip_is_named(install, estimate, words):
    slip = type("Slip", (plugin.Estimator,), {"estimate": staticmethod(estimate)})
    install(offering(relfw_estimators={"slip": slip}))
    with pytest.raises(relfw.RelfwError, match=words):
        relfw.estimate(relfw.Problem(normals(2), "3 - x1"), "slip")


def test_faulty_packages_are_named_and_leave_the_others(package, caplog):
    package({name: source for name, (source, _) in INSTALLED.items()})
    found = registry()
    assert found.find("sampler", "extra").plugin == "works"
    assert found.find("sampler", "sobol").plugin == "relfw-samplers"
    for name, (_, words) in INSTALLED.items():
        said = [message for message in caplog.messages if f"Plugin {name!r}" in message]
        assert [words in message for message in said] == [True] * bool(words)
    with pytest.raises(relfw.InputError, match="'absent' did not load"):
        found.find("method", "theirs")


def test_a_hook_that_raises_is_named_and_hides_no_other(install, caplog):
    def broken(*_):
        raise KeyError("no licence")

    hooks = SimpleNamespace(
        relfw_find_distribution=relfw.hookimpl(lambda name: broken()),
        relfw_adapt_distribution=relfw.hookimpl(lambda law: broken()),
    )
    install(hooks, "rival")
    assert relfw.distribution("genextreme", c=0).moments()[0] == pytest.approx(np.euler_gamma)
    assert not caplog.messages
    assert relfw.distribution(stats.norm(3, 2)).moments() == (3, 2)
    assert "'rival' failed in relfw_adapt_distribution" in caplog.text
    for unknown in ("lognormel", object()):
        with pytest.raises(relfw.InputError, match=r"'rival' failed in .*no licence"):
            relfw.distribution(unknown)
