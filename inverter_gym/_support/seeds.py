"""From users' seeds to the 64-bit states of the kernels' random streams."""

import hashlib
from collections.abc import Sequence

import numpy as np

from inverter_gym._support import checks


def episode_seeds(first: int, episodes: int, most: int) -> range:
    """The checked seeds of at most `most` episodes."""
    first = checks.integer("seed", first, 0, 2**62)
    return range(first, first + checks.integer("episodes", episodes, high=most))


def stream_states(seeds: Sequence[int], purpose: int = 0) -> np.ndarray:
    """One uint64 for each seed. Streams for different purposes are unrelated."""
    if isinstance(seeds, range) and seeds.start >= 0 and seeds.stop < 2**63:
        states = np.arange(seeds.start, seeds.stop, seeds.step).astype(np.uint64)
    else:
        states = np.array([_fold(checks.integer("seed", seed, 0)) for seed in seeds], np.uint64)
    # An odd multiplier spreads neighbouring seeds over the generator's cycle.
    return states * np.uint64(0xD1342543DE82EF95) + np.uint64(purpose << 56)


def _fold(seed: int) -> int:
    return seed if seed < 2**64 else int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:8])
