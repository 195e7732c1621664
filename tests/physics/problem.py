"""A drawn problem, and the dice from which a kind draws its numbers."""

import math
import random
from dataclasses import dataclass


@dataclass
class Problem:
    """A case in units in which its sizes are about 1, and what the plain solver needs to know about it.

    `patches` are the plain meshes, each a list of axes. There are several only for packets that never meet.
    `guess` starts the plain search for a stationary state, in place of the case's own guess. `rivals` are further
    starts, for a problem that may have several minima.
    `is_odd` says that this state is odd in x. `step` is the first time step that the plain solver tries.
    parnlse gets the case with all lengths multiplied by `scale`. If the problem `is_framed`, even a small grid may go
    with the gas.
    """

    case: dict
    patches: list
    guess: str | list | None = None
    rivals: tuple = ()
    is_odd: bool = False
    step: float = 0.1
    scale: float = 1.0
    is_framed: bool = False
    kind: str = ""
    seed: int = 0

    @property
    def dimension(self):
        return len(self.patches[0])

    @property
    def accuracy(self):
        return self.case["grid"].get("accuracy", 1e-4)

    @property
    def t_end(self):
        """Return the time at which the dynamics end, or None if there are none."""
        return self.case.get("dynamics", {}).get("t_end")


def rounded(number):
    """Keep four digits, so that a case is easy to read."""
    return float(f"{number:.4g}")


class Dice(random.Random):
    """Random numbers with four digits."""

    def between(self, low, high):
        return rounded(self.uniform(low, high))

    def spread(self, low, high):
        """Draw a number whose logarithm is uniform."""
        return rounded(math.exp(self.uniform(math.log(low), math.log(high))))

    def signed(self, low, high):
        return self.choice([-1, 1]) * self.between(low, high)

    def chance(self, probability):
        return self.random() < probability
