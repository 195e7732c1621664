"""The inner loops, compiled by Numba. docs/extending.md explains how the files fit together."""

from . import formulas
from .butterflies import BACKWARD, COMPLEX, FORWARD, INCREMENT, REAL, SHARED, Plan, plan
from .compiler import compile_all
from .fence import memory_fence
from .lines import Piece, complex_pass, packed, real_pass
from .losses import absorb, lose_three_bodies, store
from .phases import POWERS, rotate, rotate_by_polynomial, rotate_together
from .pointwise import (
    add_density,
    add_mixture,
    add_multiple,
    add_multiple_and_dot,
    add_power,
    add_product,
    blend,
    checksum,
    copy_rows,
    correlate,
    cubed_modulus,
    density,
    dot,
    fourth_powers,
    look_up_pair,
    multiply,
    peak,
    scale,
    times_quadratic,
    to_weights,
    uniform,
    weighted_mass,
)
from .shell_sums import add_to_shells
from .spin import rotate_spin_one

__all__ = [
    "BACKWARD",
    "COMPLEX",
    "FORWARD",
    "INCREMENT",
    "POWERS",
    "REAL",
    "SHARED",
    "Piece",
    "Plan",
    "absorb",
    "add_density",
    "add_mixture",
    "add_multiple",
    "add_multiple_and_dot",
    "add_power",
    "add_product",
    "add_to_shells",
    "blend",
    "checksum",
    "compile_all",
    "complex_pass",
    "copy_rows",
    "correlate",
    "cubed_modulus",
    "density",
    "dot",
    "formulas",
    "fourth_powers",
    "look_up_pair",
    "lose_three_bodies",
    "memory_fence",
    "multiply",
    "packed",
    "peak",
    "plan",
    "real_pass",
    "rotate",
    "rotate_by_polynomial",
    "rotate_spin_one",
    "rotate_together",
    "scale",
    "store",
    "times_quadratic",
    "to_weights",
    "uniform",
    "weighted_mass",
]
