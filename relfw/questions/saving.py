"""An answer in one file: a zip of `answer.json`, and a folder for each of its results."""

import os
import zipfile
from dataclasses import fields
from typing import Any, cast

import numpy as np
from pydantic import TypeAdapter

from relfw.questions.answers import Answer, CurveData, OptimumData, SolutionData
from relfw.results.saving import ANSWER_INDEX, add_index, add_result, index_in, result_in
from relfw.support.arrays import Floats
from relfw.support.disk import replacing

FORMAT, FORMAT_VERSION = "relfw-answer", 1
_KINDS: dict[str, type[Answer]] = {
    each.kind: each for each in (SolutionData, CurveData, OptimumData)
}


def write_answer(answer: Answer, path: str | os.PathLike[str]) -> None:
    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "question": answer.kind}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        add_index(
            archive, ANSWER_INDEX, head | answer.own_fields() | {"results": [*answer.results]}
        )
        for number, result in enumerate(answer.results.values()):
            add_result(archive, result, f"{number}/")


def answer_in(archive: zipfile.ZipFile) -> Answer:
    index = index_in(archive, ANSWER_INDEX, FORMAT, FORMAT_VERSION)
    kind, found = _KINDS[index["question"]], dict[str, Any]()
    for field in fields(kind):
        given, annotation = index[field.name], cast(Any, field.type)
        if field.name == "results":
            found[field.name] = {name: result_in(archive, f"{k}/") for k, name in enumerate(given)}
        elif field.type is Floats:
            found[field.name] = np.array(given, dtype=float)
        else:
            found[field.name] = TypeAdapter(annotation).validate_python(given)
    return kind(**found)
