"""Drawing a case. Its tables are in the solver's units, and all its physics is mild enough for a small grid."""

import re
from dataclasses import dataclass, field
from random import Random

import numpy as np

from .expressions import draw, evaluate
from .own_equation import RAMP, add_own_equation
from .spinors import add_spinor_terms

AXES = "xyz"
ODD_NAMES = ["right", "Q", "=a+b", r"$x \le 0$", "-dip", "two words", "ψ²", "_hidden", "my_energy", "50%", "a.b"]


@dataclass
class Draft:
    seed: int
    tables: dict
    arrays: dict = field(default_factory=dict)  # by the name of a field, and "start" for initial.file
    start_file: str = ""  # "array", "state" or "restart"
    start_time: float = 0.0
    more_kernels: list = field(default_factory=list)  # the tables of [[interaction]] after the first, or the atoms' own
    units: str = ""  # "laboratory", "atoms", or "gravity", where masses are given in kilograms
    fault: str = ""  # what was spoiled, in a case that must be refused
    choice: dict | None = None  # the keys of a grid that is chosen, in place of the points
    is_a_lattice: bool = False  # whether a kinetic energy holds only on the given mesh
    is_unbounded: bool = False  # whether the kinetic energy of the dynamics has no lower bound

    def get(self, key, default=None):
        value = self.tables
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return default if value is None else value

    def has(self, key):
        """Return whether the model or the dynamics have this term."""
        return key in self.get("model") or key in self.get("dynamics", {})

    @property
    def points(self):
        return self.get("grid.points")

    @property
    def dimension(self):
        return len(self.points)

    @property
    def components(self):
        return self.get("model.components", [])

    @property
    def boundary(self):
        """That of the equation: the methods "fft" and "dst" bring their own."""
        own = {"fft": "periodic", "dst": "walls"}.get(self.get("interaction.method"))
        return [own or kind for kind in self.get("grid.boundary", ["free"] * self.dimension)]

    @property
    def axes(self):
        sizes = zip(self.get("grid.half_width"), self.points, strict=True)
        return [np.linspace(-width, width, n, endpoint=False) for width, n in sizes]

    def names(self, time=0.0, coordinates=(), arrays=None):
        """What its formulas can use."""
        names = {"t": time, **dict(zip(AXES, coordinates, strict=False)), **(arrays or {})}
        names["r"] = np.sqrt(sum(x**2 for x in coordinates))
        names["ramp"] = lambda t: evaluate(RAMP, {"t": t})
        for name, value in self.get("parameters", {}).items():
            names[name] = evaluate(value, names)
        return names

    def kernels(self, dynamics=False):
        """The tables of a stage's kernels. That of the atoms' dipoles has no β of its own."""
        changes = self.get("dynamics", {}) if dynamics else {}
        tables = [changes["interaction"]] if "interaction" in changes else [self.get("interaction"), *self.more_kernels]
        if self.get("atoms.dipolar_length"):
            tables.insert(0, {"kernel": "dipolar", "direction": self.get("atoms.direction", [0, 0, 1])})
        tables = [dict(table) for table in tables if table]
        betas = changes.get("beta", [])
        for table, beta in zip(tables, betas if isinstance(betas, list) else [betas], strict=False):
            table["beta"] = beta
        for table in tables:
            table |= (
                {"direction": changes["direction"]} if table["kernel"] == "dipolar" and "direction" in changes else {}
            )
        return tables

    @property
    def counts_particles(self):
        """Whether it depends on what version 0.1.0 got wrong: the number of particles, or their gravity."""
        keys = {*self.get("model"), *self.get("dynamics", {})}
        if self.units == "atoms":
            return "beta" in keys or not ("ground_state" in self.tables or self.get("initial.mass") or self.start_time)
        return self.units == "gravity" and bool(keys & {"contact", "lhy", "loss", "particle_mass"})

    def varies(self, value):
        """Whether it depends on time. The only parameter that does is `drive`."""
        return bool(re.search(r"\b(t|drive)\b", str(value)))


