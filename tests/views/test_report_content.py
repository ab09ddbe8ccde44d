"""What a reviewer needs to find in the report."""

import hashlib
import re
from html import unescape

import numpy as np
import pytest
from scipy import special, stats

import relfw
from bench import invoke
from checks import normals
from relfw.results.interpolation import interpolated


def text_of(result, tmp_path):
    result.report(tmp_path / "page.html")
    return (tmp_path / "page.html").read_text("utf-8")


def rows_after(page, heading):
    """The rows of the tables up to the next heading, by their first cell."""
    part = re.split("<h[23]>", page.partition(f"<h3>{heading}")[2])[0]
    rows = [re.findall("<td[^>]*>(.*?)</td>", row) for row in re.findall("<tr>.*?</tr>", part)]
    return {unescape(row[0]): row[1:] for row in rows if row}


@pytest.mark.parametrize(
    ("target", "settings", "verdict"),
    [
        ({"target_beta": 1.5}, {}, "meets"),
        ({"target_pf": 1e-3}, {}, "fails"),
        ({"target_beta": 2}, {}, "too close to tell"),
        ({"target_beta": 1}, {"max_calls": 500}, "not established"),
        ({"target_beta": 1}, {"method": "form"}, "not established"),
        ({}, {}, None),
    ],
)
def test_the_verdict(target, settings, verdict, tmp_path):
    problem = relfw.Problem(normals(2), "2 - x1", **target)
    result = relfw.estimate(problem, **{"method": "monte-carlo", "seed": 0} | settings)
    result.save(tmp_path / "saved")
    assert relfw.load_result(tmp_path / "saved").verdict == result.verdict == verdict
    assert result.to_dict().get("verdict") == verdict
    page = text_of(result, tmp_path)
    assert (verdict or "no target was given") in page.lower()
    assert ('class="verdict meets"' in page) == (verdict == "meets")


def test_failed_runs_that_count_as_safe_do_not_meet_a_target():
    problem = relfw.Problem(normals(2), "2 - x1 + 0 * sqrt(1 + x2)", target_beta=1)
    result = relfw.estimate(problem, "monte-carlo", seed=0, on_error="safe")
    assert (result.converged, result.verdict) == (True, "not established")


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"target_beta": 3, "target_pf": 1e-3}, "one target"),
        ({"target_pf": 3.8}, "write target_beta"),
        ({"units": {"x_1": "m"}}, "did you mean 'x1'"),
        ({"units": {"x1": 3}}, "units"),
        ({"title": 3}, "title"),
    ],
)
def test_bad_descriptions(about, message):
    with pytest.raises(relfw.InputError, match=message):
        relfw.Problem(normals(2), "2 - x1", **about)


def test_each_limit_state_has_its_probability_and_its_point(tmp_path):
    inputs = {"R": relfw.distribution("lognormal", mu_log=1, sigma_log=0.2), "S": stats.norm(10, 2)}
    states = {"weak": "log(R) - 0.4", "loaded": "16.4 - S", "idle": "40 - S"}
    problem = relfw.Problem(inputs, states, system="series", units={"R": "MPa", "loaded": "kN"})
    page = text_of(relfw.estimate(problem, "design-point-is", seed=0), tmp_path)
    rows = rows_after(page, "Limit states")
    assert [float(rows[name][2]) for name in ("weak", "loaded")] == pytest.approx([3, 3.2], 0.02)
    assert [rows[name][-1] for name in states] == ["Region 1", "Region 2", "none seen"]
    assert rows["idle"][0].startswith("below")
    weak = rows_after(page, "Region 1, where weak fails")
    expected = [np.exp(0.4), special.ndtr(-3), np.exp(0.4 - 1.02)]
    assert list(map(float, weak["R (MPa)"])) == pytest.approx(expected, 0.05)
    assert float(weak["loaded (kN)"][0]) == pytest.approx(6.4, 0.02)
    assert rows_after(page, "Region 2, where loaded fails")["S"][1] == "1 − 6.9e-04"


