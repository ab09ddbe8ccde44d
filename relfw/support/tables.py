"""Tables of text, which the terminal, a notebook and the report each lay out in their own way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    """The columns that are set to the left; the others hold numbers."""

    def lines(self, most: int | None = None) -> list[str]:
        shown = [self.header, *self.rows[:most]]
        widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
        lines = [
            "  ".join(
                cell.ljust(widths[k]) if k in self.words else cell.rjust(widths[k])
                for k, cell in enumerate(row)
            ).rstrip()
            for row in shown
        ]
        hidden = len(self.rows) + 1 - len(shown)
        return lines + [f"and {hidden:,} more"] * bool(hidden)


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tally(counts: Mapping[str, int]) -> str:
    """Such as "1,200 used, 3 failed"."""
    return ", ".join(f"{count:,} {kind}" for kind, count in counts.items())


def abridged(names: Sequence[str], most: int, noun: str = "") -> str:
    """Such as "a, b and 3 more", or with a noun "a, b and 3 more inputs"."""
    hidden = len(names) - most
    more = counted(hidden, f"more {noun}") if noun else f"{hidden:,} more"
    return ", ".join(names[:most]) + (f" and {more}" if hidden > 0 else "")
