import csv
import errno
import io
import json
import os
import shutil
import stat
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import relfw
from bench import PYTHON, SUM, answer, invoke, started, values_at
from checks import Counted, normals
from relfw.cache.rows import Failure, Rows
from relfw.cache.store import Store
from relfw.cache.table import Table
from relfw.support.arrays import keys_of
from relfw.support.errors import StorageError

FIXTURE = Path(__file__).parents[1] / "format-1"
ABOUT = {"model": "m", "kind": "values", "version": None, "parameters": {}}
ABOUT |= {"inputs": ["x"], "outputs": ["y"]}


def table_in(path, retry_failed=False):
    return Table(Store(path, create=True), "m", ABOUT, retry_failed)


def segments(cache):
    return sorted(cache.glob("tables/*/*/"))


def exported(*arguments):
    return list(csv.DictReader(io.StringIO(invoke("cache", "export", *arguments).stdout)))


def test_a_second_run_starts_no_solver_and_keeps_its_drawn_seed(bench):
    bench.write(top={"method": {"name": "monte-carlo", "max_calls": 12}})
    first, second = bench.run(), bench.run()
    assert answer(first) == answer(second)
    assert (first.n_cached, second.n_cached, len(bench.starts())) == (0, 12, 12)
    assert bench.run(max_calls=20).n_cached == 12


def test_a_cache_moves_with_its_study(bench, tmp_path):
    bench.write()
    bench.run()
    moved = shutil.move(bench.folder, tmp_path / "moved")
    assert relfw.load_study(moved / "study.toml").run().n_cached == 12


def test_where_the_cache_is(bench, tmp_path):
    invoke("run", bench.write(), "--no-cache")
    invoke("run", bench.study, "--cache", tmp_path / "there")
    bench.write(top={"method": {"cache": "sub/mine", "max_calls": 3}})
    bench.run()
    assert not bench.cache.exists()
    assert (len(exported(tmp_path / "there")), len(exported(bench.study))) == (12, 3)
    assert (bench.folder / "sub/mine").exists()


def test_what_leaves_the_model_the_same(bench):
    bench.write(limit_state="limit - y", top={"parameters": {"limit": 2}})
    bench.run()
    bench.write(limit_state="limit - abs(y) + b", top={"parameters": {"limit": 1}}, timeout=99)
    result = bench.run()
    a, b = result.sample.points.T
    np.testing.assert_array_equal(result.sample.g, 1 - np.abs(a + 2 * b) + b)
    assert len(bench.starts()) == 12


