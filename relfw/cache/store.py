"""The cache on disk: a table of segments for each model.

Nothing is changed in place and nothing is locked. A writer makes a directory in `staging`, flushes
it and renames it. A merge publishes its result before it removes its sources, so a reader that
finds a segment gone lists the table again; at worst it meets a row twice.
"""

import os
import re
import secrets
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from relfw.cache.groups import DRAFT_SUFFIX, METADATA, read_group, write_group
from relfw.cache.rows import Rows
from relfw.cache.segments import Damaged, read_segment, rows_in, write_segment
from relfw.support.disk import discard, owned_name, publish, sweep
from relfw.support.errors import InputError, StorageError, storing
from relfw.support.log import logger

FORMAT, FORMAT_VERSION = "relfw-cache", 1
_ROOT = {"format": FORMAT, "format_version": FORMAT_VERSION}

KeysByTable = list[tuple[str, list[list[float]]]]

_DESCRIPTION = ("model", "kind", "created", "version", "parameters", "inputs", "outputs")
_SEGMENT = re.compile(r"[0-9a-f]{16}-[0-9a-f]{8}-\d+")
# This many segments of like size become one, so a row is rewritten only a few times in its life.
_MERGED_AT_ONCE = 16
_LARGEST_MERGED_BYTES = 8 << 20


