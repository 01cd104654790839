"""IEEE 1547-2018's limits on the current's harmonics, as shares of the rated current."""

import numpy as np

ORDERS = np.arange(2, 50)
TRD_LIMIT = 0.05
_BANDS = ((11, 0.04), (17, 0.02), (23, 0.015), (35, 0.006), (50, 0.003))  # for the orders below each
_LOW_EVEN = {2: 0.01, 4: 0.02, 6: 0.03}


def _limit(order: int) -> float:
    return _LOW_EVEN.get(order) or next(limit for below, limit in _BANDS if order < below)


LIMITS = np.array([_limit(int(order)) for order in ORDERS])
