import re
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import stats

import relfw
from bench import PYTHON, SUM, answer, invoke, wait_until
from checks import SIGMAS

CRASHES = "if a > 0: print('mesh folded'); sys.exit(3)\n" + SUM


def test_a_solver_gives_the_result_of_the_same_formula(bench):
    bench.write()
    result = bench.run(max_calls=100, workers=2)
    twin = relfw.Problem(result.problem.inputs, "2 - (a + 2 * b)")
    assert answer(result) == answer(relfw.estimate(twin, "monte-carlo", seed=1, max_calls=100))
    assert abs(result.pf - stats.norm.sf(2 / 5**0.5)) < SIGMAS * result.std_error
    assert (len(bench.starts()), result.n_cached) == (100, 0)
    assert not bench.runs.exists()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(allow_nan=False, allow_infinity=False))
def test_floats_round_trip_and_the_final_newline_stays(bench, value):
    solver = relfw.load_study(bench.write(template="{{ a }}\n")).problem.provider
    text = solver.render({"a": value})["case.inp"]
    assert (float(text), text[-1]) == (value, "\n")


def test_templates_take_vectors_parameters_and_mathematics(bench):
    inputs = {"v": {"distribution": "normal", "mean": 0, "std": 1, "size": 3}}
    inputs["range"] = {"distribution": "normal", "mean": 4, "std": 1}
    template = "{% for x in v[1:] %}{% set k = n %}{{ x * k * sqrt(range) }} {% endfor %}"
    bench.write(template=template, top={"inputs": inputs, "parameters": {"n": 5}})
    assert bench.at([9, 1, 2, 0]) == [2 - (10 + 2 * 20)]
    with pytest.raises(relfw.ModelError, match="sqrt is not defined at -1"):
        bench.at([0, 0, 0, -5])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_template_as_people_save_it_is_the_same_model(bench, encoding):
    template = "{# 20 °C #}{{ a }}\n{{ b }}\n"
    bench.write(template=template)
    clean = bench.run()
    (bench.folder / "case.inp.j2").write_bytes(template.replace("\n", "\r\n").encode(encoding))
    again = bench.run()
    assert (answer(again), again.n_cached) == (answer(clean), clean.n_calls)


@pytest.mark.parametrize(("form", "warns"), [("%.0f", True), ("%.12e", False)])
def test_a_narrow_format_warns_also_from_the_cache(bench, form, warns):
    bench.write(template=f"{{{{ '{form}' | format(a) }}}} {{{{ '{form}' | format(b) }}}}")
    for _ in range(2):
        assert any("too narrow" in text for text in bench.run(max_calls=30).warnings) == warns


def test_an_input_that_only_the_formula_uses_causes_no_run(bench):
    bench.write(template="{{ a }} 0", limit_state="b - y")
    np.testing.assert_allclose(bench.at([1, 1], gradient=True), [[-1, 1]])
    assert len(bench.starts()) == 2


def test_an_input_that_goes_nowhere_is_pointed_out(bench):
    bench.write(template="{{ a }} 0")
    assert "no effect: b" in bench.run().warnings[-1]


def test_files_environment_input_and_a_chain(bench):
    (bench.folder / "data").mkdir()
    for name, text in {"data/k": "10", "big mesh": "100", "keys": "{{ b * 1000 }}"}.items():
        (bench.folder / name).write_text(text)
    bench.write(
        """
        if sys.argv[1] == "first":
            assert os.path.islink("mesh") and not os.path.islink("data/k")
            write(str(sum(float(open(f).read()) for f in ("data/k", "mesh"))), "data/k")
        else:
            print("y =", float(open("data/k").read()) + float(os.environ["A"]) + float(input()))
        """,
        limit_state="y",
        command=[[*PYTHON, "solver.py", step] for step in ("first", "second")],
        copy=["data"],
        link={"mesh": "big mesh"},
        environment={"A": "{{ a }}"},
        stdin="keys",
        outputs={"y": {"regex": r"^y = (\S+)$"}},
    )
    assert list(bench.at([1, 2], [3, 4])) == [2111, 4113]


def test_no_shell_sees_the_arguments(bench):
    words = ["$(touch hit)", "a; b", "${#x} *", ">", "{{ a }}"]
    body = f"assert sys.argv[2:] == {[*words[:-1], '1.0']!r}\nassert 'hit' not in os.listdir()\n"
    bench.write(body + SUM, command=[*PYTHON, "solver.py", "run", *words])
    assert bench.at([1, 1]) == [-1]


