"""Splits a line of a solver's table into cells, and tells a decimal comma from a delimiter."""

import csv
import re

from relfw_adapters.parsing.numerals import number_in

DELIMITERS = (";", ",", "\t", " ")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?|[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?")
_PLACEHOLDERS = {"", "-", "--", "---", "?", "na", "n/a", "null", "none", "|", "||", "│"}


def split(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def value_of(cell: str) -> float | None:
    """With either decimal mark."""
    return number_in(cell.rstrip(",").replace(",", "."))


def is_number(cell: str) -> bool:
    return value_of(cell) is not None or bool(_GROUPED.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Neither a number, nor a border or a sign that stands for a missing one."""
    return not is_number(cell) and cell.lower() not in _PLACEHOLDERS


def is_mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) > sum(map(is_word, cells))


def may_be_thousands(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell))


def has_decimal_comma(cell: str) -> bool:
    return "," in cell.rstrip(",") and value_of(cell) is not None


def delimiter_of(row: str, above: str) -> str:
    """For a table whose header, if the line `above` is one, need not name its columns."""
    row = row.strip()
    found = next((d for d in DELIMITERS if d in row), " ")
    if found != ",":
        return found
    blank = "\t" if "\t" in row else " "
    cells = split(row, blank)
    if not all(is_number(cell) and cell[-1] != "," for cell in cells if "," in cell):
        return ","
    if len(cells) < 2:
        return ","
    # "case 1,5" may be a name and a number either way, but "2 0,5" is no pair of cells.
    has_pair = any(sum(map(is_number, cell.split())) > 1 for cell in split(row, ","))
    is_headed = "," not in above and len(split(above, blank)) == len(cells)
    return blank if blank == "\t" or has_pair or is_headed else ","


def may_split_a_number(row: str) -> bool:
    """Whether a comma of this row, which is split at commas, looks like a decimal mark."""
    if "." in row or '"' in row:
        return False
    return bool(re.search(r"\d,0\d", row) or re.search(r"\s[-+]?\d++,\d", row.strip()))
