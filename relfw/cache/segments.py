"""A segment: one zarr array of evaluations, written once and checked whenever it is read."""

import json
import zlib
from pathlib import Path

import numpy as np

from relfw.cache.groups import METADATA
from relfw.cache.rows import Failure, Rows
from relfw.support.arrays import Floats

# A large segment is cut into columns, so that its results can be read without its inputs.
_CUT_FROM_BYTES = 1 << 18
_MOST_CHUNKS = 16


class Damaged(Exception):
    """The segment is not as it was written."""


def write_segment(path: Path, rows: Rows, table: str) -> None:
    """Write the array's files as zarr's version 3 specifies them.

    zarr reads them, but its writer takes 4 ms a segment, a third of what a solver run may cost.
    """
    block = np.hstack([rows.results, rows.inputs])
    split, width = rows.results.shape[1], block.shape[1]
    if block.nbytes >= _CUT_FROM_BYTES:
        width = max(split, -(-width // _MOST_CHUNKS))
    metadata = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": block.shape,
        "data_type": "float64",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [len(block), width]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN",
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        "attributes": {
            "first_input_column": split,
            "failures": rows.failures,
            **({"labels": list(rows.labels.items())} if rows.labels else {}),
            "results_crc32": _results_checksum(rows, table),
            "inputs_crc32": _checksum(rows.inputs, []),
        },
    }
    path.mkdir()
    (path / METADATA).write_text(json.dumps(metadata))
    for number, start in enumerate(range(0, block.shape[1], width)):
        chunk, part = np.full((len(block), width), np.nan, "<f8"), block[:, start : start + width]
        chunk[:, : part.shape[1]] = part
        (path / f"c.0.{number}").write_bytes(chunk.data)


def read_segment(path: Path, with_inputs: bool) -> Rows:
    """Only a file that is absent, makes no sense or fails its checksum is damage."""
    try:
        metadata = json.loads((path / METADATA).read_bytes())
        notes, (count, columns) = metadata["attributes"], metadata["shape"]
        if count != rows_in(path.name):
            raise Damaged
        split = notes["first_input_column"]
        width = metadata["chunk_grid"]["configuration"]["chunk_shape"][1]
        wanted = columns if with_inputs else split
        chunks = [
            np.frombuffer((path / f"c.0.{number}").read_bytes(), "<f8").reshape(count, width)
            for number in range(len(range(0, wanted, width)))
        ]
        block = np.hstack(chunks)[:, :wanted]
        failures = [Failure(*failure) for failure in notes["failures"]]
        rows = Rows(block[:, :split], block[:, split:], failures, dict(notes.get("labels", [])))
        sound = notes["results_crc32"] == _results_checksum(rows, path.parent.name)
        if sound and (not with_inputs or notes["inputs_crc32"] == _checksum(rows.inputs, [])):
            return rows
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        pass
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        pass
    raise Damaged


def rows_in(name: str) -> int:
    return int(name.rpartition("-")[2])


def _results_checksum(rows: Rows, table: str) -> int:
    return _checksum(rows.results, [table, rows.failures, *rows.labels.items()])


def _checksum(block: Floats, notes: object) -> int:
    start = zlib.crc32(json.dumps([block.shape, notes]).encode())
    return zlib.crc32(np.ascontiguousarray(block, dtype="<f8").data, start)
