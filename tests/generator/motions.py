"""Seeded dynamics that last for many steps, with a reference from a Runge–Kutta method."""

from dataclasses import dataclass, field
from itertools import pairwise
from random import Random

import numpy as np
from scipy.integrate import solve_ivp

import parnlse as pn


@dataclass
class Motion:
    grid: pn.Grid
    terms: dict
    start: object
    end: float
    # Only the reference is told of these.
    jumps: list = field(default_factory=list)

    def reference(self, model):
        def slope(time, flat):
            psi = flat.reshape(shape).copy()
            time = min(max(time, first + 1e-13), last - 1e-13)
            damping = self.terms.get("loss", 0) * np.abs(psi) ** 4
            if absorber := self.terms.get("absorber"):
                damping += absorber(*self.grid.coordinates)
            return (-1j * model.hamiltonian(model.state(psi, time)) - damping * psi).ravel()

        psi = model.state(model.sample(self.start, "psi")).psi
        shape, flat = psi.shape, psi.ravel()
        # It has an instability of its own, which its estimate of the error sees late.
        options = {"rtol": 1e-12, "atol": 1e-13, "max_step": 4 / model.hamiltonian.dispersion.largest}
        for first, last in pairwise([0, *sorted(time for time in self.jumps if time < self.end), self.end]):
            flat = solve_ivp(slope, (first, last), flat, "DOP853", t_eval=[last], **options).y[:, -1]
        return flat.reshape(shape)


def trap(*x):
    return sum((1 + 0.23 * axis) * a**2 for axis, a in enumerate(x)) / 2


def packet(width, place=0.0, speed=0.0):
    return lambda *x: np.exp(-trap(x[0] - place, *x[1:]) / width**2 + 1j * speed * x[0]) / width ** (len(x) / 2)


def trapped_cloud(random):
    contact = 10 ** random.uniform(0, 2)
    terms = {"potential": trap, "contact": contact, "lhy": random.choice([0, contact / 4])}
    grid = pn.Grid(12, random.randint(90, 220), boundary=random.choice(["free", "walls"]))
    return Motion(grid, terms, packet(1 + contact**0.4 / 3, random.uniform(0, 1)), random.uniform(2, 12))


def uniform_gas(random):
    """Its shortest waves resonate with a long step, and the run is long enough for that to show."""
    dimension, height = random.choice([1, 1, 2]), 10 ** random.uniform(-3, -1)
    grid = pn.Grid(2 * np.pi, [random.randint(40, 96) if dimension == 1 else 24] * dimension, boundary="periodic")

    def waves(*x):
        return 1 + height * (np.cos(x[0] / 2) + 1j * np.sin(x[0] - x[-1] / 2 + 0.4))

    return Motion(grid, {"contact": random.uniform(0.5, 4)}, waves, random.uniform(20, 60))


def dipolar_quench(random):
    dimension, contact = random.choice([2, 2, 3]), random.uniform(3, 12)
    kernel = pn.Dipolar((random.uniform(0, 0.6), 0, 1), epsilon=0.6 if dimension == 2 else None)
    terms = {"interaction": kernel, "beta": contact * random.uniform(0.2, 0.6), "contact": contact}
    if dimension == 2 and random.random() < 0.5:
        grid = pn.Grid(2 * np.pi, (24, 20), boundary="periodic")
        terms |= {"contact": contact / 6, "beta": terms["beta"] / 6}
        return Motion(grid, terms, lambda x, y: 1 + 0.03 * np.cos(x / 2) * np.sin(y + 1), random.uniform(15, 40))
    grid = pn.Grid(6.5, (random.randint(32, 44), 36)) if dimension == 2 else pn.Grid(5.5, (20, 18, 20))
    return Motion(grid, terms | {"potential": trap}, packet(1.3, 0.3), random.uniform(2, 8 if dimension == 2 else 3))


def solitons(random):
    speed, phase = random.uniform(1, 3), random.uniform(0, 6)
    terms = random.choice([{"contact": -1}, {"interaction": pn.Yukawa(1), "beta": -2}])

    def pair(x):
        return np.exp(1j * speed * x) / np.cosh(x + 8) + np.exp(1j * (phase - speed * x)) / np.cosh(x - 8)

    return Motion(pn.Grid(28, random.randint(220, 320)), terms, pair, random.uniform(8, 14) / speed)


