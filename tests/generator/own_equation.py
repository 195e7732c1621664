"""Adding a user's own terms to a draft: further kernels, an energy density, a table, a moving frame, a late start."""

from .expressions import draw

# The rows of the table `ramp` lie on this cubic, so the spline through them is the cubic itself.
RAMP = "0.4 + 0.5 * t - 0.3 * t**2 + 0.04 * t**3"
RAMP_TIMES = [0, 0.3, 0.7, 1.6, 2.1, 3.3, 5]


def add_own_equation(drawing):
    tables = drawing.draft.tables
    model, dynamics = tables["model"], tables.get("dynamics")
    clocks = ["t"]
    if drawing.chance(0.2):
        tables["functions"] = {"ramp": "ramp.csv"}
        clocks.append("ramp(t)")
        entries = model["potential"] if isinstance(model["potential"], list) else [model["potential"]]
        entries[0] += f" + 0.3 * ramp(t) * {drawing.places[0]}"
        model["potential"] = entries if isinstance(model["potential"], list) else entries[0]
    for table, share in ((model, 1), (dynamics, 0.5)):
        if table is not None:
            drawing.maybe(table, "energy_density", 0.3 * share, lambda: _energy_density(drawing, clocks))
            drawing.maybe(table, "velocity", 0.15 * share, lambda: _velocity(drawing))
            if "rabi" in table and drawing.chance(0.5):
                _vary_in_space(drawing, table["rabi"])
    _change_the_kernels(drawing)
    if dynamics and not drawing.draft.start_time and drawing.chance(0.15):
        start = drawing.draft.start_time = dynamics["t_start"] = drawing.number(0.1, 2)
        dynamics["t_end"] += start
        if "breaks" in dynamics:
            dynamics["breaks"] = [time + start for time in dynamics["breaks"]]


def _energy_density(drawing, clocks):
    """It is analytic in the densities, and convex but for its last part, which is weak."""
    random, names = drawing.random, [f"density_{name}" for name in drawing.draft.components]
    own = random.choice(["density", *names])

    def coefficient():
        leaves = random.choice([["0.3"], clocks, drawing.places + drawing.fields, drawing.places + clocks])
        return f"({drawing.number(0.6, 1)} + sin({draw(random, leaves, 1)}) / 3)"

    parts = [f"{coefficient()} * {name}**{random.choice([2, 2.5, 3])}" for name in names or ["density"]]
    others = [f"{own} - log1p({own})", f"cosh({own})- 1", f"sqrt(1 + {own}**2) - 1", f"{own}**2 / (2 + density)"]
    parts += [f"0.3 * {coefficient()} * ({text})" for text in random.sample(others, random.randint(0, 2))]
    return " + ".join(parts)


def _velocity(drawing):
    return [0 if kind == "walls" else drawing.coefficient(-0.15, 0.15) for kind in drawing.draft.boundary]


def _vary_in_space(drawing, matrix):
    """A slow phase and a slow envelope, so that the lowest state stays the only one."""
    place = drawing.random.choice(drawing.places + drawing.fields)
    matrix[0][0] = f"{matrix[0][0]} + 0.2 * sin({place})"
    if len(matrix) > 1 and matrix[0][1]:
        matrix[0][1] = (
            f"({matrix[0][1]}) * exp(0.3j * {place}) * (1 + 0.2 * cos({place} + {drawing.random.choice('0t')}))"
        )
        matrix[1][0] = f"conj({matrix[0][1]})"
    if drawing.draft.get("dynamics.scheme") == "blanes-moan6":
        del drawing.draft.tables["dynamics"]["scheme"]


def _turning(drawing):
    return [drawing.coefficient(-1, 1), "sin(5 * t)", drawing.number(0.3, 1)]


def _another_kernel(drawing):
    """It has the boundary of the first, and is no second gravity."""
    units, drawing.units = drawing.units, ""
    table = drawing.interaction()
    drawing.units = units
    method = drawing.draft.get("interaction.method")
    if method in ("fft", "dst") or units == "gravity":
        table = {"kernel": "yukawa", "screening": drawing.constant(0.3, 2), "beta": drawing.coefficient(0.1, 0.6)}
    if method in ("fft", "dst"):
        table["method"] = method
    elif table.get("method") in ("fft", "dst"):
        table["method"] = "nufft"
    return table


def _change_the_kernels(drawing):
    draft, tables = drawing.draft, drawing.draft.tables
    first, dynamics = tables.get("interaction", {}), tables.get("dynamics")
    if (first.get("kernel"), drawing.dimension) == ("confined", 1) and drawing.chance(0.6):
        first |= {"kernel": "dipolar", "direction": drawing.direction()}
    has_dipoles = first.get("kernel") == "dipolar" or draft.get("atoms.dipolar_length")
    if has_dipoles and drawing.chance(0.5):
        tables.get("atoms", first)["direction"] = _turning(drawing)
    if has_dipoles and dynamics:
        drawing.maybe(dynamics, "direction", 0.3, lambda: _turning(drawing))
    if any("lhy_mixture" in table for table in (tables["model"], dynamics or {})):
        return  # the plain solver has it for one kernel
    if (first or "atoms" in tables) and drawing.chance(0.25):
        draft.more_kernels = [_another_kernel(drawing) for _ in range(drawing.random.randint(1, 2))]
        if dynamics and "beta" in dynamics:
            dynamics["beta"] = [dynamics["beta"], *(drawing.beta(each["kernel"]) for each in draft.more_kernels)]
    is_free = dynamics and drawing.units != "gravity" and not dynamics.keys() & {"beta", "direction"}
    if is_free and drawing.chance(0.15):
        dynamics["interaction"] = _another_kernel(drawing)
