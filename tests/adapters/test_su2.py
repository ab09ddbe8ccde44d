"""The SU2 chain and its parsers, on files recorded from SU2 8.2.0 and kept outside the project."""

import json
import os
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import relfw
from bench import PYTHON, invoke, values_at, write_study
from relfw.support.errors import RunFailed
from relfw_adapters.su2 import config, results
from relfw_adapters.su2.bumps import BumpOptions, Bumps

ROOT = Path(__file__).parents[2]
RECORDED = Path(os.environ.get("RELFW_SU2_RECORDED", ROOT.parent / "shared/solvers/su2-recorded"))
MESH = RECORDED / "mesh_NACA0012_inv.su2"
STEPS = ("def", "direct", "adjoint", "dot")
STD = 5e-4

pytestmark = pytest.mark.skipif(
    not MESH.exists(), reason="the SU2 recordings are absent; RELFW_SU2_RECORDED names their folder"
)


def recorded(path):
    return (RECORDED / path).read_text()


def amplitudes(case):
    return np.array(config.words(config.parse(recorded(f"{case}/def.cfg"))["DV_VALUE"]), float)


def history(path):
    return results.History(recorded(path), path)


class Replay:
    """The example study, with programs that replay the recorded sample."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch
        shutil.copytree(ROOT / "docs/examples/su2", folder, ignore=shutil.ignore_patterns("*.su2"))
        shutil.copyfile(MESH, folder / MESH.name)
        self.study = folder / "naca0012.toml"
        self.document = tomllib.loads(self.study.read_text())
        self.document["model"]["adjoint"] = "continuous"  # as recorded
        self.change()
        script = shlex.join([*PYTHON, str(Path(__file__).with_name("su2_replay.py"))])
        for name in ("SU2_DEF", "SU2_CFD", "SU2_DOT", "SU2_CFD_AD", "SU2_DOT_AD"):
            (folder / name).write_text(f'#!/bin/sh\nexec {script} {name} "$@"\n')
            (folder / name).chmod(0o755)
        monkeypatch.setenv("SU2_RUN", str(folder))
        monkeypatch.setenv("STARTS", str(folder / "starts"))
        self.play()

    def play(self, case="sample", **steps):
        chosen = {step: (case, step) for step in STEPS} | steps
        places = {step: (str(RECORDED / path), name) for step, (path, name) in chosen.items()}
        self.monkeypatch.setenv("REPLAY", json.dumps(places))

    def change(self, top=(), **model):
        document = self.document | dict(top)
        document["model"] = {k: v for k, v in (document["model"] | model).items() if v is not None}
        return write_study(self.study, document)

    def at(self, point=None, **settings):
        return values_at(self.study, [np.zeros(100) if point is None else point], **settings)[0]

    def starts(self):
        return (self.folder / "starts").read_text().splitlines()

    def written(self, step):
        (file,) = self.folder.glob(f"*.runs/kept/*-gradient/{step}.cfg")
        return config.parse(file.read_text())


@pytest.fixture
def replay(tmp_path, monkeypatch):
    return Replay(tmp_path / "a 100% case: naca", monkeypatch)


@pytest.mark.parametrize(
    ("case", "drag"), [("baseline", 0.0214805455978), ("sample", 0.0146281041123)]
)
def test_the_example_on_each_recorded_chain(replay, case, drag):
    replay.play(case)
    settings = {"point": amplitudes(case) / STD, "cache": replay.folder / "cache"}
    gradient = replay.at(gradient=True, **settings)
    assert replay.at(**settings) == 0.033 - drag
    recorded_gradient = np.loadtxt(RECORDED / case / "of_grad.dat", skiprows=1)
    np.testing.assert_allclose(gradient, -STD * recorded_gradient, rtol=1e-14)
    assert [start.split()[2] for start in replay.starts()] == [f"{step}.cfg" for step in STEPS]


def test_the_example_writes_the_configs_that_su2_ran(replay):
    replay.change(keep_runs=True, adjoint_residual=-8)
    replay.at(amplitudes("sample") / STD, gradient=True)
    for step in STEPS:
        ours, theirs = replay.written(step), config.parse(recorded(f"sample/{step}.cfg"))
        # The rest are defaults, a longer allowance, and the name that the mesh is linked under.
        for name in {*ours, *theirs} - {
            "MESH_FORMAT",
            "ITER",
            "MESH_FILENAME",
            "OBJECTIVE_FUNCTION",
        }:
            if name in ("DV_PARAM", "DV_VALUE", "CONV_RESIDUAL_MINVAL"):
                numbers = (config.words(c[name].replace(";", " ")) for c in (ours, theirs))
                np.testing.assert_allclose(*(np.array(n, float) for n in numbers), atol=1e-12)
            else:
                assert ours[name] == theirs[name]
        shape = [name for name in ours if name.startswith("DV_")]
        assert shape == [name for name in theirs if name.startswith("DV_")]
    assert ";" not in replay.written("def")["DV_VALUE"]


def test_traps_in_the_users_config_are_taken_out(replay):
    traps = {
        "ITER": "1e3",
        "OPT_RELAX_FACTOR": "1E3",
        "MATH_PROBLEM": "DISCRETE_ADJOINT",
        "RESTART_SOL": "YES",
        "CONV_FILENAME": "h_0.8",
        "CONV_FIELD": "( RMS_ADJ_DENSITY, RMS_DENSITY )",
        "MESH_FILENAME": "C:\\meshes\\naca.su2",
        "TABULAR_FORMAT": "TECPLOT",
        "MARKER_PLOTTING": "( NONE )",
        "DV_VALUE": "0.01",
        "DV_KIND": "FFD_SETTING",
        "OBJECTIVE_FUNCTION": "LIFT",
        "OUTPUT_FILES": "( RESTART_ASCII )",
        "READ_BINARY_RESTART": "NO",
    }
    replay.change(keep_runs=True)
    replay.at(gradient=True)
    clean = {step: replay.written(step) for step in STEPS}
    shutil.rmtree(replay.folder / "naca0012.runs")
    file = replay.folder / "naca0012.cfg"
    options = config.parse(file.read_text()) | traps
    file.write_text("".join(f"{name.lower()} = {value} % é\r\n" for name, value in options.items()))
    replay.at(gradient=True)
    for step in STEPS:
        written = replay.written(step)
        if step in ("def", "direct"):
            del written["OBJECTIVE_FUNCTION"]
        assert written == clean[step]


def test_random_mach_and_angle_with_their_sensitivities(replay):
    inputs = {
        "mach": {"distribution": "normal", "mean": 0.8, "std": 0.01},
        "angle": {"distribution": "normal", "mean": 1.25, "std": 0.5},
    }
    options = {"mach_number": "{{ mach }}", "AOA": "angle"}
    replay.change({"inputs": inputs}, bumps=None, options=options, keep_runs=True)
    gradient = replay.at([0, 2], gradient=True)
    np.testing.assert_allclose(gradient, [-0.01 * 0.422968070883, -0.5 * 0.0156888228297])
    assert [replay.written("adjoint")[name] for name in ("MACH_NUMBER", "AOA")] == ["0.8", "2.25"]
    assert [start.split()[1] for start in replay.starts()] == ["SU2_CFD", "SU2_CFD"]


def test_the_discrete_adjoint_of_two_outputs_under_a_launcher(replay):
    launcher = ["env", "LAUNCHED=mpi"]
    replay.change({"limit_state": "CL - 3 * CD"}, adjoint="discrete", launcher=launcher)
    recorded_gradient = np.loadtxt(RECORDED / "sample/of_grad.dat", skiprows=1)
    np.testing.assert_allclose(replay.at(gradient=True), -2 * STD * recorded_gradient)
    programs = ["SU2_DEF", "SU2_CFD", *["SU2_CFD_AD", "SU2_DOT_AD"] * 2]
    assert [start.split()[:2] for start in replay.starts()] == [["mpi", p] for p in programs]


FAILURES = {
    "iter-limit": ("direct", relfw.ModelError, "has not converged: rms.Rho. is -"),
    "sigterm": ("direct", relfw.ModelError, "interrupted by a signal"),
    "diverged": ("direct", relfw.ModelError, "SU2 has diverged"),
    "cfd-inverted-cells": ("direct", relfw.ModelError, "45 cells of the mesh inside out"),
    "unknown-option": ("direct", relfw.InputError, "MACH_NUMBR: invalid option name"),
    "duplicate-option": ("direct", relfw.InputError, "appears twice"),
    "missing-mesh": ("direct", relfw.InputError, "absent.su2 was not found"),
    "line-without-equals": ("direct", relfw.InputError, "TokenizeString"),
    "adjoint-blown-up": ("adjoint", relfw.ModelError, "rms.A_Rho. is 7.21"),
    "adjoint-no-solution": ("adjoint", relfw.ModelError, "Unable to open SU2 restart file"),
    "discrete-without-ad": ("adjoint", relfw.InputError, "requires AD support"),
    "dot-zero-step": ("dot", relfw.ModelError, "'-nan', not a finite number"),
    "dot-no-surface-file": ("dot", relfw.ModelError, "Surface sensitivity not found"),
}


@pytest.mark.parametrize("case", FAILURES)
def test_recorded_failures(replay, case):
    step, error, reason = FAILURES[case]
    replay.play(**{step: (f"failures/{case}", "run")})
    with pytest.raises(error, match=reason):
        replay.at(gradient=True)


def test_every_recorded_failure_is_covered():
    # SU2_DEF notices neither: the writer avoids the one, and the flow's log shows the other.
    unnoticed = {"def-semicolons", "def-inverted-cells"}
    assert {path.name for path in (RECORDED / "failures").iterdir()} == {*FAILURES, *unnoticed}
    flow, deform = (recorded(f"failures/{s}-inverted-cells/run.log") for s in ("cfd", "def"))
    with pytest.raises(RunFailed):
        results.require_sound_mesh(flow, deform)
    results.require_sound_mesh(flow, flow)


def test_every_recorded_config_survives_the_writer():
    refused = {"duplicate-option": "AOA a second time", "line-without-equals": "start with %"}
    files = list(RECORDED.rglob("*.cfg"))
    assert len(files) > 25
    for file in files:
        if file.parent.name in refused:
            with pytest.raises(relfw.InputError, match=refused[file.parent.name]):
                config.parse(file.read_text())
        else:
            assert config.write(config.parse(file.read_text())) == file.read_text()


def test_convergence_is_judged_from_the_history_alone():
    converged = set()
    for file in RECORDED.rglob("history*"):
        names = ["adjoint" if "adj" in file.name else "direct", "run"]
        cfg = next(path for name in names if (path := file.with_name(f"{name}.cfg")).exists())
        try:
            history(file).require_convergence(config.parse(cfg.read_text()), "")
            converged.add(file.parent.name)
        except (RunFailed, relfw.InputError):
            assert file.parent.name not in ("baseline", "sample")
    assert converged == {"baseline", "sample"}


def test_the_histories_variants():
    assert history("variants/tecplot-history/history.dat").last("CD") == 0.0230195707442
    assert history("variants/repeated-column/history.csv").last("CD") == 0.0329503645683
    assert np.isnan(history("variants/default-history/history.csv").last("CD"))
    assert history("variants/fixed-cl/history.csv").last("CD") == 0.0194278101398


def test_cauchy_and_fixed_lift_criteria():
    cauchy = {"CONV_FIELD": "DRAG, LIFT", "CONV_CAUCHY_ELEMS": "20", "CONV_CAUCHY_EPS": "1e-6"}
    history("sample/history.csv").require_convergence(cauchy, "")
    with pytest.raises(RunFailed, match="the change of CD"):
        history("sample/history.csv").require_convergence(cauchy | {"CONV_CAUCHY_ELEMS": "120"}, "")
    fixed = config.parse(recorded("variants/fixed-cl/direct.cfg")) | {"CONV_RESIDUAL_MINVAL": "-6"}
    with pytest.raises(RunFailed, match="TARGET_CL"):
        history("variants/fixed-cl/history.csv").require_convergence(fixed, "")


def test_the_bumps_are_those_of_su2():
    bumps = Bumps(BumpOptions("a", "airfoil", 50, 50), MESH)
    ours = np.concatenate(bumps.deformed(amplitudes("sample")))
    theirs = np.loadtxt(RECORDED / "sample/surface_deformed.csv", delimiter=",", skiprows=1)[:, 1:]
    distances = np.abs(ours[:, None] - theirs).max(axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-12


def test_crossed_surfaces_are_a_failed_run(replay):
    with pytest.raises(relfw.ModelError, match="upper surface through the lower"):
        replay.at(-0.03 / STD * np.eye(100)[-1])


@pytest.mark.parametrize(
    ("model", "edit", "message"),
    [
        ({}, ("cfg", "MARKER_MONITORING", "% MARKER_MONITORING"), "every force is zero"),
        ({}, ("cfg", "CONV_NUM_METHOD_ADJ", "% "), "needs CONV_NUM_METHOD_ADJFLOW"),
        ({}, ("cfg", "RMS_DENSITY\n", "RMS_DENSTY\n"), "did you mean 'RMS_DENSITY'"),
        ({}, ("cfg", "RMS_DENSITY\n", "RMS_TKE\n"), "writes no rms[k]"),
        ({}, ("cfg", "AOA= 1.25", "AOA="), "gives AOA no value"),
        ({}, ("cfg", "AOA= 1.25", "TIME_DOMAIN= YES"), "steady flow"),
        ({}, ("su2", "\n\t9.9975", "\n\t19.9975"), "chord from x = 0 to 1"),
        ({}, ("su2", "NPOIN", "NOTHING"), "SU2's text format"),
        ({"mesh": "absent.su2"}, None, "absent.su2 cannot be read"),
        ({"bumps": {"amplitudes": "a", "marker": "wing", "upper": 100}}, None, "marker 'wing'"),
        ({"bumps": {"amplitudes": "a", "marker": "airfoil", "upper": 9}}, None, "9 bumps and 100"),
        ({"options": {"FREESTREAM_PRESSURE": "{{ a[0] }}"}}, None, "no derivative by FREESTREAM"),
        ({"options": {"MATH_PROBLEM": "DIRECT"}}, None, "relfw sets MATH_PROBLEM"),
        ({"environment": {"SU2_RUN": "", "PATH": "/absent"}}, None, "SU2_DEF was not found"),
    ],
)
def test_a_bad_study_is_refused(replay, model, edit, message):
    if edit:
        (file,) = replay.folder.glob(f"*.{edit[0]}")
        file.write_text(file.read_text().replace(*edit[1:]))
    outcome = invoke("check", replay.change(**model))
    assert outcome.exit_code == 2
    assert message in outcome.stderr


def test_the_starter_runs_once_it_has_a_config(replay):
    assert invoke("new", replay.folder / "mine", "--provider", "su2").exit_code == 0
    (replay.folder / "case.cfg").write_text(recorded("sample/def.cfg"))
    assert "Read CD = 0.0146281041123" in invoke("check", replay.folder / "mine.toml").stdout
