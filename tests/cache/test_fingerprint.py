"""A Python model's fingerprint follows whatever changes its answers, and nothing else."""

import operator
import os
import subprocess
import sys
import textwrap
import types

import pytest

import relfw
from checks import normals
from relfw import plugin
from relfw.cache.fingerprint import fingerprint

PREAMBLE = "import dataclasses, functools, numba, threading, numpy as np\nfrom scipy import stats\n"
MODELS = {
    "constant": "f = lambda x: K - x",
    "global": "k = K\nf = lambda x: k - x",
    "closure": "f = (lambda k: lambda x: k - x)(K)",
    "default": "def f(x, *, k=K): return k - x",
    "helper": "def h(x): return [K - y for y in x]\ndef f(x): return [h(y) for y in x]",
    "recursive": "def f(x): return f(x - 1) if x else K",
    "array": "w = np.zeros(9000); w[4000] = K\nf = lambda x: x @ w",
    "dict": "c = {'k': [{K, 'a', 'b'}]}\nf = lambda x: c['k']",
    "partial": "f = functools.partial(lambda k, x: k - x, K)",
    "law": "law = stats.norm(K)\nf = lambda x: law.sf(x)",
    "vectorize": "f = np.vectorize(lambda x: K - x)",
    "numba": "f = numba.njit(lambda x: K - x)",
    "memoised": "f = functools.cache(lambda x: K - x)",
    "method": "class M:\n def h(s): return K\n def f(s, x): return s.h()\nf = M().f",
    "property": "class M:\n k = property(lambda s: K)\n def __call__(s, x): return s.k\nf = M()",
    "dataclass": "@dataclasses.dataclass\nclass M:\n k: int\nm = M(K)\nf = lambda x: m.k",
    "slots": "class M:\n __slots__ = ['k']\nm = M(); m.k = K\nf = lambda x: m.k",
    "beside a lock": "class M: pass\nm = M(); m.k = K; m.l = threading.Lock()\nf = lambda x: m.k",
    "beside a count": "s = {'n': 0, 'k': K}\ndef f(x):\n s['n'] += 1\n return s['k']",
    "work array": "w = np.array([0.0, K])\ndef f(x):\n w[0] += x\n return w.sum()",
}
TALLIES = [
    "n = 0\ndef f(x):\n global n\n n += 1",
    "def make():\n n = 0\n def f(x):\n  nonlocal n\n  n += x\n return f\nf = make()",
    "seen = []\nf = lambda x: seen.append(x)",
    "n = [0]\ndef f(x): n[0] += 1",
    "s = {'n': 0, 'x': []}\ndef f(x):\n s['n'] += 1\n s['x'].append(x)",
    "class M:\n def __call__(s, x):\n  s.n += 1; s.x.add(x)\nf = M(); f.n, f.x = 0, set()",
    "rng = np.random.default_rng()\nf = lambda x: rng.normal()",
]


def build(source):
    names = {"__name__": "__main__"}
    exec(PREAMBLE + source, names)
    return names["f"]


@pytest.mark.parametrize("kind", MODELS)
def test_a_change_is_seen_but_not_a_comment(kind):
    one, other = (MODELS[kind].replace("K", k) for k in "34")
    assert fingerprint(build(one)) == fingerprint(build(f"# a note\n\n{one}"))
    assert fingerprint(build(one)) != fingerprint(build(other))


@pytest.mark.parametrize("source", TALLIES)
def test_counting_calls_is_no_change(source):
    function = build(source)
    before = fingerprint(function)
    function(1)
    assert fingerprint(function) == before


def test_the_users_own_modules_are_followed(tmp_path):
    def digest(k):
        module = types.ModuleType("beam")
        module.__file__ = str(tmp_path / "beam.py")
        exec(f"k = {k}\ndef stress(x): return k * x", vars(module))
        return fingerprint(lambda x: module.stress(x))

    assert digest(1) == digest(1) != digest(2)


def test_it_is_the_same_in_every_process():
    script = textwrap.dedent(f"""
        from relfw.cache.fingerprint import fingerprint
        for source in {list(MODELS.values())!r}:
            names = {{"__name__": "__main__"}}
            exec({PREAMBLE!r} + source.replace("K", "3"), names)
            print(fingerprint(names["f"]))
    """)
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == [fingerprint(build(s.replace("K", "3"))) for s in MODELS.values()]


def test_the_parts_of_an_installed_relfw_have_the_digests_that_stored_caches_hold(monkeypatch):
    monkeypatch.setattr("relfw.cache.fingerprint._is_library", lambda file: True)
    released = {
        relfw.Problem: "58d414c3bfd45cf4",
        relfw.ModelError: "c7dc6bb6dcd01c4f",
        plugin.Provider: "693d7d855fc87db1",
        plugin.Solver: "949b2659bfa4cae4",
        plugin.Job: "03081d16d9ff85be",
        plugin.Gate: "7143049278b0e295",
        relfw.Problem({"x": normals(1)}, operator.neg).provider: "4f4ecc272968f73f",
    }
    assert {kind: fingerprint(kind)[:16] for kind in released} == released
