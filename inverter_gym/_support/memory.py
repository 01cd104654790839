"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import math
import os
from pathlib import Path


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
