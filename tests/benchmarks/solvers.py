"""What running solvers and keeping their answers costs."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import timing

import relfw
from relfw.cache.store import Store
from relfw.cache.table import Table
from relfw.support.arrays import keys_of

STUDY = """
limit_state = "9 - y"
inputs.a = {{ distribution = "normal", mean = 0, std = 1 }}
method = {{ name = "monte-carlo", seed = 1, max_calls = {calls} }}
[model]
provider = "command"
command = ["sh", "-c", "{script}"]
templates = ["case.inp.j2"]
outputs.y = {{ file = "case.out", regex = '(\\S+)' }}
"""
COPY = "read a < case.inp; echo $a > case.out"
ABOUT = {"outputs": ["y"]}


def timed(work, *arguments, **options):
    start = time.perf_counter()
    work(*arguments, **options)
    return time.perf_counter() - start


def study_in(scratch, script, calls):
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "case.inp.j2").write_text("{{ a }}\n")
    (folder / "study.toml").write_text(STUDY.format(script=script, calls=calls))
    return folder / "study.toml"


def overhead(scratch, calls=1000):
    relfw.load_study(study_in(scratch, COPY, 1)).run()  # imports
    (scratch / "case.inp").write_text("1\n")
    extras = []
    for _ in range(3):
        ours = timed(relfw.load_study(study_in(scratch, COPY, calls)).run)
        bare = sum(timed(subprocess.run, ["sh", "-c", COPY], cwd=scratch) for _ in range(calls))
        extras.append(1e3 * (ours - bare) / calls)
    yield "Overhead of a solver run, cache included", f"{statistics.median(extras):.1f} ms"


def speed_up(scratch, calls=200):
    def seconds(workers):
        study = study_in(scratch, f"sleep 0.2; {COPY}", calls)
        command = [sys.executable, "-m", "relfw", "run", study, "--workers", str(workers)]
        start = time.perf_counter()
        assert subprocess.run(command, capture_output=True).returncode == 3  # out of calls
        return time.perf_counter() - start

    ratio = seconds(1) / seconds(2)
    yield f"2 workers on {calls} runs of 0.2 s, start-up included", f"{ratio:.2f} times as fast"


def opening(scratch):
    for inputs in (2, 200):
        path, rng = scratch / f"large-{inputs}", np.random.default_rng(0)
        table = Table(Store(path, create=True), "m", ABOUT, False)
        for _ in range(500):
            x = rng.standard_normal((2000, inputs))
            table.add(x, x[:, :1], {}, {})

        def reopen(path=path, x=x):
            assert Table(Store(path, create=True), "m", ABOUT, False).find(keys_of(x))[0].all()

        seconds = statistics.median(timed(reopen) for _ in range(3))
        yield f"Opening and indexing 1e6 evaluations of {inputs} inputs", f"{seconds:.2f} s"


def single_writes(scratch):
    table = Table(Store(scratch / "single", create=True), "m", ABOUT, False)
    points = np.random.default_rng(0).standard_normal((10_000, 1, 200))
    ms = 1e3 * np.array([timed(table.add, x, x[:, :1], {}, {}) for x in points])
    for label, part in [("first 1e3", ms[:1000]), ("last 1e3", ms[-1000:]), ("whole", ms)]:
        yield f"A single write of 200 inputs, mean over the {label} of 1e4", f"{part.mean():.1f} ms"


def main():
    timing.table("Measure", "Result")
    with tempfile.TemporaryDirectory() as folder:
        for benchmark in (overhead, speed_up, single_writes, opening):
            for measure, result in benchmark(Path(folder)):
                timing.row(measure, result)
