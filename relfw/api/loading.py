"""`relfw.load_result`"""

import os
from typing import Any

from relfw.api.answers import shown
from relfw.api.result import Result
from relfw.questions.saving import answer_in
from relfw.results.saving import ANSWER_INDEX, result_in, saved_file


def load_result(path: str | os.PathLike[str]) -> Any:
    """Read what a result's or an answer's `save` wrote: all but the problem, which holds code."""
    with saved_file(path) as archive:
        if ANSWER_INDEX in archive.namelist():
            return shown(answer_in(archive))
        return Result(**vars(result_in(archive)))
