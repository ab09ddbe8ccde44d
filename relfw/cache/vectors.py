"""The good runs of a model that gives vectors.

A table's columns are fixed, but only a run can tell how long a vector is. So these runs go in
tables of their own beside the model's, with a column for each component. A shorter vector ends in
NaN, and a longer one starts another table.
"""

from __future__ import annotations

import weakref
from collections.abc import Mapping
from hashlib import sha256
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np

from relfw.cache.rows import OUTPUTS, Rows
from relfw.cache.store import Store
from relfw.model.labels import LabelCodes
from relfw.model.widths import Widths, labels_of, widened, widest
from relfw.support.arrays import Floats, Mask
from relfw.support.errors import storing

# Beyond this, the outputs wait in a temporary file.
_MOST_BYTES_IN_MEMORY = 128 << 20
_PLACE = "The temporary file of the model's outputs"


class VectorRuns:
    def __init__(self, store: Store | None, name: str, description: Mapping[str, Any]) -> None:
        self._store, self._name, self._description = store, name, description
        self.widths: Widths = ()
        """The longest that each output has been."""
        self.stored_labels: LabelCodes = {}
        self._places: dict[complex, tuple[int, Widths]] = {}
        self._writable: set[str] = set()
        self._file = SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        if store:
            for table, about in store.descriptions(f"{name}-").items():
                for rows in store.read(table):
                    self._keep(rows, tuple(about["widths"]))
                    self.stored_labels |= rows.labels

    def __len__(self) -> int:
        return len(self._places)

    def fill(self, keys: Any, outputs: Floats) -> Mask:
        """Put the known runs in their rows of `outputs`, which has `widths`, and say which."""
        known = np.zeros(len(keys), bool)
        with storing(_PLACE):
            for row, key in enumerate(keys.tolist()):
                if key in self._places:
                    start, widths = self._places[key]
                    self._file.seek(start)
                    own = np.frombuffer(self._file.read(8 * sum(widths)))
                    known[row], outputs[row] = True, widened(own[None], widths, self.widths)
        return known

    def add(self, x: Floats, outputs: Floats, widths: Widths, labels: LabelCodes) -> None:
        wider = widest(self.widths, widths)
        rows = Rows.of(x, widened(outputs, widths, wider), {}, labels)
        if self._store:
            table = f"{self._name}-{sha256(ascii(wider).encode()).hexdigest()[:8]}"
            if table not in self._writable:
                columns = labels_of(self._description["outputs"], wider)
                own = {"outputs": columns, "widths": wider}
                self._store.mend_table(table, {**self._description, **own})
                self._store.add_table(table, {**self._description, **own})
                self._writable.add(table)
            self._store.append(table, rows)
            self._store.merge(table, rows.results[0].nbytes + x[0].nbytes)
        self._keep(rows, wider)

    def _keep(self, rows: Rows, widths: Widths) -> None:
        self.widths = widest(self.widths, widths)
        with storing(_PLACE):
            self._file.seek(0, 2)
            for key, outputs in zip(rows.keys.tolist(), rows.results[:, OUTPUTS], strict=True):
                if key not in self._places:
                    self._places[key] = self._file.tell(), widths
                    self._file.write(outputs.tobytes())