class _Drawing:
    def __init__(self, seed, size):
        self.random = random = Random(seed)
        self.size = size
        self.draft = Draft(seed, {})
        self.dimension = random.choices([1, 2, 3], [10, 7, 3])[0]
        kinds = ["atoms", "gravity", "laboratory", ""] if self.dimension == 3 else ["laboratory", "", "", ""]
        self.units = self.draft.units = random.choice(kinds)
        self.count = 0 if self.units == "atoms" else random.choices([0, 1, 2, 3], [12, 1, 6, 2])[0]
        self.stages = random.choices(["d", "g", "gd", "ge", "ged"], [10, 2, 5, 1, 2])[0]
        self.long = (
            random.choice(["copies", "vortices", "parameters", "formula", "observables"]) if self.chance(0.06) else ""
        )
        self.constants, self.clocks, self.fields = ["0.7"], ["t"], []

    def chance(self, probability):
        return self.random.random() < probability

    def number(self, low, high):
        return round(self.random.uniform(low, high), 4)

    def constant(self, low, high):
        """Now and then it is written as a formula."""
        if self.chance(0.7):
            return self.number(low, high)
        return f"{(low + high) / 2:g} + {(high - low) / 2:g} * sin({draw(self.random, self.constants, 1, 0.3)})"

    def coefficient(self, low, high):
        """It may depend on time."""
        if self.chance(0.7):
            return self.constant(low, high)
        return f"{(low + high) / 2:g} + {(high - low) / 2:g} * sin(3 * {draw(self.random, self.clocks, 1)})"

    def each(self, make):
        """One for all components, or a list."""
        return [make() for _ in range(self.count)] if self.count and self.chance(0.6) else make()

    def maybe(self, table, key, probability, make):
        if self.chance(probability):
            table[key] = make()

    def whole(self):
        tables = self.draft.tables
        tables["grid"], tables["parameters"] = self.grid(), self.parameters()
        self.maybe(tables, "fields", 0.2, self.arrays)
        tables["model"] = self.components()
        if self.units == "atoms":
            tables["atoms"] = self.atoms()
        elif self.units == "gravity" or self.chance(0.65):
            tables["interaction"] = self.interaction()
        tables["model"] |= self.terms(is_model=True)
        tables["initial"] = self.initial()
        if "g" in self.stages:
            tables["ground_state"] = self.ground_state()
        if "e" in self.stages:
            tables["excitations"] = {"modes": self.random.randint(1, 3)}
            self.maybe(tables["excitations"], "tolerance", 0.3, lambda: 1e-7)
            self.maybe(tables["excitations"], "max_iterations", 0.3, lambda: 900)
        if "d" in self.stages:
            tables["dynamics"] = self.dynamics()
        tables["output"] = self.output()
        for name in [name for name in ("parameters", "initial", "output") if not tables[name]]:
            del tables[name]
        return self.draft

    def grid(self):
        random, dimension = self.random, self.dimension
        points = [random.randint(*{1: (28, 56), 2: (18, 27), 3: (12, 15)}[dimension]) for _ in range(dimension)]
        if self.size:
            points = [8 * round(n * (self.size / np.prod(points)) ** (1 / dimension) / 8) for n in points]
        widths = [self.number(*{1: (5, 7), 2: (4.2, 5), 3: (3.3, 3.7)}[dimension]) for _ in points]
        table = {"half_width": widths, "points": points}
        if self.units not in ("atoms", "gravity") and self.chance(0.4):
            table["boundary"] = [random.choice(["free", "periodic", "periodic", "walls"]) for _ in points]
        self.maybe(table, "dimension", 0.1, lambda: dimension)
        self.maybe(table, "process_grid", 0.1, lambda: [1] * max(dimension - 1, 1))
        self.boundary = table.get("boundary", ["free"] * dimension)
        # Slow functions of each coordinate that fit its boundary.
        self.places = [
            f"sin(pi * {name} / {width} + 0.4)" if kind == "periodic" else f"0.4 * {name}"
            for name, width, kind in zip(AXES, widths, self.boundary, strict=False)
        ]
        self.widths = widths
        return table

    def parameters(self):
        table = {}
        for index in range(180 if self.long == "parameters" else self.random.randint(0, 3)):
            name = self.random.choice(["omega", "Omega", "λ", "a_"]) + str(index)
            table[name] = self.number(-1, 1) if self.chance(0.3) else draw(self.random, self.constants, 2, 0.3)
            self.constants.append(name)
        if self.chance(0.3):
            table["drive"] = draw(self.random, ["2 * t", "t + 0.3"], 1)
            self.clocks.append("drive")
        return table

    def arrays(self):
        coordinates = np.ix_(*self.draft.axes)
        values = evaluate(draw(self.random, self.places, 1), self.draft.names(0.0, coordinates))
        self.draft.arrays["speckle"] = values + np.zeros(self.draft.points)
        self.fields.append("speckle")
        return {"speckle": self.random.choice(["speckle.npy", "speckle.npz", "speckle.mat", "speckle.h5"])}

    def components(self):
        table = (
            {"components": self.random.choice([["a", "b", "c"], ["up", "Down", "m_0"]])[: self.count]}
            if self.count
            else {}
        )
        if self.units != "atoms":
            self.maybe(
                table,
                "particle_mass",
                0.6 if self.units == "gravity" else 0.25,
                lambda: self.each(lambda: self.number(0.8, 1.3)),
            )
        return table

    def atoms(self):
        table = {"number": self.random.randint(20, 300)}
        self.length = 0.3 / table["number"]
        table["scattering_length"] = self.scattering_length()
        table["trap"] = self.trap()
        table["dipolar_length"] = self.length * self.number(0.2, 0.6) if self.chance(0.6) else 0
        self.maybe(table, "direction", 0.5, self.direction)
        self.maybe(table, "lhy", 0.5, lambda: self.chance(0.5))
        return table

    def scattering_length(self):
        return f"{self.length!r} * ({self.coefficient(0.7, 1.2)})"

    def trap(self):
        return [self.coefficient(0.17, 0.22) for _ in AXES]

    def direction(self):
        return [self.number(-1, 1), self.random.choice([0, 1]), self.number(0.1, 1)]

    def interaction(self):
        random, dimension, boundary = self.random, self.dimension, set(self.boundary)
        if self.units == "gravity":
            return {"kernel": "coulomb", "beta": -4 * np.pi}
        kernels = ["laplace", "yukawa"] + ["coulomb"] * (dimension > 1)
        if "walls" not in boundary:
            kernels += ["radial"] + {1: ["confined"], 2: ["confined", "dipolar"], 3: ["dipolar"] * 2}[dimension]
        kernel = random.choice(kernels)
        table = {"kernel": kernel, "beta": self.beta(kernel)}
        if kernel == "confined" or (kernel, dimension) == ("dipolar", 2):
            table["epsilon"] = self.constant(0.4, 1)
        if kernel == "dipolar":
            self.maybe(table, "direction", 0.7, self.direction)
        if kernel == "yukawa":
            table["screening"] = self.constant(0.3, 2)
        if kernel == "radial":
            width = self.number(1, 1.3)
            table["profile"] = f"exp(-(r / {width})**2)"
            self.maybe(table, "cutoff", 1 if "periodic" in boundary else 0.3, lambda: 6 * width)
        elif boundary == {"free"} and self.chance(0.3):
            takes_walls = kernel in ("coulomb", "yukawa") or (kernel, dimension) == ("laplace", 3)
            table["method"] = random.choice(
                ["nufft", "fft"] + ["dst"] * takes_walls + ["nufft-direct"] * (dimension < 3)
            )
        self.maybe(table, "tolerance", 0.7 if dimension == 3 else 0.2, lambda: 1e-9)
        self.maybe(table, "charge", 0.4 if self.count else 0.1, lambda: self.each(lambda: self.number(0.3, 1.2)))
        return table

    def beta(self, kernel):
        is_mild = kernel in ("dipolar", "radial") or self.dimension == 1
        return self.coefficient(-0.3, 0.6) if is_mild else self.coefficient(-1.5, 3)

    def potential(self):
        random, parts = self.random, []
        for name, place, kind in zip(AXES, self.places, self.boundary, strict=False):
            if kind == "periodic":
                parts.append(f"{self.number(0.5, 1.5)} * {place}")
            else:
                parts.append(f"({self.constant(1, 1.3)})**2 * ({name} - {self.number(-0.2, 0.2)})**2 / 2")
        if self.units == "atoms":
            parts = ["0.1 * x"]
        if self.chance(0.5):
            parts.append(f"0.3 * ({draw(random, self.places + self.fields, 2, 0.04)})")
        if self.chance(0.3):
            parts.append(f"0.5 * ({draw(random, self.places, 1)}) * sin(4 * {random.choice(self.clocks)})")
        if "periodic" not in self.boundary and self.chance(0.2):
            parts.append("0.4 * exp(-r**2 / 2)")
        if self.long == "formula":
            parts += [f"{self.number(-1, 1)} * cos({random.choice(self.places)} + {n}) / 99" for n in range(150)]
        return " + ".join(parts + [f"0.3 * {name}" for name in self.fields])

    def matrix(self, diagonal, above, conjugate=lambda entry: entry):
        rows = [[diagonal() for _ in range(self.count)] for _ in range(self.count)]
        for j, k in zip(*np.triu_indices(self.count, 1), strict=True):
            rows[j][k] = above(j, k)
            rows[k][j] = conjugate(rows[j][k])
        return rows

    def contact(self):
        if self.count and self.chance(0.8):
            return self.matrix(lambda: self.coefficient(2, 4), lambda j, k: self.coefficient(0, 1))
        return self.coefficient(0.5 if self.count else -0.7, 4)

    def rabi(self):
        masses = np.broadcast_to(self.draft.get("model.particle_mass", 1), self.count)

        def coupling(j, k):
            if masses[j] != masses[k] or k > j + 1 or self.chance(0.2):
                return 0
            return self.coefficient(0.3, 1) if self.chance(0.6) else f"({self.coefficient(0.3, 1)}) * exp(0.7j)"

        return self.matrix(lambda: self.constant(-0.3, 0.3), coupling, lambda a: f"conj({a})" if "j" in str(a) else a)

    def terms(self, *, is_model):
        """Those of [model], or fewer that replace them in [dynamics]."""
        table, share, draft = {}, 1 if is_model else 0.4, self.draft
        if is_model or self.chance(0.4):
            table["potential"] = self.each(self.potential)
        if self.dimension > 1 and draft.boundary[:2] == ["free"] * 2 and "walls" not in draft.boundary[:2]:
            self.maybe(table, "rotation", 0.2 * share, lambda: self.coefficient(-0.4, 0.4))
        if self.units == "atoms":
            return table
        self.maybe(table, "contact", 0.6 * share, self.contact)
        if self.count < 2:
            self.maybe(table, "lhy", 0.25 * share, lambda: self.coefficient(0.1, 2))
        if self.count:
            self.maybe(table, "rabi", 0.4, self.rabi)
        is_alike = not isinstance(draft.get("model.particle_mass"), list)
        # It is a plain number that goes with the number of particles, which the unit of length changes with gravity.
        if (
            (self.dimension, self.count) == (3, 2)
            and self.units != "gravity"
            and is_alike
            and isinstance(table.get("contact"), list)
        ):
            self.maybe(table, "lhy_mixture", 0.8, lambda: self.coefficient(0.1, 1))
        return table

    def packet(self):
        parts = []
        for name, place, width, kind in zip(AXES, self.places, self.widths, self.boundary, strict=False):
            if kind == "periodic":
                parts.append(f"(1.5 + {place}) / 2")
            else:
                parts.append(f"exp(-({name} - {self.number(-0.3, 0.3)})**2 / {self.number(1.6, 2)})")
                parts += [f"cos(pi * {name} / {2 * width})"] * (kind == "walls")
        if self.chance(0.5):
            parts.append(f"exp(0.5j * ({draw(self.random, self.places + self.fields, 1)}))")
        return " * ".join([f"{self.number(0.4, 0.8)}", *parts])

    def initial(self):
        random, draft, table = self.random, self.draft, {}
        kinds = ["psi"] * 5 + ["array", "state"] + (["none"] * 9 if "g" in self.stages else ["restart"])
        if "g" in self.stages and isinstance(draft.get("model.contact"), list | float) and self.units != "gravity":
            kinds += ["profile"] * 3 * bool(np.min(evaluate(draft.get("model.contact"), draft.names())) > 0)
        kind = random.choice(kinds)
        if kind == "psi":
            table["psi"] = self.each(self.packet)
        elif kind == "profile":
            table["profile"] = "thomas-fermi"
        elif kind != "none":
            names = draft.names(0.0, np.ix_(*draft.axes), draft.arrays)
            psi = np.array([evaluate(self.packet(), names) + 0j for _ in range(max(self.count, 1))])
            draft.arrays["start"], draft.start_file = psi if self.count else psi[0], kind
            table["file"] = "start.npy" if kind == "array" else "start.h5"
        if kind == "restart":
            draft.start_time = self.number(0.1, 2)
            return table | {"restart": True}
        if "g" not in self.stages:
            table |= self.changes(0.15)
            if self.units == "gravity" or (self.units == "atoms" and self.chance(0.3)):
                table["mass"] = self.mass_of_each(1.0)
        elif self.chance(0.2):
            table |= {"noise": 0.05, "seed": random.randint(-5, 10**6)}
        return table

    def changes(self, chance):
        random, table, names = self.random, {}, self.draft.components

        def copy(size=1.0):
            entry = {"phase": self.number(-0.8, 0.8)}
            shift = [0 if kind == "walls" else size * self.number(-0.4, 0.4) for kind in self.draft.boundary]
            velocity = [0 if kind == "periodic" else self.number(-0.5, 0.5) for kind in self.draft.boundary]
            self.maybe(entry, "shift", 0.6 if size == 1 else 1, lambda: shift)
            self.maybe(entry, "velocity", 0.6 if size == 1 else 1, lambda: velocity)
            self.maybe(entry, "component", 0.3 * bool(names), lambda: random.choice(names))
            return entry

        def vortex_pair(core=None):
            pair = [{"position": [self.number(-1, 1), self.number(-1, 1)], "charge": sign} for sign in (1, -1)]
            shared = {"core": core or self.number(1, 1.5)} if core or self.chance(0.6) else {}
            self.maybe(shared, "component", 0.3 * bool(names), lambda: random.choice(names))
            return [
                entry | shared for entry in pair[: 2 if core or "periodic" in self.boundary or self.chance(0.3) else 1]
            ]

        is_last = chance > 0.2
        if self.long == "copies" and is_last and self.units != "atoms":  # whose mass cannot be set back to 1
            table["copies"] = [copy(0.5) for _ in range(900)]
        else:
            self.maybe(table, "copies", chance, lambda: [copy() for _ in range(random.randint(1, 2))])
        if self.long == "vortices" and is_last and self.dimension > 1:
            table["vortices"] = [entry for _ in range(150) for entry in vortex_pair(0.01)]
        elif self.dimension > 1:
            self.maybe(table, "vortices", chance, vortex_pair)
        self.maybe(table, "noise", chance / 2, lambda: self.each(lambda: self.number(0, 0.02)))
        self.maybe(table, "seed", 0.5 * ("noise" in table), lambda: random.randint(0, 99))
        if self.units != "atoms":
            self.maybe(
                table, "mass", 1 if "copies" in table else chance, lambda: self.mass_of_each(self.number(0.5, 1.5))
            )
        return table

    def mass_of_each(self, total):
        """A total in kilograms has no meaning for particles of several masses."""
        return [total / self.count] * self.count if self.units == "gravity" and self.count else total

    def ground_state(self):
        table = {}
        if self.count > 1 and self.units == "gravity":
            table["mass"] = [self.number(0.2, 0.5) for _ in range(self.count)]
        elif self.count > 1:
            self.maybe(table, "mass", 0.7, lambda: [self.number(0.3, 1.2) for _ in range(self.count)])
            if "mass" in table and self.chance(0.2):
                table["mass"][-1] = 0
        elif self.units != "atoms":
            self.maybe(table, "mass", 1 if self.units == "gravity" else 0.5, lambda: self.constant(0.5, 1.4))
        if "e" not in self.stages and "rabi" not in self.draft.get("model") and self.chance(0.15):
            table |= {"method": "gradient-flow", "dt": 0.15, "tolerance": 1e-8}
        self.maybe(table, "tolerance", 0.2, lambda: 1e-9)
        self.maybe(table, "starts", 0.9, lambda: self.random.randint(1, 3))
        self.maybe(table, "max_iterations", 0.1, lambda: 20_000)
        return table

    def dynamics(self):
        random, draft = self.random, self.draft
        span = self.number(0.05, 0.2)
        table = {"t_end": draft.start_time + span} | self.terms(is_model=False)
        if self.chance(0.7):
            table["dt"] = span / random.choice([4, 5.5, 8, 12.3])
        else:
            self.maybe(table, "tolerance", 0.7, lambda: random.choice([1e-3, 1e-4, 1e-5, 1e-7, 1e-9]))
        if "tolerance" in table and "rotation" in table | draft.get("model"):
            table["tolerance"] = max(table["tolerance"], 1e-5)  # so small a box limits the accuracy of a rotation
        if self.units == "atoms":
            self.maybe(table, "scattering_length", 0.5, self.scattering_length)
            self.maybe(table, "trap", 0.4, lambda: self.trap() if self.chance(0.6) else 0)
            self.maybe(table, "beta", 0.3 * bool(draft.get("atoms.dipolar_length")), lambda: self.coefficient(0, 1.5))
        elif "interaction" in draft.tables and self.units != "gravity":
            self.maybe(
                table, "beta", 0.25, lambda: 0 if self.chance(0.2) else self.beta(draft.get("interaction.kernel"))
            )

        def absorber():
            return f"({self.coefficient(0.1, 1)}) * ({random.choice(self.places)})**2"

        self.maybe(table, "absorber", 0.2, lambda: self.each(absorber))
        self.maybe(table, "loss", 0.15, lambda: self.each(lambda: self.coefficient(0.1, 2)))
        schemes = ["yoshida4", "blanes-moan4"]
        if table.get("tolerance", 1) > 1e-9:  # it would take ten thousand steps
            schemes.append("strang")
        if not (table | draft.get("model")).keys() & {"absorber", "loss", "rabi"}:
            schemes.append("blanes-moan6")
        self.maybe(table, "scheme", 0.7, lambda: random.choice(schemes))
        start = {} if draft.start_file == "restart" else self.changes(0.25)
        if "e" in self.stages and self.chance(0.7):
            start["excite"] = {"mode": random.randrange(draft.get("excitations.modes")), "amplitude": 0.05}
        if Random(draft.seed).random() < 0.15:
            table["breaks"] = [draft.start_time + span * share for share in (0.31, 0.5, 2)]
        return table | ({"start": start} if start else {})

    def observable(self):
        names = self.draft.components
        psi = f"psi_{self.random.choice(names)}" if names else "psi"
        densities = ["density", *(f"density_{name}" for name in names), f"conj({psi}) * {psi} * exp(0.3j)"]
        weight = draw(self.random, self.places + self.clocks + self.fields, 1, 0.3)
        return f"{self.random.choice(densities)} * ({weight})"

    def output(self):
        random, table = self.random, {}
        span = self.draft.get("dynamics.t_end", 1) - self.draft.start_time
        self.maybe(table, "diagnostics_every", 0.4, lambda: span / random.choice([1, 2.7, 4]))
        self.maybe(table, "snapshot_every", 0.3, lambda: span / random.choice([1, 2, 2.7]))
        self.maybe(table, "checkpoint_every", 0.2, lambda: random.choice(["1h", span / 2.3]))
        self.maybe(table, "keep_checkpoints", 0.1, lambda: 3)
        self.maybe(table, "ignore", 0.1, lambda: ["edge", "resolution"])
        names = random.sample(ODD_NAMES, random.randint(1, 2)) if self.chance(0.35) else []
        if self.long == "observables":
            names = [f"{'a long name ' * 20}{index}" for index in range(110)]
        return table | ({"observables": {name: self.observable() for name in names}} if names else {})


