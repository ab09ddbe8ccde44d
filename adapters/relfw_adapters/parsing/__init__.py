"""Numbers and tables as solvers write them."""

from relfw_adapters.parsing.numerals import finite_number, number_in
from relfw_adapters.parsing.table import Table

__all__ = ["Table", "finite_number", "number_in"]
