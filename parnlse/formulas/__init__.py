"""Formulas and physical quantities, from text to numbers in the solver's units."""

from .formula import Formula
from .parser import RESERVED
from .units import Units

__all__ = ["RESERVED", "Formula", "Units"]
