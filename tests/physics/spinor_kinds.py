"""Problems with another dispersion, a spin–orbit coupling, a spin exchange or gain. Each function draws one kind.

A tilt or a Zeeman energy makes each ground state unique, but for its phase and a turn of its spin about z.
"""

from physics.axes import Waves
from physics.pieces import TAIL, around, bump, packet, trap, trap_axes, trap_frequencies
from physics.problem import Problem, rounded

SPIN_ONE = ["up", "zero", "down"]


def relativistic(speed):
    """Write the energy of a particle with the mass 1, less its energy at rest."""
    return f"{speed} * sqrt(k**2 + {speed}**2) - {speed}**2"


def raman(recoil, coupling):
    """Return the keys of two components that Raman beams couple along x."""
    return {
        "spin_orbit": [[f"{recoil} * kx", 0], [0, f"-{recoil} * kx"]],
        "rabi": [[0, coupling], [coupling, 0]],
    }


def rashba(strength):
    """Return the key of Rashba's coupling between two components."""
    return {"spin_orbit": [[0, f"{strength} * (kx - 1j * ky)"], [f"{strength} * (kx + 1j * ky)", 0]]}


def zeeman(potential, linear, quadratic):
    """Return the potentials of m = +1, 0 and −1 in a field along z."""
    return [f"{potential} + {rounded(quadratic * m**2 - linear * m)}" for m in (1, 0, -1)]


def two_components(dice, potential, detuning, contact):
    """Draw the keys of two detuned components, which repel each other a little more or less than themselves."""
    cross = rounded(contact * dice.between(0.6, 1.2))
    return {
        "components": ["a", "b"],
        "potential": [potential, f"{potential} + {detuning}"],
        "contact": [[contact, cross], [cross, contact]],
    }


def dispersive_state(dice, dimension):
    """Draw a trapped gas with a quartic or relativistic dispersion, or with one that has two unequal wells."""
    frequencies = trap_frequencies(dice, dimension)
    origin = [0] * dimension
    contact = dice.spread(0.3, 20)
    shape = dice.choice(["quartic", "relativistic", "wells"])
    rivals = ()
    if shape == "quartic":
        kinetic = f"{dice.spread(0.05, 1)} * k**4 + {dice.choice([0, dice.between(0.1, 0.5)])} * k**2"
        axes = around(origin, 15, 8)
    elif shape == "relativistic":
        kinetic = relativistic(dice.between(1.2, 3))
        axes = around(origin, 10, 12)
    else:
        well = dice.between(1, 3 if dimension == 1 else 1.6)
        kinetic = f"(kx**2 - {well}**2)**2 / {rounded(8 * well**2)} + {dice.signed(0.03, 0.15)} * kx"
        kinetic += " + ky**2 / 2" * (dimension - 1)
        axes = [Waves(-13, 13, well + 8), *trap_axes(frequencies[1:], 2)]
        left = packet(origin, 1, [-well])
        right = packet(origin, 1, [well])
        rivals = (left, right, f"{left} + 1j * {right}")
    case = {"model": {"kinetic": kinetic, "potential": trap(frequencies), "contact": contact}, "ground_state": {}}
    return Problem(case, [axes], guess=bump(origin, 1), rivals=rivals)


def spin_orbit_state(dice, dimension):
    """Draw a detuned gas with a Raman coupling, or in 2D also a weakly repulsive one with Rashba's."""
    frequencies = trap_frequencies(dice, dimension)
    origin = [0] * dimension
    recoil = dice.between(0.5, 3 if dimension == 1 else 1.3)
    if dimension == 2 and dice.chance(0.6):
        model = two_components(dice, trap(frequencies), dice.signed(0.4, 1), dice.spread(0.2, 2))
        model |= rashba(recoil)
    else:
        model = two_components(dice, trap(frequencies), dice.signed(0.05, 0.5), dice.spread(0.5, 30))
        model |= raman(recoil, rounded(recoil**2 * dice.spread(0.15, 1.5)))
    left = packet(origin, 1, [-recoil])
    right = packet(origin, 1, [recoil])
    # The starts are the two plane waves, and stripes that no mirror maps onto themselves, so that they can slide.
    rivals = ([left, f"-0.2 * {left}"], [f"-0.2 * {right}", right])
    stripes = [left, f"1j * {right}"]
    case = {"model": model, "ground_state": {"mass": 1}}
    return Problem(case, [trap_axes(frequencies, 1.5 + recoil)], guess=stripes, rivals=rivals)


def spin_one_state(dice, dimension):
    """Draw a spin-1 gas with a free or a fixed magnetisation, or in a tilted field. Some components may be empty."""
    frequencies = trap_frequencies(dice, dimension)
    contact = dice.spread(5, 40)
    exchange = rounded(contact * dice.between(0.05, 0.3))
    # This is about the energy of the exchange at the centre of the cloud.
    energy = exchange * (0.7 * contact ** (-1 / 3) if dimension == 1 else 0.5 * contact**-0.5)
    phase = dice.choice(["polar", "easy plane", "tilted", "fixed ferromagnetic", "fixed antiferromagnetic"])
    model = {"components": SPIN_ONE, "contact": contact, "spin_exchange": -exchange}
    mass = 1
    quadratic = energy * dice.between(0.3, 0.9)
    linear = quadratic * dice.signed(0, 0.5)
    if phase in ("polar", "fixed antiferromagnetic"):
        model["spin_exchange"] = exchange
    if phase == "fixed antiferromagnetic":
        quadratic = -quadratic
    if phase == "tilted":
        field = rounded(energy * dice.signed(0.1, 1))
        model["rabi"] = [[0, field, 0], [field, 0, field], [0, field, 0]]
    if phase.startswith("fixed"):
        mass = [dice.between(0.1, 0.6) for _ in SPIN_ONE]
    model["potential"] = zeeman(trap(frequencies), linear, quadratic)
    cloud = bump([0] * dimension, 1.4)
    guess = [f"0.6 * {cloud}", f"exp(0.5j) * {cloud}", f"0.5 * {cloud}"]
    case = {"model": model, "ground_state": {"mass": mass}}
    return Problem(case, [trap_axes(frequencies, 2.5)], guess=guess)