class Store:
    def __init__(self, path: Path, *, create: bool = False) -> None:
        self.path = path.absolute()
        self.warnings: list[str] = []
        self._place = f"The cache {self.path}"
        self._staging = self.path / "staging"
        self._tables = self.path / "tables"
        self._repairs = create
        self._undescribed: set[str] = set()
        self._recent: dict[str, Rows] = {}
        """Small segments of our own, so that merging them takes no reading."""
        with storing(self._place):
            if create and self._is_vacant():
                write_group(self.path, _ROOT)
            self._check_format()
            if create:
                self._make_group(self._staging)
                self._make_group(self._tables)
                sweep(self._staging)

    def seed(self, offered: int | None = None) -> int | None:
        """The seed for runs that name none: the first one ever offered."""
        path = self.path / "seed"
        with storing(self._place):
            if offered is not None:
                self._add_group(path, {"seed": offered})
            advice = "give the seed that the analysis reported, or delete that folder to draw anew"
            return int(self._attribute(path, "seed", advice)) if path.exists() else None

    def earlier_runs(self, analysis: str, offered: KeysByTable | None = None) -> KeysByTable | None:
        """The runs that an analysis starts from: the first ones ever offered for it."""
        path = self.path / "earlier" / analysis
        with storing(self._place):
            if offered is not None:
                self._make_group(path.parent)
                self._add_group(path, {"runs": offered})
            advice = "delete that folder, and the analysis starts from all the runs stored by now"
            return self._attribute(path, "runs", advice) if path.exists() else None

    def last_written(self, table: str) -> str:
        """A text that sorts tables by the time of their latest segment."""
        with storing(self._place):
            return max(self._segments(table), default="")

    def table_names(self) -> list[str]:
        with storing(self._place):
            return sorted(path.name for path in self._tables.glob("*/"))

    def descriptions(self, prefix: str = "") -> dict[str, dict[str, Any]]:
        """Those of the tables whose names start so. One that cannot be read is left out."""
        found = {}
        with storing(self._place):
            for table in (name for name in self.table_names() if name.startswith(prefix)):
                if (about := read_group(self._tables / table, *_DESCRIPTION)) is not None:
                    found[table] = about
                elif table not in self._undescribed:
                    self._undescribed.add(table)
                    logger.warning(
                        f"{self._tables / table / METADATA} is damaged, so the runs beside it are "
                        "left out. They are kept, and the next analysis of their model mends it."
                    )
        return found

    def has_trails(self, table: str) -> bool:
        """Whether a relfw that records trails made the table. Of older ones, nothing is known."""
        with storing(self._place):
            return "trails" in (read_group(self._tables / table) or ["trails"])

    def mend_table(self, table: str, description: Mapping[str, Any]) -> None:
        """Write a damaged description anew. The runs have checksums of their own."""
        path = self._tables / table
        with suppress(OSError):
            if path.exists() and read_group(path, *_DESCRIPTION) is None:
                write_group(path, _stamped(description))
                logger.warning(f"{path / METADATA} was damaged, and has been written anew.")

    def add_table(self, table: str, description: Mapping[str, Any]) -> None:
        """Make sure that the table exists and can be written, before a run is spent on it."""
        with storing(self._place):
            self._add_group(self._tables / table, _stamped(description))
            self._publish(lambda draft: draft.mkdir(), None)

    def read(self, table: str, *, with_inputs: bool = False) -> Iterator[Rows]:
        """Each sound segment, oldest first. A row may come more than once."""
        seen: set[str] = set()
        with storing(self._place):
            while names := [name for name in self._segments(table) if name not in seen]:
                seen.update(names)
                for name in names:
                    if (rows := self._read(table, name, with_inputs)) is not None:
                        yield rows

    def append(self, table: str, rows: Rows) -> None:
        """Store rows. When this returns, they survive a kill, and the disk has been flushed."""
        with storing(self._place):
            name = self._write(table, rows, f"{time.time_ns():016x}")
        if len(rows) == 1:
            self._recent[name] = rows

    def merge(self, table: str, row_bytes: int) -> None:
        with storing(self._place):
            while names := self._segments_to_merge(table, row_bytes):
                parts = [self._recent.pop(n, None) or self._read(table, n, True) for n in names]
                sound = [part for part in parts if part is not None]
                if len(sound) < len(parts):
                    return  # another process is merging them, or one was damaged
                rows = Rows.joined(sound)
                chosen = rows.best()
                chosen.sort()
                self._write(table, rows[chosen], names[0].partition("-")[0])
                for name in names:
                    discard(self._tables / table / name, self._staging)
                if (self._tables / table / names[0]).exists():
                    return  # another user's files, which would be merged for ever

    def _segments_to_merge(self, table: str, row_bytes: int) -> list[str]:
        tiers: dict[int, list[str]] = {}
        for name in self._segments(table):
            if rows_in(name) * row_bytes < _LARGEST_MERGED_BYTES:
                tier = tiers.setdefault((rows_in(name).bit_length() - 1) // 4, [])
                tier.append(name)
                if len(tier) == _MERGED_AT_ONCE:
                    return tier
        return []

    def _segments(self, table: str) -> list[str]:
        try:
            return sorted(filter(_SEGMENT.fullmatch, os.listdir(self._tables / table)))
        except FileNotFoundError:
            return []

    def _read(self, table: str, name: str, with_inputs: bool) -> Rows | None:
        path = self._tables / table / name
        try:
            return read_segment(path, with_inputs)
        except Damaged:
            if path.exists():
                self._report_damage(path)
            return None

    def _report_damage(self, path: Path) -> None:
        if self._repairs:
            with suppress(OSError):
                self._make_group(self.path / "damaged")
                path = path.rename(self.path / "damaged" / f"{path.parent.name}-{path.name}")
        self.warnings.append(
            f"A segment of the cache is damaged, so its {rows_in(path.name):,} evaluations are "
            f"not used and will be run again when needed; it is at {path}."
        )
        logger.warning(self.warnings[-1])

    def _write(self, table: str, rows: Rows, stamp: str) -> str:
        target = self._tables / table / f"{stamp}-{secrets.token_hex(4)}-{len(rows)}"
        self._publish(lambda draft: write_segment(draft, rows, table), target)
        return target.name

    def _add_group(self, path: Path, attributes: Mapping[str, Any]) -> None:
        if not path.exists():
            self._publish(lambda draft: write_group(draft, attributes, durable=False), path)

    def _publish(self, fill: Callable[[Path], None], target: Path | None) -> None:
        draft = self._staging / owned_name()
        try:
            fill(draft)
            if target is not None:
                publish(draft, target)
        finally:
            if draft.exists():
                shutil.rmtree(draft, ignore_errors=True)

    def _make_group(self, path: Path) -> None:
        if read_group(path) is None:
            write_group(path, {})

    def _is_vacant(self) -> bool:
        # In this order, since another run may make the directory between the two looks.
        if not self.path.exists():
            return True
        if not self.path.is_dir():
            return False
        # A kill can leave the draft of the first file behind.
        return all(name.endswith(DRAFT_SUFFIX) for name in os.listdir(self.path))

    def _check_format(self) -> None:
        if not self.path.exists():
            raise InputError(f"There is no cache at {self.path}; check the path.")
        if (found := read_group(self.path)) is None:
            found = self._mended_root()
        version = found.get("format_version")
        if found.get("format") != FORMAT or not isinstance(version, int):
            raise InputError(
                f"{self.path} is not a relfw cache, and is left as it is; name a cache, or for a "
                "run a new or empty directory."
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self._place} has format version {version}, which is newer than this relfw "
                f"reads ({FORMAT_VERSION}); upgrade relfw, or name another cache."
            )

    def _mended_root(self) -> dict[str, Any]:
        """The root's file holds only constants, so a cache without it is known by the rest."""
        if not all((folder / METADATA).is_file() for folder in (self._staging, self._tables)):
            return {}
        outcome = "which does no harm"
        if self._repairs:
            with suppress(OSError):
                write_group(self.path, _ROOT)
                outcome = "and has been written anew"
        logger.warning(f"{self.path / METADATA} was found damaged, {outcome}; no run is lost.")
        return _ROOT

    def _attribute(self, path: Path, name: str, advice: str) -> Any:
        if (found := read_group(path, name)) is None:
            raise StorageError(f"{path} in the cache is damaged; {advice}. No run is lost.")
        return found[name]


def _stamped(description: Mapping[str, Any]) -> dict[str, Any]:
    return {**description, "created": datetime.now(UTC).isoformat(" ", "seconds"), "trails": True}
