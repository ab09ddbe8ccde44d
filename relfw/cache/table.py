"""What is known of one model, indexed in memory and backed by the store if there is one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from relfw.cache.rows import FAILURE, KEY, OUTPUTS, Failure, Rows
from relfw.model.labels import LabelCodes
from relfw.support.arrays import Floats, Mask

if TYPE_CHECKING:
    from relfw.cache.store import Store


def table_name(fingerprint: str) -> str:
    return f"m{fingerprint[:31]}"  # a spreadsheet would read some hex strings as numbers


class Table:
    def __init__(
        self, store: Store | None, name: str, description: Mapping[str, Any], retry_failed: bool
    ) -> None:
        self._name = name
        self._store = store
        self._description = description
        self._width = len(description["outputs"])
        self._writable = False
        self._new: dict[complex, tuple[Floats, Failure | None]] = {}
        nothing = Rows(np.empty((0, OUTPUTS.start + self._width)), np.empty((0, 0)), [], {})
        stored = Rows.joined([nothing, *(store.read(name) if store else [])])
        self.stored_labels = stored.labels
        self._old = stored[stored.best()]
        if retry_failed:
            self._old = self._old[np.flatnonzero(self._old.results[:, FAILURE] == 0)]
        self._old_keys = _as_complex(self._old.results[:, KEY])

    def find(self, keys: Floats) -> tuple[Mask, Floats, dict[int, Failure]]:
        """Which keys are known, their outputs, and the failures among them."""
        wanted = _as_complex(keys)
        known = np.zeros(len(keys), bool)
        outputs = np.full((len(keys), self._width), np.nan)
        failures: dict[int, Failure | None] = {}
        if len(self._old):
            places = np.searchsorted(self._old_keys, wanted).clip(max=len(self._old) - 1)
            known = self._old_keys[places] == wanted
            outputs[known] = self._old.results[places[known], OUTPUTS]
            for row in np.flatnonzero(known & (self._old.results[places, FAILURE] > 0)).tolist():
                failures[row] = self._old.failure(places[row])
        for row, key in enumerate(wanted.tolist()):
            if key in self._new:
                known[row] = True
                outputs[row], failures[row] = self._new[key]
        return known, outputs, {row: f for row, f in failures.items() if f is not None}

    def prepare_to_add(self) -> None:
        if self._store and not self._writable:
            self._store.add_table(self._name, self._description)
            self._writable = True

    def add(
        self, x: Floats, outputs: Floats, failures: Mapping[int, Failure], labels: LabelCodes
    ) -> None:
        rows = Rows.of(x, outputs, failures, labels)
        if self._store:
            self.prepare_to_add()
            self._store.append(self._name, rows)
            self._store.merge(self._name, rows.results[0].nbytes + x[0].nbytes)
        for row, key in enumerate(_as_complex(rows.results[:, KEY]).tolist()):
            self._new[key] = rows.results[row, OUTPUTS], failures.get(row)


def _as_complex(keys: Floats) -> Any:
    """One sortable number a key."""
    return np.ascontiguousarray(keys).view(complex)[:, 0]
