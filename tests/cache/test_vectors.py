import tracemalloc

import numpy as np

from relfw.cache.rows import Failure
from relfw.cache.store import Store
from relfw.cache.table import Table
from relfw.support.arrays import keys_of

ABOUT = {"model": "m", "kind": "values", "version": None, "parameters": {}, "inputs": ["x"]}
ABOUT |= {"outputs": ["s", "tip"]}
X = np.arange(4.0)[:, None]


def opened(path):
    return Table(Store(path, create=True), "m", ABOUT, False)


def test_runs_of_any_length_come_back_side_by_side(tmp_path):
    nan, first, second = np.nan, opened(tmp_path), opened(tmp_path)
    first.add(X[:1], np.array([[1.0, 10]]), {}, {})
    first.add(X[1:3], np.array([[nan] * 3, [3, 4, 30]]), {0: Failure("no mesh")}, {}, (2, 1))
    second.add(X[3:], np.array([[5.0, 6, 7, 40]]), {}, {}, (3, 1))
    table = opened(tmp_path)
    known, rows, failures = table.find(keys_of(X))
    expected = [[1, nan, nan, 10], [nan] * 4, [3, 4, nan, 30], [5, 6, 7, 40]]
    np.testing.assert_array_equal(rows, expected)
    assert (known.all(), failures, table.widths) == (True, {1: Failure("no mesh")}, (3, 1))


def test_many_long_vectors_are_not_held_in_memory(monkeypatch):
    monkeypatch.setattr("relfw.cache.vectors._MOST_BYTES_IN_MEMORY", 1 << 20)
    table = Table(None, "m", ABOUT, False)
    tracemalloc.start()
    try:
        for k in range(200):
            table.add(X[:1] + k, np.full((1, 20_001), float(k)), {}, {}, (20_000, 1))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 3e6  # of 32 MB
    assert (table.find(keys_of(X * 60))[1] == X * 60).all()
