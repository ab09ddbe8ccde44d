"""No released name goes. A line of released-names.txt is a module or class, then its members."""

import pkgutil
import subprocess
import sys
from pathlib import Path

import pytest

import relfw
from relfw import plugin

LINES = Path(__file__).with_name("released-names.txt").read_text().splitlines()


@pytest.mark.parametrize("line", LINES, ids=lambda line: line.split()[0])
def test_every_released_name_is_still_there(line):
    place, *names = line.split()
    owner = pkgutil.resolve_name(place)
    fields = getattr(owner, "__dataclass_fields__", {})
    assert [name for name in names if name not in fields and not hasattr(owner, name)] == []


def test_both_names_of_a_class_are_one_class():
    assert plugin.Inquiry is plugin.SensitivityRequest
    assert plugin.Finding is plugin.PfDerivative
    assert plugin.Findings is plugin.SensitivityEstimate
    assert plugin.Result is relfw.Result


@pytest.mark.parametrize(
    ("module", "put_off"),
    [("relfw.cli", "numpy psutil rich"), ("relfw.plugin", "jinja2 matplotlib numba zarr")],
)
def test_heavy_libraries_wait_until_they_are_wanted(module, put_off):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(put_off.split()) & set(loaded) == set()
