"""The default method: learn where failure lies, then estimate on fresh runs of the true model.

Strategies take turns, the cheapest first. Each sees all that the model has said so far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from relfw.plugin import ALL_INVARIANCES, Capabilities, Estimate, Estimator, Run, create
from relfw_plugins.estimators.auto.account import Account
from relfw_plugins.estimators.auto.by_planes import Planes
from relfw_plugins.estimators.auto.by_process import FewDirections, WholeSpace
from relfw_plugins.estimators.auto.check import Check
from relfw_plugins.estimators.auto.search import SharedSearch
from relfw_plugins.estimators.auto.strategy import Strategy
from relfw_plugins.toolkit.search.design_points import CUT_SHORT
from relfw_plugins.toolkit.surrogates.record import Record

_DEFAULT_COV = 0.05
_LEARNING_SHARE, _LEAST_CALLS = 0.7, 30
# A process of the whole space is tried up to this many inputs: where a gradient takes one call, and
# where it takes one an input.
_WITH_GRADIENT, _WITHOUT_GRADIENT = 10, 20


@dataclass(frozen=True)
class Auto(Estimator):
    """Learns where failure lies, then estimates on fresh runs of the model. For any problem."""

    capabilities = Capabilities(
        categorical=True,
        discrete=True,
        elliptical=True,
        invariances=ALL_INVARIANCES,
        earlier_runs=True,
    )

    def default_max_calls(self, dimension: int) -> int:
        calls: int = create("method", "elliptical-mis").default_max_calls(dimension)
        return calls

    def estimate(self, run: Run) -> Estimate:
        record, target = Record(run.evaluator.space.dimension), run.target_cov or _DEFAULT_COV
        run = Run(run.evaluator.observed(record), run.rng, target)
        search, account = SharedSearch(run, record), Account(run.evaluator)
        for strategy in _strategies(run, record, search, target):
            if run.evaluator.remaining < _LEAST_CALLS:
                break
            outcome = _attempt(run, strategy, account, target)
            if isinstance(outcome, Estimate):
                return outcome
            account.set_aside(strategy, outcome)
        return _fall_back(run, search, account)


def _attempt(run: Run, strategy: Strategy, account: Account, target: float) -> Estimate | str:
    """The estimate, or why the strategy gives way."""
    evaluator = run.evaluator
    with evaluator.limited(int(_LEARNING_SHARE * evaluator.remaining)), evaluator.stage("learning"):
        refusal = strategy.learn()
    account.learnt(strategy.probe_calls)
    if refusal:
        return refusal
    check = Check(run, strategy, target)
    if refusal := check.run():
        return refusal
    found = check.estimate()
    if strategy.cut_short:
        found = replace(found, converged=False, warnings=[CUT_SHORT, *found.warnings])
    return account.closed(found, f"fresh runs, placed by {strategy.name}", check.counted_calls)


def _fall_back(run: Run, search: SharedSearch, account: Account) -> Estimate:
    if run.evaluator.remaining < _LEAST_CALLS and not search.is_explored:
        counter: Estimator = create("method", "monte-carlo")
        return account.closed(counter.estimate(run), "counting failures, for lack of calls")
    search.explore()
    account.learnt()
    found, how = search.sample()
    return account.closed(found, how, found.diagnostics.get("n_estimate_points"))


def _strategies(
    run: Run, record: Record, search: SharedSearch, target: float
) -> Iterator[Strategy]:
    evaluator = run.evaluator
    most = _WITH_GRADIENT if evaluator.provider.has_gradient else _WITHOUT_GRADIENT
    if evaluator.space.dimension <= most:
        yield WholeSpace(run, record, target)
    yield Planes(run, record, search)
    yield FewDirections(run, record, target, search)
