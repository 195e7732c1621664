"""A draft through the Python interface, as a user would write it."""

from functools import cache

import numpy as np

import parnlse as pn

from .expressions import evaluate
from .writing import SIZES

CHANGES = ("copies", "vortices", "noise", "seed", "mass")


class Script:
    def __init__(self, draft):
        self.draft, units = draft, None
        if draft.units == "atoms":
            units = pn.Units("Dy164", "{} {}".format(*SIZES["atoms"][2:]))
        boundary = draft.get("grid.boundary", "free")
        self.grid = pn.Grid(draft.get("grid.half_width"), draft.points, boundary=boundary, units=units)
        self.model = cache(self._model)
        self.convolution = self._convolution(draft.get("interaction")) if draft.get("interaction") else None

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
            return lambda t: evaluate(value, self.draft.names(t))
        return evaluate(value, self.draft.names())

    def of_space(self, value):
        if isinstance(value, list):
            return list(map(self.of_space, value))

        def function(*coordinates, t):
            lines = np.ix_(
                *(np.searchsorted(axis, x.ravel()) for axis, x in zip(self.grid.axes, coordinates, strict=True))
            )
            arrays = {name: self.draft.arrays[name][lines] for name in self.draft.get("fields", {})}
            return evaluate(value, self.draft.names(t, coordinates, arrays))

        return function if self.draft.varies(value) else lambda *x: function(*x, t=0.0)

    def _model(self, dynamics):
        draft = self.draft
        terms = (
            draft.get("model") | self.chosen(draft.get("interaction", {}), "beta", "charge") | draft.get("atoms", {})
        )
        terms |= draft.get("dynamics") if dynamics else {}
        arguments = self.chosen(terms, "components", "particle_mass", "charge", "number", "dipolar_length", "direction")
        arguments |= {key: self.of_space(value) for key, value in self.chosen(terms, "potential", "absorber").items()}
        keys = ("beta", "contact", "lhy", "lhy_mixture", "rotation", "rabi", "loss", "scattering_length", "trap")
        arguments |= {key: self.of_time(value) for key, value in self.chosen(terms, *keys).items()}
        if draft.units == "atoms":
            atoms, beta = (
                pn.Atoms(arguments.pop("number"), arguments.pop("scattering_length")),
                arguments.pop("beta", None),
            )
            return atoms.model(self.grid, **arguments).replace(**{} if beta is None else {"beta": beta})
        if draft.units == "gravity":
            arguments["charge"] = arguments.get("particle_mass", 1)
        return pn.Model(self.grid, interaction=self.convolution, **arguments)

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
        if self.draft.units == "atoms":  # a bare array would be scaled to the number of atoms
            start = pn.State(start, np.zeros(start.shape), grid=self.model(True).grid)
        return pn.evolve(self.model(True), start, t_start=self.draft.start_time, **table)