def test_a_limit_state_with_no_region_of_its_own_has_a_run(tmp_path):
    problem = relfw.Problem(normals(2), {"a": "2 - x1", "b": "2.2 - x2"}, system="series")
    page = text_of(relfw.estimate(problem, "monte-carlo", seed=0), tmp_path)
    assert rows_after(page, "Limit states")["b"][-1] == "Run B"
    assert 2.2 <= float(rows_after(page, "Run B")["x2"][0]) < 2.7


def test_quantiles_of_dependent_and_conditional_inputs(tmp_path):
    inputs = relfw.Joint(
        {
            "x1": stats.norm(),
            "x2": stats.norm(),
            "y": relfw.distribution("normal", mean="10 + x1", std=1),
        },
        relfw.copula("gaussian", correlation=[["x1", "x2", 0.5]], kind="pearson"),
    )
    result = relfw.estimate(relfw.Problem(inputs, "12 - y"), "form", seed=0)
    rows = rows_after(text_of(result, tmp_path), "Region 1")
    quantiles = [float(rows[name][1]) for name in ("x1", "x2", "y")]
    assert quantiles == pytest.approx(special.ndtr([1, 0.5, 1]), abs=2e-3)
    assert float(rows["y"][2]) == pytest.approx(1.2, abs=0.01)


def test_a_solver_is_identified_and_a_saved_result_gives_the_same_report(bench):
    top = {"title": "<b>Rod</b>", "limit_state": "6 - y", "units": {"y": "mm"}, "target_pf": 0.1}
    top["method"] = {"name": "form", "quick": True}
    study = bench.write(top=top, environment={"LICENCE": "s3cret"})
    files = [bench.folder / name for name in ("first.html", "saved.zip", "second.html")]
    invoke("run", study, "--report", files[0], "--save", files[1])
    starts = bench.starts()
    assert invoke("report", *files[1:]).exit_code == 0
    assert bench.starts() == starts
    page, again = (re.sub("Written .* UTC", "", file.read_text("utf-8")) for file in files[::2])
    assert page == again
    assert "<h1>&lt;b&gt;Rod&lt;/b&gt;</h1>" in page
    assert "LICENCE" in page
    assert "s3cret" not in page
    (template,) = bench.folder.glob("*.j2")
    assert hashlib.sha256(template.read_bytes()).hexdigest() in page
    assert template.read_text().strip() in unescape(page)
    assert float(rows_after(page, "Region 1")["y (mm)"][0]) == pytest.approx(6, abs=0.01)
    assert invoke("report", files[1], files[1]).exit_code == 2
    assert relfw.load_result(files[1]).pf


def test_warnings_come_first_and_each_plot_has_a_caption(tmp_path):
    result = relfw.estimate(
        relfw.Problem(normals(2), "2 - x1"), "monte-carlo", seed=0, max_calls=300
    )
    page = text_of(result, tmp_path)
    assert page.index("Warning:") < page.index("Probability of failure")
    assert page.count("<img") == len(re.findall(r"<figcaption>[^<]{20,}\.</figcaption>", page)) == 3


def test_the_name_of_another_format_is_refused_before_any_run(bench):
    outcome = invoke("run", bench.write(), "--report", bench.folder / "report.PDF")
    assert (outcome.exit_code, bench.starts()) == (2, [])
    assert "report.html" in outcome.stderr
    with pytest.raises(relfw.InputError, match="print"):
        relfw.estimate(relfw.Problem(normals(1), "2 - x1"), "form").report(bench.folder / "a.pdf")


def test_outputs_are_not_interpolated_where_a_plane_does_not_follow_g():
    u = np.random.default_rng(0).standard_normal((400, 20))
    plane, wedge = 1 - u[:, 0], 1 - np.abs(u).max(axis=1)
    assert interpolated(u, plane, u[:, :2], np.eye(20)[0]) == pytest.approx([1, 0])
    assert interpolated(u, wedge, u[:, :2], np.eye(20)[0]) is None
