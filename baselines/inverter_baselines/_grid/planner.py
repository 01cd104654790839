"""What both controllers run on a grid. They differ in their `Objective` alone."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from inverter_baselines._grid import budget, estimator, kernel, model, search
from inverter_baselines._grid.layout import KNOWNS, MODEL, PARAMS
from inverter_baselines._grid.objective import Objective, cost_to_go, triangular_form
from inverter_baselines._grid.vectors import MOST_SLEW, level_step, vector_table
from inverter_gym._internal import checks, record
from inverter_gym.control import Measurements, Nominal, UnsupportedCircuit

# Takes the nominal configuration, the candidate inductances in H, their `maps` and the budget in Hz.
Design = Callable[[Nominal, np.ndarray, np.ndarray, float], Objective]

_LIMIT_SHARE = 0.96  # leaves room for what the model gets wrong
_OVERCURRENT_COST = 1e3  # A² for each A, over the rated current: more than any tracking that it could buy
_MIDPOINT_BAND = 0.025  # of u_dc; beyond it the midpoint's price grows with the cube
_MIDPOINT_SWING = 0.23  # of rated current / (2 C ω): about twice the ripple that a small link cannot avoid
_MOST_DEMAND = 1.5  # steps of a level beyond the rail, which ordinary ripple seldom asks for
_CAUTION_STEPS = 4  # so that a ringing demand's passing through zero does not end the caution
_BUSIEST = 1.0  # turn-ons a step; with more, the ripple is that of the control period
_LATER_MOVES = 3.0  # after the first step, one may hold so many times the mean turn-ons, rounded up


class Planner:
    """Tables an objective for every grid strength and price, and runs the kernel on those.

    The arguments after `design` are `GridMPC`'s.
    """

    def __init__(
        self,
        nominal: Nominal,
        design: Design,
        switching_budget: float | None,
        switching_weight: float | None,
        current_limit: float | None,
        max_nodes: int = 2**60,
    ) -> None:
        if nominal.circuit.c and "i2" in nominal.sensors.missing:
            raise UnsupportedCircuit("behind an LCL filter, a predictive controller needs a sensor of i2")
        self.options = _checked(nominal, switching_budget, switching_weight, current_limit)
        frequency = switching_budget or nominal.switching_budget
        self.inductances = inductances = model.candidate_inductances(nominal)
        period = model.maps(nominal, inductances, nominal.dt)
        objective = design(nominal, inductances, period, frequency)
        models = np.zeros(len(inductances), MODEL)
        models["inductance"], models["usual_price"] = inductances, objective.usual_price
        models["period"], models["rest"] = period, model.maps(nominal, inductances, nominal.delay_in_steps[1])

        if switching_weight is None:
            moves = math.ceil(_LATER_MOVES * budget.turn_ons_per_step(nominal, frequency))
            log_prices = budget.LOG_PRICES
            prices = objective.usual_price[:, None] * np.exp(log_prices)
        else:
            moves, log_prices = 3, np.zeros(1)
            prices = np.full((len(inductances), 1), float(switching_weight))
        params = record(
            PARAMS,
            **_timing(nominal),
            **_circuit(nominal, objective, self.options["current_limit"]),
            **estimator.constants(nominal, inductances),
            **budget.constants(nominal, frequency, log_prices),
            horizon=objective.horizon,
            max_nodes=max_nodes,
            most_demand=nominal.circuit.u_dc + _MOST_DEMAND * level_step(nominal),
            caution_steps=_CAUTION_STEPS,
        )
        busiest = _BUSIEST / budget.turn_ons_per_step(nominal, 1.0)
        least_price = design(nominal, inductances, period, busiest).usual_price
        forms = _forms(nominal, objective, period, prices, least_price)
        self._tables = params, vector_table(nominal.levels, moves), models, prices, *forms

    def __call__(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Actions (n, 3) and the next memory, also filling `costs` (3n, 3) unless it has no columns."""
        memory = previous.view(np.uint8).copy().view(previous.dtype)  # NumPy copies records field by field
        actions = np.empty((len(previous), 3), np.int64)
        scratch = np.zeros(1, search.PROBLEM), np.empty(KNOWNS, complex)
        kernel.predict(*self._tables, measured.units, measured.blocks, memory, *scratch, actions, costs)
        return actions, memory


