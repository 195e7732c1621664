"""The box that keeps a state away from its images, if its dispersion reaches far. Everything here is collective."""

import numpy as np

from ...hamiltonian import Hamiltonian
from ...hamiltonian.health import shares_of_images
from ...hamiltonian.observables import Measurement
from .choice import Choice
from .companion_grid import GAIN
from .grid_state import Shape
from .prediction import ROOM, with_more_cells


def with_room_for_images(
    choice: Choice, shape: Shape, hamiltonian: Hamiltonian, now: Measurement, duration: float = 0.0
) -> Shape:
    """Return the grid in a box that is wide enough, or else in the widest that the run can have.

    A companion cannot tell that, since this error falls only as a low power of the box.
    """
    factors = np.ones(len(shape.points))
    wider = shape
    while True:
        shares = shares_of_images(hamiltonian, now, np.array(wider.half_width), duration)
        is_short = (GAIN * shares > choice.accuracy / shares.size) & np.logical_not(choice.is_fixed)
        if not is_short.any():
            return wider
        factors[is_short] *= ROOM
        wanted = with_more_cells(shape, factors)
        if choice.limits.reason(wanted):
            return wider
        wider = wanted
