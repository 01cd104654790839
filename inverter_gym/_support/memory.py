"""Allocating memory, and refusing work that cannot fit before it starts."""

import contextlib
import math
import os
from pathlib import Path

import numpy as np

_LINE = 8  # words in a cache line


def aligned_empty(*shape: int) -> np.ndarray:
    """An array of float64 that starts on a cache line."""
    size = math.prod(shape)
    block = np.empty(size + _LINE)
    return block[-(block.ctypes.data // block.itemsize) % _LINE :][:size].reshape(shape)


def require_memory(needed: float, what: str) -> None:
    """Raise MemoryError if `needed` bytes are more than this machine or container has."""
    total = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if needed > 0.9 * total:
        raise MemoryError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory, and this machine has {total / 1e9:,.1f} GB"
        )
