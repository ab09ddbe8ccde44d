"""Studies round a stand-in solver that notes each of its starts."""

import json
import subprocess
import sys
import textwrap
import time
from contextlib import contextmanager

import numpy as np
import psutil
from typer.testing import CliRunner

import relfw
from relfw.cli import app
from relfw.evaluation.evaluator import Evaluator
from relfw.evaluation.session import Session

PYTHON = [sys.executable, "-S", "-I"]
RELFW = [sys.executable, "-m", "relfw"]

_PREAMBLE = """import os, sys, time
a, b = map(float, open("case.inp").read().split())
with open({starts!r}, "a") as starts:
    starts.write(f"{{sys.argv[1]}} {{a!r}} {{b!r}}\\n")
def write(text, file="case.out"):
    open(file, "w").write(text)
"""
SUM = 'write(f"y = {a + 2 * b!r}")'
_MODEL = {
    "provider": "command",
    "command": [*PYTHON, "solver.py", "run"],
    "templates": {"case.inp": "case.inp.j2"},
    "outputs": {"y": {"file": "case.out", "regex": r"y = (\S+)"}},
}
_NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


class Bench:
    def __init__(self, folder):
        folder.mkdir()
        self.folder = folder
        self.study = folder / "study.toml"
        self.cache = folder / "study.cache"
        self.runs = folder / "study.runs"

    def write(self, body=SUM, limit_state="2 - y", template="{{ a }} {{ b }}\n", top=(), **model):
        """By default y = a + 2b over standard normal a and b. None removes a key of the model."""
        preamble = _PREAMBLE.format(starts=str(self.folder / "starts"))
        (self.folder / "solver.py").write_text(preamble + textwrap.dedent(body), "utf-8")
        (self.folder / "case.inp.j2").write_text(template, "utf-8")
        document = {
            "limit_state": limit_state,
            "inputs": {"a": _NORMAL, "b": _NORMAL},
            "model": {key: value for key, value in (_MODEL | model).items() if value is not None},
            "method": {"name": "monte-carlo", "seed": 1, "max_calls": 12},
        }
        return write_study(self.study, document | dict(top))

    def run(self, *arguments, **settings):
        return relfw.load_study(self.study).run(*arguments, **settings)

    def starts(self, kind="run"):
        file = self.folder / "starts"
        lines = file.read_text().splitlines() if file.exists() else []
        return [line for line in lines if line.startswith(kind)]

    def at(self, *points, **settings):
        return values_at(self.study, points, **settings)

    def processes(self):
        """The names of those running in a run's directory. Any of them may end meanwhile."""
        found = [process.info for process in psutil.process_iter(["cwd", "name"])]
        return [p["name"] for p in found if (p["cwd"] or "").startswith(str(self.runs))]


def write_study(path, document):
    path.write_text("".join(f"{key} = {_toml(item)}\n" for key, item in document.items()), "utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value)


@contextmanager
def evaluator_for(problem, cache=None, on_error="raise"):
    with Session() as session:
        session.open(cache, 1, None, external=True)
        space = problem.inputs.space()
        yield Evaluator.of(problem, space, 10**6, on_error, session)


def values_at(study, points, gradient=False, **settings):
    """g at points of standard space, or its gradient there."""
    u = np.array(points, dtype=float)
    with evaluator_for(relfw.load_study(study).problem, **settings) as evaluator:
        g = evaluator.values(u)
        return evaluator.gradients(u, g) if gradient else g


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@contextmanager
def started(*arguments):
    """A process in a session of its own, as a terminal would start it."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, arguments)), start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def answer(result):
    """All of a result that must not depend on the cache or the workers."""
    fields = result if isinstance(result, dict) else result.to_dict()
    return {name: value for name, value in fields.items() if name != "n_cached"}