def barrier(random):
    height, speed = random.uniform(2, 8), random.uniform(2, 4)
    terms = {"potential": lambda x: height * np.exp(-(x**2)), "contact": random.choice([0, 1])}
    if random.random() < 0.5:
        terms |= {"absorber": lambda x: 4 * np.sin(np.pi * x / 36) ** 10, "loss": random.choice([0, 0.2])}
    return Motion(pn.Grid(18, random.randint(128, 180)), terms, packet(1, -8, speed), random.uniform(8, 20) / speed)


def drive(random, end):
    """A function of time whose effect is of order 1, and the times around its features."""
    time, length = random.uniform(0.05, 0.9) * end, end * 10 ** random.uniform(-3.3, -1)
    frequency = random.uniform(1.5, 8)
    return random.choice(
        [
            (lambda t: 0.5 * (time < t < time + length) / length, [time, time + length]),
            (lambda t: 0.3 * np.exp(-(((t - time) / length) ** 2)) / length, [max(time - 6 * length, 1e-9), time]),
            (lambda t: 0.5 * min(max((t - time) / length, 0), 1), [time, time + length]),
            (lambda t: 0.5 * np.sin(frequency * t), []),
            (lambda t: 0.4 * np.sign(np.sin(frequency * t)), list(np.arange(1, 99) * np.pi / frequency)),
        ]
    )


def driven_cloud(random):
    end = random.uniform(2, 10)
    function, jumps = drive(random, end)
    terms = random.choice(
        [
            {"potential": lambda x, t: trap(x) + function(t) * np.sin(x), "contact": 2},
            {"potential": trap, "contact": lambda t: 2 + function(t)},
        ]
    )
    return Motion(pn.Grid(10, random.randint(64, 128)), terms, packet(1.2), end, jumps)


def driven_mixture(random):
    end = random.uniform(2, 8)
    function, jumps = drive(random, end)
    terms = {"components": ["a", "b"], "potential": [trap, lambda x: trap(x - 0.5)], "contact": [[3, 2], [2, 2.5]]}
    terms["rabi"] = [[0, function], [function, 0]]
    return Motion(pn.Grid(10, random.randint(64, 100)), terms, [packet(1.2), 0], end, jumps)


def plane_cloud(random):
    terms = random.choice(
        [
            {"interaction": pn.Coulomb(), "beta": random.uniform(-1, 4)},
            {"interaction": pn.Laplace(), "beta": random.uniform(-2, 2)},
            {"rotation": random.uniform(0.1, 0.7), "contact": random.uniform(0, 2)},
        ]
    )
    # Shears are a rotation only as far as ψ vanishes at the edge of the box.
    grid = pn.Grid(9, (64, 60)) if "rotation" in terms else pn.Grid(7.5, (60, 56))
    return Motion(grid, terms | {"potential": trap}, packet(1.1, 0.4), random.uniform(0.5, 3))


def own_equation(random):
    end, strength = random.uniform(2, 8), random.uniform(0.5, 3)
    function, jumps = drive(random, end)
    kernels = [pn.Dipolar(lambda t: (np.arctan(function(t)), 0, 1), 0.6), pn.Yukawa(1)]
    beam = [
        [0, lambda x, t: (strength + function(t)) * np.exp(1j * x)],
        [lambda x, t: (strength + function(t)) * np.exp(-1j * x), 0],
    ]
    terms = random.choice(
        [
            {"energy_density": f"{strength} * (1.5 + cos(x + t)) * density**3 + log1p(density)"},
            {"interaction": kernels, "beta": [strength, -1], "contact": 2},
            {"velocity": function, "contact": strength},
            {"components": ["a", "b"], "contact": 1, "rabi": beam},
        ]
    )
    return Motion(pn.Grid(12, random.randint(90, 140)), terms | {"potential": trap}, packet(1.2), end, jumps)


KINDS = (trapped_cloud, uniform_gas, dipolar_quench, solitons, barrier, driven_cloud, driven_mixture, plane_cloud)
KINDS += (own_equation,)


def motion_of(seed):
    return KINDS[seed % len(KINDS)](Random(seed))