CHANGES = {
    "template": {"template": "{{ a }} {{ b * k }} "},
    "script": {"body": SUM + " "},
    "command": {"command": [*PYTHON, "solver.py", "run", "-v"]},
    "parameter": {"top": {"parameters": {"k": 2}}},
    "version": {"version": "2"},
    "environment": {"environment": {"A": "1"}},
    "output": {"outputs": {"y": {"file": "case.out", "regex": r"(\d)\."}}},
    "copy": {"copy": {"data": "other"}},
    "link": {"link": {"mesh": "other"}},
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_model_gets_no_old_answer_and_destroys_none(bench, change):
    for name in ("data", "mesh", "other"):
        (bench.folder / name).write_text(name)
    usual = {"template": "{{ a }} {{ b * k }}", "top": {"parameters": {"k": 1}}}
    usual |= {"copy": ["data"], "link": ["mesh"]}
    counts = []
    for model in (usual, usual | CHANGES[change], usual):
        bench.write(**model)
        counts.append(bench.run(max_calls=2).n_cached)
    assert counts == [0, 0, 2]


def test_a_stored_failure_stays_until_it_is_retried(bench):
    licence = bench.folder / "licence"
    bench.write(f"assert a < 0.5 or os.path.exists({str(licence)!r}), 'no licence'\n{SUM}")
    first = bench.run(on_error="fail")
    licence.touch()
    assert answer(bench.run(on_error="fail")) == answer(first)
    stopped = invoke("run", bench.study)
    assert (stopped.exit_code, len(bench.starts())) == (1, 12)
    assert "--retry-failed" in stopped.stderr
    assert "no licence" in stopped.stderr
    assert (
        json.loads(invoke("run", bench.study, "--retry-failed", "--json").stdout)["n_errors"] == 0
    )
    assert bench.run().n_cached == 12
    assert len(bench.starts()) == 12 + first.n_errors > 12
    assert [row["failure"] for row in exported(bench.study)] == [""] * 12


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_python_model_is_cached_on_request(tmp_path, monkeypatch, vectorized):
    monkeypatch.chdir(tmp_path)
    model = Counted(lambda x: 3 - x[..., 0] - 0.1 * x[..., 1] ** 2)
    slope = Counted(lambda x: np.stack([-np.ones_like(x[..., 0]), -0.2 * x[..., 1]], axis=-1))
    problem = relfw.Problem(normals(2), model, gradient=slope, vectorized=vectorized)
    plain = relfw.estimate(problem, seed=1, target_cov=0.2)
    assert not os.listdir()
    first = relfw.estimate(problem, seed=1, target_cov=0.2, cache=True)
    spent = model.points, slope.points
    second = relfw.estimate(problem, seed=1, target_cov=0.2, cache="relfw.cache")
    assert answer(plain) == answer(first) == answer(second)
    assert (first.n_cached, second.n_cached) == (0, second.n_calls)
    assert (model.points, slope.points) == spent


def test_the_rest_of_a_problem_is_part_of_its_model(tmp_path):
    def cached(**more):
        problem = relfw.Problem(normals(1), lambda x, k=0: np.round(x[:, 0] + k), **more)
        return relfw.estimate(problem, "monte-carlo", max_calls=50, cache=tmp_path).n_cached

    assert [cached(), cached()] == [0, 50]
    for more in ({"parameters": {"k": 1}}, {"version": "b"}, {"failure_states": [1]}):
        assert cached(**more) == 0


@given(st.lists(st.tuples(st.integers(0, 5), st.booleans()), min_size=1))
def test_the_first_good_run_counts_or_else_the_last_failure(runs):
    parts = [
        Rows.of(
            np.full((1, 1), x, float),
            np.full((1, 1), age),
            {0: Failure(str(age))} if bad else {},
            {},
        )
        for age, (x, bad) in enumerate(runs)
    ]
    rows = Rows.joined(parts)
    assert len(rows.best()) == len({x for x, _ in runs})
    for row in rows.best():
        own = [
            (bad, -age if bad else age) for age, (x, bad) in enumerate(runs) if x == runs[row][0]
        ]
        assert row == abs(min(own)[1])
        assert rows.failure(row) == (Failure(str(row)) if runs[row][1] else None)


def test_merging_keeps_every_bit_in_few_segments(tmp_path):
    x = np.random.default_rng(0).standard_normal((300, 1))
    y = np.vstack([[np.inf], [-0.0], [5e-324], x[3:] / 3])
    table = table_in(tmp_path)
    for row in range(300):
        table.add(x[[row]], y[[row]], {0: Failure("é", "log")} if row == 7 else {}, {})
    known, found, failures = table_in(tmp_path).find(keys_of(np.vstack([x, np.nextafter(x, 9)])))
    assert known.tolist() == [True] * 300 + [False] * 300
    assert (found[:300].tobytes(), failures) == (y.tobytes(), {7: ("é", "log")})
    assert len(segments(tmp_path)) < 32


def test_plain_zarr_reads_it_all(tmp_path):
    x = np.random.default_rng(0).standard_normal((2000, 97))
    table = table_in(tmp_path)
    for part in (x[:1], x[1:]):
        table.add(part, part[:, :1] * 2, {}, {})
    root = zarr.open(tmp_path, mode="r")
    assert root.attrs["format_version"] == 1
    assert len(root.members(max_depth=None)) == 5
    stored = np.vstack([array[:] for _, array in sorted(root["tables/m"].arrays())])
    np.testing.assert_array_equal(stored[:, 3:], np.hstack([x[:, :1] * 2, x]))


@pytest.mark.slow
def test_writers_and_readers_share_a_cache(tmp_path):
    def write(first):
        table = table_in(tmp_path / "c")
        for value in range(first, first + 70):
            table.add(np.full((1, 1), value, float), np.full((1, 1), -value), {}, {})
            if value % 10 == 0:
                mine = np.arange(first, value + 1.0)[:, None]
                np.testing.assert_array_equal(
                    table_in(tmp_path / "c").find(keys_of(mine))[1], -mine
                )

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(write, [0, 70, 140]))
    assert table_in(tmp_path / "c").find(keys_of(np.arange(210.0)[:, None]))[0].all()
    assert not (tmp_path / "c/damaged").exists()


@pytest.mark.parametrize("look", ["exists", "is_dir"])
def test_another_run_makes_the_directory_between_two_looks(tmp_path, monkeypatch, look):
    path, original = tmp_path / "c", getattr(type(tmp_path), look)

    def overtaken(self, **options):
        answer = original(self, **options)
        if self == path:
            os.makedirs(path, exist_ok=True)
        return answer

    monkeypatch.setattr(type(path), look, overtaken)
    assert Store(path, create=True).table_names() == []


WRITER = """
import sys, numpy as np
from pathlib import Path
from relfw.cache.rows import Rows
from relfw.cache.store import Store
store = Store(Path(sys.argv[1]), create=True)
store.add_table("m", {})
for value in range(int(sys.argv[2]), 10**6):
    store.append("m", Rows.of(np.full((1, 1), value, float), np.full((1, 1), -value), {}, {}))
    print(value, flush=True)
    store.merge("m", 40)
"""


