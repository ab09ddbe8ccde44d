import os
import re
import shlex
import shutil
import subprocess
from html import unescape

import pytest
from matplotlib import image

import relfw
from bench import invoke
from checks import normals

MARKUP = "<script>document.title='ran'</script><img src=x onerror=alert(1)> & {{ 7*7 }}"
CRASHES = f"""
if a > 1:
    sys.exit({MARKUP!r})
write(f"y = {{a + 2 * b!r}}")
"""
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1100,2600",
]


@pytest.fixture
def page(bench):
    inputs = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in ("a", "b", MARKUP)}
    study, page = bench.write(CRASHES, top={"inputs": inputs}), bench.folder / "report.html"
    outcome = invoke("run", study, "--on-error", "fail", "--max-calls", 20, "--report", page)
    assert outcome.exit_code == 3
    return page


@pytest.mark.slow
@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
def test_a_browser_shows_names_and_messages_as_text(page, tmp_path):
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    own = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    command = [BROWSER, *FLAGS, *["--no-sandbox"] * is_root, *own, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>Reliability analysis of study.toml</title>" in dom
    assert "<script" not in dom
    assert set(re.findall(r'<img[^>]* src="?(\w+)', dom)) == {"data"}
    sections = dict(re.findall(r'<section id="(.*?)".*?>(.*?)</section>', dom, re.DOTALL))
    assert " ".join(sections) == "answer inputs regions plots failed-runs repeat appendix"
    assert all(MARKUP in unescape(sections[name]) for name in ("answer", "inputs", "failed-runs"))
    assert "NOT converged" in sections["answer"]
    red, green, blue = image.imread(tmp_path / "page.png")[..., :3].T
    assert ((red > 0.8) & (green < 0.4) & (blue < 0.05)).sum() > 5000  # the bars were drawn


def test_its_command_repeats_the_run_and_it_needs_no_other_file(page, bench, monkeypatch):
    text = page.read_text("utf-8")
    assert not re.search(r'(src|href)="(?!data:)|url\(|@import', text)
    assert "numpy" in text
    monkeypatch.chdir(bench.folder)
    _, *arguments = shlex.split(unescape(re.search("<pre>(relfw run.*)</pre>", text)[1]))
    assert re.search(r"Failure probability +(\S+)", invoke(*arguments).stdout)[1] in text


def test_a_loaded_result_gives_the_same_page_and_derivatives_join_it(tmp_path):
    result = relfw.estimate(relfw.Problem(normals(6), "3 - x1"), "form", seed=0)
    result.save(tmp_path / "saved")
    pages = []
    for each in (result, relfw.load_result(tmp_path / "saved")):
        each.report(tmp_path / "page.html", relfw.sensitivity(result, "form"))
        pages.append(re.sub("Written .* UTC", "", (tmp_path / "page.html").read_text("utf-8")))
    assert pages[0] == pages[1]
    assert all(words in pages[0] for words in ("x1.std", "Plot: sensitivity", "no interval"))


@pytest.mark.parametrize("target", ["absent/report.html", ".", "study.toml"])
def test_a_file_that_cannot_be_written_is_refused_before_any_run(bench, target):
    outcome = invoke("run", bench.write(), "--report", bench.folder / target)
    assert (outcome.exit_code, bench.starts()) == (2, [])