# Each makes any case one that must be refused.
FAULTS = {
    "an unknown key": {"model": {"potental": 1}},
    "an unknown name": {"model": {"potential": "x * omgea"}},
    "a circle of parameters": {"parameters": {"p": "q + 1", "q": "2 * p"}},
    "a potential that is not finite": {"dynamics": {"t_end": 3, "potential": "log(x)"}},
    "a complex potential": {"dynamics": {"t_end": 3, "potential": "1j * cos(t) + x"}},
    "a coefficient that is not finite": {"dynamics": {"t_end": 3, "contact": "sqrt(-1 - t)"}},
    "a negative absorber": {"dynamics": {"t_end": 3, "absorber": "-1 - x**2", "scheme": "strang"}},
    "a negative loss": {"dynamics": {"t_end": 3, "loss": "-1 - t", "scheme": "strang"}},
    "a scheme that takes no loss": {"dynamics": {"t_end": 3, "loss": 1, "scheme": "blanes-moan6"}},
    "two kinds of step": {"dynamics": {"t_end": 3, "dt": 0.1, "tolerance": 1e-3}},
    "too many snapshots": {"dynamics": {"t_end": 3e6}, "output": {"snapshot_every": 1}},
    "a missing file": {"fields": {"gone": "gone.npy"}},
    "a name that is taken": {"output": {"observables": {"energy": "density"}}},
    "a hidden imaginary part": {"output": {"observables": {"w_imag": "density", "w": "1j * density"}}},
    "a kernel with no parameter": {"interaction": {"kernel": "confined", "beta": 1, "screening": 1}},
    "a mode that is not there": {"dynamics": {"t_end": 3, "start": {"excite": {"mode": 9, "amplitude": 1}}}},
    "a negative mass": {"ground_state": {"mass": -1}},
    "a complex energy density": {"dynamics": {"t_end": 3, "energy_density": "1j * density**2"}},
    "a table that is too short": {
        "functions": {"short": {"x": [0, 1], "y": [1, 2]}},
        "dynamics": {"t_end": 3, "potential": "short(t) * x"},
    },
    "a start that is zero": {"initial": {"psi": "0 * x", "file": None, "profile": None, "restart": None}},
}


def draft_of(seed, size=None, with_own_equation=True):
    """With a `size`, its mesh is refined to about so many points, and it gets no terms of `spinors`."""
    drawing = _Drawing(seed, size)
    draft = drawing.whole()
    if drawing.chance(0.08):
        draft.fault = drawing.random.choice(list(FAULTS))
    if with_own_equation:
        add_own_equation(drawing)
    if with_own_equation and not (draft.fault or size):
        add_spinor_terms(drawing)
    return draft
