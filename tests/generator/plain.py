"""A plain solver for a draft, written from the manual's equations with nothing of parnlse.

ψ is indexed [component, x, y, z], also where the case has no components.
"""

import re

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, minimize
from scipy.sparse.csgraph import connected_components

from .expressions import evaluate
from .plain_kernels import Kernel, transform, wavenumbers
from .plain_spinors import SPIN_Z, exchange, multiply_waves, symbol

COSINES, SHARES = np.polynomial.legendre.leggauss(24)


def kernel_of(draft, table):
    table = table | {key: evaluate(table[key], draft.names()) for key in ("epsilon", "screening") if key in table}
    width = float(re.search(r"r / ([\d.]+)", table["profile"])[1]) if "profile" in table else None
    return Kernel(draft.axes, draft.boundary, table, width)


class Equation:
    """That of the stationary stages, or with `dynamics` that of the dynamics."""

    def __init__(self, draft, dynamics=False):
        self.draft, self.count = draft, max(len(draft.components), 1)
        self.kernels = [(table, kernel_of(draft, table)) for table in draft.kernels(dynamics)]
        self.coordinates, self.is_dynamics = np.ix_(*draft.axes), dynamics
        self.cell = np.prod([x[1] - x[0] for x in draft.axes])
        self.terms = draft.get("model") | draft.get("atoms", {}) | (draft.get("dynamics") if dynamics else {})
        self.terms["beta"] = [table.get("beta", 0) for table, _ in self.kernels]
        self.masses = self.column(draft.get("model.particle_mass", 1))
        self.charges = [self.column(table.get("charge", 1)) for table, _ in self.kernels]
        if draft.units == "gravity":
            self.charges[0] = self.masses
        self.inside = np.ones(draft.points)
        for axis in (axis for axis, kind in enumerate(draft.boundary) if kind == "walls"):
            np.moveaxis(self.inside, axis, 0)[0] = 0
        self._known = None, {}
        self._symbols = {}
        # The stationary stages have the model of the time at which the dynamics begin.
        self.time = draft.get("dynamics.t_start", 0.0)

    def column(self, values):
        return np.broadcast_to(values, self.count).reshape(-1, *[1] * self.draft.dimension)

    def fields(self, value):
        values = value if isinstance(value, list) else [value] * self.count
        return np.array([each + np.zeros(self.draft.points) for each in values])

    def names(self, time=None):
        time = self.time if time is None else time
        return self.draft.names(time, self.coordinates, self.draft.arrays)

    def at(self, time):
        """The value of each term."""
        if self._known[0] == time:
            return self._known[1]
        names, square = self.names(time), (self.count, self.count)
        keys = (
            "potential",
            "absorber",
            "beta",
            "contact",
            "lhy",
            "lhy_mixture",
            "rotation",
            "velocity",
            "rabi",
            "loss",
            "spin_exchange",
        )
        terms = {key: evaluate(self.terms.get(key, 0), names) for key in keys}
        terms |= {key: self.fields(terms[key]) for key in ("potential", "absorber")}
        if number := self.terms.get("number"):
            a, a_dd = evaluate(self.terms["scattering_length"], names), self.terms["dipolar_length"]
            if self.is_dynamics and "beta" in self.draft.get("dynamics"):
                a_dd = terms["beta"][0] / (4 * np.pi * number)
            frequencies = np.broadcast_to(evaluate(self.terms["trap"], names), 3)
            terms["potential"] += sum(
                (2 * np.pi * f * x) ** 2 / 2 for f, x in zip(frequencies, self.coordinates, strict=True)
            )
            terms["contact"], has_dipoles = 4 * np.pi * number * a, bool(self.terms["dipolar_length"])
            if has_dipoles:
                terms["beta"][0] = 4 * np.pi * number * a_dd
            mean = self._mean_power(a, terms["beta"], number, names)
            terms["lhy"] = 128 / 3 * np.sqrt(np.pi) * number**1.5 * mean * self.terms.get("lhy", has_dipoles)
        terms["contact"] = np.broadcast_to(terms["contact"], square)
        terms["rabi"] = np.array([self.fields(row) for row in terms["rabi"] or [0] * self.count])
        terms |= {key: self._matrix_of_waves(key, time) for key in ("kinetic", "spin_orbit") if key in self.terms}
        for table, kernel in self.kernels:
            if table["kernel"] == "dipolar":
                kernel.point_along(evaluate(table.get("direction", [0, 0, 1]), names))
        self._known = time, terms
        return terms

    def _matrix_of_waves(self, key, time):
        """Return `kinetic` or `spin_orbit`, indexed [row, column, kx, ky, kz]."""
        rows = self.terms[key]
        if key == "kinetic":
            entries = rows if isinstance(rows, list) else [rows] * self.count
            rows = [[entry if j == k else 0 for k in range(self.count)] for j, entry in enumerate(entries)]
        return np.array([[self._symbol(entry, time) for entry in row] for row in rows])

    def _symbol(self, formula, time):
        if formula not in self._symbols or self.draft.varies(formula):
            self._symbols[formula] = symbol(self.draft, formula, time)
        return self._symbols[formula]

    def _mean_power(self, a, betas, number, names):
        """Of the scattering length with all the dipoles, over the directions of a wave."""
        azimuths, sines = np.linspace(0, 2 * np.pi, 48, endpoint=False)[:, None], np.sqrt(1 - COSINES**2)
        waves = np.stack(np.broadcast_arrays(sines * np.cos(azimuths), sines * np.sin(azimuths), COSINES), axis=-1)
        length = np.full(waves.shape[:2], a)
        for (table, _), beta, charge in zip(self.kernels, betas, self.charges, strict=True):
            if table["kernel"] == "dipolar":
                n = np.array(evaluate(table.get("direction", [0, 0, 1]), names))
                length += beta * charge.item() ** 2 / (4 * np.pi * number) * (3 * (waves @ n) ** 2 / (n @ n) - 1)
        return (np.maximum(length, 0) ** 2.5).mean(axis=0) @ SHARES / 2

    def along(self, psi, axis, factor, kind=None):
        """Multiply the modes along an axis by a function of their wavenumber."""
        kind = kind or self.draft.boundary[axis]
        k = wavenumbers(self.draft.axes[axis], kind).reshape(self.coordinates[axis].shape)
        return transform(factor(k) * transform(psi, axis + 1, kind), axis + 1, kind, inverse=True)

    def momentum(self, psi, axis):
        """The shortest wave of an even grid has no direction."""
        return self.along(psi, axis, lambda k: np.where(np.isclose(k, k.min()) & (k.size % 2 == 0), 0, k))

    def _mixture_energy(self, first, second, terms):
        is_dipolar = self.draft.get("interaction.kernel") == "dipolar"
        dipolar = terms["beta"][0] * np.outer(self.charges[0], self.charges[0]) if is_dipolar else 0
        total = 0
        for u, share in zip(COSINES[12:], SHARES[12:], strict=True) if is_dipolar else [(0, 1)]:
            (a, b), (_, c) = terms["contact"] + dipolar * (3 * u**2 - 1)
            root = np.sqrt((a * first - c * second) ** 2 + 4 * b**2 * first * second + 0j)
            total = total + share * sum(((a * first + c * second + sign * root) / 2) ** 2.5 for sign in (1, -1))
        return terms["lhy_mixture"] * self.masses.flat[0] ** 1.5 * 8 / (15 * np.pi**2) * total.real

    def _of_densities(self, key, density, time):
        names = {f"density_{name}": own for name, own in zip(self.draft.components, density, strict=False)}
        return evaluate(self.terms[key], self.names(time) | names | {"density": density.sum(axis=0)})

    def _own_energy(self, density, time):
        return self._of_densities("energy_density", density, time)

    def energies(self, psi, time, parts):
        found = {name: self.inner(psi, part) / degree for name, (part, degree) in parts.items() if degree}
        return found | ({"own": self._own_energy(np.abs(psi) ** 2, time).sum() * self.cell} if "own" in parts else {})

    def parts(self, psi, time):
        """By the name of its energy, each part of Hψ and its degree in the densities, if it has one."""
        terms, density = self.at(time), np.abs(psi) ** 2
        if "kinetic" in terms:
            kinetic = multiply_waves(self.draft, terms["kinetic"], psi)
        else:
            kinetic = sum(self.along(psi, axis, np.square) for axis in range(self.draft.dimension)) / (2 * self.masses)
        parts = {
            "kinetic": (kinetic, 1),
            "potential": (terms["potential"] * psi, 1),
            "contact": (np.tensordot(terms["contact"], density, 1) * psi, 2),
            "lhy": (terms["lhy"] * density**1.5 * psi, 2.5),
            "rabi": ((terms["rabi"] * psi).sum(axis=1), 1),
        }
        if "spin_orbit" in terms:
            parts["spin_orbit"] = multiply_waves(self.draft, terms["spin_orbit"], psi), 1
        if terms["spin_exchange"]:
            parts["spin_exchange"] = terms["spin_exchange"] * exchange(psi), 2
        if self.kernels:
            each = zip(terms["beta"], self.charges, self.kernels, strict=True)
            parts["interaction"] = (
                sum(beta * q * kernel((q * density).sum(axis=0)) for beta, q, (_, kernel) in each) * psi,
                2,
            )
        if "energy_density" in self.terms:  # the complex step gives an exact derivative
            slopes = [self._own_energy(density + 1e-60j * self.column(unit), time).imag for unit in np.eye(self.count)]
            parts["own"] = 1e60 * np.array(slopes) * psi, None
        if terms["velocity"]:
            parts["velocity"] = -sum(v * self.momentum(psi, axis) for axis, v in enumerate(terms["velocity"])), 1
        if terms["rotation"]:
            x, y = self.coordinates[:2]
            parts["rotation"] = -terms["rotation"] * (x * self.momentum(psi, 1) - y * self.momentum(psi, 0)), 1
        if terms["lhy_mixture"]:
            step = 1e-5 * density.sum(axis=0) + 1e-100
            energies = [
                [self._mixture_energy(*(density + sign * self.column(unit) * step), terms) for sign in (1, -1)]
                for unit in np.eye(2)
            ]
            parts["lhy_mixture"] = np.array([(more - less) / (2 * step) for more, less in energies]) * psi, 2.5
        return parts

    def apply(self, psi, time=None):
        time = self.time if time is None else time
        return sum(part for part, _ in self.parts(psi, time).values()) * self.inside

    def inner(self, a, b):
        return np.vdot(a, b).real * self.cell

    def masses_of(self, psi):
        return np.array([self.inner(part, part) for part in psi])

    def observables(self, psi, time=None):
        time = self.time if time is None else time
        parts, density = self.parts(psi, time), np.abs(psi) ** 2
        values = {f"{name}_energy": value for name, value in self.energies(psi, time, parts).items()}
        values["energy"], values["mass"] = sum(values.values()), self.inner(psi, psi)
        values["chemical_potential"] = self.inner(psi, self.apply(psi, time)) / values["mass"]
        values["peak_density"] = density.sum(axis=0).max()
        for axis, (name, x) in enumerate(zip("xyz", self.coordinates, strict=False)):
            values[f"centre_{name}"] = self.inner(psi, x * psi) / values["mass"]
            values[f"rms_{name}"] = np.sqrt(self.inner(psi, x**2 * psi) / values["mass"])
            has_walls = self.draft.boundary[axis] == "walls"
            values[f"momentum_{name}"] = 0 if has_walls else self.inner(psi, self.momentum(psi, axis))
        names = self.names(time) | {"psi": psi[0], "density": density.sum(axis=0)}
        for name, part, own in zip(self.draft.components, psi, density, strict=False):
            names |= {f"psi_{name}": part, f"density_{name}": own}
            values[f"mass_{name}"] = own.sum() * self.cell
        for name, text in self.draft.get("output.observables", {}).items():
            integral = evaluate(text, names).sum() * self.cell
            values |= {name: integral.real, f"{name}_imag": integral.imag}
        return values

    def links(self, *times):
        """Return which pairs of components `rabi` or `spin_orbit` joins at any of these times."""
        links = np.zeros((self.count, self.count), bool)
        for terms in map(self.at, times):
            for key in terms.keys() & {"rabi", "spin_orbit"}:
                links |= terms[key].reshape(self.count, self.count, -1).any(axis=-1)
        return links & ~np.eye(self.count, dtype=bool)

    def masks(self, *times):
        """Return a mask for each set of components that can exchange mass."""
        if "spin_exchange" in self.terms:
            return [self.column(True)]
        count, labels = connected_components(self.links(*times), directed=False)
        return [self.column(labels == n) for n in range(count)]

    def keeps_the_spin(self, *times):
        """Return whether there is an exchange, and nothing that changes the magnetisation."""
        return "spin_exchange" in self.terms and not self.links(*times).any()

    def groups(self):
        """Return the mask and the mass of each set of joined components that is not empty."""
        mass = evaluate(self.draft.get("ground_state.mass", 1), self.names())
        masks = self.masks(self.time)
        masses = [np.dot(mask.ravel(), mass) if isinstance(mass, list) else mass for mask in masks]
        return [(mask, own) for mask, own in zip(masks, masses, strict=True) if own]

    def magnetisation(self):
        """Return that of the ground state, or None if it is not fixed."""
        mass = self.draft.get("ground_state.mass")
        return mass[0] - mass[-1] if isinstance(mass, list) and self.keeps_the_spin(self.time) else None

    def multipliers(self, psi, applied, masks, with_spin):
        """Return the level of each component that keeps the mass in each mask, and perhaps the magnetisation."""
        if not with_spin:
            return sum(mask * self.inner(mask * psi, applied) / (self.inner(mask * psi, psi) or 1) for mask in masks)
        weights = [self.column(1), self.column(SPIN_Z.diagonal())]
        overlaps = [[self.inner(a * psi, b * psi) for b in weights] for a in weights]
        level, field = np.linalg.lstsq(overlaps, [self.inner(a * psi, applied) for a in weights], rcond=None)[0]
        return level + field * weights[1]

    def levels(self, psi, applied=None):
        """Return the chemical potential of each component of a ground state."""
        applied = self.apply(psi) if applied is None else applied
        masks = [mask for mask, _ in self.groups()]
        return self.multipliers(psi, applied, masks, self.magnetisation() is not None)

    def _scales(self, raw):
        """Return the factor of each component that gives the masses and the magnetisation of the ground state."""
        groups = self.groups()
        tilt = 1
        if (magnetisation := self.magnetisation()) is not None:
            spins = SPIN_Z.diagonal()
            excess = (spins - magnetisation / groups[0][1]) * self.masses_of(raw)
            field = brentq(lambda field: excess @ np.exp(2 * field * spins), -30, 30, xtol=1e-14)
            tilt = self.column(np.exp(field * spins))
        return tilt * sum(mask * np.sqrt(mass / self.inner(mask * tilt * raw, tilt * raw)) for mask, mass in groups)

    def lowest_energy(self):
        """An upper bound, from a general minimiser and a Gaussian."""
        start = self.fields(np.exp(-sum(x**2 for x in self.coordinates) / 3)) * self.column(
            np.exp(1j * np.arange(self.count))
        )

        def energy(flat):
            raw = flat.view(complex).reshape(start.shape) * self.inside
            scales = self._scales(raw)
            psi = scales * raw
            parts = self.parts(psi, self.time)
            applied = sum(part for part, _ in parts.values()) * self.inside
            slope = applied - self.levels(psi, applied) * psi
            value = sum(self.energies(psi, self.time, parts).values())
            return value, (2 * self.cell * scales * slope).ravel().view(float)

        return minimize(energy, start.ravel().view(float), jac=True, method="L-BFGS-B", options={"maxiter": 40}).fun

    def evolve(self, psi, start, end):
        def slope(time, flat):
            terms, now = self.at(time), flat.reshape(psi.shape)
            damping = terms["absorber"] + self.column(terms["loss"]) * np.abs(now) ** 4
            if "gain" in self.terms:
                damping = damping - self.fields(self._of_densities("gain", np.abs(now) ** 2, time))
            applied = self.apply(now, time)
            return (-1j * applied - damping * now - self.damped(now, applied, time)).ravel()

        options = {"rtol": 1e-9, "atol": 1e-10, "t_eval": [end]}
        return solve_ivp(slope, (start, end), psi.ravel(), "DOP853", **options).y[:, -1].reshape(psi.shape)

    def damped(self, psi, applied, time):
        """damping × (H − μ) ψ. Without the reservoir's μ, each group of components has its own."""
        if (rate := self.draft.get("dynamics.damping")) is None:
            return 0
        level = evaluate(self.draft.get("dynamics.chemical_potential"), self.draft.names(time))
        if level is None:
            times = time, time + 0.03
            level = self.multipliers(psi, applied, self.masks(*times), self.keeps_the_spin(*times))
        return evaluate(rate, self.draft.names(time)) * (applied - level * psi)

    def start(self):
        """What [initial] gives, before its changes."""
        if self.draft.start_file:
            return self.draft.arrays["start"].reshape(self.count, *self.draft.points)
        if self.draft.get("initial.psi"):
            return self.fields(evaluate(self.draft.get("initial.psi"), self.names())) + 0j
        if self.draft.get("initial.profile"):  # only a guess, so each component is filled by itself
            terms = self.at(self.time)
            return np.array(
                [self._filled(*pair) for pair in zip(terms["potential"], terms["contact"].diagonal(), strict=True)]
            )
        return None

    def _filled(self, potential, contact):
        def density(level):
            return np.maximum(level - potential, 0) / contact

        return np.sqrt(density(brentq(lambda level: density(level).sum() * self.cell - 1, -1e3, 1e3))) + 0j

    def changed(self, psi, changes):
        """None where the manual gives no formula: for noise, and for vortices on a periodic plane."""
        kinds = self.draft.get("grid.boundary", ["free"] * 3)
        if "noise" in changes or ("vortices" in changes and "periodic" in kinds[:2]):
            return None
        psi = psi.copy()
        for j, name in enumerate(self.draft.components or [""]):
            copies, vortices = (
                [each for each in changes.get(key, ()) if each.get("component", name) == name]
                for key in ("copies", "vortices")
            )
            if copies:
                psi[j] = sum(self._copy(psi[j : j + 1], self.masses.flat[j], **each)[0] for each in copies)
            if vortices and (mass := self.inner(psi[j], psi[j])):
                contact = self.at(self.draft.start_time)["contact"][j, j]
                stiffness = contact * self.masses.flat[j] * np.abs(psi[j]).max() ** 2
                cells = 3 * max(x[1] - x[0] for x in self.draft.axes[:2])
                for each in vortices:
                    x, y = (x - place for x, place in zip(self.coordinates, each["position"], strict=False))
                    core = each.get("core", max(cells, stiffness**-0.5 if stiffness > 0 else 0))
                    psi[j] *= (x + 1j * each["charge"] * y) / np.sqrt(x**2 + y**2 + core**2)
                psi[j] *= np.sqrt(mass / self.inner(psi[j], psi[j]))
        if isinstance(changes.get("mass"), list):
            return psi * self.column(np.sqrt(changes["mass"] / np.maximum(self.masses_of(psi), 1e-300)))
        return psi * np.sqrt(changes["mass"] / self.inner(psi, psi)) if "mass" in changes else psi

    def _copy(self, psi, mass, shift=(0, 0, 0), velocity=(0, 0, 0), phase=0, component=None):
        for axis, (x, distance, speed) in enumerate(zip(self.coordinates, shift, velocity, strict=False)):
            if distance:
                is_shortest = (np.arange(x.size) == x.size / 2).reshape(x.shape)
                psi = self.along(psi, axis, lambda k: np.exp(-1j * k * distance * ~is_shortest), "periodic")  # noqa: B023
            psi = psi * np.exp(1j * mass * speed * (x - distance))
            if self.draft.get("grid.boundary", ["free"] * 3)[axis] != "periodic":  # nothing comes round
                half_cell = (x.flat[1] - x.flat[0]) / 2
                psi = psi * (x - distance >= x.min() - half_cell) * (x - distance <= x.max() + half_cell)
        return psi * np.exp(1j * phase)

    def roughness(self, psi):
        """How far the density is from one that the box holds and the mesh resolves. Two discrete kernels, or two
        discrete rotations, need only agree on those."""
        density = (np.abs(psi) ** 2).sum(axis=0)
        waves = np.abs(np.fft.fftn(density)) / density.sum()
        shortest = max(np.take(waves, n // 2, axis).max() for axis, n in enumerate(density.shape))
        free = [axis for axis, kind in enumerate(self.draft.boundary) if kind == "free"]
        return shortest + max((np.take(density, [0, -1], axis).max() for axis in free), default=0) / density.max()
