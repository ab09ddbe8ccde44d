"""Every figure of docs/speed.md, as Markdown tables. Name some parts to run only those.

pip install -e ".[peers]" && python tests/benchmarks/speed.py [PART ...]
"""

import sys
import time
import timeit
import tracemalloc
from functools import partial

import numpy as np
import peers
import solvers
from timing import best, in_turns, process, row, table, threads

import relfw
from relfw.registry.plugins import registry

HUGE_RUN = """
import relfw
problem = relfw.Problem(relfw.distribution("normal", mean=0, std=1, size={}), "3 - x1")
result = relfw.estimate(problem, "monte-carlo", seed=0, target_cov=1e-4, max_calls=10**8)
print(result.n_calls, int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024)
"""
# The dimension and the calls from which each method's job grows; None leaves the calls to it.
USUAL_JOB = (100, 30_000)
JOBS = {
    "active-learning": (2, 100),
    "auto": (100, 3000),
    "bancs": (2, 20_000),
    "binary": (2, 300),
    "directional": (2, 50_000),
    "form": (100, None),
    "nais": (2, 20_000),
    "radial-is": (2, 50_000),
    "sorm": (20, None),
}


def beside_peers():
    table("Work", "ms", "Beside", "Times as fast")
    for title, ours, others in peers.comparisons():
        works = [ours, *others.values()]
        calls = [count if isinstance(count := work(), int) else 1 for work in works]
        seconds = in_turns(*works, repeat=5)
        each = np.divide(seconds, calls)
        for k, peer in enumerate(others, 1):
            own = (title, f"{1e3 * seconds[0]:,.1f}") if k == 1 else ("", "")
            ratio = each[k] / each[0]
            row(*own, peer, f"{ratio:.2f}" if ratio < 2 else f"{ratio:.{int(ratio < 20)}f}")


def start():
    table("In a fresh process", "Seconds")
    commands = {"import relfw": ["-c", "import relfw"]}
    commands |= {f"relfw {word}": ["-m", "relfw", word] for word in ("--help", "demo")}
    for title, arguments in commands.items():
        row(f"`{title}`", f"{np.median([process(*arguments)[0] for _ in range(7)]):.2f}")


def memory():
    table("`monte-carlo` with 1e8 points", "Seconds", "Peak memory of the process, MB")
    for dimension in (2, 20, 200):
        seconds, printed = process("-c", HUGE_RUN.format(dimension))
        calls, peak = map(int, printed.split())
        assert calls == 10**8
        row(f"d = {dimension}", f"{seconds:.0f}", f"{peak / 1e6:.0f}")


def cores():
    copula = relfw.copula("gaussian", kind="copula", correlation=peers.chained(20))
    correlated = relfw.Joint(peers.laws(peers.moments(peers.LAWS, 20)), copula)
    works = {
        "200 normal inputs": (relfw.Problem(peers.normals(200), "3 - x1"), 400_000),
        "20 correlated laws of seven kinds": (relfw.Problem(correlated, "x1 - 0.3"), 1_000_000),
    }
    table("`monte-carlo` on", "Two threads, times as fast as one", "Same result")
    for title, (problem, calls) in works.items():
        found = {}

        def run(count, problem=problem, calls=calls, found=found):
            with threads(count):
                found[count] = _spend(problem, "monte-carlo", calls).to_dict()

        one, two = in_turns(partial(run, 1), partial(run, 2), repeat=5)
        row(title, f"{one / two:.2f}", "yes" if found[1] == found[2] else "NO")


def growth(*methods):
    """At ten times the calls, and at ten times the dimension. The job is calls × dimension."""
    changes = [f"10 × {what}: job, time, memory" for what in ("calls", "d")]
    table("Method", "d", "Calls", "Seconds", "MB", *changes)
    for method in methods or sorted(e.name for e in registry().entries["method"].values()):
        dimension, calls = JOBS.get(method, USUAL_JOB)
        base = _cost(method, dimension, calls)
        larger = (
            calls and _cost(method, dimension, 10 * calls),
            _cost(method, 10 * dimension, calls),
        )
        ratios = ["" if c is None else ", ".join(f"{r:.1f}" for r in c / base) for c in larger]
        own = f"{base[0] / dimension:,.0f}", f"{base[1]:.2f}", f"{base[2] / 1e6:.1f}"
        row(f"`{method}`", dimension, *own, *ratios)


def _cost(method, dimension, calls):
    plane = peers.plane(dimension, 3.0)
    problem = relfw.Problem(peers.normals(dimension), lambda x: plane(x) + 0.3 * np.sin(x[:, 1]))
    work = partial(_spend, problem, method, calls)
    seconds = timeit.timeit(work, number=1)
    seconds = best(work, repeat=3) if seconds < 5 else seconds
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([(result.n_calls + result.n_gradient_calls) * dimension, seconds, peak])


def _spend(problem, method, calls):
    """With a target that is out of reach, so that the budget sets the size of the job."""
    return relfw.estimate(problem, method, seed=0, max_calls=calls, target_cov=calls and 1e-5)


def inputs():
    table("Setting up", "Seconds")
    for name, options in (("gaussian", {}), ("student", {"df": 5})):
        begun = time.perf_counter()
        copula = relfw.copula(name, kind="pearson", correlation=peers.chained(100), **options)
        relfw.Joint(peers.laws(peers.moments(peers.LAWS, 100)), copula)
        title = f"100 different laws with Pearson correlations, {name.title()} copula"
        row(title, f"{time.perf_counter() - begun:.2f}")
    for count in (1000, 10_000):
        listed = peers.moments(peers.CLOSED_FORMS, count)
        seconds = best(lambda listed=listed: relfw.Joint(peers.laws(listed)), repeat=3)
        row(f"{count:,} different independent laws", f"{seconds:.2f}")


PARTS = {
    "peers": beside_peers,
    "start": start,
    "cores": cores,
    "memory": memory,
    "growth": growth,
    "inputs": inputs,
    "solvers": solvers.main,
}

if __name__ == "__main__":
    with threads(1):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
