"""What each suite's beam search minimises."""

import math

import numpy as np

from inverter_gym._evaluation.benchmark.judge import Exemptions, count_edges
from inverter_gym._evaluation.metrics import START_UP, periods
from inverter_gym._plant.plant import Plant

_OVERCURRENT_COST = 1e6  # for each A
_UNCOUNTED_WEIGHT = 0.1  # such errors do not count, but they show the way
# By the number of groups, how far behind the best a candidate may fall, in steps' worth of volts. Three
# phases at once have more ways to differ, so they can afford less.
_WINDOW = {3: 10.0, 1: 3.0}
_BEHIND = 4.0  # and by how many steps of the best one's error besides

# The price of an edge is first this many times the square of a step's worth of volts. After each half cycle
# its logarithm moves by these multiples of the share of too many edges: in that half cycle, and so far.
_FIRST_PRICE, _LATELY_GAIN, _SO_FAR_GAIN, _MOST_CHANGE = 0.3, 3.0, 1.0, 1.5
_PRICES = (1e-4, 1e4)
_BUDGET_SHARE = 0.997


def _by_group(values: np.ndarray, groups: int) -> np.ndarray:
    """From (n, 3) to (phases of a group, groups, n)."""
    return values.reshape(len(values), groups, -1).T


class AbsoluteError:
    """Suite 1's: the error at the control instants, within the current limit."""

    def __init__(self, plant: Plant, groups: int) -> None:
        self._plant, self._groups, self._settings = plant, groups, plant.tables.settings
        self._counted = periods(START_UP, self._settings)
        self.carried = np.empty((plant.count, groups, 0))

    def charge(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        settings, groups, phases = self._settings, self._groups, self._plant.phases
        weight = 1.0 if self._plant.units["step"][0] >= self._counted else _UNCOUNTED_WEIGHT
        switching_cost = 0.01 * settings.volt_step * settings.three_wire  # to take the nearer zero vector
        errors, turn_ons, peaks = (
            _by_group(each, groups)
            for each in (np.abs(phases["error"]), phases["turn_ons"], phases["peak_current"])
        )
        for error, turn_on, peak in zip(errors, turn_ons, peaks, strict=True):
            costs += weight * error + switching_cost * turn_on
            costs += _OVERCURRENT_COST * np.maximum(peak - (settings.current_limit or math.inf), 0.0)
        best_error = errors[:, np.arange(groups), costs.argmin(axis=1)].sum(axis=0)
        # A leg that is off can turn on without a dead time, so it is not like one on the same rail.
        is_off = (_by_group(phases["gate"], groups)[0] == 0.0) & (groups == 3)
        margins = weight * (_WINDOW[groups] * settings.volt_step + _BEHIND * best_error)
        return np.ascontiguousarray(is_off, np.int64), margins


class BudgetedSquares:
    """Suite 2's: the squared error that counts, within the limit, and a price that holds the budget.

    The waveform has no kinks, so at these rates its squares at the instants stand for those between.
    """

    def __init__(self, plant: Plant, groups: int) -> None:
        self._plant, self._groups, self._settings = plant, groups, plant.tables.settings
        self._exemptions = Exemptions(plant, self._settings.carrier_frequency, slice(1))
        self.carried = np.zeros((plant.count, groups, 3 * (3 // groups)))
        # Each is (n, groups, phases of a group). The edges are those too many, over the counted time.
        self._commands, self._last_on, self._excess_edges = np.split(self.carried, 3, axis=2)
        self._log_price, self._earlier_excess = np.full(groups, math.log(_FIRST_PRICE)), np.zeros(groups)
        self._half_cycle = periods(0.5 / self._settings.reference.frequency, self._settings)
        self._allowed = 2 * _BUDGET_SHARE * self._settings.carrier_frequency * self._settings.dt

    def charge(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        settings, phases, shape = self._settings, self._plant.phases, self._commands.shape
        counts = self._exemptions.counts.reshape(1, *shape[1:])
        self._exemptions.update()
        edges = count_edges(phases.reshape(shape), self._commands, self._last_on)
        self._excess_edges += counts * (edges - self._allowed)

        squares = (np.where(counts, 1.0, _UNCOUNTED_WEIGHT) * phases["error"].reshape(shape) ** 2).sum(axis=2)
        excess = phases["peak_current"].reshape(shape) - (settings.current_limit or math.inf)
        price = np.exp(self._log_price) * settings.volt_step**2
        # Also where a fault excuses it, as the beam would not look far enough ahead to be back in time.
        overcurrent = _OVERCURRENT_COST * settings.volt_step * np.maximum(excess, 0.0)
        costs += (squares + price * edges.sum(axis=2) + overcurrent.sum(axis=2)).T

        best, each = costs.argmin(axis=1), np.arange(self._groups)
        if self._plant.units["step"][0] % self._half_cycle == 0:
            self._move_price(self._excess_edges[best, each].mean(axis=1))
        margins = _WINDOW[self._groups] * (settings.volt_step**2 + price) + 2 * _BEHIND * squares[best, each]
        # What a leg did last decides what its next edge costs.
        kinds = (self._commands + 2 * self._last_on + 3) @ 7.0 ** np.arange(shape[2])
        return np.ascontiguousarray(kinds.T, np.int64), margins

    def _move_price(self, excess_edges: np.ndarray) -> None:
        change = _LATELY_GAIN * (excess_edges - self._earlier_excess) + _SO_FAR_GAIN * excess_edges
        self._log_price += np.clip(change / (self._allowed * self._half_cycle), -_MOST_CHANGE, _MOST_CHANGE)
        self._log_price, self._earlier_excess = self._log_price.clip(*np.log(_PRICES)), excess_edges