def test_a_script_can_be_a_template_or_stand_beside_the_study(bench):
    script = bench.folder / "go.sh"
    script.write_text("#!/bin/sh\necho 'y = {{ a }}' > case.out\n")
    script.chmod(0o755)
    bench.write(command=["./go.sh"], templates=["go.sh"])
    assert bench.run(workers=4).n_errors == 0
    script.write_text('#!/bin/sh\necho "y = $1" > case.out\n')
    bench.write(command=["go.sh", "{{ a }}"], templates=None)
    assert bench.at([5, 0]) == [-3]


@pytest.mark.parametrize(
    ("body", "model", "reason"),
    [
        ("", {}, "case.out was not written"),
        ("", {"copy": ["case.out"]}, "case.out was not written"),
        ("", {"templates": ["case.inp.j2", "case.out"]}, "case.out is stale"),
        ("write('')", {}, "matches nothing in case.out"),
        ("write('y = NaN')", {}, "'NaN', not a finite number"),
        ("write('y = -Infinity')", {}, "not a finite number"),
        ("write('y = 1e999')", {}, "not a finite number"),
        ("write('y = *******')", {}, "not a finite number"),
        (SUM + "; sys.exit(2)", {}, "exit code 2"),
        (SUM + "; os.abort()", {}, "SIGABRT"),
        (SUM + "; print('*ERROR in e_c3d')", {"error_pattern": "^.ERR"}, "ERROR in e_c3d"),
        (SUM + "; print('oops', file=sys.stderr)", {"error_pattern": "oops"}, "relfw.err"),
        (SUM + "; write('oops', 'x.msg')", {"error_pattern": "oops", "logs": ["x.msg"]}, "x.msg"),
    ],
)
def test_what_counts_as_a_failed_run(bench, body, model, reason):
    (bench.folder / "case.out").write_text("y = 1")
    bench.write(body, **model)
    with pytest.raises(relfw.ModelError, match=reason):
        bench.run()


def test_other_exit_codes_can_be_good(bench):
    bench.write(SUM + "; sys.exit(1)", exit_codes=[0, 1])
    assert bench.at([1, 1]) == [-1]


def test_a_failure_gives_the_inputs_the_directory_and_the_log(bench):
    outcome = invoke("run", bench.write(CRASHES))
    a, b = bench.starts()[-1].split()[1:]
    directory = Path(re.search("Its files are in (.*)", outcome.stderr)[1])
    assert outcome.exit_code == 1
    assert f"a={a}, b={b}" in outcome.stderr
    assert "mesh folded" in outcome.stderr
    assert (directory / "case.inp").read_text() == f"{a} {b}\n"
    assert [path.name for path in bench.runs.iterdir()] == ["failed"]


@pytest.mark.parametrize("on_error", ["fail", "safe"])
def test_failed_runs_are_counted_as_asked(bench, on_error):
    bench.write(CRASHES, limit_state="-1 - y^2" if on_error == "safe" else "1 + y^2")
    result = bench.run(on_error=on_error)
    crashed = int((result.sample.points[:, 0] > 0).sum())
    assert result.n_errors == crashed == len(list((bench.runs / "failed").iterdir()))
    assert result.pf * 12 == pytest.approx(crashed if on_error == "fail" else 12 - crashed)
    assert "mesh folded" in str(result)


def test_retries_start_afresh(bench):
    bench.write(
        "assert 'case.out' not in os.listdir(); write('')\n"
        "if len(open(starts.name).readlines()) % 3 == 0: " + SUM,
        retries=2,
    )
    assert list(bench.at([1, 0], [0, 1])) == [1, 0]
    assert len(bench.starts()) == 6
    assert not bench.runs.exists()


def test_a_run_killed_from_outside_gets_one_more_try(bench):
    kill = f"os.kill(os.getpid(), {signal.SIGKILL.value})\n"
    bench.write(f"if a > 0 or len(open(starts.name).readlines()) == 1: {kill}{SUM}")
    assert bench.at([0, 0]) == [2]
    with pytest.raises(relfw.ModelError, match="SIGKILL"):
        bench.at([1, 0])
    assert len(bench.starts()) == 4


@pytest.mark.slow
def test_a_timeout_ends_the_whole_tree(bench):
    bench.write(
        """
        import signal, subprocess
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        subprocess.Popen(["sleep", "300"], env={"PATH": os.defpath})
        subprocess.run(["sh", "-c", "sleep 300 &"], start_new_session=True)
        write("y = 1")
        time.sleep(300)
        """,
        timeout=1,
    )
    with pytest.raises(relfw.ModelError, match="timed out"):
        bench.run()
    assert not bench.processes()


def test_nothing_is_left_in_the_background(bench):
    bench.write("os.system('sleep 300 &')\n" + SUM)
    bench.at([0, 0])
    wait_until(lambda: not bench.processes())


