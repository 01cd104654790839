"""The `mpc-anyload` baseline."""

import math
from typing import Any

import numpy as np

from inverter_baselines._anyload import belief, kernel, model, search
from inverter_baselines._search.controller import SOLVERS, PredictiveController
from inverter_baselines._search.glitches import divider_constants, step_tolerances
from inverter_gym._internal import checks, record
from inverter_gym.control import Measurements

_LIMIT_SHARE = 0.96  # leaves room for what the model gets wrong
_LEAST_INDUCTANCE = 1e-4  # as a share of L1; the model needs some between the filter and the load
# In units of what one step at full voltage does to v_c. Beyond the knee an error's cost grows linearly.
_KNEE, _CURRENT_WEIGHT, _SWITCHING_PENALTY = 0.3, 0.2, 0.2
_VECTORS = np.array(list(np.ndindex(2, 2, 2)))


def _share_gain(share: float, l2_factor: float) -> float:
    """By what factor L2's `share` of the inductance before the load changes with L2."""
    return l2_factor / (1.0 + share * (l2_factor - 1.0))


class AnyLoadMPC(PredictiveController):
    """Estimates a conductance, a susceptance and a diode bridge at the terminals, and searches with them.

    Args:
        env: the environment, for its nominal configuration. It reads nothing of the load.
        horizon: steps beyond the delay; by default 8 on four wires and 4 on three.
        switching_penalty: the cost in V² of turning a switch on; by default a little on three wires.
        current_limit: for |i1|, in A. By default 96% of the environment's limit, if that has one.
        max_nodes: the most nodes that one search may visit, after which it takes the best sequence so far.
        solver: "branch-and-bound" or "enumeration". Without `max_nodes` both are exact.
    """

    memory_shape, memory_dtype = (3,), belief.BELIEF

    def __init__(
        self,
        env: Any,
        horizon: int | None = None,
        switching_penalty: float | None = None,
        current_limit: float | None = None,
        max_nodes: int | None = None,
        solver: str = "branch-and-bound",
    ) -> None:
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
        ampere_step = nominal.ampere_step
        volt_step = ampere_step * nominal.dt / circuit.c
        choices, usual, longest = (8, 4, 8) if nominal.three_wire else (3, 8, belief.MAX_HORIZON)
        horizon = checks.integer("horizon", usual if horizon is None else horizon, high=longest)
        if switching_penalty is None:
            switching_penalty = _SWITCHING_PENALTY * volt_step**2 * nominal.three_wire
        if current_limit is None and nominal.current_limit is not None:
            current_limit = _LIMIT_SHARE * nominal.current_limit
        self.options = {
            "horizon": horizon,
            "switching_penalty": checks.number("switching_penalty", switching_penalty),
            "current_limit": None
            if current_limit is None
            else checks.positive("current_limit", current_limit),
            "max_nodes": None
            if max_nodes is None
            else checks.integer("max_nodes", max_nodes, horizon * choices, 2**60),
            "solver": checks.choice("solver", solver, SOLVERS),
        }
        l_out, (delay_steps, delay_rest) = (
            max(circuit.l2 + circuit.l_line, _LEAST_INDUCTANCE * circuit.l1),
            nominal.delay_in_steps,
        )
        self._params = record(
            belief.PARAMS,
            **{name: getattr(circuit, name) for name in ("l1", "r1", "c", "r_load")},
            dt=nominal.dt,
            l_out=l_out,
            r_out=circuit.r2 + circuit.r_line,
            l2_share=circuit.l2 / l_out,
            omega=2 * math.pi * nominal.reference.frequency,
            delay_steps=delay_steps,
            delay_rest=delay_rest,
            dead_time=nominal.dead_time,
            diodes=nominal.off_mode == "diodes",
            three_wire=nominal.three_wire,
            ampere_step=ampere_step,
            volt_step=volt_step,
            voltage_variance=nominal.noise.voltage**2,
            current_variance=nominal.noise.current**2,
            **step_tolerances(nominal),
            **divider_constants(nominal),
            least_share_gain=_share_gain(circuit.l2 / l_out, 0.5),
            most_share_gain=_share_gain(circuit.l2 / l_out, 2.0),
            horizon=horizon,
            switching_penalty=switching_penalty,
            current_limit=current_limit or math.inf,
            current_weight=_CURRENT_WEIGHT * (nominal.dt / circuit.c) ** 2,
            knee=_KNEE * volt_step,
            prune=solver == SOLVERS[0],
            max_nodes=max_nodes or 2**61,
        )

    def choice_costs(
        self, measured: Measurements, previous: np.ndarray, wanted: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`decide`, and the least cost after each first mode (n, 3, 3) or voltage vector (n, 1, 8)."""
        memory, actions = previous.copy(), np.empty(previous.shape, np.int64)
        groups, choices = (1, 8) if self.nominal.three_wire else (3, 3)
        costs = np.empty((len(memory), groups, choices * wanted))
        scratch = (
            np.zeros((3, model.MODEL_SIZE)),
            np.empty((3, belief.MAX_HORIZON, 2)),  # v_ref, and the capacitor's current that it takes
            np.zeros((belief.MAX_HORIZON * search.MOST_CHOICES + 2) * model.NODE_SIZE),
            np.empty((2, belief.MAX_HORIZON), np.int64),
        )
        kernel.predict(self._params, measured.units, measured.blocks, memory, *scratch, actions, costs)
        return actions, memory, costs

    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        actions, memory, own = self.choice_costs(measured, previous, costs.size > 0)
        if costs.size and self.nominal.three_wire:  # no vector leaves a leg off
            own = np.where(_VECTORS.T[:, None] == np.arange(3)[:, None], own[:, None], np.inf).min(axis=3)
        costs[:] = own.reshape(costs.shape)
        return actions, memory
