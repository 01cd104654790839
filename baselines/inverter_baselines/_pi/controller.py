"""The `pi-pwm` baseline: classical current control of a grid inverter on the duty action."""

import math
import warnings
from dataclasses import asdict
from typing import Any

import numpy as np

from inverter_baselines._pi import kernel, layout
from inverter_baselines._pi.design import Tuning
from inverter_baselines._pi.model import Filter, Timing
from inverter_baselines._pi.parameters import Options, grid_omega, parameters
from inverter_gym._internal import checks, require_carrier
from inverter_gym.control import Controller, Measurements, Nominal, UnsupportedCircuit

_HIGHEST_HARMONIC, _USUAL_HARMONIC = 25, 7
_MOST_BANDWIDTH = 20.0  # times the grid's frequency, by default; more would only pass on noise
_RESONANCE_SHARE = 0.7  # of the carrier's frequency; above it, the filter amplifies the sidebands


class ProportionalIntegral(Controller):
    """PI control of the grid's current, with active damping, resonators and a current limiter.

    Feedback of the filter's states, less the carrier's ripple, gives the proportional part and the damping.
    The gains are fixed. They are those with the least quadratic cost over a stiff grid, the weakest and
    one between, for parts that are off by 10% or by the environment's spread.

    Args:
        env: a grid's environment with action="duty", for its nominal configuration.
        bandwidth: in Hz, that the cost asks for. The delay and the resonance may allow less.
        integral_rate: how fast the integral should remove the fundamental's error, in 1/s.
        resonant_rate: the same for each harmonic.
        highest_harmonic: up to which there are resonators, at orders 5, 7, 11, 13, … and on four wires at
            3, 9, … too. By default 7, or less under a very slow carrier.
            The fundamental's negative sequence always has one.
        weakest_grid: the least short-circuit ratio that the gains allow for.
        current_limit: for |i1|, ripple included, in A. By default a little under the environment's, if any.
        discontinuous: rest the lowest leg on its rail, so that a switch turns on in only two of three carrier
            periods. For two levels on three wires.
        carrier_frequency: in Hz, which `evaluate` then gives the environment. By default the environment's.
    """

    action_type, needed_sensors = "duty", ("i2", "v_out", "u_dc")
    tracks, leg_levels = ("current",), (2, 3)
    memory_shape = (layout.MEMORY.itemsize // 8,)  # as plain numbers, which are quicker to copy than a record
    _tuning = Tuning()

    def __init__(
        self,
        env: Any,
        bandwidth: float | None = None,
        integral_rate: float | None = None,
        resonant_rate: float | None = None,
        highest_harmonic: int | None = None,
        weakest_grid: float = 2.0,
        current_limit: float | None = None,
        discontinuous: bool = False,
        carrier_frequency: float | None = None,
    ) -> None:
        require_carrier(env, carrier_frequency)
        super().__init__(env)
        nominal, tuning = self.nominal, self._tuning
        timing, omega = Timing.of(nominal), grid_omega(nominal)
        if checks.flag("discontinuous", discontinuous) and not (nominal.three_wire and nominal.levels == 2):
            raise UnsupportedCircuit("discontinuous modulation is for two-level legs on three wires")
        if timing.pending >= layout.HISTORY:
            raise UnsupportedCircuit(
                f"the delay and the current sensors' lag come to {1e3 * timing.latency:g} ms, which is more "
                f"than the {layout.HISTORY - 1} duties that {type(self).__name__} remembers"
            )
        # Beyond half the rate of the duties, two orders would look alike.
        within_reach = min(max(math.ceil(math.pi / (omega * timing.hold)) - 1, 1), _HIGHEST_HARMONIC)
        if highest_harmonic is None:
            highest_harmonic = min(_USUAL_HARMONIC, max(within_reach // 2, 1))
        if bandwidth is None:
            bandwidth = min(tuning.bandwidth / timing.lag, _MOST_BANDWIDTH * omega) / (2 * math.pi)
        if integral_rate is None:
            integral_rate = tuning.integral_rate * omega
        if resonant_rate is None:
            resonant_rate = tuning.resonant_rate * omega
        if current_limit is not None:
            current_limit = checks.positive("current_limit", current_limit)
        elif nominal.current_limit is not None:
            current_limit = tuning.limit_share * nominal.current_limit
        options = Options(
            checks.number("bandwidth", bandwidth, 1.0, nominal.control_rate),
            checks.number("integral_rate", integral_rate, 1.0, nominal.control_rate),
            checks.number("resonant_rate", resonant_rate, 1.0, nominal.control_rate),
            checks.integer("highest_harmonic", highest_harmonic, 1, within_reach),
            checks.number("weakest_grid", weakest_grid, 1.0),
            current_limit,
            bool(discontinuous),
            nominal.carrier_frequency,
        )
        self.options = asdict(options)
        self._params, self._stable = parameters(nominal, options, tuning)
        for caution in self._cautions_on(nominal):
            warnings.warn(caution, stacklevel=2)

    def _cautions_on(self, here: Nominal) -> list[str]:
        name, cautions = type(self).__name__, []
        if not self._stable:
            cautions.append(
                f"{name} found no gains that are stable on every grid from a stiff one to a short-circuit "
                f"ratio of {self.options['weakest_grid']:g}; try a faster carrier, or a higher weakest_grid"
            )
        ringing = Filter.of(here).resonance / (2 * math.pi)
        if ringing > _RESONANCE_SHARE * here.carrier_frequency:
            cautions.append(
                f"on a stiff grid the filter rings at {ringing:.0f} Hz, which is too high for a carrier of "
                f"{here.carrier_frequency:g} Hz: under {name} the current may be heavily distorted"
            )
        reach = here.circuit.u_dc * (2 / math.sqrt(3) if here.three_wire else 1.0)
        needed = abs(Filter.of(here).phasors(grid_omega(here), here.rated_current, here.reference.peak)[1])
        if needed > reach:
            cautions.append(
                f"the rated power takes {needed:.0f} V, but {name} modulates without distortion only up to "
                f"{reach:.0f} V on this link"
            )
        if self.options["current_limit"] and here.delay > here.duty_hold:
            cautions.append(
                f"with a delay of {1e6 * here.delay:.0f} µs, {name} sees a sag too late to hold its "
                "current limit"
            )
        return cautions

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory = memory.copy()
        records = np.frombuffer(memory, layout.MEMORY)
        kernel.predict(self._params, measured.units, measured.blocks, records, np.zeros(1, layout.WORK))
        return records["commanded"].astype(np.float32), memory
