"""`relfw check` and `relfw new`."""

import os

import pytest

from bench import invoke, write_study


def test_check_shows_what_went_in_and_what_was_read(bench):
    inputs = {name: {"distribution": "normal", "mean": 3, "std": 0.25} for name in "ab"}
    before = set(os.listdir(bench.write(top={"inputs": inputs}).parent))
    outcome = invoke("check", bench.study)
    assert (outcome.exit_code, len(bench.starts())) == (0, 1)
    for text in ("| 3.0 3.0", "Read y = 9.0", "g = -7.0", "A typical point fails"):
        assert text in outcome.stdout
    assert outcome.stdout.splitlines()[1].split()[:3] == ["a", "3", "0.25"]
    assert set(os.listdir(bench.folder)) == before | {"starts"}


def test_check_shows_the_input_of_a_run_that_fails(bench):
    template = "fixed\n" * 500 + "load {{ a }} {{ b }}\n"
    outcome = invoke("check", bench.write(template=template))
    assert outcome.exit_code == 1
    assert "501 | load 0.0 0.0" in outcome.stdout
    assert "fixed" not in outcome.stdout
    assert "ValueError" in outcome.stderr


def test_the_gradient_of_many_inputs_is_checked_along_a_few_directions(tmp_path):
    inputs = {"x": {"distribution": "lognormal", "mean": 1, "cov": 0.1, "size": 200}}
    study = write_study(tmp_path / "s.toml", {"limit_state": "20 - norm(x)", "inputs": inputs})
    report = invoke("check", study, "--gradient").stdout
    assert "0.00% off" in report
    assert report.count("a random normal") == 8


@pytest.mark.parametrize("provider", ["formula", "command"])
def test_a_new_study_runs_as_it_is(tmp_path, provider):
    assert invoke("new", tmp_path / "new" / "beam", "--provider", provider).exit_code == 0
    outcome = invoke("check", tmp_path / "new" / "beam.toml")
    assert (outcome.exit_code, "is safe" in outcome.stdout) == (0, True)


def test_new_overwrites_nothing(tmp_path):
    (tmp_path / "solver.sh").write_text("mine")
    assert invoke("new", tmp_path, "--provider", "command").exit_code == 2
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("solver.sh", "mine")]


def test_check_names_what_a_formula_leaves_out(tmp_path):
    inputs = {name: {"distribution": "normal", "mean": 3, "std": 1} for name in ("R", "S", "T")}
    study = {"limit_state": "k * R - S", "inputs": inputs, "parameters": {"k": 2, "area": 1}}
    report = invoke("check", write_study(tmp_path / "s.toml", study)).stdout
    assert "does not use these inputs: T." in report
    assert "does not use these parameters: area." in report


@pytest.mark.parametrize("mean", [0, 0.1])
def test_check_doubts_an_output_of_exactly_zero(bench, mean):
    inputs = {name: {"distribution": "normal", "mean": mean, "std": 1} for name in "ab"}
    report = invoke("check", bench.write(top={"inputs": inputs})).stdout
    assert ("exactly 0 for y" in report) == (mean == 0)