def test_good_runs_are_kept_on_request(bench):
    bench.write(keep_runs=True, runs_directory="elsewhere")
    bench.run()
    assert len(list(bench.folder.glob("elsewhere/kept/*/case.out"))) == 12


def test_several_matches_need_a_choice(bench):
    body = "write('y = 1\\ny = 2.0D+00\\n')"
    for match, value in [("first", 1), ("last", 2)]:
        output = {"file": "case.out", "regex": r"y = (\S+)", "match": match}
        bench.write(body, "y", outputs={"y": output})
        assert bench.at([0, 0]) == [value]
    bench.write(body)
    with pytest.raises(relfw.InputError, match='add match = "first" or "last"'):
        bench.at([0, 0])


def test_outputs_from_csv_and_json(bench):
    outputs = {
        "p": {"file": "t.csv", "column": "load"},
        "q": {"file": "t.csv", "column": "load", "match": "first"},
        "r": {"file": "o.json", "json": '$.cases[-1]["max stress"]'},
    }
    body = """
        write(f"step,load\\n1,{b}\\n2,{a}\\n", "t.csv")
        write('{"cases": [{}, {"max stress": 7}]}', "o.json")
        """
    bench.write(body, "100 * p + 10 * q + r", outputs=outputs)
    assert bench.at([1, 2]) == [127]


def test_a_file_that_changes_under_a_run_stops_it(bench):
    (bench.folder / "mesh").write_text("1")
    bench.write("write('22', 'mesh')\n" + SUM, link=["mesh"])
    with pytest.raises(relfw.InputError, match="mesh has changed"):
        bench.run(on_error="safe")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"template": "{{ A }}"},
            "Unknown name 'A' for the template case.inp.j2; did you mean 'a'",
        ),
        ({"template": "{% if a > 9 %}{{ c }}{% endif %}"}, "Unknown name 'c'"),
        ({"template": "\n{{ a "}, "line 2"),
        ({"template": "{{ a[1] }}"}, "cannot be filled in"),
        ({"template": "{{ sqrt }}"}, "cannot be filled in"),
        ({"template": "{{ a | format('%.3e') }}"}, "a number is formatted as"),
        ({"template": "{% include 'x' %}"}, "includes another"),
        ({"templates": ["absent.j2"]}, "absent.j2: The file cannot be read"),
        ({"templates": {"../x": "case.inp.j2"}}, "inside the run's own directory"),
        ({"copy": ["absent"]}, "absent cannot be read"),
        ({"copy": ["."]}, "inside the run's own directory"),
        ({"copy": {"all": "."}}, "holds the study itself"),
        ({"copy": {"case.inp": "solver.py"}}, "Two files"),
        ({"link": {"case.out": "solver.py"}}, "through a link"),
        ({"command": "ccx -i bar"}, 'command = ["ccx", "-i", "bar"]'),
        ({"command": "xfoil < keys"}, '["sh", "-c", "xfoil < keys"]'),
        ({"command": []}, "must be a list"),
        ({"command": ["no-such-solver"]}, "'no-such-solver' cannot be started"),
        ({"command": ["./solver.py"]}, "make it executable"),
        ({"outputs": {"y": {"file": "case.out"}}}, "one of regex, column, json and"),
        ({"outputs": {"y": {"regexp": "y"}}}, "did you mean 'regex'"),
        ({"outputs": {"y": {"regex": "("}}}, "not a regular expression"),
        ({"outputs": {"y": {"json": "a[b"}}}, "not a JSON path"),
        ({"outputs": {"y": {"regex": "y", "file": "/tmp/y"}}}, "runs would share it"),
        ({"outputs": {"a": {"regex": "y"}}}, "'a' is an output, and an input"),
        ({"limit_state": "3 - a"}, "uses none of the solver's outputs"),
        ({"limit_state": "3 - z"}, "limit_state"),
        ({"timeout": -1}, "timeout cannot be -1"),
        ({"time_out": 1}, "did you mean 'timeout'"),
        ({"gradient_command": ["x"]}, "needs a table [model.gradient]"),
    ],
)
def test_a_bad_study_is_refused_before_any_run(bench, model, message):
    outcome = invoke("run", bench.write(**model), "--on-error", "safe")
    assert (outcome.exit_code, bench.starts()) == (2, [])
    assert message in outcome.stderr


def test_a_table_above_a_footer(bench):
    body = 'write(f"step y\\n1 {a}\\n\\nElapsed: 35.2\\n")'
    bench.write(body, "y", outputs={"y": {"file": "case.out", "column": "y"}})
    assert bench.at([1, 2]) == [1]
