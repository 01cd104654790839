"""The `mpc-pwm` baseline."""

import math
from typing import Any

import numpy as np

from inverter_baselines._continuous import kernel, layout
from inverter_baselines._continuous.tuning import Tuning, observer_constants, plan_weights
from inverter_gym._internal import checks, record, require_carrier
from inverter_gym.control import Controller, Measurements

_LEAST_SUBSTEPS = 4  # in the time for which a duty holds
_SUBSTEP_RADIANS = 0.1  # the most, of the filter's ringing


class ContinuousSetMPC(Controller):
    """Plans PWM duties with a model of each pulse, and works out the load, the parts and the sensors' errors.

    Args:
        env: an environment with action="duty", for its nominal configuration. It reads nothing of the load.
        horizon: how many duties it plans, beyond the delay.
        smoothing: a factor on the cost of changing the plan. More makes it calmer and slower.
        current_limit: for |i1|, ripple included, in A. By default 97% of the environment's, if that has one.
        carrier_frequency: in Hz, which `evaluate` then gives the environment. By default the environment's.
    """

    action_type, needed_sensors = "duty", ()
    _tuning = Tuning()

    def __init__(
        self,
        env: Any,
        horizon: int = 8,
        smoothing: float = 1.0,
        current_limit: float | None = None,
        carrier_frequency: float | None = None,
    ) -> None:
        require_carrier(env, carrier_frequency)
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
        if current_limit is None and nominal.current_limit is not None:
            current_limit = self._tuning.limit_share * nominal.current_limit
        self.options = {
            "horizon": checks.integer("horizon", horizon, 2, layout.MAX_HORIZON),
            "smoothing": checks.positive("smoothing", smoothing),
            "current_limit": None
            if current_limit is None
            else checks.positive("current_limit", current_limit),
            "carrier_frequency": nominal.carrier_frequency,
        }
        half, hold = 0.5 / nominal.carrier_frequency, nominal.duty_hold
        longest = min(hold / _LEAST_SUBSTEPS, _SUBSTEP_RADIANS * math.sqrt(circuit.l1 * circuit.c))
        if circuit.l2 + circuit.l_line < longest**2 / circuit.c:  # then a rectifier is quicker than a substep
            longest /= 2
        substeps = math.ceil(half / longest - 1e-8)
        legs = 3 if nominal.three_wire else 1
        sizes = layout.Sizes(legs, horizon, math.ceil(horizon * hold / half + 1) * substeps)
        places = layout.BELIEF.place(sizes) | layout.MEMORY.place(sizes) | layout.SCRATCH.place(sizes)
        self.memory_shape, self._scratch_size = (3 // legs, places["memory_size"]), places["scratch_size"]
        self._params = record(
            layout.PARAMS,
            **{name: getattr(circuit, name) for name in ("u_dc", "l1", "c", "l2", "r1", "r2", "r_c")},
            **{name: getattr(nominal, name) for name in ("dt", "dead_time", "three_wire")},
            **{name: getattr(sizes, name) for name in layout.SIZE_NAMES},
            **places,
            **observer_constants(nominal, self._tuning),
            **plan_weights(nominal, self._tuning, smoothing),
            half_carrier=half,
            longest_substep=longest,
            least_henries=0.5 * (half / substeps) ** 2 / circuit.c,  # with less, a substep would be unstable
            omega=2 * math.pi * nominal.reference.frequency,
            r_out=circuit.r_c + circuit.r2 + circuit.r_line,
            softness=nominal.saturation.softness if nominal.saturation else 0.0,
            current_limit=current_limit or math.inf,
        )

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory, duties = memory.copy(), np.empty((len(memory), 3), np.float32)
        scratch = np.zeros(self._scratch_size)
        kernel.predict(self._params, measured.units, measured.blocks, memory, scratch, duties)
        return duties, memory