def dispersive_packet(dice, dimension):
    """Draw a packet in free space, under a third-order, a negative or a relativistic dispersion."""
    width = dice.between(0.9, 1.5)
    k = dice.signed(0, 3 if dimension == 1 else 1.5)
    duration = dice.between(1, 4 if dimension == 1 else 1.5)
    shape = dice.choice(["third order", "negative", "relativistic"])
    if shape == "third order":
        kinetic = f"k**2 / 2 + {dice.signed(0.01, 0.08)} * kx**3"
    elif shape == "negative":
        kinetic = f"-{dice.between(0.2, 0.7)} * kx**2" + " + ky**2 / 2" * (dimension - 1)
    else:
        kinetic = relativistic(dice.between(1, 3))
    case = {
        "model": {"kinetic": kinetic, "contact": dice.choice([0, dice.signed(0.2, 1)])},
        "initial": {"psi": packet([dice.signed(0, 2), 0][:dimension], width, [k])},
        "dynamics": {"t_end": duration},
    }
    reach = TAIL * width + 2 + (abs(k) + 5) * duration
    return Problem(case, [around([0] * dimension, reach, abs(k) + 10 / width)], step=0.05)


def spin_orbit_packet(dice, dimension):
    """Draw a packet that a spin–orbit coupling splits and shakes, in free space or in a weak trap."""
    recoil = dice.between(0.5, 3 if dimension == 1 else 1.5)
    duration = dice.between(1, 4 if dimension == 1 else 1.5)
    potential = dice.choice(["0", trap([dice.between(0.2, 0.5)] * dimension)])
    model = two_components(dice, potential, dice.signed(0, 1), dice.between(0, 1.5))
    model |= rashba(recoil) if dimension == 2 else raman(recoil, dice.spread(0.3, 3))
    cloud = packet([0] * dimension, dice.between(1, 1.5), [dice.signed(0, 1.5)])
    psi = [cloud, f"{dice.between(0.1, 1)} * exp({dice.between(0, 6)}j) * {cloud}"]
    case = {"model": model, "initial": {"psi": psi}, "dynamics": {"t_end": duration}}
    reach = 9 + (recoil + 4) * duration
    return Problem(case, [around([0] * dimension, reach, 9 + recoil)], step=min(0.05, 10 / reach**2))


def spin_mixing(dice, dimension):
    """Draw a trapped spin-1 cloud, most of it in m = 0, whose exchange fills the other two components."""
    frequencies = trap_frequencies(dice, dimension)
    contact = dice.between(2, 8)
    model = {
        "components": SPIN_ONE,
        "potential": zeeman(trap(frequencies), dice.signed(0, 0.5), dice.signed(0, 1)),
        "contact": contact,
        "spin_exchange": rounded(contact * dice.signed(0.1, 0.4)),
    }
    cloud = bump([0], dice.between(1.1, 1.5))
    seed = dice.spread(0.01, 0.5)
    shifted_cloud = bump([dice.signed(0, 0.5)], 1.2)
    psi = [f"{seed} * {shifted_cloud}", cloud, f"{seed} * exp({dice.between(0, 6)}j) * {cloud}"]
    duration = dice.between(1.5, 5)
    case = {"model": model, "initial": {"psi": psi}, "dynamics": {"t_end": duration}}
    return Problem(case, [trap_axes(frequencies, 4.5)], step=0.02)


def pumped_spot(dice, dimension):
    """Draw a faint seed that grows under a pump spot until the gain saturates. The gas flows out and decays."""
    spot = bump([dice.signed(0, 2), 0][:dimension], dice.between(1.5, 3))
    loss = dice.between(0.3, 1)
    gain = f"{rounded(loss + dice.between(1, 2))} * {spot} / (1 + {dice.spread(0.5, 3)} * density) - {loss}"
    duration = dice.between(2, 8 if dimension == 1 else 2.5)
    case = {
        "model": {"contact": dice.between(0.1, 1), "potential": f"{dice.between(0, 1)} * {spot}"},
        "initial": {"psi": f"{dice.spread(0.01, 0.5)} * {bump([0] * dimension, dice.between(1, 2))}"},
        "dynamics": {"t_end": duration, "gain": gain},
    }
    return Problem(case, [around([0] * dimension, 12 + 3.5 * duration, 8)], step=0.05)


def two_body_loss(dice, dimension):
    """Draw a trapped ground state that collisions deplete. In a mixture, b is lost where it meets a."""
    frequencies = trap_frequencies(dice, dimension)
    contact = dice.spread(1, 20)
    rate = dice.spread(0.2, 3)
    model = {"potential": trap(frequencies), "contact": contact}
    gain = f"-{rate} * density"
    mass = 1
    if dice.chance(0.5):
        cross = rounded(contact * dice.between(0, 0.7))
        model |= {"components": ["a", "b"], "contact": [[contact, cross], [cross, contact]]}
        gain = [0, f"-{rate} * density_a"]
        mass = [1, dice.spread(0.01, 1)]
    dynamics = {"t_end": dice.between(1, 4), "gain": gain}
    case = {"model": model, "ground_state": {"mass": mass}, "dynamics": dynamics}
    return Problem(case, [trap_axes(frequencies, 3)], guess=bump([0], 1.3), step=0.02)
