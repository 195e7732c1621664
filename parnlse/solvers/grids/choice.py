"""What all parts of the choice of a grid share. Methods are collective."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import AXES, Array
from ...errors import listed
from ...formulas.display import shown
from ...hamiltonian import Hamiltonian
from ...hamiltonian.observables import tails_of_fields
from ...hamiltonian.tails import Tails
from ..stage import Attend, Record
from .companion_grid import GAIN
from .grid_state import GridState, Shape
from .moving import on, shape_of
from .prediction import share_for
from .size_limits import Limits

# Below this aim, rounding takes over.
TIGHTEST_AIM = 1e-11


class Choice:
    """The choice keeps the record's `grid` up to date.

    A second try aims at the share `tightening` of the accuracy, and gives each state `margin` times its predicted room.
    With `keeps_seeds`, its grids hold all tails that are above the rounding, since a gain may let them grow.
    """

    def __init__(self, limits: Limits, record: Callable[[], Record], attend: Attend) -> None:
        assert limits.box.choice
        self.limits = limits
        self.is_fixed: Sequence[bool] = limits.is_fixed
        self.accuracy = limits.box.choice.accuracy
        self.verifies = limits.box.choice.verify
        self.tightening = 1.0
        self.margin = 1.0
        self.keeps_seeds = False
        self.attend = attend
        self._record = record
        self._last: Hamiltonian | None = None  # whose tables the next task may share

    @property
    def aim(self) -> float:
        aim = self.accuracy * self.tightening
        return min(aim, TIGHTEST_AIM) if self.keeps_seeds else aim

    @property
    def has_begun(self) -> bool:
        return self._record().grid is not None

    @property
    def state(self) -> GridState:
        state = self._record().grid
        assert state
        return state

    def begin(self, hamiltonian: Hamiltonian) -> None:
        """Forget any earlier grid."""
        self._record().grid = GridState(shape_of(hamiltonian))

    def enter(self, hamiltonian: Hamiltonian, shape: Shape | None = None) -> Hamiltonian:
        """Make that the run's grid, by default the Hamiltonian's own."""
        shape = shape or shape_of(hamiltonian)
        if self._last and shape_of(self._last) == shape:
            hamiltonian = Hamiltonian.on(self._last.space, hamiltonian.equation)
        self._last = None  # its arrays go before the new ones come
        self._last = on(hamiltonian, shape)
        self.state.shape = shape
        return self._last

    def tails(self, hamiltonian: Hamiltonian, psi: Array, margin: Array | None = None) -> Tails:
        """Return the tails of a state that moves. Along a periodic axis, its ripples count as much as a whole state."""
        parts = hamiltonian.grid.split(psi.astype(complex, copy=False))
        tails = tails_of_fields(hamiltonian, [[part] for part in parts], of_ripples=True)
        is_given = [self.is_fixed, [False] * len(self.is_fixed)]
        return replace(tails, margins=np.where(is_given, 1.0, self.margin if margin is None else margin))

    def attend_to(self, work: str, hamiltonian: Hamiltonian) -> None:
        self.attend(f"{work}, on {' × '.join(map(str, hamiltonian.grid.points))} points")

    def warnings(
        self, hamiltonian: Hamiltonian, tails: Callable[[], Tails], least_error: float = 0.0, subject: str = "ψ"
    ) -> dict[str, str]:
        """Return the warnings about the chosen grid, by check."""
        found: dict[str, str] = {}
        wanted = f"and not grid.accuracy = {self.accuracy:g}"
        has_faces = np.equal(hamiltonian.grid.boundary, "free") & self.is_fixed
        if has_faces.any() and not hamiltonian.has_an_absorber:
            found |= self._warning_of_the_box(hamiltonian, tails(), wanted)
        error = max(self.state.estimated_error or 0.0, least_error)
        if self.state.limit and error > self.accuracy:
            found["resolution"] = f"{subject} has an error of about {error:.0e}, {wanted}: {self.state.limit}"
        return found

    def _warning_of_the_box(self, hamiltonian: Hamiltonian, tails: Tails, wanted: str) -> dict[str, str]:
        """Warn if the user's box is too small. The companion has that box too, so its error is only predicted."""
        outside = tails.beyond(np.ones((2, len(self.is_fixed))))[0] * self.is_fixed
        error = min(np.sqrt(2 * outside.sum()), 1)
        if error <= 2 * self.accuracy:
            return {}
        axes = listed(name for name, own in zip(AXES, outside, strict=False) if own > outside.max() / 10)
        reaches = tails.reaches(share_for(self.accuracy / GAIN, self.is_fixed))[0]
        widths = shown().length.setting(list(np.maximum(reaches, 1) * hamiltonian.grid.half_width), 3)
        return {
            "edge": f"ψ has an error of about {error:.0e}, {wanted}, since it reaches the edge of the box along "
            f"{axes}: increase grid.half_width to about {widths}, or leave it out"
        }
