"""The inner loops, compiled by Numba. docs/extending.md explains how the files fit together."""

from .butterflies import BACKWARD, COMPLEX, FORWARD, INCREMENT, REAL, SHARED, Plan, plan
from .compiler import compile_all
from .fence import memory_fence
from .lines import Piece, complex_pass, packed, real_pass
from .pointwise import (
    add_density,
    add_mixture,
    add_multiple,
    add_power,
    add_product,
    blend,
    checksum,
    copy_rows,
    density,
    dot,
    look_up_pair,
    multiply,
    peak,
    rotate,
    rotate_together,
    uniform,
    weighted_mass,
)

__all__ = [
    "BACKWARD",
    "COMPLEX",
    "FORWARD",
    "INCREMENT",
    "REAL",
    "SHARED",
    "Piece",
    "Plan",
    "add_density",
    "add_mixture",
    "add_multiple",
    "add_power",
    "add_product",
    "blend",
    "checksum",
    "compile_all",
    "complex_pass",
    "copy_rows",
    "density",
    "dot",
    "look_up_pair",
    "memory_fence",
    "multiply",
    "packed",
    "peak",
    "plan",
    "real_pass",
    "rotate",
    "rotate_together",
    "uniform",
    "weighted_mass",
]
