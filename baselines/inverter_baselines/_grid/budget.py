"""The price of a turn-on, which a PI loop on its logarithm moves until the switching meets the budget."""

import numpy as np

from inverter_gym._internal import Record, inline
from inverter_gym.control import Nominal

# Over the usual price. The objective is tabled for these, and the search adds what lies between them.
PRICE_STEP = 0.5
LOG_PRICES = PRICE_STEP * np.arange(-10, 11)

_BUDGET_SHARE = 0.995  # so that chance seldom puts an episode over the budget
_DEBT_GAIN = 5.0  # on the logarithm, for a debt of one grid cycle's turn-ons
_DRIFT_GAIN = 0.3  # the share of that which becomes lasting in each cycle


def turn_ons_per_step(nominal: Nominal, budget: float) -> float:
    """Of all devices together, when each switches at `budget` Hz."""
    return nominal.devices * budget * nominal.dt


def constants(nominal: Nominal, budget: float, log_prices: np.ndarray) -> dict[str, float]:
    """What `log_price` reads from its record, to stay among `log_prices`."""
    cycles_per_step = nominal.reference.frequency * nominal.dt
    allowed = _BUDGET_SHARE * turn_ons_per_step(nominal, budget)
    return {
        "turn_ons_per_step": allowed,
        "debt_gain": _DEBT_GAIN * cycles_per_step / allowed,
        "drift_gain": _DRIFT_GAIN * cycles_per_step,
        "least_log_price": log_prices[0],
        "most_log_price": log_prices[-1],
    }


@inline
def log_price(p: Record, m: Record, turn_ons: int) -> float:
    """The logarithm of the price over the usual one, after the last command's `turn_ons`."""
    m.debt += p.debt_gain * (turn_ons - p.turn_ons_per_step)
    m.drift += p.drift_gain * m.debt
    wanted = m.drift + m.debt
    held = min(max(wanted, p.least_log_price), p.most_log_price)
    m.debt += held - wanted  # what no price can make up for is written off
    return held
