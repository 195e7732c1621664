"""How a run is drawn, and its quantities in the user's units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import pi
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..arrays import AXES
from ..formulas.constants import SI, SUN
from .encoded import as_png

# A logarithmic scale shows this many powers of ten below the peak.
DECADES = 8

_SPELLING = {"um": "µm", "μm": "µm", "micron": "µm", "microns": "µm", "us": "µs", "μs": "µs", "metre": "m", "a0": "a₀"}
_POWERS = ("", "", "²", "³")


def literal(text: str) -> str:
    """Escape a user's text for a label. Matplotlib would typeset what stands between dollar signs."""
    return text.replace("$", r"\$")


class Picture(Figure):
    """A figure that a notebook shows, although pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


class Scale(NamedTuple):
    factor: float = 1.0  # from the solver's unit
    unit: str = ""

    def label(self, name: str, between: str = " ") -> str:
        return literal(f"{name}{between}({self.unit})" if self.unit else name)

    def text(self, value: float, digits: int = 4) -> str:
        return f"{value * self.factor + 0.0:.{digits}g} {self.unit}".strip()


@dataclass(frozen=True)
class Style:
    units: Mapping[str, Any] = field(default_factory=dict)  # as in the summary
    log: bool = False
    own_scales: bool = False
    whole_box: bool = False

    def _scale_in(self, kind: str, name: str) -> Scale:
        return Scale(self.units[kind] / SI[name].value.real, _SPELLING.get(name, name))

    @property
    def length(self) -> Scale:
        return self._scale_in("length", self.units.get("length_unit") or "m") if self.units else Scale()

    @property
    def time(self) -> Scale:
        if not self.units:
            return Scale()
        fitting = (name for name in ("Gyr", "Myr", "yr", "s", "ms") if SI[name].value.real <= 10 * self.units["time"])
        return self._scale_in("time", self.units.get("time_unit") or next(fitting, "us"))

    @property
    def frequency(self) -> Scale:
        """Return the scale from an angular frequency to an ordinary one."""
        if not self.units:
            return Scale()
        cycles = 1 / (2 * pi * self.units["time"])
        if self.units["time"] > 1e7:
            return Scale(cycles * SI["Gyr"].value.real, "1/Gyr")
        return Scale(cycles, "Hz")

    @property
    def mass(self) -> Scale:
        if "number" in self.units:
            return Scale(self.units["number"], "atoms")
        return Scale(self.units["mass"] / SUN, "M☉") if "mass" in self.units else Scale()

    def density(self, dimension: int) -> Scale:
        if not self.units:
            return Scale()
        unit = f"{self.mass.unit or 1}/{self.length.unit}{_POWERS[dimension]}"
        return Scale(self.mass.factor / self.length.factor**dimension, unit)

    def of_observable(self, name: str, dimension: int = 3) -> Scale:
        """Return the scale of an observable, whose `name` must not include that of a component."""
        if name.endswith(("energy", "chemical_potential")) and "number" in self.units:
            return Scale(self.frequency.factor, "h × Hz per atom")
        known = {
            "mass": self.mass,
            "absorbed_mass": self.mass,
            "peak_density": self.density(dimension),
            "dt": self.time,
        }
        for kind in ("rms", "centre"):
            known[kind] = self.length
            for axis in AXES:
                known[f"{kind}_{axis}"] = self.length
        scale = known.get(name, Scale())
        if self.units and not scale.unit:
            return Scale(1.0, "solver's units")
        return scale
