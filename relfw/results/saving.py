"""A result in one file: a zip of `result.json` and NumPy arrays. Loading it runs no code.

Format 2 has these members. Format 1 lacks `n_batches` and the runs.

- `result.json`: `format` (`"relfw-result"`), `format_version`, the result's fields, and under
  `record` what the plots and the report need. Infinity is written `Infinity`.
- `sample/NAME.npy`: `points`, `standard_points`, `g`, `log_weights`, `strata` and `stratum_sizes`;
  `chains` and `pool_shares` if it has them.
- `runs/NAME.npy`: the latest 5,000 good runs, up to 100 MB, for `start_from`: `points`,
  `standard_points`, `g`, and a system's `margins` or a solver's `outputs`, whose columns
  `result.json` names under `run_columns`. Past 50,000 calls, they are the last 250 of each batch.

The answer to a design question is saved and loaded in the same way. Its file has `answer.json`
(`format` `"relfw-answer"`, `format_version` 1, and the answer's fields), and each of its results in
the folders `0/`, `1/` and so on.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from relfw.inputs.law import Space
from relfw.inputs.radial import NormalRadius
from relfw.results.record import Record
from relfw.results.result import Component, Region, ResultData, plain_data
from relfw.results.runs import Columns, Runs
from relfw.results.sample import WeightedSample
from relfw.support.arrays import Floats
from relfw.support.disk import replacing
from relfw.support.errors import InputError

FORMAT, FORMAT_VERSION = "relfw-result", 2
MOST_BYTES = 1 << 31
_INDEX, ANSWER_INDEX = "result.json", "answer.json"
_BY_POINT = ("standard_points", "points", "g", "log_weights", "strata", "chains")
_OF_SAMPLE = (*_BY_POINT, "stratum_sizes", "pool_shares")
_OF_RUNS = ("points", "standard_points", "g", "margins", "outputs")


@dataclass(frozen=True)
class _Fields:
    pf: float
    std_error: float | None
    ci: tuple[float, float] | None
    method: str
    seed: int
    converged: bool
    warnings: list[str]
    n_calls: int
    n_gradient_calls: int
    n_batches: int | None
    n_cached: int
    n_errors: int
    components: Mapping[str, Component]
    diagnostics: Mapping[str, Any]
    record: Record


@dataclass(frozen=True)
class _Region:
    probability: float
    point: Sequence[float]
    standard_point: Sequence[float]


def write_result(result: ResultData, path: str | os.PathLike[str]) -> None:
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        add_result(archive, result)


def add_result(archive: zipfile.ZipFile, result: ResultData, folder: str = "") -> None:
    fields = _Fields(**{name: getattr(result, name) for name in _Fields.__annotations__})
    index = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **asdict(fields),
        "regions": [vars(region) for region in result.regions],
    }
    arrays = {f"sample/{name}": getattr(result.sample, name, None) for name in _OF_SAMPLE}
    if (runs := result.runs) is not None:
        index["run_columns"] = {"margins": runs.margins.names, "outputs": runs.outputs.names}
        own = (
            runs.inputs.values,
            runs.standard_points,
            runs.g,
            runs.margins.values,
            runs.outputs.values,
        )
        arrays |= {f"runs/{name}": array for name, array in zip(_OF_RUNS, own, strict=True)}
    add_index(archive, folder + _INDEX, index)
    for name, array in arrays.items():
        if array is not None:
            with archive.open(f"{folder}{name}.npy", "w") as member:
                np.save(member, array, allow_pickle=False)


def add_index(archive: zipfile.ZipFile, name: str, index: Mapping[str, Any]) -> None:
    text = json.dumps(plain_data(index, strict=False), indent=1, default=repr)
    archive.writestr(name, text, zipfile.ZIP_DEFLATED)


def read_result(path: str | os.PathLike[str]) -> ResultData:
    """Of the answer to a design question, it is the first result."""
    with saved_file(path) as archive:
        return result_in(archive, "0/" if ANSWER_INDEX in archive.namelist() else "")


@contextmanager
def saved_file(path: str | os.PathLike[str]) -> Iterator[zipfile.ZipFile]:
    """Whatever is wrong with what is read inside becomes an InputError."""
    file = Path(path).expanduser()
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                raise InputError(
                    f"{file} holds over {MOST_BYTES >> 30} GB, which no saved result does."
                )
            yield archive
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{file} cannot be read ({error.strerror or error}); check it.") from None
    except (zipfile.BadZipFile, zlib.error, LookupError, ValueError, TypeError, EOFError) as error:
        fault = str(error).partition("\n")[0]
        if isinstance(error, ValidationError):
            fault = f"{'.'.join(map(str, error.errors()[0]['loc']))} is wrong or missing"
        raise InputError(
            f"{file} is not a saved result, or is damaged ({fault}). Give a file from Result.save "
            "or --save; the output of --json cannot be loaded."
        ) from None


def index_in(archive: zipfile.ZipFile, name: str, kind: str, latest: int) -> dict[str, Any]:
    index: dict[str, Any] = json.loads(archive.read(name))
    if index["format"] != kind:
        raise ValueError("it has another format")
    if index["format_version"] > latest:
        raise InputError(
            f"{archive.filename} has format version {index['format_version']}, and this relfw "
            f"reads up to {latest}; upgrade relfw."
        )
    return index


def result_in(archive: zipfile.ZipFile, folder: str = "") -> ResultData:
    index = index_in(archive, folder + _INDEX, FORMAT, FORMAT_VERSION)
    if index["format_version"] == 1:
        index["n_batches"] = None  # they were not counted
    regions = [
        Region(each.probability, np.array(each.point), np.array(each.standard_point))
        for each in TypeAdapter(list[_Region]).validate_python(index["regions"])
    ]
    fields = vars(TypeAdapter(_Fields).validate_python(index))
    runs = _runs(archive, folder, fields["record"].input_names, index.get("run_columns"))
    sample = _sample(archive, folder, fields["record"].input_names)
    return ResultData(**fields, regions=regions, sample=sample, _origin=None, runs=runs)


def _arrays(archive: zipfile.ZipFile, folder: str, names: Sequence[str]) -> dict[str, Any]:
    arrays = {}
    for name in names:
        if f"{folder}/{name}.npy" in archive.namelist():
            with archive.open(f"{folder}/{name}.npy") as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    return arrays


def _runs(
    archive: zipfile.ZipFile, folder: str, inputs: Sequence[str], columns: object
) -> Runs | None:
    arrays = _arrays(archive, f"{folder}runs", _OF_RUNS)
    if not arrays:
        return None
    names = {**TypeAdapter(dict[str, list[str]]).validate_python(columns), "points": inputs}
    x, margins, outputs = (Columns(names[k], arrays[k]) for k in ("points", "margins", "outputs"))
    u, g = arrays["standard_points"], arrays["g"]
    fit = [c.values.shape == (len(g), len(c.names)) for c in (x, margins, outputs) if c.names]
    if not all(fit) or u.shape[:-1] != g.shape:
        raise ValueError("the runs' arrays differ in shape")
    return Runs(x, g, margins, outputs, u)


def _sample(archive: zipfile.ZipFile, folder: str, names: Sequence[str]) -> WeightedSample | None:
    arrays = _arrays(archive, f"{folder}sample", _OF_SAMPLE)
    if not arrays:
        return None
    if len({len(arrays[name]) for name in _BY_POINT if name in arrays}) > 1:
        raise ValueError("the sample's arrays differ in length")
    u = arrays["standard_points"]
    space = Space(NormalRadius(u.shape[1]), _KnownPoints(u, arrays.pop("points")))
    return WeightedSample(space, **arrays, _names=names)


@dataclass(frozen=True, eq=False)
class _KnownPoints:
    """Stands in for the transform, at the sample's own points."""

    u: Floats
    x: Floats

    @cached_property
    def _rows(self) -> dict[bytes, int]:
        return {point.tobytes(): row for row, point in enumerate(self.u)}

    def to_inputs(self, u: Floats) -> Floats:
        return self.x if u is self.u else self.x[[self._rows[point.tobytes()] for point in u]]

    def pull_back(self, u: Floats, gradient: Floats) -> Floats:
        raise InputError("A loaded result has no distributions, only its own points.")
