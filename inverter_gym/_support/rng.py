"""SplitMix64 streams: eight bytes of state each, so that seeding and resetting cost no Python work."""

from statistics import NormalDist

import numpy as np

from inverter_gym._support.jit import inline, kernel

_LEVELS = 4096  # of a normal value
STRIDE = np.uint64(0x9E3779B97F4A7C15)

_QUANTILES = np.array([NormalDist().inv_cdf((level + 0.5) / _LEVELS) for level in range(_LEVELS)])
_NORMAL = (_QUANTILES / _QUANTILES.std()).astype(np.float32)


@inline
def mix(state: np.uint64) -> np.uint64:
    """64 random bits from a stream's state, which the caller has advanced by STRIDE."""
    bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def uniform(state: np.uint64) -> float:
    """In [0, 1)."""
    return float(mix(state) >> np.uint64(11)) * 2.0**-53


@inline
def normal(bits: np.uint64, which: int) -> float:
    """One of the five (`which` is 0 to 4) standard normal values, of 12 bits each, in one draw."""
    return _NORMAL[(bits >> np.uint64(12 * which)) & np.uint64(_LEVELS - 1)]


@kernel("the random policy")
def draw_uniform(states: np.ndarray, draws: np.ndarray) -> None:
    """Advance each stream and write a value in [0, 1) for it."""
    for index in range(len(states)):
        states[index] += STRIDE
        draws[index] = uniform(states[index])
