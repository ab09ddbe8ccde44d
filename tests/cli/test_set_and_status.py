import json
import subprocess
import time

import pytest
from scipy import stats

from bench import RELFW, SUM, Bench, invoke

STUDY = """
limit_state = "factor * R - load"
inputs.R = { distribution = "normal", mean = 10, cov = 0.1 }
inputs.factor = 1
parameters.load = 7
method.name = "form"
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    return tmp_path / "s.toml"


@pytest.mark.parametrize(
    ("changes", "beta"),
    [(["load=8"], 2), (["R.mean = 14"], 5), (["R.std=.5", "factor=0.875"], 4), (["R.cov=5%"], 6)],
)
def test_set_overrides_the_file_and_the_report_repeats_it(changes, beta, study):
    flags = [word for change in changes for word in ("--set", change)]
    run = invoke("run", study, *flags, "--json", "--report", report := study.with_suffix(".html"))
    assert json.loads(run.stdout)["pf"] == pytest.approx(stats.norm.sf(beta), rel=1e-3)
    assert report.read_text().count("--set") == len(changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("lod=8", "did you mean 'load'"),
        ("load", "NAME=VALUE"),
        ("R=3", "R.mean"),
        ("R.maen=3", "did you mean 'mean'"),
        ("load=1,5", "cannot be '1,5'"),
    ],
)
def test_a_bad_change_is_refused(change, message, study):
    run = invoke("check", study, "--set", change)
    assert run.exit_code == 2
    assert message in run.stderr


def test_a_study_that_is_not_running(study):
    assert "not running" in invoke("status", study).stdout
    study.with_name(".s.status").write_text('{"state": "run')
    assert "not running" in invoke("status", study).stdout


@pytest.mark.slow
def test_status_follows_a_run_from_another_process(tmp_path):
    bench, gate = Bench(tmp_path / "b"), tmp_path / "gate"
    wait = f"while a > 1 and not os.path.exists({str(gate)!r}): time.sleep(0.1)"
    bench.write(
        f"{wait}\n{SUM}", top={"method": {"name": "monte-carlo", "seed": 1, "max_calls": 40}}
    )

    def status():
        return json.loads(invoke("status", bench.study, "--json").stdout)

    with subprocess.Popen([*RELFW, "run", bench.study, "--quiet"], stdout=subprocess.DEVNULL):
        deadline = time.monotonic() + 60
        try:
            while status().get("finished", -2) != len(bench.starts()) - 1:
                assert time.monotonic() < deadline
                time.sleep(0.2)
            assert (status()["state"], status()["in_flight"]) == ("running", 1)
            assert "Still expected" in invoke("status", bench.study).stdout
        finally:
            gate.touch()
    assert (status()["state"], status()["finished"]) == ("finished", 40)
