"""Analyses of a wave function, as papers print them. They read a state or a stored frame a slab at a time."""

from .methods import Analysable
from .source import Place, Source
from .vortices import Vortices

__all__ = ["Analysable", "Place", "Source", "Vortices"]
