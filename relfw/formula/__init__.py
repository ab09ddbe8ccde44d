"""Formulas over named scalars and vectors, evaluated on whole arrays with exact derivatives."""

from relfw.formula.program import Formula

__all__ = ["Formula"]
