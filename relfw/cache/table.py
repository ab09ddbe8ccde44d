"""What is known of one model, indexed in memory and backed by the store if there is one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from relfw.cache.rows import FAILURE, OUTPUTS, Failure, Rows, as_complex
from relfw.cache.store import Store
from relfw.cache.vectors import VectorRuns
from relfw.model.labels import LabelCodes
from relfw.model.widths import Widths, widened
from relfw.support.arrays import Floats, Mask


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
        if store:
            store.mend_table(name, description)
        nothing = Rows(np.empty((0, OUTPUTS.start + self._width)), np.empty((0, 0)), [], {})
        stored = Rows.joined([nothing, *(store.read(name) if store else [])])
        self._vectors = VectorRuns(store, name, description)
        self.stored_labels = stored.labels | self._vectors.stored_labels
        self._old = stored[stored.best()]
        if retry_failed:
            self._old = self._old[np.flatnonzero(self._old.results[:, FAILURE] == 0)]
        self._old_keys = self._old.keys
        self.old_count = len(self._old) + len(self._vectors)
        """The runs that were stored when the table was opened."""

    @property
    def widths(self) -> Widths:
        """Those of the outputs that `find` gives."""
        return self._vectors.widths

    @property
    def has_old_scalars(self) -> bool:
        """Whether a good run with no vector was stored when the table was opened."""
        return bool((self._old.results[:, FAILURE] == 0).any())

    def find(self, keys: Floats) -> tuple[Mask, Floats, dict[int, Failure]]:
        """Which keys are known, their outputs, and the failures among them."""
        wanted = as_complex(keys)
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
        if self.widths:
            outputs = widened(outputs, (), self.widths)
            good = self._vectors.fill(wanted, outputs)
            known |= good
            failures = {row: failure for row, failure in failures.items() if not good[row]}
        return known, outputs, {row: f for row, f in failures.items() if f is not None}

    def prepare_to_add(self) -> None:
        if self._store and not self._writable:
            self._store.add_table(self._name, self._description)
            self._writable = True

    def add(
        self,
        x: Floats,
        outputs: Floats,
        failures: Mapping[int, Failure],
        labels: LabelCodes,
        widths: Widths = (),
    ) -> None:
        if widths:
            failed = sorted(failures)
            if len(good := np.delete(np.arange(len(x)), failed)):
                self._vectors.add(x[good], outputs[good], widths, labels)
            if not failed:
                return
            x, outputs = x[failed], np.full((len(failed), self._width), np.nan)
            failures = {place: failures[row] for place, row in enumerate(failed)}
        rows = Rows.of(x, outputs, failures, labels)
        if self._store:
            self.prepare_to_add()
            self._store.append(self._name, rows)
            self._store.merge(self._name, rows.results[0].nbytes + x[0].nbytes)
        for row, key in enumerate(rows.keys.tolist()):
            self._new[key] = rows.results[row, OUTPUTS], failures.get(row)
