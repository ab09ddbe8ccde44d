"""UM-Bridge, FMUs, Dakota's drivers and Nastran's fields, real and faulty."""

import json
import socket
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relfw
from bench import PYTHON, Bench, values_at, write_study
from checks import assert_agrees
from relfw import InputError, ModelError
from relfw.plugin import WorkerError
from relfw.studies.starters import write_starter
from relfw_adapters.parsing.numerals import nastran, number_in

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
U = [[0.5, -1.0], [-2.0, 3.0]]


def assert_is_the_cantilever(study, gradient=True):
    twin, *_ = write_starter(study.parent / "twin" / "study.toml", "command")
    assert values_at(study, U) == pytest.approx(values_at(twin, U), rel=1e-9)
    assert relfw.load_study(study).problem.provider.has_gradient == gradient
    if gradient:
        assert values_at(study, U, True) == pytest.approx(values_at(twin, U, True), rel=1e-3)


def edited(study, old, new):
    text = study.read_text()
    assert old in text
    study.write_text(text.replace(old, new))
    return study


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (7, "      7."),
        (0.0, "      0."),
        (-1.234e-10, "-.1234-9"),
        (1.23456e-5, "1.2346-5"),
        (0.12345678, ".1234568"),
        (2.1e11, "  2.1+11"),
    ],
)
def test_a_nastran_field_holds_the_most_digits_that_fit(value, text):
    assert nastran(value) == text


@given(st.floats(1e-99, 1e99), st.sampled_from([1, -1]))
def test_a_nastran_field_is_a_real_of_its_width(size, sign):
    for width, error in ((8, 5e-3), (16, 5e-11)):
        text = nastran(sign * size, width)
        assert (len(text), text.count(".")) == (width, 1)
        assert number_in(text) == pytest.approx(sign * size, rel=error, abs=0)


def test_a_solver_that_reads_and_prints_nastran_s_numbers(tmp_path):
    (tmp_path / "deck.j2").write_text("FORCE   {{ (F / 1000) | nastran }}{{ F | nastran(16) }}")
    output = {"regex": r"^.{8}(.{8})"}
    model = {
        "provider": "command",
        "command": ["cat", "deck"],
        "templates": ["deck.j2"],
        "outputs": {"y": output},
    }
    document = {"limit_state": "0.002 - y", "inputs": {"F": NORMAL | {"mean": 1.5, "std": 0.15}}}
    study = relfw.load_study(write_study(tmp_path / "s.toml", document | {"model": model}))
    assert_agrees(study.run(seed=0, cache=False), stats.norm.sf(0.5 / 0.15))


@pytest.mark.parametrize("reader", [{"regex": r"^ +\d (\S+)"}, {"column": "s"}])
@pytest.mark.parametrize(("match", "value"), [("max", 230), ("min", -700), ("max-abs", 700)])
def test_the_extreme_of_many_numbers(reader, match, value, tmp_path):
    body = r'write(" id s\n 1 2.3+2\n 2 -7.+2\n 3 1.5-3\n")'
    outputs = {"y": {"file": "case.out", "match": match, **reader}}
    assert values_at(Bench(tmp_path / "b").write(body, "y", outputs=outputs), U[:1]) == [value]


def test_the_dakota_starter(tmp_path):
    assert_is_the_cantilever(write_starter(tmp_path / "study.toml", "dakota")[0])


def dakota_study(folder, script, **model):
    (folder / "driver.py").write_text(f"import sys\nout = open(sys.argv[2], 'w')\n{script}")
    document = {
        "limit_state": "limit - second",
        "inputs": {"x": NORMAL | {"size": 2}},
        "parameters": {"limit": 9, "count": 3},
        "model": {
            "provider": "dakota",
            "command": [*PYTHON, "driver.py"],
            "outputs": ["first", "second"],
        }
        | model,
    }
    return write_study(folder / "study.toml", document)


@pytest.mark.parametrize(
    ("form", "text"),
    [
        (
            "standard",
            "3 variables|3 count|5.0000000000000000e-01 x_1|-1.0000000000000000e+00 x_2|"
            "2 functions|1 ASV_1:first|1 ASV_2:second|3 derivative_variables|1 DVV_1:count|"
            "2 DVV_2:x_1|3 DVV_3:x_2|1 analysis_components|mesh AC_1|1 eval_id|0 metadata",
        ),
        (
            "aprepro",
            "{ DAKOTA_VARS = 3 }|{ count = 3 }|{ x_1 = 5.0000000000000000e-01 }|"
            "{ x_2 = -1.0000000000000000e+00 }|{ DAKOTA_FNS = 2 }|{ ASV_1:first = 1 }|"
            "{ ASV_2:second = 1 }|{ DAKOTA_DER_VARS = 3 }|{ DVV_1:count = 1 }|{ DVV_2:x_1 = 2 }|"
            '{ DVV_3:x_2 = 3 }|{ DAKOTA_AN_COMPS = 1 }|{ AC_1 = "mesh" }|{ DAKOTA_EVAL_ID = 1 }|'
            "{ DAKOTA_METADATA = 0 }",
        ),
    ],
)
def test_a_driver_gets_dakota_s_parameters_file(form, text, tmp_path):
    script = (
        f"open({str(tmp_path / 'seen')!r}, 'w').write(open(sys.argv[1]).read()); out.write('1 2')"
    )
    study = dakota_study(
        tmp_path, script, format=form, variables=["count", "x"], analysis_components=["mesh"]
    )
    assert values_at(study, U[:1]) == [7]
    lines = (tmp_path / "seen").read_text().splitlines()
    assert [" ".join(line.split()) for line in lines] == text.split("|")


