"""One task of a job array: python -m relfw.evaluation.slurm.worker ARRAY_FILE"""

import json
import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path

from relfw.evaluation.workspace import Workspace
from relfw.support.disk import owned_name, replacing
from relfw.support.errors import RelfwError
from relfw.support.processes import guard


def main(array: Path, index: int) -> None:
    """It has a workspace of its own, so that it goes on whatever becomes of the driver."""
    answer = array.with_name(f"{json.loads(array.read_text())[index]}.answer")
    if answer.exists():  # it was requeued just as it finished
        return
    task, x = pickle.loads(array.with_suffix(".tasks").read_bytes())[index]
    workspace = Workspace(task.workspace.root, owned_name())
    try:
        workspace.open()
        outcome = replace(task, workspace=workspace)(x, True)
    except RelfwError as error:
        outcome = error
    with replacing(answer) as file:
        pickle.dump(outcome, file)
    workspace.close(finished=False)
    guard.dismiss()


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute(), int(os.environ["SLURM_ARRAY_TASK_ID"]))
