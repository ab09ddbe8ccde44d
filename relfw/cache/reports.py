"""A cache's contents for people: a summary, and CSV."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from relfw.cache.rows import FAILURE, KEY, OUTPUTS, Rows
from relfw.cache.store import FORMAT_VERSION, Store
from relfw.support.errors import InputError
from relfw.support.tables import abridged

About = dict[str, Any]
Family = list[tuple[str, About]]
"""The tables of a model's vectors, and last the model's own."""

_SHORT_NAME = 10
_MOST_NAMES = 8


def describe_cache(store: Store) -> str:
    size = sum(path.stat().st_size for path in store.path.rglob("*") if path.is_file())
    seed = store.seed()
    lines = [f"{store.path}: format {FORMAT_VERSION}, {size / 1e6:,.1f} MB"]
    if seed is not None:
        lines.append(f"Seed for runs that name none: {seed}")
    model = None
    for family in _families(store):
        about = max((about for _, about in family), key=lambda about: len(about["outputs"]))
        if about["model"] != model:
            model, created = about["model"], family[-1][1]["created"]
            lines += ["", f"Model {model[:_SHORT_NAME]}, first run on {created}"]
            parameters = [f"{name}={value!r}" for name, value in about["parameters"].items()]
            facts = {
                "version": about["version"],
                "inputs": abridged(about["inputs"], _MOST_NAMES),
                "parameters": abridged(parameters, _MOST_NAMES),
                "outputs": about["kind"] == "values" and abridged(about["outputs"], _MOST_NAMES),
            }
            lines += [f"  {name:<12}{text}" for name, text in facts.items() if text]
        flags = (rows.results[:, FAILURE] > 0 for _, rows in _rows(store, family))
        failed = np.concatenate([[], *flags])
        lines.append(f"  {about['kind']:<11} {len(failed):,} ({np.count_nonzero(failed):,} failed)")
    return "\n".join(lines if model else [*lines, "It holds no runs."])


def csv_rows(store: Store, model: str | None, kind: str) -> Iterator[list[str]]:
    """A header, then a row for each point of each model."""
    families = [f for f in _families(store) if f[0][1]["model"].startswith(model or "")]
    if model is not None and not families:
        raise InputError(f"The cache has no model {model!r}; `relfw cache info` lists them.")
    families = [family for family in families if family[0][1]["kind"] == kind]
    # The model's own table names a vector as a whole, so it counts only if it has a good run.
    tables = [
        about
        for family in families
        for table, about in family
        if "widths" in about or len(family) == 1 or _has_good_run(store, table)
    ]
    roles = ("inputs", "parameters", "outputs")
    names = list(dict.fromkeys(n for role in roles for about in tables for n in about[role]))
    own = [f"relfw {name}" if name in names else name for name in ("model", "failure")]
    yield [own[0], *map(as_text, names), own[1]]
    for about, rows in (found for family in families for found in _rows(store, family)):
        columns = [*about["inputs"], *about["outputs"]]
        fixed = {name: repr(value) for name, value in about["parameters"].items()}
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


def _has_good_run(store: Store, table: str) -> bool:
    return any((rows.results[:, FAILURE] == 0).any() for rows in store.read(table))


def _families(store: Store) -> list[Family]:
    """Oldest model first, and its values before its gradients."""
    tables = list(store.descriptions().items())
    born = {table: about["created"] for table, about in tables}
    tables.sort(
        key=lambda t: (born.get(t[1]["model"], ""), t[1]["model"], t[1]["kind"] != "values")
    )
    families: dict[str, Family] = {}
    for table, about in tables:
        families.setdefault(table.partition("-")[0], []).append((table, about))
    return [sorted(f, key=lambda t: -sum(t[1].get("widths", ()))) for f in families.values()]


def _rows(store: Store, family: Family) -> Iterator[tuple[About, Rows]]:
    """The row that counts for each point, a segment at a time, since all may not fit in memory."""
    met: set[tuple[float, float]] = set()
    for table, about in family:
        failed: list[Rows] = []
        for rows in store.read(table, with_inputs=True):
            good = []
            for row, (high, low, failure) in enumerate(rows.results[:, : OUTPUTS.start].tolist()):
                if not failure and (high, low) not in met:
                    met.add((high, low))
                    good.append(row)
            failed.append(rows[np.flatnonzero(rows.results[:, FAILURE])])
            yield about, rows[np.array(good, dtype=np.intp)]
        if failed:
            rows = Rows.joined(failed)
            left = [row for row in sorted(rows.best()) if tuple(rows.results[row, KEY]) not in met]
            yield about, rows[np.array(left, dtype=np.intp)]
