"""The manual's examples run."""

import re
from pathlib import Path

import pytest
from scipy import stats

import relfw
from checks import assert_agrees, normals

ROOT = Path(__file__).parents[1]


def block(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)[1]


def run_block(page):
    names = {}
    exec(block(page, "python"), names)
    return names


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/benchmarks.md"])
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


@pytest.mark.parametrize(("name", "regions"), [("beam", 2), ("many-inputs", 4)])
def test_example_studies(name, regions):
    result = relfw.load_study(ROOT / "docs" / "examples" / f"{name}.toml").run()
    assert result.converged
    assert len(result.regions) == regions
