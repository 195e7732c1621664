"""Record which random numbers a state has had, so that it never gets the same ones again."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ..hashing import GOLDEN, mix


def key_of(*numbers: int) -> int:
    """Return one random word for each sequence of whole numbers. Stored runs rely on it."""
    key = np.zeros(1, np.uint64)
    for number in numbers:
        key = mix(key + GOLDEN * np.array([number % 2**64], np.uint64) + GOLDEN)
    return int(key[0])


@dataclass(frozen=True)
class NoiseHistory:
    """The default is that of a fresh start at t = 0. State files hold it under these names, so they never change."""

    stream: int = 0  # step n takes the draw of random numbers that has the number stream + n
    ripples: int = 0  # how often the key `noise` has been applied
    vacua: tuple[float, ...] = ()  # for each time that half particles were added, the energy up to which they were

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "NoiseHistory":
        return cls(stored["stream"], stored["ripples"], tuple(stored["vacua"]))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def counted_anew(self, steps: int, time: float, time_scale: float) -> "NoiseHistory":
        """Return the history with which a state that has taken so many steps begins again at step 0, at this time.

        The state goes on with its next draw. A bare array has had none, so its time must give it new numbers. That is
        taken in a `time_scale` of the problem, and rounded, so that the choice of units does not change the noise.
        """
        if self.draw(steps) or time == 0:
            return replace(self, stream=self.draw(steps))
        return replace(self, stream=key_of(*f"{time / time_scale:.11e}".encode()))

    def draw(self, step: int) -> int:
        return self.stream + step

    def seed_of_ripples(self, seed: int, step: int) -> int:
        return self._seed(seed, step, self.ripples)

    def seed_of_vacuum(self, seed: int, step: int) -> int:
        return self._seed(seed, step, len(self.vacua))

    def _seed(self, seed: int, step: int, earlier: int) -> int:
        is_fresh = self.draw(step) == 0 and earlier == 0
        return seed if is_fresh else key_of(seed, self.draw(step), earlier)

    def with_ripples(self) -> "NoiseHistory":
        return replace(self, ripples=self.ripples + 1)

    def with_vacuum(self, energy: float) -> "NoiseHistory":
        return replace(self, vacua=(*self.vacua, energy))
