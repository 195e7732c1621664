"""A draft through the Python interface, as a user would write it."""

import re
from functools import cache

import numpy as np

import parnlse as pn

from .expressions import evaluate
from .plain_spinors import names_of_waves
from .writing import SIZES, ramp_rows

CHANGES = ("copies", "vortices", "noise", "seed", "mass")


class Script:
    def __init__(self, draft, time=0.0):
        """Its models have at t = 0 what the draft has at this time."""
        self.time = time
        self.draft, units = draft, None
        if draft.units == "atoms":
            units = pn.Units("Dy164", "{} {}".format(*SIZES["atoms"][2:]))
        boundary = draft.get("grid.boundary", "free")
        self.grid = pn.Grid(draft.get("grid.half_width"), draft.points, boundary=boundary, units=units)
        self.model = cache(self._model)

    def _convolution(self, table):
        values = {
            key: self.of_time(table[key]) for key in ("epsilon", "screening", "direction", "cutoff") if key in table
        }
        if "profile" in table:
            values["function"] = lambda r: evaluate(table["profile"], {"r": r})
        kernel = pn.RadialKernel if table["kernel"] == "radial" else getattr(pn, table["kernel"].capitalize())
        return pn.Convolution(self.grid, kernel(**values), **self.chosen(table, "method", "tolerance"))

    def chosen(self, table, *keys):
        return {key: table[key] for key in keys if key in table}

    def of_time(self, value):
        if isinstance(value, list):
            return list(map(self.of_time, value))
        if self.draft.varies(value):
            return lambda t: evaluate(value, self.draft.names(self.time + t))
        return evaluate(value, self.draft.names())

    def of_space(self, value):
        if isinstance(value, list):
            return list(map(self.of_space, value))

        def function(*coordinates, t):
            lines = np.ix_(
                *(np.searchsorted(axis, x.ravel()) for axis, x in zip(self.grid.axes, coordinates, strict=True))
            )
            arrays = {name: self.draft.arrays[name][lines] for name in self.draft.get("fields", {})}
            return evaluate(value, self.draft.names(self.time + t, coordinates, arrays))

        return function if self.draft.varies(value) else lambda *x: function(*x, t=0.0)

    def entry(self, value):
        """Of the Rabi matrix."""
        if isinstance(value, list):
            return list(map(self.entry, value))
        return self.of_space(value) if re.search(r"\b([xyz]|speckle)\b", str(value)) else self.of_time(value)

    def of_waves(self, value):
        """Return a function where the value has a parameter of the case, and otherwise text or a number."""
        if isinstance(value, list):
            return list(map(self.of_waves, value))

        def function(*waves, t):
            return evaluate(value, self.draft.names(self.time + t) | names_of_waves(waves))

        if any(name in str(value) for name in self.draft.get("parameters", {})):
            return function if self.draft.varies(value) else lambda *waves: function(*waves, t=0.0)
        return re.sub(r"\bt\b", f"(t + {self.time})", value) if isinstance(value, str) else value

    def _kernels(self, tables):
        charges = [table.get("charge", 1) for table in tables]
        if self.draft.units == "gravity":
            charges[0] = self.draft.get("model.particle_mass", 1)
        if count := len(self.draft.components):
            charges = [np.broadcast_to(each, count).tolist() for each in charges]
        return {
            "interaction": list(map(self._convolution, tables)),
            "beta": [self.of_time(table["beta"]) for table in tables],
            "charge": charges,
        }

    def _model(self, dynamics):
        draft, tables = self.draft, self.draft.kernels(dynamics)
        terms = draft.get("model") | draft.get("atoms", {}) | (draft.get("dynamics") if dynamics else {})
        arguments = self.chosen(terms, "components", "particle_mass", "energy_density", "number", "dipolar_length")
        arguments |= {key: self.of_space(value) for key, value in self.chosen(terms, "potential", "absorber").items()}
        keys = ("contact", "lhy", "lhy_mixture", "rotation", "velocity", "loss", "scattering_length", "trap")
        keys += ("spin_exchange",)
        arguments |= {key: self.of_time(value) for key, value in self.chosen(terms, *keys).items()}
        arguments |= {"rabi": self.entry(terms["rabi"])} if "rabi" in terms else {}
        arguments |= {key: self.of_waves(value) for key, value in self.chosen(terms, "kinetic", "spin_orbit").items()}
        arguments |= self.chosen(terms, "gain")
        if "energy_density" in terms:
            arguments["energy_density"] = re.sub(r"\bt\b", f"(t + {self.time})", terms["energy_density"])
        if terms.keys() & {"energy_density", "gain"}:
            arguments["fields"] = {name: draft.arrays[name] for name in draft.get("fields", {})}
            arguments["functions"] = {"ramp": dict(zip("xy", ramp_rows().T, strict=True))}
        if draft.units == "atoms":
            return self._model_of_atoms(arguments, tables)
        kernels = self._kernels(tables)
        if len(tables) < 2:
            kernels = {key: values[0] for key, values in kernels.items() if values}
        return pn.Model(self.grid, **arguments, **kernels)

    def _model_of_atoms(self, arguments, tables):
        atoms = pn.Atoms(arguments.pop("number"), arguments.pop("scattering_length"))
        dipoles = tables.pop(0) if arguments["dipolar_length"] else {}
        arguments["direction"] = self.of_time(dipoles.get("direction", [0, 0, 1]))
        others = self._kernels(tables)
        # A convolution belongs to its grid, and the atoms' model has one with their number.
        others["interaction"] = [each.kernel for each in others["interaction"]]
        others["charge"] = [1] * bool(dipoles) + others["charge"]
        model = atoms.model(self.grid, **arguments, **others if tables else {})
        return model.replace(beta=[self.of_time(dipoles["beta"]), *others["beta"]]) if "beta" in dipoles else model

    def as_start(self, psi):
        return psi if psi is None or self.draft.components else psi[0]

    def ground_state(self, guess):
        settings = {
            key: evaluate(value, self.draft.names()) if key == "mass" else value
            for key, value in self.draft.get("ground_state").items()
        }
        changes = self.chosen(self.draft.get("initial", {}), *CHANGES)
        return pn.ground_state(self.model(False), self.as_start(guess), **settings, **changes)

    def excitations(self, state):
        return pn.excitations(self.model(False), state, **self.draft.get("excitations"))

    def changed(self, start, changes):
        """The state from which the dynamics begin."""
        time = self.draft.start_time
        return pn.evolve(self.model(True), start, time, 1e-3, t_start=time, **changes)

    def evolve(self, start, **steps):
        table = self.chosen(self.draft.get("dynamics"), "t_end", "dt", "tolerance", "scheme", "breaks") | steps
        reservoir = self.chosen(self.draft.get("dynamics"), "damping", "chemical_potential")
        table |= {key: self.of_time(value) for key, value in reservoir.items()}
        if self.draft.units == "atoms":  # a bare array would be scaled to the number of atoms
            start = pn.State(start, np.zeros(start.shape), grid=self.model(True).grid)
        return pn.evolve(self.model(True), start, t_start=self.draft.start_time, **table)