def _checked(
    nominal: Nominal, frequency: float | None, weight: float | None, limit: float | None
) -> dict[str, Any]:
    if frequency is not None and weight is not None:
        raise ValueError("give switching_budget or switching_weight, not both")
    if frequency is not None:
        frequency = checks.number("switching_budget", frequency, 1.0, nominal.control_rate / 2)
    if weight is not None:
        weight = checks.number("switching_weight", weight, high=1e9)
    if limit is not None:
        limit = checks.positive("current_limit", limit)
    elif nominal.current_limit is not None:
        limit = _LIMIT_SHARE * nominal.current_limit
    return {"switching_budget": frequency, "switching_weight": weight, "current_limit": limit}


def _timing(nominal: Nominal) -> dict[str, Any]:
    speeds, (delay_steps, delay_rest) = model.angular_speeds(nominal), nominal.delay_in_steps
    return {
        "dt": nominal.dt,
        "dead_share": nominal.dead_time / nominal.dt,
        "delay_steps": delay_steps,
        "rest_share": delay_rest / nominal.dt,
        "turn": model.turns(nominal),
        "turn_to_rest": np.exp(0.5j * speeds * (delay_rest - nominal.dt)),
        "turn_over_rest": np.exp(1j * speeds * delay_rest),
        "turn_over_delay": np.exp(1j * speeds * nominal.delay),
    }


def _circuit(nominal: Nominal, objective: Objective, limit: float | None) -> dict[str, Any]:
    circuit, rated = nominal.circuit, nominal.rated_current
    capacitance = nominal.link_capacitance or math.inf
    swing = rated / (2 * capacitance * 2 * math.pi * nominal.reference.frequency)
    return {
        "has_capacitor": circuit.c > 0,
        "three_level": nominal.levels == 3,
        "leg_inductance": circuit.l1 + (0.0 if circuit.c else circuit.l2),
        "r_c": circuit.r_c,
        "r_out": model.known_resistance(nominal),
        "current_limit": limit or math.inf,
        "overcurrent_cost": _OVERCURRENT_COST * rated,
        "midpoint_drifts": nominal.levels == 3 and swing > 0,
        "midpoint_weight": objective.midpoint_weight / rated,
        "midpoint_band": max(_MIDPOINT_BAND * circuit.u_dc, _MIDPOINT_SWING * swing),
    }


def _forms(
    nominal: Nominal, objective: Objective, period: np.ndarray, prices: np.ndarray, least_price: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Targets and shaping of the weights and of any cautious ones, along a new first axis; and the demands.

    The last (cells, prices, KNOWNS) give the first voltage that the weights would choose among all values.
    They and the cost-to-go pay `least_price` (cells,) at least: free switching would trust any voltage to be
    at hand.
    """
    per_slew = 1 / (MOST_SLEW * level_step(nominal) ** 2)
    errors = model.predictions(period, model.turns(nominal), objective.horizon)
    paid = np.maximum(prices, least_price[:, None]) * per_slew

    def terminal(weights: np.ndarray) -> np.ndarray:
        if objective.later_price is None:
            return np.zeros((*prices.shape, 4, 4))
        return cost_to_go(period, weights, objective.later_price * paid)

    usual = terminal(objective.weights)
    forms = [triangular_form(errors, objective.weights, prices * per_slew, usual)]
    if (cautious := objective.cautious_weights) is not None:
        forms.append(triangular_form(errors, cautious, prices * per_slew, terminal(cautious)))
    targets, shaping = triangular_form(errors, objective.weights, paid, usual)
    demands = targets[:, :, 0] / shaping[:, :, 0, :1]
    return np.array([form[0] for form in forms]), np.array([form[1] for form in forms]), demands
