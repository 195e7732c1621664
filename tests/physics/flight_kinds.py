"""Problems in which a gas expands, contracts or flies off. Each function draws one kind, in the given dimension.

The plain solver stays in the laboratory, so the motions are moderate. parnlse is made to use a frame all the same.
"""

import numpy as np

from physics.axes import Waves
from physics.pieces import TAIL, bump, packet, trap, trap_axes, trap_frequencies
from physics.problem import Problem, rounded


def with_a_kernel(dice, dimension, case, strength):
    """Give half of the cases in 1D and 2D a repulsive kernel."""
    if dimension < 3 and dice.chance(0.5):
        case["interaction"] = {"kernel": "confined", "epsilon": dice.between(0.5, 1.5), "beta": strength}
        return True
    return False


def flight(dice, dimension):
    """Draw a ground state that is released, at once or a little later. Some have a kernel or two masses."""
    frequencies = trap_frequencies(dice, dimension)
    contact = dice.spread(1, {1: 30, 2: 15, 3: 10}[dimension])
    duration = rounded(dice.between(0.5, 1) * {1: 14, 2: 3.5, 3: 1.6}[dimension])
    delay = dice.choice([0, dice.between(0.1, 0.4)])
    case = {
        "model": {"potential": trap(frequencies), "contact": contact},
        "ground_state": {},
        "dynamics": {"t_end": duration, "potential": 0},
    }
    guess = bump([0] * dimension, 1.3)
    if delay:
        case["dynamics"]["potential"] = f"{trap(frequencies)} * (1 - tanh((t - {delay}) / 0.2)) / 2"
    if not with_a_kernel(dice, dimension, case, dice.spread(0.5, 5)) and dimension < 3 and dice.chance(0.4):
        case["model"] |= {"components": ["a", "b"], "particle_mass": [1, dice.between(1.2, 2)]}
        case["model"]["contact"] = [[contact, rounded(contact / 3)], [rounded(contact / 3), contact]]
        case["ground_state"]["mass"] = [0.5, 0.5]
    pairs = zip(trap_axes(frequencies, 1 + contact / 15), frequencies, strict=True)
    axes = [axis.wider(np.hypot(1, each * duration)) for axis, each in pairs]
    return Problem(case, [axes], guess=guess, step=0.15)


def fall(dice, dimension):
    """Draw a packet that is thrown, and falls along x. Some pass through a weak sheet of light on their way."""
    pull = dice.signed(2, 12 if dimension == 1 else 6)
    duration = dice.between(1.5, 4 if dimension == 1 else 2.5)
    k = [dice.signed(0, 3) for _ in range(dimension)]
    potential = f"{pull} * x"
    if dice.chance(0.4):
        potential += f" + {dice.signed(0.5, 3)} * {bump([rounded(-pull * duration**2 / 4)], dice.between(0.5, 2))}"
    case = {
        "model": {"potential": potential, "contact": dice.between(-0.5, 3)},
        "initial": {"psi": packet([0] * dimension, 1, k)},
        "dynamics": {"t_end": duration},
    }
    with_a_kernel(dice, dimension, case, dice.spread(0.3, 2))
    reach = (TAIL + 1) * np.hypot(1, duration) + 3 * duration
    end = -pull * duration**2 / 2
    axes = [Waves(min(end, 0) - reach, max(end, 0) + reach, TAIL + 4 + abs(pull) * duration)]
    axes += [Waves(-reach, reach, TAIL + 4)] * (dimension - 1)
    return Problem(case, [axes], step=0.15)


def focus(dice, dimension):
    """Draw a wide cloud beside the middle of a trap. It swings, contracts to a focus, and expands again."""
    frequencies = trap_frequencies(dice, dimension)
    width = dice.between(2, 6 if dimension == 1 else 2.6)
    centre = [dice.signed(0, 10 if dimension == 1 else 2) for _ in frequencies]
    case = {
        "model": {"potential": trap(frequencies), "contact": dice.choice([0, dice.between(0, 0.5) / width**dimension])},
        "initial": {"psi": bump(centre, width)},
        "dynamics": {"t_end": dice.between(1, 7 if dimension == 1 else 2.5)},
    }
    reaches = [abs(place) + TAIL * width for place in centre]
    axes = [Waves(-reach, reach, each * reach) for reach, each in zip(reaches, frequencies, strict=True)]
    return Problem(case, [axes], step=0.06)
