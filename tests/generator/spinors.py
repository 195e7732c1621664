"""Adding the terms of docs/spinors.md to a draft: a dispersion, a spin–orbit coupling, a spin exchange and gain.

They have a random stream of their own, so a draft that gets none of them stays as it was.
"""

from random import Random

import numpy as np

from .expressions import draw

KEYS = ("kinetic", "spin_orbit", "spin_exchange", "gain")
# This is the chance of a draft by its number of components. Few have three, so about a quarter of all get a term.
CHANCES = [0.15, 0.15, 0.35, 0.8]


def add_spinor_terms(drawing):
    """Give some of the drafts at least one of the terms."""
    draft = drawing.draft
    drawing.random = Random(f"spinors {draft.seed}")
    if not drawing.chance(CHANCES[drawing.count]):
        return
    while not any(draft.has(key) for key in KEYS):
        _add_some_terms(drawing)
    if draft.get("dynamics.scheme") == "blanes-moan6":
        del draft.tables["dynamics"]["scheme"]
    if draft.has("spin_exchange"):
        _make_the_particles_alike(draft)
    if draft.get("model.spin_exchange") and "ground_state" in draft.tables:
        _add_zeeman_energies(drawing)
        _choose_what_is_fixed(drawing)


def _add_some_terms(drawing):
    model = drawing.draft.tables["model"]
    dynamics = drawing.draft.tables.get("dynamics")
    for table, share in ((model, 1), (dynamics, 0.5)):
        if table is None:
            continue
        if drawing.chance(0.35 * share):
            table["kinetic"] = _kinetic(drawing, is_model=table is model)
        if drawing.count and drawing.chance(0.45 * share):
            table["spin_orbit"] = _spin_orbit(drawing)
        if drawing.count == 3 and drawing.chance(0.7 * share):
            table["spin_exchange"] = _spin_exchange(drawing)
    if dynamics and drawing.chance(0.35):
        dynamics["gain"] = drawing.each(lambda: _gain(drawing))


def _wavenumbers(draft):
    """Return the names of all wavenumbers, and of those that may have odd powers because their axis has no walls."""
    names = ["kx", "ky", "kz"][: draft.dimension]
    return names, [name for name, kind in zip(names, draft.boundary, strict=True) if kind != "walls"]


def _kinetic(drawing, *, is_model):
    """Each dispersion has one minimum, and is near k²/2 for the long waves."""
    draft = drawing.draft
    names, signed = _wavenumbers(draft)
    kinds = ["anisotropic", "quartic"]
    if not draft.has("rotation"):  # a rotation outweighs any energy that grows more slowly than k²
        kinds += ["relativistic", "fractional"]
        kinds += ["lattice"] * (not drawing.count and not draft.has("velocity"))
    if signed:
        kinds += ["skew"] + ["cubic"] * (not is_model)

    def formula():
        kind = drawing.random.choice(kinds)
        factor = f"({drawing.coefficient(0.8, 1.2)})"
        if kind == "anisotropic":
            return " + ".join(f"({drawing.coefficient(0.4, 0.6)}) * {name}**2" for name in names)
        if kind == "quartic":
            return f"{factor} * k**2 / 2 + {drawing.number(0.001, 0.004)} * k**4 + {drawing.number(-0.3, 0.3)}"
        if kind == "relativistic":
            return f"{factor} * 3 * (sqrt(k**2 + 9) - 3)"
        if kind == "fractional":
            return f"{factor} * k**{drawing.number(1.5, 1.9)} / 2"
        if kind == "lattice":
            draft.is_a_lattice = True
            cells = [float(x[1] - x[0]) for x in draft.axes]
            hops = [f"(1 - cos({cell!r} * {name})) / {cell**2!r}" for name, cell in zip(names, cells, strict=True)]
            return f"{factor} * ({' + '.join(hops)})"
        odd = f"{drawing.number(-0.02, 0.02)} * {drawing.random.choice(signed)}**2 * {drawing.random.choice(signed)}"
        if kind == "skew":
            return f"{factor} * k**2 / 2 + {odd} + 0.002 * k**4"
        draft.is_unbounded = True
        return f"{factor} * k**2 / 2 + {odd}"

    return drawing.each(formula)


def _spin_orbit(drawing):
    """It is weak, and its diagonal parts the components' levels, so that the lowest state is the only one."""
    draft = drawing.draft
    random = drawing.random
    names, signed = _wavenumbers(draft)
    masses = np.broadcast_to(draft.get("model.particle_mass", 1), drawing.count)
    levels = random.sample([-0.5, 0, 0.5], drawing.count)

    def real():
        shapes = ["k**2 / (2 + k**2)", f"exp(-{random.choice(names)}**2 / 4)", *signed, *signed]
        if len(signed) > 1:
            shapes.append(f"{signed[0]} * {signed[1]} / sqrt(4 + k**2)")
        return f"{random.choice('+-')}({drawing.coefficient(0.1, 0.3)}) * {random.choice(shapes)}"

    def coupling(j, k):
        if (draft.units == "gravity" and masses[j] != masses[k]) or drawing.chance(0.3):
            return 0
        return real() if drawing.chance(0.5) else f"{real()} + 1j * ({real()})"

    rows = drawing.matrix(lambda: 0, coupling, lambda entry: f"conj({entry})" if "1j" in str(entry) else entry)
    for j, level in enumerate(levels):
        rows[j][j] = f"{level} + ({real()})" if drawing.chance(0.6) else level
    return rows


def _spin_exchange(drawing):
    return drawing.coefficient(0.3, 1.2) if drawing.chance(0.5) else drawing.coefficient(-0.5, -0.2)


def _gain(drawing):
    """It has no parameters, since Python takes it as text."""
    random = drawing.random
    if drawing.count > 1 and drawing.chance(0.15):
        return 0
    own = random.choice(["density", *(f"density_{name}" for name in drawing.draft.components)])
    clocks = ["t", "ramp(t)"] if "functions" in drawing.draft.tables else ["t"]
    leaves = random.choice([["0.3"], clocks, drawing.places + drawing.fields, drawing.places + clocks])
    rate = f"({drawing.number(0.5, 1.5)} + sin({draw(random, leaves, 1)}) / 2)"
    return random.choice([f"{rate} / (1 + {own}) - 0.5", f"-{rate} * {own}", f"{rate} - 1", f"{rate} - density**2"])


def _make_the_particles_alike(draft):
    """The exchange needs one particle mass, which may still be written as a list."""
    masses = draft.get("model.particle_mass")
    if isinstance(masses, list):
        draft.tables["model"]["particle_mass"] = masses[:1] * 3


def _add_zeeman_energies(drawing):
    """Without them all directions of the spin may have the same energy, and two runs may find different ones."""
    model = drawing.draft.tables["model"]
    potentials = model["potential"] if isinstance(model["potential"], list) else [model["potential"]] * 3
    linear = drawing.number(0.03, 0.1)
    quadratic = drawing.random.choice([-1, 1, 1]) * drawing.number(0.15, 0.3)
    energies = [quadratic - linear, 0, quadratic + linear]
    model["potential"] = [f"{text} + {energy:g}" for text, energy in zip(potentials, energies, strict=True)]


def _choose_what_is_fixed(drawing):
    """A list of masses fixes the magnetisation too, and one number only the total."""
    table = drawing.draft.tables["ground_state"]
    if "mass" in table and drawing.chance(0.4):
        table["mass"] = round(sum(table["mass"]), 4)
