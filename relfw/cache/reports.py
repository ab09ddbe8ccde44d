"""A cache's contents for people: a summary, and CSV."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relfw.cache.rows import FAILURE, KEY, OUTPUTS, Rows
from relfw.cache.store import FORMAT_VERSION, Store
from relfw.support.errors import InputError
from relfw.support.tables import abridged

_SHORT_NAME = 10
_MOST_NAMES = 8


def describe_cache(store: Store) -> str:
    size = sum(path.stat().st_size for path in store.path.rglob("*") if path.is_file())
    seed = store.seed()
    lines = [f"{store.path}: format {FORMAT_VERSION}, {size / 1e6:,.1f} MB"]
    if seed is not None:
        lines.append(f"Seed for runs that name none: {seed}")
    model = None
    for table, about in _tables(store):
        if about["model"] != model:
            model = about["model"]
            lines += ["", f"Model {model[:_SHORT_NAME]}, first run on {about['created']}"]
            parameters = [f"{name}={value!r}" for name, value in about["parameters"].items()]
            facts = {
                "version": about["version"],
                "inputs": abridged(about["inputs"], _MOST_NAMES),
                "parameters": abridged(parameters, _MOST_NAMES),
                "outputs": about["kind"] == "values" and abridged(about["outputs"], _MOST_NAMES),
            }
            lines += [f"  {name:<12}{text}" for name, text in facts.items() if text]
        failed = np.concatenate([[], *(rows.results[:, FAILURE] for rows in _rows(store, table))])
        lines.append(f"  {about['kind']:<11} {len(failed):,} ({np.count_nonzero(failed):,} failed)")
    return "\n".join(lines if model else [*lines, "It holds no runs."])


def csv_rows(store: Store, model: str | None, kind: str) -> Iterator[list[str]]:
    """A header, then a row for each point of each model."""
    tables = _tables(store)
    if model is not None and not any(about["model"].startswith(model) for _, about in tables):
        raise InputError(f"The cache has no model {model!r}; `relfw cache info` lists them.")
    tables = [(t, a) for t, a in tables if a["kind"] == kind and a["model"].startswith(model or "")]
    roles = ("inputs", "parameters", "outputs")
    names = list(dict.fromkeys(n for role in roles for _, about in tables for n in about[role]))
    own = [f"relfw {name}" if name in names else name for name in ("model", "failure")]
    yield [own[0], *map(as_text, names), own[1]]
    for table, about in tables:
        columns = [*about["inputs"], *about["outputs"]]
        fixed = {name: repr(value) for name, value in about["parameters"].items()}
        for rows in _rows(store, table):
            for row, numbers in enumerate(np.hstack([rows.inputs, rows.results[:, OUTPUTS]])):
                pairs = zip(columns, numbers.tolist(), strict=True)
                cells = fixed | {name: _cell(v, rows) for name, v in pairs if not math.isnan(v)}
                failure = rows.failure(row)
                yield [
                    about["model"][:_SHORT_NAME],
                    *(cells.get(name, "") for name in names),
                    as_text(failure.cause) if failure else "",
                ]


def _cell(value: float, rows: Rows) -> str:
    label = rows.labels.get(abs(value), value)
    return as_text(label) if isinstance(label, str) else repr(label)


def as_text(cell: str) -> str:
    """Text that a spreadsheet will not take for a formula, even if it splits at semicolons."""
    parts = " ".join(cell.split()).split(";")
    signs = ("=", "+", "-", "@")
    return ";".join(f"'{part}" if part.lstrip(' "').startswith(signs) else part for part in parts)


def _tables(store: Store) -> list[tuple[str, dict[str, Any]]]:
    """Oldest model first, and its values before its gradients."""
    tables = [(table, store.description(table)) for table in store.table_names()]
    born = {table: about["created"] for table, about in tables}
    return sorted(
        tables,
        key=lambda t: (born.get(t[1]["model"], ""), t[1]["model"], t[1]["kind"] != "values"),
    )


def _rows(store: Store, table: str) -> Iterator[Rows]:
    """The row that counts for each point, a segment at a time, since all may not fit in memory."""
    met: set[tuple[float, float]] = set()
    failed: list[Rows] = []
    for rows in store.read(table, with_inputs=True):
        good = []
        for row, (high, low, failure) in enumerate(rows.results[:, : OUTPUTS.start].tolist()):
            if not failure and (high, low) not in met:
                met.add((high, low))
                good.append(row)
        failed.append(rows[np.flatnonzero(rows.results[:, FAILURE])])
        yield rows[np.array(good, dtype=np.intp)]
    if failed:
        rows = Rows.joined(failed)
        left = [row for row in sorted(rows.best()) if tuple(rows.results[row, KEY]) not in met]
        yield rows[np.array(left, dtype=np.intp)]
