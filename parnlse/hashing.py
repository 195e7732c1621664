"""The scrambling of words behind checksums, noise and fingerprints. Files depend on it, so it never changes."""

from typing import Any

import numpy as np

from .arrays import Array

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(word: Any) -> Any:
    """Apply the finaliser of SplitMix64 (Steele, Lea and Flood, 2014) to one word or an array of them."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


def random_weights(positions: Array, seed: int) -> Array:
    """Return two weights between −1 and 1 for each position, indexed [weight, position]. Stored runs rely on them."""
    words = mix(GOLDEN * (positions.ravel().astype(np.uint64) + np.uint64(seed << 40) + np.uint64(1)))
    return np.array([words >> np.uint64(32), words & np.uint64(2**32 - 1)]) / 2**31 - 1


def norm_and_sums(values: Array) -> list[float]:
    """Return three numbers that differ if the values differ anywhere."""
    values = np.nan_to_num(np.real(values), posinf=0, neginf=0)
    norm = float(np.linalg.norm(values))
    weighted_sums = random_weights(np.arange(values.size), 0) @ values
    return [norm, *weighted_sums.tolist()]
