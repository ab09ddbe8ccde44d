"""The manual's examples run."""

import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from matplotlib import pyplot
from scipy import stats

import relfw
from bench import invoke
from checks import assert_agrees
from relfw import hookspecs, plugin

ROOT = Path(__file__).parents[1]
WITH_A_RESULT = ("functions", "inputs", "dependence", "random-fields", "systems", "labels", "cache")
WITH_A_RESULT += ("failed-runs", "sensitivities", "results", "auto", "methods", "migrating")
WITH_A_RESULT += ("benchmarks",)


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def block(page, language):
    return blocks(page, language)[0]


def run_block(page):
    names = {"__name__": __name__}
    exec("\n".join(blocks(page, "python")), names)
    return names


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in WITH_A_RESULT)])
def test_python_examples(page):
    assert run_block(page)["result"].converged


@pytest.mark.slow
def test_the_design_questions():
    names = run_block("docs/design.md")
    assert all(names[name].converged for name in ("found", "curve", "best"))


def commands_on(page):
    return [invoke(*line.split()[1:]) for each in blocks(page, "sh") for line in each.splitlines()]


def figure(label, text):
    return float(re.search(rf"{label} +(\S+)", text)[1])


def test_the_first_analysis():
    page = "docs/first-analysis.md"
    names = run_block(page)
    assert_agrees(names["result"], figure("Failure probability", block(page, "text")))
    assert names["result"].verdict == "meets"
    assert names["derivatives"]["area"].elasticity == pytest.approx(-19, 0.15)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_solver_tutorial():
    """The stretch is lognormal, so Pf is 1.28e-4."""
    page = "docs/solver-tutorial.md"
    Path("rod.inp.j2").write_text(block(page, "text"))
    Path("rod.toml").write_text(block(page, "toml") + "[method]\nseed = 1")
    checked, first, second = commands_on(page)
    assert (checked.exit_code, first.exit_code, second.exit_code) == (0, 0, 0)
    assert figure("Failure probability", first.stdout) == pytest.approx(1.28e-4, 0.15)
    assert "Meets the target" in Path("rod.html").read_text("utf-8")
    assert re.search("Verdict +fails", second.stdout)


@pytest.mark.slow
def test_the_sizing_tutorial():
    """SLSQP on exact probabilities ends at an area of 9.520."""
    page = "docs/sizing-tutorial.md"
    Path("cantilever.toml").write_text(block(page, "toml") + "[method]\nseed = 1")
    solved, curve, best = commands_on(page)
    assert (solved.exit_code, curve.exit_code, best.exit_code) == (0, 0, 0)
    assert figure("t =", solved.stdout) == pytest.approx(3.836, abs=0.02)
    assert figure("Cost", best.stdout) == pytest.approx(9.520, rel=0.005)


@pytest.mark.slow
def test_the_example_of_workers():
    names = {"__name__": "__main__"}
    exec(block("docs/parallel.md", "python"), names)
    assert names["result"].converged


def test_the_example_of_each_hook(install):
    page = "docs/plugins.md"
    names = run_block(page)
    assert {name for name in vars(hookspecs) if name.startswith("relfw_")} == set(
        re.findall(r"def (relfw_\w+)", "".join(blocks(page, "python")))
    )
    for name in ("counted", "chained", "shifted"):
        assert_agrees(names[name], stats.norm.sf(1.5))
    assert_agrees(names["heavy"], 1e-6)
    assert_agrees(names["together"], stats.norm.sf(6 / 3**0.5))
    assert names["others"].to_inputs(np.zeros((1, 2)))[0] == pytest.approx([5, 2 ** (1 / 6)])
    assert abs(names["slope"].value + stats.norm.pdf(1.515)) < 4 * names["slope"].std_error
    Path("study.toml").write_text(blocks(page, "toml")[1])
    solved = relfw.load_study("study.toml").run("form", quick=True)
    assert solved.beta == pytest.approx((np.log(16) - 2.3) / 0.13, 1e-4)
    assert solved.n_gradient_calls


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["estimator", "distribution", "sampler", "provider"])
def test_the_conformance_examples(kind, monkeypatch):
    monkeypatch.chdir(ROOT)
    run_block("docs/conformance.md")[f"test_{kind}"]()  # each raises on a fault


def test_the_reference_is_up_to_date_and_has_every_public_name():
    for file, page in runpy.run_path(str(ROOT / "docs/site/reference.py"))["PAGES"].items():
        assert (ROOT / "docs" / file).read_text("utf-8") == page(), "run docs/site/reference.py"
    for module, page in ((relfw, "python"), (plugin, "plugins")):
        text = (ROOT / f"docs/{page}.md").read_text("utf-8")
        missing = {name for name in module.__all__ if not re.search(f"(`|## ){name}\\b", text)}
        assert missing <= {"Inquiry", "Finding", "Findings"}  # each has a plain name that is


def test_every_link_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(
            r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall("^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], page


def test_the_study_on_its_page_is_the_python_example(tmp_path):
    (tmp_path / "study.toml").write_text(block("docs/study-files.md", "toml"))
    result = relfw.load_study(tmp_path / "study.toml").run()
    assert_agrees(result, run_block("docs/functions.md")["result"].pf)


def test_zarr_reads_the_cache():
    result = relfw.estimate(relfw.Problem([stats.norm()], "3 - x1"), seed=1, cache="runs.cache")
    tables = zarr.open("runs.cache", mode="r")["tables"].groups()
    values = next(table for _, table in tables if table.attrs["kind"] == "values")
    rows = np.concatenate([segment[:] for _, segment in values.arrays()])
    assert len(rows) == result.n_calls - result.n_cached
    np.testing.assert_array_equal(rows[:, 3], 3 - rows[:, 4])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "regions"),
    [
        ("beam", 2),
        ("footing", 1),
        ("many-inputs", 4),
        ("sling", 1),
        ("sea-state", 1),
        ("soil-field", 1),
    ],
)
def test_example_studies(name, regions):
    result = relfw.load_study(ROOT / "docs" / "examples" / f"{name}.toml").run()
    assert result.converged
    assert len(result.regions) == regions


@pytest.mark.slow
def test_the_example_of_a_solver_that_answers_with_a_word(tmp_path):
    study = relfw.load_study(
        shutil.copytree(ROOT / "docs/examples/strut", tmp_path / "s") / "strut.toml"
    )
    margin = relfw.Problem(study.problem.inputs, "min(pi^2 * stiffness / 1e6, squash_load) - load")
    result = study.run(workers=1, cache=False)
    assert_agrees(result, relfw.estimate(margin, "line", seed=0, target_cov=0.005).pf)
    assert len(result.diagnostics["states"]) == 3


@pytest.mark.slow
def test_the_example_of_design_questions():
    found = relfw.load_study(ROOT / "docs/examples/cantilever.toml").solve()
    assert found.converged
    assert found.result.pf == pytest.approx(1e-5, rel=0.1)