@pytest.mark.slow
def test_no_acknowledged_row_is_lost_to_a_kill(tmp_path):
    stored = []
    for round_, rows in enumerate([16, 16, 23, 41]):
        with started(sys.executable, "-c", WRITER, tmp_path, 1000 * round_) as writer:
            stored += [writer.stdout.readline() for _ in range(rows)]
            writer.kill()
            stored += writer.stdout.readlines()
    x = np.array(stored, dtype=float)[:, None]
    np.testing.assert_array_equal(table_in(tmp_path).find(keys_of(x))[1], -x)
    assert os.listdir(tmp_path / "staging") == ["zarr.json"]


def flip(file, at):
    data = bytearray(file.read_bytes())
    data[at] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [
        lambda segment: (segment / "c.0.0").unlink(),
        lambda segment: (segment / "c.0.0").write_bytes(b"short"),
        lambda segment: (segment / "c.0.0").write_bytes(bytes(48)),
        lambda segment: flip(segment / "c.0.0", 24),
        lambda segment: (segment / "zarr.json").unlink(),
        lambda segment: (segment / "zarr.json").write_text("{"),
        lambda segment: (segment / "zarr.json").write_text("[]"),
    ],
)
def test_a_damaged_segment_is_reported_and_run_again(bench, damage):
    bench.write()
    sound = bench.run(max_calls=3)
    damage(segments(bench.cache)[1])
    assert "damaged" in invoke("cache", "info", bench.cache).stderr
    repaired = bench.run(max_calls=3)
    assert repaired.sample.g.tolist() == sound.sample.g.tolist()
    assert (repaired.n_cached, "damaged" in repaired.warnings[-1]) == (2, True)
    assert answer(bench.run(max_calls=3)) == answer(sound)


@pytest.mark.parametrize("file", ["zarr.json", "tables/*/zarr.json", "trails/*/zarr.json"])
@pytest.mark.parametrize("text", ['{"attributes": {"form', "", "[]", None])
def test_a_damaged_description_costs_no_run(bench, file, text):
    bench.write()
    sound = bench.run(max_calls=3)
    (path,) = bench.cache.glob(file)
    path.unlink() if text is None else path.write_text(text)
    shown = invoke("cache", "export", bench.cache)
    assert (shown.exit_code, "damaged" in shown.stderr) == (0, "trails" not in file)
    assert (answer(bench.run(max_calls=3)), len(bench.starts())) == (answer(sound), 3)
    assert len(exported(bench.cache)) == 3
    assert zarr.open(bench.cache, mode="r").attrs["format_version"] == 1


def test_a_damaged_seed_is_not_drawn_anew(bench):
    bench.write(top={"method": {"name": "monte-carlo", "max_calls": 2}})
    seed = bench.run().seed
    (bench.cache / "seed/zarr.json").write_text("{")
    with pytest.raises(StorageError, match="give the seed"):
        bench.run()
    assert bench.run(seed=seed).n_cached == 2


@pytest.mark.parametrize(
    "setting", [{"codec_pipeline.path": "absent.Pipeline"}, {"default_zarr_format": 2}]
)
def test_the_settings_of_zarr_do_not_matter(bench, setting):
    bench.write()
    with zarr.config.set(setting):
        assert [bench.run(max_calls=2).n_cached for _ in range(2)] == [0, 2]


@pytest.mark.parametrize(
    ("fault", "raised"), [(MemoryError(), MemoryError), (OSError(errno.EIO, "I/O"), StorageError)]
)
def test_a_fault_in_reading_is_no_damage(tmp_path, monkeypatch, fault, raised):
    table_in(tmp_path).add(np.ones((1, 1)), np.ones((1, 1)), {}, {})
    read = Path.read_bytes

    def failing(path):
        if path.name == "c.0.0":
            raise fault
        return read(path)

    monkeypatch.setattr(Path, "read_bytes", failing)
    with pytest.raises(raised):
        table_in(tmp_path)
    assert len(segments(tmp_path)) == 1


def test_a_file_system_that_cannot_flush_folders_or_rename_at_once(bench, monkeypatch):
    bench.write()
    sync, rename, refused = os.fsync, Path.rename, []

    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")
        sync(descriptor)

    def held_open(path, target):
        if not refused:
            refused.append(path)
            raise PermissionError
        return rename(path, target)

    monkeypatch.setattr(os, "fsync", files_only)
    monkeypatch.setattr(Path, "rename", held_open)
    assert [bench.run(max_calls=2).n_cached for _ in range(2)] == [0, 2]


