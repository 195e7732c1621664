"""A user's script: a ground state, and then one call of pn.evolve for each leg, all in the folder `out`.

It wrote tests/fixtures/4b2b28d/legs, so its calls and its default physics must stay as they are.
"""

import numpy as np

import parnlse as pn

STEP = 0.01


def models(force=0.5, ramp=2.0, reach=1.0, late_force=0.0):
    """The one at rest, and the driven one. `late_force` acts only after t = 1."""
    kernel = pn.RadialKernel(lambda r: np.exp(-((r / reach) ** 2)))
    still = pn.Model(pn.Grid(10, 96), potential=lambda x: x**2 / 2, contact=2, interaction=kernel, beta=3)

    def potential(x, t):
        return x**2 / 2 - (force * np.sin(2 * t) + late_force * max(t - 1, 0)) * x

    return still, still.replace(potential=potential, beta=lambda t: 3 + ramp * t)


def main(ends=(0.5, 1.0, 1.5), callback=None, **physics):
    """The ground state, and the state at the end of each leg."""
    still, driven = models(**physics)
    states = [pn.ground_state(still, out="out")]
    for t_end in ends:
        states.append(pn.evolve(driven, states[-1], t_end, STEP, out="out", callback=callback))
    return states


if __name__ == "__main__":
    main()
