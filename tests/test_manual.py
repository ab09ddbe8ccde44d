"""The manual's examples run."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from scipy import stats

import relfw
from checks import assert_agrees, normals
from relfw.starters import write_starter
from studies import values_at

ROOT = Path(__file__).parents[1]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1]


def run_block(page):
    names = {}
    exec(block(page, "python"), names)
    return names


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        *(
            f"docs/{name}.md"
            for name in ("python", "inputs", "systems", "labels", "benchmarks", "sensitivities")
        ),
    ],
)
def test_python_examples(page):
    assert run_block(page)["result"].converged


def test_the_example_estimator(install):
    hook = staticmethod(run_block("docs/plugins.md")["relfw_estimators"])
    install(type("Example", (), {"relfw_estimators": hook})(), "example")
    result = relfw.estimate(relfw.Problem(normals(1), "1 - x1"), "fixed-count", seed=0, points=9000)
    assert_agrees(result, stats.norm.sf(1))


def test_the_study_on_its_page_is_the_python_example(tmp_path):
    (tmp_path / "study.toml").write_text(block("docs/study-files.md", "toml"))
    result = relfw.load_study(tmp_path / "study.toml").run()
    assert_agrees(result, run_block("docs/python.md")["result"].pf)


def test_the_cache_is_read_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_block("docs/cache.md")
    tables = zarr.open("runs.cache", mode="r")["tables"].groups()
    values = next(table for _, table in tables if table.attrs["kind"] == "values")
    rows = np.concatenate([segment[:] for _, segment in values.arrays()])
    assert len(rows) == names["result"].n_calls - names["result"].n_cached
    np.testing.assert_array_equal(rows[:, 3], 3 - rows[:, 4])


def test_the_solver_on_its_page_is_the_starter(tmp_path):
    study, *_ = write_starter(tmp_path / "study.toml", "command")
    page = study.with_name("page.toml")
    page.write_text(block("docs/solvers.md", "toml"))
    np.testing.assert_array_equal(values_at(page, [[1, 2]]), values_at(study, [[1, 2]]))


@pytest.mark.parametrize(
    ("name", "regions"), [("beam", 2), ("footing", 1), ("many-inputs", 4), ("sling", 1)]
)
def test_example_studies(name, regions):
    result = relfw.load_study(ROOT / "docs" / "examples" / f"{name}.toml").run()
    assert result.converged
    assert len(result.regions) == regions


def test_the_example_of_a_solver_that_answers_with_a_word(tmp_path):
    study = relfw.load_study(
        shutil.copytree(ROOT / "docs/examples/strut", tmp_path / "s") / "strut.toml"
    )
    margin = relfw.Problem(study.problem.inputs, "min(pi^2 * stiffness / 1e6, squash_load) - load")
    result = study.run(workers=1, cache=False)
    assert_agrees(result, relfw.estimate(margin, "line", seed=0, target_cov=0.005).pf)
    assert len(result.diagnostics["states"]) == 3


def test_the_cantilever_is_sized_for_least_weight():
    """SLSQP on exact probabilities ends at an area of 9.523."""
    best, betas = runpy.run_path(ROOT / "docs/examples/size_cantilever.py")["main"]()
    assert best.success
    assert best.fun == pytest.approx(9.523, abs=0.05)
    assert min(betas.values()) == pytest.approx(3, abs=0.05)
