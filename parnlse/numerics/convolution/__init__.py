"""Compute the nonlocal potential U ∗ ρ."""

from .methods import DEFAULT_TOLERANCE, METHODS, RADIAL_ONLY, Convolution, boundary_for, check_method
from .table import box_bases

__all__ = ["DEFAULT_TOLERANCE", "METHODS", "RADIAL_ONLY", "Convolution", "boundary_for", "box_bases", "check_method"]
