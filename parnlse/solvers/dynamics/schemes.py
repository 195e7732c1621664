"""Splitting schemes, as tables of coefficients."""

from cmath import exp, pi
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate


@dataclass(frozen=True)
class Scheme:
    """A scheme is kick, drift, kick, …, drift, kick. A kick is the potential step, and a drift the kinetic one."""

    order: int
    kicks: tuple[float, ...]
    drifts: tuple[float, ...]
    # This says whether the order rests on [V, [V, [V, T]]] = 0, which holds for a real potential and the kinetic term
    # alone.
    needs_plain_kinetics: bool = False

    @property
    def stages(self) -> int:
        return len(self.drifts)

    @cached_property
    def times(self) -> tuple[float, ...]:
        """Return the times of the kicks, as fractions of the step."""
        return (0.0, *accumulate(self.drifts[:-1]), 1.0)

    @property
    def stays_inside(self) -> bool:
        """Return whether the scheme evaluates the terms within the step only."""
        return all(0 <= time <= 1 for time in self.times)

    @cached_property
    def other_flows(self) -> tuple[tuple[float, float], ...]:
        """Return the shares of the step for which all other flows act before and after each drift.

        They make it a composition of (kick, others, drift) and its reverse, which has the order of the splitting
        (R. I. McLachlan, SIAM J. Sci. Comput. 16 (1995) 151).
        """
        pairs = []
        after = 0.0
        for kick, drift in zip(self.kicks, self.drifts, strict=False):
            before = kick - after
            after = drift - before
            pairs.append((before, after))
        return tuple(pairs)

    def resonance(self, n: int) -> float:
        """Return the rate at which waves with dt k²/2 = nπ grow, in units of contact × density.

        Each kick couples the waves k and −k, and there the couplings of successive steps add up.
        """
        return abs(sum(kick * exp(2j * pi * n * time) for kick, time in zip(self.kicks, self.times, strict=True)))


def _palindrome(start: Sequence[float], length: int) -> tuple[float, ...]:
    """Mirror `start` around the one or two middle entries that make the sum 1."""
    middle = length - 2 * len(start)
    return (*start, *[(1 - 2 * sum(start)) / middle] * middle, *reversed(start))


def _scheme(order: int, stages: int, kicks: list[float], drifts: list[float], **traits: bool) -> Scheme:
    return Scheme(order, _palindrome(kicks, stages + 1), _palindrome(drifts, stages), **traits)


_YOSHIDA = 1 / (2 - 2 ** (1 / 3))

SCHEMES = {
    "strang": _scheme(2, 1, [], []),
    # H. Yoshida, Phys. Lett. A 150 (1990) 262.
    "yoshida4": _scheme(4, 3, [_YOSHIDA / 2], [_YOSHIDA]),
    # The Runge–Kutta–Nyström splittings of S. Blanes and P. C. Moan, J. Comput. Appl. Math. 142 (2002) 313.
    "blanes-moan4": _scheme(
        4,
        6,
        [0.0829844064174052, 0.396309801498368, -0.0390563049223486],
        [0.245298957184271, 0.604872665711080],
    ),
    "blanes-moan6": _scheme(
        6,
        11,
        [0.0414649985182624, 0.198128671918067, -0.0400061921041533, 0.0752539843015807, -0.0115113874206879],
        [0.123229775946271, 0.290553797799558, -0.127049212625417, -0.246331761062075, 0.357208872795928],
        needs_plain_kinetics=True,
    ),
}
# This scheme takes every term, stays inside its step, and is the cheapest at most tolerances.
GENERAL_SCHEME = "blanes-moan4"


def default_scheme(is_damped: bool, *, has_cutoff: bool = False) -> str:
    """Return the default scheme for a given step."""
    if has_cutoff:
        return "strang"
    if is_damped:
        return "yoshida4"
    return GENERAL_SCHEME