@pytest.mark.parametrize(
    ("results", "outcome"),
    [
        ("2.0 second\\n1.0 first", 7),
        ("1 f1 2e0 f2 [ 1 2 3 ]", 7),
        ("NaN 2", 7),
        ("FAIL: no convergence", "the driver wrote 'FAIL"),
        ("1", "1 values instead of 2"),
        ("1 Inf", "not a finite number"),
    ],
)
def test_a_driver_s_results(results, outcome, tmp_path):
    study = dakota_study(tmp_path, f"out.write('{results}')")
    assert relfw.load_study(study).problem.provider.uses == {"x", "count"}
    if isinstance(outcome, str):
        with pytest.raises(ModelError, match=outcome):
            values_at(study, U[:1])
    else:
        assert values_at(study, U[:1]) == [outcome]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@pytest.mark.slow
def test_the_umbridge_starter_on_the_reference_server(tmp_path):
    pytest.importorskip("umbridge")
    port, (study, script) = free_port(), write_starter(tmp_path / "study.toml", "umbridge")
    edited(study, "4242", str(port))
    with pytest.raises(WorkerError, match="cannot be reached"):
        relfw.load_study(study)
    with subprocess.Popen(
        [sys.executable, "-u", script, str(port)], stdout=subprocess.PIPE
    ) as server:
        try:
            assert b"Running on http://127.0.0.1" in server.stdout.readline()
            assert_is_the_cantilever(study)
            assert relfw.load_study(study).run(seed=0, workers=2).converged
        finally:
            server.kill()


@pytest.fixture
def served(tmp_path):
    """A study on a server whose answer to /Evaluate the test sets."""
    state = {"evaluate": None, "calls": 0}
    known = {
        "/Info": {"protocolVersion": 1.0, "models": ["m"]},
        "/InputSizes": {"inputSizes": [1, 1]},
        "/OutputSizes": {"outputSizes": [1, 2]},
        "/ModelInfo": {"support": {"Evaluate": True}},
    }

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            if self.path in known:
                answer = 200, json.dumps(known[self.path])
            else:
                state["calls"] += 1
                answer = state["evaluate"](json.loads(body)["input"])
            if answer:
                self.send_response(answer[0])
                self.end_headers()
                self.wfile.write(answer[1].encode())

        do_POST = do_GET

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        model = {"provider": "umbridge", "url": url, "outputs": ["y", "v"], "timeout": 2}
        document = {
            "limit_state": "1 - y - v[1]",
            "inputs": {"b": NORMAL, "a": NORMAL},
            "model": model,
        }
        yield write_study(tmp_path / "s.toml", document), state
        server.shutdown()


def good(point):
    return 200, json.dumps({"output": [point[0], [0, 10 * point[1][0]]]})


def test_a_server_that_breaks_off_loses_no_run_and_blames_no_point(served):
    study, state = served
    settings = {"seed": 0, "max_calls": 10, "on_error": "fail"}
    state["evaluate"] = lambda point: good(point) if state["calls"] <= 6 else None
    with pytest.raises(WorkerError, match="broke off"):
        relfw.load_study(study).run("monte-carlo", **settings)
    state["evaluate"] = good
    result = relfw.load_study(study).run("monte-carlo", **settings)
    assert (result.n_cached, result.n_errors) == (6, 0)
    assert result.sample.g == pytest.approx(1 - result.sample.points @ [1, 10])


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        ((200, '{"output": [[nan], [1, -inf]]}'), ModelError, "not finite"),
        ((500, "Server got itself in trouble"), ModelError, "in trouble"),
        ((400, '{"error": {"type": "InvalidInput"}}'), InputError, "InvalidInput"),
        ((200, "<html>"), WorkerError, "UM-Bridge does not allow"),
        ((200, '{"output": [[1], [2]]}'), WorkerError, "UM-Bridge does not allow"),
        ((200, '{"output": [["1"], [2, 3]]}'), WorkerError, "UM-Bridge does not allow"),
        ((503, "busy"), WorkerError, "status 503"),
        (None, ModelError, "timed out after 0.1 s"),
    ],
)
def test_a_server_s_faults(answer, error, message, served):
    study, state = served
    state["evaluate"] = lambda point: answer or time.sleep(0.4)
    with pytest.raises(error, match=message):
        values_at(study if answer else edited(study, '"timeout" = 2', '"timeout" = 0.1'), U[:1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"y", "v"', '"y", "v", "w", "z"', "name each number, or each vector"),
        ('"timeout" = 2', '"name" = "n"', "Unknown model 'n'"),
        ('"timeout" = 2', '"variables" = ["a"]', "takes 2 numbers"),
        ("http://", "file://", "server's address"),
    ],
)
def test_a_study_that_does_not_suit_the_server(old, new, message, served):
    with pytest.raises(InputError, match=message):
        relfw.load_study(edited(served[0], old, new))


@pytest.mark.slow
def test_the_fmu_starter(tmp_path):
    pytest.importorskip("fmpy")
    pytest.importorskip("pythonfmu")
    study, script = write_starter(tmp_path / "study.toml", "fmu")
    subprocess.run(
        [sys.executable, "-m", "pythonfmu", "build", "-f", script], cwd=tmp_path, check=True
    )
    assert_is_the_cantilever(study, gradient=False)
    with pytest.raises(ModelError, match="the FMU stopped at time 0"):
        values_at(study, [[0, 100]])

    last = values_at(study, U[:1])
    edited(
        edited(study, "step = 0.1", "step = 0.1\nhistory = true"),
        "limit - tip",
        "limit - 2 * tip[5]",
    )
    assert values_at(study, U[:1]) == pytest.approx(last)
    with pytest.raises(InputError, match="Unknown variable 'tipp'"):
        relfw.load_study(edited(study, "history = true", 'names = { tip = "tipp" }'))