def test_a_solver_that_ran_over_its_quota_is_not_believed(bench, monkeypatch):
    bench.write()
    write = Path.write_bytes

    def over_quota(path, data):
        if bench.starts() and bench.runs in path.parents:
            raise OSError(errno.EDQUOT, "Disk quota exceeded")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", over_quota)
    with pytest.raises(StorageError, match="quota"):
        bench.run(on_error="safe")
    assert not segments(bench.cache)


@pytest.mark.parametrize("label", ["é", "e"])
def test_an_export_is_marked_as_utf_8_if_any_cell_needs_that(tmp_path, label):
    problem = relfw.Problem(normals(1), lambda x: [label] * len(x), failure_states=["bad"])
    relfw.estimate(problem, "monte-carlo", max_calls=2, cache=tmp_path / "c")
    invoke("cache", "export", tmp_path / "c", "-o", tmp_path / "out.csv")
    text = (tmp_path / "out.csv").read_bytes().decode()
    assert (text.startswith("\ufeff"), text.count(f",{label},\r\n")) == (label == "é", 2)


def test_a_full_disk_stops_the_run_and_loses_nothing_stored(bench, monkeypatch):
    bench.write()
    sync = os.fsync

    def fills_up(descriptor):
        if len(bench.starts()) > 5:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fills_up)
        with pytest.raises(StorageError, match=r"No space left.*free some disk space"):
            bench.run(on_error="safe")
    result = bench.run()
    assert (result.n_cached, result.n_errors) == (5, 0)


def test_a_solver_that_ran_on_a_full_disk_is_not_believed(bench, monkeypatch):
    bench.write()
    usage = shutil.disk_usage(bench.folder)._replace(free=0)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(StorageError, match="is full"):
        bench.run(on_error="safe")
    assert not segments(bench.cache)


def test_what_is_not_this_format_is_refused_and_left_alone(bench):
    bench.write()
    for place in (bench.folder, bench.study):
        with pytest.raises(relfw.InputError, match="not a relfw cache"):
            bench.run(cache=place)
    zarr.create_group(bench.cache, attributes={"format": "relfw-cache", "format_version": 2})
    for command in (["run"], ["cache", "info"], ["cache", "export"]):
        outcome = invoke(*command, bench.study)
        assert (outcome.exit_code, "upgrade relfw" in outcome.stderr) == (2, True)
    assert (os.listdir(bench.cache), bench.starts()) == (["zarr.json"], [])


@pytest.mark.slow
def test_two_runs_share_a_cache_at_once(bench):
    bench.write()
    command = [sys.executable, "-m", "relfw", "run", bench.study, "--json", "--max-calls", 60]
    with started(*command) as one, started(*command, "--seed", 2) as other:
        found = [answer(json.loads(process.communicate()[0])) for process in (one, other)]
    assert found == [answer(bench.run(seed=seed, max_calls=60)) for seed in (1, 2)]
    assert len(bench.starts()) == 120


def test_exported_text_stays_text(tmp_path):
    def model(x):
        raise ValueError("bad;=1+1\nsecond line")

    inputs = {name: relfw.distribution("normal", mean=-5, std=1) for name in ("=cmd()", "model")}
    problem = relfw.Problem(inputs, model, parameters={"@é": -1})
    relfw.estimate(problem, max_calls=2, on_error="safe", cache=tmp_path / "c")
    invoke("cache", "export", tmp_path / "c", "-o", tmp_path / "out.csv")
    header, row, _ = csv.reader(io.StringIO((tmp_path / "out.csv").read_text("utf-8-sig")))
    assert header == ["relfw model", "'=cmd()", "model", "'@é", "g", "failure"]
    assert float(row[1]) < 0
    assert row[3:] == ["-1", "", "The limit state raised ValueError (bad;'=1+1 second line)"]


def test_a_cache_of_format_1_still_answers_its_study(tmp_path):
    """The files in format-1 must never be made anew: they stand for what users have stored."""
    study = shutil.copytree(FIXTURE, tmp_path / "copy") / "study.toml"
    stored = {"cache": study.with_suffix(".cache")}
    # The study's program does not exist, so every answer comes from the cache.
    points = [[a, 0.5] for a in range(20)]
    assert values_at(study, points, **stored).tolist() == [9 - 3 * a - 0.5 for a in range(20)]
    assert values_at(study, points[:2], gradient=True, **stored).tolist() == [[-3, -1]] * 2
    with pytest.raises(relfw.ModelError, match=r"(?s)exit code 1.*a is négative"):
        values_at(study, [[-1, 0]], **stored)
    assert Store(stored["cache"]).seed() == 12345
    rows = exported(study)
    assert len(rows) == 21
    assert list(rows[2].values())[1:] == ["2.0", "0.5", "3", "6.5", ""]
    assert exported(study, "--gradients")[0]["dy/da"] == "3.0"
    assert "21 (1 failed)" in invoke("cache", "info", study).stdout
