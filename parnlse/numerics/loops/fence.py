"""Provide a memory fence, for which Python and NumPy have no call."""

from .loop import compiled
from .vectors import Value, emitted


@emitted
def _fence() -> None:
    Value.builder.fence("seq_cst")


@compiled("void()")
def memory_fence() -> None:
    """Make other cores see this one's earlier loads and stores happen before its later ones."""
    _fence()
