"""The examples, run by the real programs, against their closed forms."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import relfw
from bench import values_at
from checks import SIGMAS

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def example(tmp_path, program, path):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    shutil.copytree(EXAMPLES, tmp_path / "examples", ignore=shutil.ignore_patterns("*.cache"))
    return tmp_path / "examples" / path


@pytest.fixture
def bar(tmp_path):
    return example(tmp_path, "ccx", "calculix/bar.toml")


@pytest.fixture
def divider(tmp_path):
    return example(tmp_path, "ngspice", "ngspice/divider.toml")


def ratio_exceeds(level, cov_above, cov_below):
    """The probability, for two lognormals of mean 1."""
    above, below = np.log1p(cov_above**2), np.log1p(cov_below**2)
    return stats.norm.sf(np.log(level), (below - above) / 2, np.sqrt(above + below))


def solved(study, pf):
    result = relfw.load_study(study).run(target_cov=0.1, workers=2)
    assert result.converged
    assert not result.warnings
    assert abs(np.log(result.pf / pf)) < SIGMAS * result.cov
    assert f"{pf:.2e}".replace("e-0", "e-") in study.read_text()
    return result


def test_calculix(bar):
    result = solved(bar, ratio_exceeds(0.22 / (40000 * 250 / (200000 * 400)), 0.15, 0.05))
    modulus, load = result.sample.points.T
    np.testing.assert_allclose(0.22 - result.sample.g, load * 250 / (modulus * 400), rtol=1e-6)


def test_ngspice(divider):
    pf = ratio_exceeds((5 / 3.27 - 1) * 4700 / 2200, 0.02, 0.02)
    solved(divider, pf)
    # The limit state is a plane, and the default method needs no gradient in two inputs.
    result = relfw.estimate(relfw.load_study(divider).problem, "form", seed=0, quick=True)
    assert result.pf == pytest.approx(pf, 0.02)
    assert result.n_gradient_calls > 0


def test_the_gradient_of_ngspice(divider):
    u = [[0, 0], [3, -2]]
    twin = divider.with_name("twin.toml")
    twin.write_text(
        divider.read_text().partition("[model]")[0].replace("out -", "supply * R2 / (R1 + R2) -")
    )
    exact = values_at(twin, u, gradient=True)
    np.testing.assert_allclose(values_at(divider, u, gradient=True), exact, rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "template", "old", "new"),
    [
        ("bar", "bar.inp.j2", "*CLOAD", "*CLAOD"),
        ("bar", "bar.inp.j2", "format(F / 4)", 'format(F) | replace("e", "x") and "nan"'),
        ("divider", "divider.cir.j2", ".control", "V2 supply 0 DC 1\n.control"),
        ("divider", "divider.cir.j2", "print v(out)", "print v(nowhere)"),
    ],
)
def test_failures_that_exit_with_zero(request, name, template, old, new):
    study = request.getfixturevalue(name)
    file = study.with_name(template)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(relfw.ModelError) as caught:
        values_at(study, [[0, 0]])
    assert "exit code" not in str(caught.value)


@pytest.mark.slow
def test_the_calculix_bar_is_sized_for_a_target(bar):
    found = relfw.load_study(bar).solve(workers=2)
    variances = np.log1p(np.square([0.15, 0.05]))
    median = 40_000 * 250 / (200_000 * found.value**2) * np.exp(np.diff(variances)[0] / 2)
    assert found.converged
    assert np.log(0.22 / median) / variances.sum() ** 0.5 == pytest.approx(4.2, abs=0.04)
    assert found.n_calls < 500
