"""Choosing the box and the mesh: the first scale, the estimate of a grid's error, and the next grid."""

from .fitter import Estimate, Fitter

__all__ = ["Estimate", "Fitter"]
