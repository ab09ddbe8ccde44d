import json
import shutil

import numpy as np
import pytest

import guided
import relfw
from bench import answer, invoke
from checks import normals
from guided import given, own, run

METHOD = {"name": "guided", "seed": 1, "points": 2}
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@pytest.fixture(autouse=True)
def _guided(install, tmp_path, monkeypatch):
    install(guided.Plugin())
    monkeypatch.chdir(tmp_path)


def problem(limit):
    return relfw.Problem(normals(2), "limit - x1", parameters={"limit": limit})


def test_an_analysis_that_starts_from_its_own_cache_resumes(caplog):
    first = run(problem(3), cache="c")
    shutil.copytree("c", "copy")
    whole = run(problem(4), "copy", cache="copy")
    guided.assert_holds(given(whole), own(first))
    with pytest.raises(relfw.RelfwError, match="max_calls"):  # it stops after two batches
        run(problem(4), "c", cache="c", max_calls=25)
    shutil.move("c", "moved")
    for cached in (20, 30):
        again = run(problem(4), "moved", cache="moved")
        assert (answer(again), again.n_cached) == (answer(whole), cached)
    assert caplog.messages == []


@pytest.mark.parametrize(
    "change",
    [
        {"problem": problem(5)},
        {
            "problem": relfw.Problem(
                relfw.distribution("gumbel", mean=0, std=1, size=2),
                problem(3).provider,
                parameters={"limit": 3},
            )
        },
        {"seed": 2},
        {"points": 11},
    ],
)
def test_a_changed_analysis_starts_from_all_runs_stored_by_then(change):
    settings = {"problem": problem(3), "start_from": "c", "cache": "c"}
    assert given(run(**settings)) is None
    assert given(run(**settings)) is None
    assert len(given(run(**settings | change)).g) == 30


def test_unused_runs_are_named_before_any_run_but_not_on_a_resume(caplog):
    def hints():
        return [message for message in caplog.messages if "--start-from" in message]

    with pytest.raises(relfw.RelfwError, match="max_calls"):
        run(problem(3), cache="c", max_calls=25)
    run(problem(3), cache="c")
    relfw.estimate(problem(3), "monte-carlo", seed=5, max_calls=10, cache="c")
    run(
        relfw.Problem({"other": relfw.distribution("normal", mean=0, std=1)}, "3 - other"),
        cache="c",
    )
    assert hints() == []
    with pytest.raises(relfw.ModelError):
        run(relfw.Problem(normals(2), lambda x: np.nan * x[:, 0]), cache="c")
    assert ["holds 40 earlier runs" in hint and "--start-from c " in hint for hint in hints()] == [
        True
    ]
    assert run(problem(4), cache="c").warnings == []
    assert len(hints()) == 2


def test_a_solvers_outputs_get_todays_formula(bench):
    """The solver never saw r, so its runs hold at any r."""
    bench.write(top={"method": METHOD})
    first = bench.run()
    assert invoke("cache", "export", bench.study, "-o", "runs.csv").exit_code == 0
    first.save("result.zip")
    inputs = {"b": NORMAL, "r": NORMAL, "a": NORMAL}
    top = {"method": METHOD, "inputs": inputs, "parameters": {"k": 7}}
    bench.write(limit_state="k + r - y", top=top)
    for source in (bench.cache, "runs.csv", "result.zip"):
        earlier = given(bench.run(start_from=source, cache=False, points=1))
        b, r, a = earlier.u.T
        np.testing.assert_allclose(np.sort(a), np.sort(own(first).u[:, 0]))
        np.testing.assert_allclose(earlier.g, 7 + r - a - 2 * b)
        assert np.ptp(r) > 1


@pytest.mark.parametrize(("formula", "system"), [("{} - abs(y)", "series"), ("{} - max(y)", None)])
def test_a_solvers_vectors_give_the_table_of_a_fresh_run(bench, formula, system):
    def write(limit):
        bench.write(
            'write(f"y = {a!r}\\ny = {a + b!r}\\ny = {3 * b!r}")',
            formula.format(limit),
            top={"method": METHOD} | ({"system": system} if system else {}),
            outputs={"y": {"file": "case.out", "regex": r"y = (\S+)", "match": "all"}},
        )

    write(4)
    first = bench.run()
    write(5)
    fresh = own(bench.run())  # the same points, answered by the cache
    assert fresh.table.shape[1] >= 3
    for source in (bench.cache, first):
        guided.assert_holds(given(bench.run(start_from=source, points=1)), fresh)


def test_the_flag_and_the_key_name_the_same_analysis(bench):
    bench.write(top={"method": METHOD})
    bench.run()
    bench.write(limit_state="3 - y", top={"method": METHOD})
    flags = "--start-from", bench.cache, "--json", "--report", "page.html"
    shown = invoke("run", bench.study, *flags)
    assert "Earlier runs: 6 used." in shown.stderr
    with open("page.html", encoding="utf-8") as page:
        assert "--start-from" in page.read()
    bench.write(limit_state="3 - y", top={"method": METHOD | {"start_from": "study.cache"}})
    assert answer(bench.run(workers=2)) == answer(json.loads(shown.stdout))
    assert len(bench.starts()) == 12
    assert "earlier_runs" not in bench.run("monte-carlo", max_calls=1).diagnostics
    refused = invoke("run", bench.study, "--method", "subset", "--start-from", bench.cache)
    assert (refused.exit_code, "cannot start from" in refused.stderr) == (2, True)
    bench.write(top={"method": METHOD | {"start_from": True}})
    with pytest.raises(relfw.InputError, match='as in start_from = "study'):
        bench.run()
