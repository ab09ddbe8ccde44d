"""Tables of text, which the terminal, a notebook and the report each lay out in their own way."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

_WRAPPER = textwrap.TextWrapper(
    100, "Warning: ", "  ", break_long_words=False, break_on_hyphens=False
)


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


@dataclass(frozen=True)
class Summary:
    """Labelled facts, then warnings, then tables."""

    facts: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    tables: Sequence[Table] = field(default_factory=list)
    most_rows: int = 8

    def text(self) -> str:
        lines = [f"{label:<21}{text}" for label, text in self.facts]
        for warning in self.warnings:
            sentences, *log = warning.split("\n")
            lines += [_WRAPPER.fill(sentences), *(f"  {line}" for line in log)]
        parts = [lines, *(table.lines(self.most_rows) for table in self.tables)]
        return "\n\n".join("\n".join(part) for part in parts if part)

    def html(self) -> str:
        from relfw.views.pages import fragment  # Jinja2 is slow to import

        return fragment(self)


def counted(count: int, noun: str) -> str:
    """Such as "1 run" or "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def counts_text(calls: int, gradients: int, cached: int, failed: int = 0) -> str:
    extras = {"gradients": gradients, "from the cache": cached, "failed runs": failed}
    return f"{calls:,}" + "".join(f"; {name}: {count:,}" for name, count in extras.items() if count)
