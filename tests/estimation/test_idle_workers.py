from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Annotated

import pytest
from pydantic import Field

import relfw
from checks import normals
from relfw import plugin


@dataclass(frozen=True)
class Steps(plugin.Estimator):
    batch_size: Annotated[plugin.Count, Field(le=10)] = 3

    def estimate(self, run):
        for size in (1, *[self.batch_size] * 4, 2):
            run.evaluator.values(run.rng.standard_normal((size, 2)))
        return plugin.Estimate(0.1, None, None, True)


class Plugin:
    @relfw.hookimpl
    def relfw_estimators(self):
        return {"steps": Steps}


def run(method, workers, **options):
    with ThreadPoolExecutor(workers) as pool:
        problem = relfw.Problem(normals(2), "3 - x1")
        return relfw.estimate(problem, method, seed=0, executor=pool, **options)


@pytest.mark.parametrize(("workers", "advice"), [(8, 8), (40, 10)])
def test_the_hint_names_a_batch_size_that_the_method_takes(install, caplog, workers, advice):
    install(Plugin())
    result = run("steps", workers)
    (hint,) = caplog.messages
    assert f"3 runs at a time, which leaves {workers - 3} of the {workers} workers idle" in hint
    assert f"batch_size = {advice} " in hint
    assert result.to_dict() == run("steps", 1).to_dict()
    caplog.clear()
    run("steps", workers, batch_size=advice)
    assert caplog.messages == []


def test_a_method_without_the_option_gets_no_hint(caplog):
    run("form", 8)
    assert caplog.messages == []
