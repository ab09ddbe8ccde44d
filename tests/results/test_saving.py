import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import relfw
from checks import normals

FORMAT_1 = Path(__file__).parents[1] / "format-1" / "result.zip"


@pytest.fixture(scope="module")
def result():
    parts = {"high": "2.5 - x1", "low": "2.7 + x2"}
    problem = relfw.Problem(normals(3), parts, system="series(high, low)")
    return relfw.estimate(problem, "subset", seed=0, target_cov=0.2)


def test_a_result_comes_back_whole(result, tmp_path):
    result.save(tmp_path / "result.zip")
    relfw.load_result(tmp_path / "result.zip").save(tmp_path / "again.zip")
    loaded = relfw.load_result(tmp_path / "again.zip")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.sample.mean(loaded.sample.failed) == result.sample.mean(result.sample.failed)
    failing = loaded.sample.only(loaded.sample.failed)
    np.testing.assert_array_equal(failing.points, result.sample.points[result.sample.failed])
    for corrected in (True, False):
        own, back = (relfw.importance(each, corrected=corrected) for each in (result, loaded))
        assert back.to_dict() == own.to_dict()
    with pytest.raises(relfw.InputError, match="again with seed=0"):
        relfw.sensitivity(loaded)


def test_format_1_opens_whole(tmp_path):
    """The file is never made again: it stands for what users have saved."""
    loaded = relfw.load_result(FORMAT_1)
    stored = json.loads(zipfile.ZipFile(FORMAT_1).read("result.json"))
    shown = loaded.to_dict()
    assert all(shown[key] == stored[key] for key in shown.keys() & stored.keys() - {"regions"})
    assert loaded.sample.mean(loaded.sample.failed)[0] == pytest.approx(stored["pf"])
    assert (len(loaded.regions), list(loaded.components)) == (2, ["high", "low"])
    assert relfw.importance(loaded)["c"] < 0.05
    assert loaded.n_batches is None
    loaded.save(tmp_path / "migrated.zip")
    assert relfw.load_result(tmp_path / "migrated.zip").to_dict() == shown
    loaded.report(tmp_path / "page.html")
    assert "returned NaN" in (tmp_path / "page.html").read_text("utf-8")


def rewritten(path, change):
    with zipfile.ZipFile(FORMAT_1) as old, zipfile.ZipFile(path, "w") as new:
        index = json.loads(old.read("result.json"))
        new.writestr("result.json", json.dumps(index | change))
    return path


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(relfw.InputError, match=r"format version 3.*upgrade"):
        relfw.load_result(rewritten(tmp_path / "new.zip", {"format_version": 3}))


def test_other_files_are_refused_with_their_fault(tmp_path):
    whole = FORMAT_1.read_bytes()
    (tmp_path / "cut").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "flipped").write_bytes(whole[:200] + bytes(8) + whole[208:])
    (tmp_path / "json").write_text('{"pf": 0.1}')
    rewritten(tmp_path / "edited", {"pf": "small"})
    for name in ("cut", "flipped", "json", "edited", "absent", "."):
        with pytest.raises(relfw.InputError, match=r"not a saved result|cannot be read"):
            relfw.load_result(tmp_path / name)


def test_a_failed_save_leaves_the_earlier_file(result, tmp_path, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.zip").write_text("earlier")
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(relfw.RelfwError, match="No space"):
        result.save(tmp_path / "result.zip")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
