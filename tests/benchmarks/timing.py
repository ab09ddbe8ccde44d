"""How the benchmarks measure time and memory."""

import os
import subprocess
import sys
import time
import timeit
from contextlib import contextmanager
from unittest import mock

from threadpoolctl import threadpool_limits


def best(work, repeat=7):
    work()
    return min(timeit.repeat(work, number=1, repeat=repeat))


def in_turns(*works, repeat=7):
    """The best time of each. They take turns, so that a busy spell slows them all."""
    rounds = [[timeit.timeit(work, number=1) for work in works] for _ in range(repeat + 1)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


@contextmanager
def threads(count):
    with threadpool_limits(1), mock.patch.dict(os.environ, RELFW_THREADS=str(count)):
        yield


def process(*arguments):
    """The seconds and the output of a fresh Python."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True)
    return time.perf_counter() - start, done.stdout


def table(*header):
    print(f"\n| {' | '.join(header)} |\n{'|---' * len(header)}|")


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
