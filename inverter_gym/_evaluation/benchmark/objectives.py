"""What each suite's beam search minimises."""

import math

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation.benchmark.cost_to_go import CostToGo
from inverter_gym._evaluation.benchmark.judge import Exemptions, GridExemptions, count_edges
from inverter_gym._evaluation.benchmark.score import MIDPOINT_LIMIT
from inverter_gym._evaluation.metrics import START_UP, periods
from inverter_gym._plant.network.layout import State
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

# On a grid, the first price is so many times the square of a step's worth of i2: by the number of levels.
_FIRST_GRID_PRICE = {2: 50.0, 3: 1.5}
_UNCOUNTED_PRICE = 1.5  # times the usual, so that the whole episode holds the budget too
_GRID_WINDOW = 10.0  # how far behind the best a candidate may fall, in edges
# Beyond this share of its limit, the midpoint costs so many A² for each V².
_FREE_MIDPOINT, _MIDPOINT_COST = 0.6, 0.02


def _by_group(values: np.ndarray, groups: int) -> np.ndarray:
    """From (n, 3) to (phases of a group, groups, n)."""
    return values.reshape(len(values), groups, -1).T


class AbsoluteError:
    """Suite 1's: the error at the control instants, within the current limit."""

    cells = 1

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


class _EdgePrice:
    """For each group, a price that moves so that the best candidate holds the budget.

    Attributes:
        allowed: how many edges a leg may have in a step.
    """

    def __init__(self, settings: Settings, groups: int, first: float) -> None:
        self._log_price, self._earlier_excess = np.full(groups, math.log(first)), np.zeros(groups)
        self.half_cycle = periods(0.5 / settings.reference.frequency, settings)
        self.allowed = settings.devices // 3 * _BUDGET_SHARE * settings.switching_budget * settings.dt

    @property
    def value(self) -> np.ndarray:
        return np.exp(self._log_price)

    def move(self, excess_edges: np.ndarray) -> None:
        """After each half cycle, by how many too many a leg has had so far."""
        change = _LATELY_GAIN * (excess_edges - self._earlier_excess) + _SO_FAR_GAIN * excess_edges
        self._log_price += np.clip(change / (self.allowed * self.half_cycle), -_MOST_CHANGE, _MOST_CHANGE)
        self._log_price, self._earlier_excess = self._log_price.clip(*np.log(_PRICES)), excess_edges


class BudgetedSquares:
    """Suite 2's: the squared error that counts, within the limit, and a price that holds the budget.

    The waveform has no kinks, so at these rates its squares at the instants stand for those between.
    """

    cells = 1

    def __init__(self, plant: Plant, groups: int) -> None:
        self._plant, self._groups, self._settings = plant, groups, plant.tables.settings
        self._exemptions = Exemptions(plant, self._settings.carrier_frequency, slice(1))
        self.carried = np.zeros((plant.count, groups, 3 * (3 // groups)))
        # Each is (n, groups, phases of a group). The edges are those too many, over the counted time.
        self._commands, self._last_on, self._excess_edges = np.split(self.carried, 3, axis=2)
        self._price = _EdgePrice(self._settings, groups, _FIRST_PRICE)

    def charge(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        settings, phases, shape = self._settings, self._plant.phases, self._commands.shape
        counts = self._exemptions.counts.reshape(1, *shape[1:])
        self._exemptions.update()
        edges = count_edges(phases.reshape(shape), self._commands, self._last_on)
        self._excess_edges += counts * (edges - self._price.allowed)

        squares = (np.where(counts, 1.0, _UNCOUNTED_WEIGHT) * phases["error"].reshape(shape) ** 2).sum(axis=2)
        excess = phases["peak_current"].reshape(shape) - (settings.current_limit or math.inf)
        price = self._price.value * settings.volt_step**2
        # Also where a fault excuses it, as the beam would not look far enough ahead to be back in time.
        overcurrent = _OVERCURRENT_COST * settings.volt_step * np.maximum(excess, 0.0)
        costs += (squares + price * edges.sum(axis=2) + overcurrent.sum(axis=2)).T

        best, each = costs.argmin(axis=1), np.arange(self._groups)
        if self._plant.units["step"][0] % self._price.half_cycle == 0:
            self._price.move(self._excess_edges[best, each].mean(axis=1))
        margins = _WINDOW[self._groups] * (settings.volt_step**2 + price) + 2 * _BEHIND * squares[best, each]
        # What a leg did last decides what its next edge costs.
        kinds = (self._commands + 2 * self._last_on + 3) @ 7.0 ** np.arange(shape[2])
        return np.ascontiguousarray(kinds.T, np.int64), margins


class BudgetedCurrents:
    """The grid's: the current's squared error, with the limit, the budget and the midpoint held."""

    cells = 4  # with a cost-to-go, the cheapest candidates serve better than the most diverse

    def __init__(self, plant: Plant, groups: int) -> None:
        settings = plant.tables.settings
        self._plant, self._settings = plant, settings
        self._exemptions = GridExemptions(plant, slice(1))
        self.carried = np.zeros((plant.count, groups, 5))
        # The edges are those too many for a leg, over the counted time.
        self._errors, (self._excess_edges, self._to_go) = self.carried[:, 0, :3], self.carried[:, 0, 3:].T
        self._price = _EdgePrice(settings, groups, _FIRST_GRID_PRICE[settings.levels])
        circuit = settings.circuit
        beyond_c = circuit.l2 + circuit.l_line + State(*plant.state).grids["henries"][0, 0]
        volts, henries = (
            (settings.volt_step, beyond_c) if circuit.c else (circuit.u_dc, circuit.l1 + beyond_c)
        )
        self._price_unit = (volts * settings.dt / henries) ** 2
        self._future = CostToGo(plant)
        self._take_up_price()

    def charge(self, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        phases, units, cost = self._plant.phases, self._plant.units, costs[0]
        edges, counts = phases["turn_ons"].sum(axis=1), self._exemptions.counts[0, 0]
        self._exemptions.update()
        self._excess_edges += counts * (edges / 3 - self._price.allowed)

        # The mean square of an error that moves along a line, as that of an L filter does.
        before, now = self._errors, phases["error"]
        squares = (before * before + before * now + now * now).sum(axis=1) / 3
        before[:] = now
        overcurrent = np.maximum(phases["peak_current"] - (self._settings.current_limit or math.inf), 0.0)
        adrift = np.maximum(np.abs(units["midpoint"]) - _FREE_MIDPOINT * MIDPOINT_LIMIT, 0.0)
        cost += squares + self._edge * edges * (1.0 if counts else _UNCOUNTED_PRICE)
        cost += _OVERCURRENT_COST * overcurrent.sum(axis=1)
        cost += _MIDPOINT_COST * adrift**2
        to_go = self._future()
        cost += to_go - self._to_go
        self._to_go[:] = to_go

        best = cost.argmin()
        margin = _GRID_WINDOW * self._edge + 2 * _BEHIND * squares[best]
        if units["step"][0] % self._price.half_cycle == 0:
            self._price.move(self._excess_edges[[best]])
            self._take_up_price()
        kinds = (phases["command"] + 1) @ 3.0 ** np.arange(3)
        return kinds[None].astype(np.int64), np.array([margin])

    def _take_up_price(self) -> None:
        self._edge = self._price.value[0] * self._price_unit  # A²
        self._future.set_price(self._edge)
