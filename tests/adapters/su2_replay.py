"""Stands in for SU2's programs: demands the files that each reads, and replays a recording.

Run as: su2_replay.py PROGRAM CONFIG. REPLAY holds JSON: for each step, a recording's folder, and
the name of its log there.
"""

import json
import os
import shutil
import sys
from pathlib import Path

program, file = sys.argv[1:]
step = Path(file).stem
config = dict(line.split("= ", 1) for line in Path(file).read_text().splitlines())
folder, name = json.loads(os.environ["REPLAY"])[step]
folder = Path(folder)
with open(os.environ["STARTS"], "a") as starts:
    print(os.environ.get("LAUNCHED", "alone"), program, file, file=starts)

discrete = config["MATH_PROBLEM"] == "DISCRETE_ADJOINT"
assert program.endswith("_AD") == discrete
suffix = {"DRAG": "cd", "LIFT": "cl"}.get(config.get("OBJECTIVE_FUNCTION"))
reads, writes = {
    "def": ([], [config["MESH_OUT_FILENAME"]]),
    "direct": ([], [config["RESTART_FILENAME"]]),
    "adjoint": (
        [config["SOLUTION_FILENAME"]],
        ["surface_adjoint.csv", f"restart_adj_{suffix}.dat"],
    ),
    "dot": ([f"solution_adj_{suffix}.dat" if discrete else "surface_adjoint.csv"], []),
}[step]
for needed in [config["MESH_FILENAME"], *reads]:
    assert Path(needed).exists(), needed
for written in writes:
    Path(written).write_text(step)
product = {"direct": "history.csv", "adjoint": "history_adj.csv", "dot": "of_grad.dat"}.get(step)
if product and (folder / product).exists():
    shutil.copyfile(folder / product, product)

sys.stdout.write((folder / f"{name}.log").read_text())
if (folder / f"{name}.err").exists():
    sys.stderr.write((folder / f"{name}.err").read_text())
sys.stdout.flush()
status = int(dict(map(str.split, (folder / "exit_codes.txt").read_text().splitlines()))[name])
if status < 0:
    os.kill(os.getpid(), -status)
sys.exit(status)
