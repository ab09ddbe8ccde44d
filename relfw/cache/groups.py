"""A zarr group's one file. It is written and read by hand, so that no setting of zarr's matters."""

import json
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relfw.support.disk import flush

METADATA, DRAFT_SUFFIX = "zarr.json", ".partial"


def write_group(path: Path, attributes: Mapping[str, Any], *, durable: bool = True) -> None:
    """A reader meets the old file or the new one, and never a part."""
    metadata = {"attributes": dict(attributes), "zarr_format": 3, "node_type": "group"}
    path.mkdir(parents=True, exist_ok=True)
    draft = path / f"zarr.{secrets.token_hex(8)}{DRAFT_SUFFIX}"
    try:
        draft.write_text(json.dumps(metadata, indent=2))
        if durable:
            flush(draft)
        draft.replace(path / METADATA)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        flush(path)
        flush(path.parent)


def read_group(path: Path, *needed: str) -> dict[str, Any] | None:
    """Its attributes; None if its file is absent, makes no sense, or lacks one that is needed."""
    try:
        found = json.loads((path / METADATA).read_bytes())["attributes"]
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    return found if isinstance(found, dict) and found.keys() >= set(needed) else None
