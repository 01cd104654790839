"""The paper's receding horizon optimisation, in both of its modes, with or without RLS."""

import math
from functools import partial
from typing import Any

import numpy as np

from inverter_baselines._rho import kernel as kernels
from inverter_baselines._rho.rls import memory_size, row_width
from inverter_baselines._rho.sweep import SWEEP_STEPS
from inverter_baselines._search.controller import (
    MAX_SEQUENCES,
    SOLVERS,
    PhaseSearch,
    scratch,
    search_params,
)
from inverter_baselines._search.glitches import divider_constants
from inverter_baselines._search.kernel import MAX_HORIZON
from inverter_baselines._search.model import DYNAMICS, TABLE_CELLS, discretise_each
from inverter_gym._internal import LANES, checks, phase_rows, record
from inverter_gym.control import Measurements, Nominal, State

_MAX_PWM_STEPS = 400
_MIN_OHMS, _MAX_OHMS = 1.0, 1e6


class RecedingHorizon(PhaseSearch):
    """Minimises the squared output error over a horizon, on the paper's ideal model.

    Args:
        env: the environment, for its nominal configuration.
        mode: "odcm" (any sequence of modes) or "opcm" (PWM order). It may be changed while running.
        rls: whether to forecast the load. Without it the load is taken to be the nominal one.
        horizon: ODCM's steps, at most 15.
        pwm_frequency: OPCM's, in Hz, a divisor of the control rate. By default a fifth of that rate.
        pwm_periods: OPCM's horizon in PWM periods.
        substeps: at how many instants of each step the error counts.
        solver: "branch-and-bound", "enumeration", or "auto", which is branch and bound except at
            ODCM's default horizon, where a vectorised sweep of all sequences is faster. All are exact.
        window: the RLS's input samples, m. By default 10, or the horizon if that is longer.
        forgetting: the RLS's λ.
        delta: the RLS's initial P is δ·I.
        hold_current: the load sample is held while |i2| is below this, in A. By default 0.01 A plus
            six standard deviations of the current sensor.
    """

    def __init__(
        self,
        env: Any,
        mode: str = "odcm",
        rls: bool = True,
        horizon: int = 5,
        pwm_frequency: float | None = None,
        pwm_periods: int = 1,
        substeps: int = 1,
        solver: str = "auto",
        window: int | None = None,
        forgetting: float = 1.0,
        delta: float = 1e-3,
        hold_current: float | None = None,
    ) -> None:
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
        checks.integer("horizon", horizon, high=MAX_HORIZON)
        checks.integer("substeps", substeps, high=100)
        pwm_frequency = nominal.control_rate / 5 if pwm_frequency is None else pwm_frequency
        self._period = _pwm_period(nominal.control_rate, pwm_frequency, pwm_periods)
        automatic = checks.choice("solver", solver, ("auto", *SOLVERS)) == "auto"
        sweep = automatic and horizon == SWEEP_STEPS and substeps == 1
        tree = SOLVERS[0] if automatic else solver
        steps = {"odcm": horizon, "opcm": self._period * pwm_periods}
        self._searches = {
            "odcm": search_params(nominal, steps["odcm"], tree, substeps, sweep=sweep),
            "opcm": search_params(nominal, steps["opcm"], tree, substeps, period=self._period),
        }
        self._outputs = steps[checks.choice("mode", mode, steps)]
        window = max(kernels.PAPER_WINDOW, self._outputs) if window is None else window
        hold_current = 0.01 + 6 * nominal.noise.current if hold_current is None else hold_current
        self.options = {
            "mode": mode,
            "rls": checks.flag("rls", rls),
            "horizon": horizon,
            "pwm_frequency": pwm_frequency,
            "pwm_periods": pwm_periods,
            "substeps": substeps,
            "solver": solver,
            "window": checks.integer("window", window, self._outputs, _MAX_PWM_STEPS),
            "forgetting": checks.number("forgetting", forgetting, 0.01, 1.0),
            "delta": checks.positive("delta", delta),
            "hold_current": checks.positive("hold_current", hold_current),
        }
        plan_at = kernels.FORECAST + (memory_size(window, self._outputs) if rls else self._outputs)
        self._params = record(
            kernels.PARAMS,
            **{name: getattr(circuit, name) for name in ("l2", "r_load", "u_dc")},
            **{name: self.options[name] for name in ("rls", "window", "forgetting", "delta", "hold_current")},
            inv_l=1 / (circuit.l2 + circuit.l_line),
            substep=nominal.dt / substeps,
            min_ohms=min(_MIN_OHMS, circuit.r_load / 100),
            max_ohms=max(_MAX_OHMS, circuit.r_load),
            outputs=self._outputs,
            **divider_constants(nominal),
            plan_at=plan_at,
        )
        self._table = _load_table(nominal, nominal.dt / substeps)
        self._work_size = 2 * row_width(window, self._outputs)
        self.memory_shape = (3, -(-(plan_at + max(steps.values())) // LANES) * LANES)

    @property
    def needs_state(self) -> bool:
        return self.options["rls"] or self.mode == "opcm"

    @property
    def mode(self) -> str:
        """Set it to "odcm" or "opcm" at any step. OPCM then starts a PWM period, and the RLS carries on."""
        return self.options["mode"]

    @mode.setter
    def mode(self, mode: str) -> None:
        self.options["mode"] = checks.choice("mode", mode, self._searches)

    def load_forecast(self, state: State) -> np.ndarray:
        """The load in Ω expected at each coming step, before clamping, shape (n, 3, steps)."""
        return self.nominal.circuit.r_load + state[0][..., kernels.FORECAST :][..., : self._outputs]

    def duty_ratios(self, actions: Any) -> np.ndarray:
        """Decode OPCM's actions (steps, 3), from a period's start, to (whole periods, phase, mode) shares."""
        modes = np.asarray(actions)
        if modes.ndim != 2 or modes.shape[1] != 3 or not np.isin(modes, range(3)).all():
            raise ValueError("actions must have shape (steps, 3) and hold 0, 1 or 2")
        periods = modes[: len(modes) // self._period * self._period].reshape(-1, self._period, 3)
        return (periods[..., None] == np.arange(3)).mean(axis=1)

    def _search(
        self, measured: Measurements, previous: np.ndarray, costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        if costs.size and self.mode == "opcm":
            raise ValueError("OPCM has no cost for each first action, because it decides once a PWM period")
        search = self._searches[self.mode]
        actions, memory = np.empty((len(previous), 3), np.int64), np.empty(previous.shape)
        work = np.empty(self._work_size)
        constants = (self._params, search, self._table, measured.units)
        rows = (phase_rows(measured.blocks), phase_rows(previous), phase_rows(memory))
        kernels.predict(*constants, *rows, work, *scratch(search), actions.ravel(), costs)
        return actions, memory


def _pwm_period(control_rate: float, frequency: float, periods: int) -> int:
    ratio = control_rate / checks.positive("pwm_frequency", frequency)
    period = round(ratio)
    if period < 1 or not math.isclose(ratio, period, rel_tol=1e-6):
        raise ValueError(
            f"pwm_frequency must divide the control rate of {control_rate:g} Hz, got {frequency}"
        )
    candidates = math.comb(period + 2, 2)
    if (
        checks.integer("pwm_periods", periods) * period > _MAX_PWM_STEPS
        or candidates**periods > MAX_SEQUENCES
    ):
        raise ValueError(
            f"pwm_periods={periods} of {period} steps is too long a horizon: the limits are "
            f"{_MAX_PWM_STEPS} steps and {MAX_SEQUENCES:,} sequences"
        )
    return period


def _load_table(nominal: Nominal, span: float) -> np.ndarray:
    """For each cell of z = 1 / (1 + R · span / L), the cubics through exact maps at its Chebyshev nodes.

    The maps are smooth in z all the way from a short circuit to an open one.
    """
    circuit = nominal.circuit
    nodes = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
    z = (np.arange(TABLE_CELLS)[:, None] + nodes).ravel() / TABLE_CELLS
    inv_l = 1 / (circuit.l2 + circuit.l_line)
    maps = np.empty((len(z), DYNAMICS))
    discretise_each(1 / circuit.l1, inv_l, (1 / z - 1) / (span * inv_l), 1 / circuit.c, span, maps)
    cubics = np.linalg.inv(np.vander(nodes, increasing=True)) @ maps.reshape(TABLE_CELLS, 4, DYNAMICS)
    return cubics.reshape(TABLE_CELLS, -1)


rho_rls = partial(RecedingHorizon)
rho = partial(RecedingHorizon, rls=False)
opcm_rls = partial(RecedingHorizon, mode="opcm")
opcm = partial(RecedingHorizon, mode="opcm", rls=False)
rho_rls.__doc__ = "The paper's controller: receding-horizon optimisation with an RLS forecast of the load."
rho.__doc__ = "The same, assuming the nominal load."
opcm_rls.__doc__ = "The paper's PWM mode, with the forecast."
opcm.__doc__ = "The paper's PWM mode, assuming the nominal load."
