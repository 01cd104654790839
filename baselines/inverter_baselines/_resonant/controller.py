"""The `pr-pwm` baseline: classical linear control on the duty action."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from inverter_baselines._resonant import kernel as kernels
from inverter_baselines._resonant.repetitive import Repeater
from inverter_baselines._search.glitches import step_tolerances
from inverter_gym import control
from inverter_gym._internal import checks, record, require_carrier
from inverter_gym.control import Controller, Measurements

_TOLERATED_BIAS = 0.01  # of the rail


def _ripple_bias(nominal: control.Nominal) -> float:
    """About the error, over the rail, that comes of sampling the current off the centre of a pulse."""
    offset = nominal.delay * nominal.control_rate % 0.5
    return 4 * min(offset, 0.5 - offset) * nominal.dt**2 / (nominal.circuit.l1 * nominal.circuit.c)


def _lopsided(nominal: control.Nominal) -> bool:
    """Whether the samples meet the carrier's rising and falling halves differently, which biases them."""
    steps_in_half = Fraction(0.5 * nominal.control_rate / nominal.carrier_frequency).limit_denominator(1000)
    return steps_in_half.denominator % 2 == 0


class ProportionalResonant(Controller):
    """A proportional-resonant voltage loop, damped by capacitor-current feedback, with a delay predictor.

    The gains place the poles of L1·C·s² + Kd·C·s + 1 + Kp at the given bandwidth and damping ratio.
    With a slow carrier the predictor follows each pulse, which takes the ripple out of the samples.
    What is left of it would give DC, so the bias of the capacitor's current is measured and removed.

    Args:
        env: an environment with action="duty", for its nominal configuration.
        bandwidth: in Hz. By default 1 / (2π) of 0.6 / (the time for which a duty holds + delay / 8).
        damping_ratio: of those poles.
        harmonics: how many resonators, at 1, 3, 5, … times the reference's frequency.
        resonant_rate: how fast each removes its error, in 1/s. By default a twentieth of the
            bandwidth in rad/s, shared among them.
        current_limit: for |i1|, ripple included, in A. By default the environment's, if it has one.
        carrier_frequency: in Hz, which `evaluate` then gives the environment. By default the environment's.
        repetitive_gain: the share of its error that repetitive control learns in each half cycle, up to 2.
            By default there is none.
        repetitive_lead: by how many s that acts earlier than it saw the error. By default the loop's lag.
        repetitive_cutoff: up to how many Hz it learns. By default half the bandwidth.
    """

    action_type, needed_sensors = "duty", ("i2", "v_out", "u_dc")
    memory_shape, memory_dtype = (3,), kernels.MEMORY

    def __init__(
        self,
        env: Any,
        bandwidth: float | None = None,
        damping_ratio: float = 0.9,
        harmonics: int = 1,
        resonant_rate: float | None = None,
        current_limit: float | None = None,
        carrier_frequency: float | None = None,
        repetitive_gain: float = 0.0,
        repetitive_lead: float | None = None,
        repetitive_cutoff: float | None = None,
    ) -> None:
        require_carrier(env, carrier_frequency)
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
        hold = nominal.duty_hold
        slow = nominal.carrier_frequency < nominal.control_rate or _ripple_bias(nominal) > _TOLERATED_BIAS
        if bandwidth is None:
            bandwidth = 0.6 / (hold + nominal.delay / 8) / (2 * math.pi)
        limit = (
            nominal.current_limit
            if current_limit is None
            else checks.positive("current_limit", current_limit)
        )
        natural = 2 * math.pi * checks.positive("bandwidth", bandwidth)
        checks.integer("harmonics", harmonics, high=kernels.MAX_HARMONICS)
        resonant_rate = natural / (20 * harmonics) if resonant_rate is None else resonant_rate
        self.options = {
            "bandwidth": bandwidth,
            "damping_ratio": checks.positive("damping_ratio", damping_ratio),
            "harmonics": harmonics,
            "resonant_rate": checks.number("resonant_rate", resonant_rate),
            "current_limit": limit,
            "carrier_frequency": nominal.carrier_frequency,
        }
        self._repeater: Repeater | None = None
        if checks.number("repetitive_gain", repetitive_gain, high=2):
            lag = 2 * damping_ratio / natural + 0.5 * hold
            lead = lag if repetitive_lead is None else checks.number("repetitive_lead", repetitive_lead)
            cutoff = bandwidth / 2 if repetitive_cutoff is None else repetitive_cutoff
            self._repeater = Repeater(
                nominal, repetitive_gain, lead, checks.positive("repetitive_cutoff", cutoff)
            )
            self.memory_dtype = np.dtype([("loop", kernels.MEMORY), ("ring", "f8", self._repeater.size)])
            self.options |= {
                "repetitive_gain": repetitive_gain,
                "repetitive_lead": lead,
                "repetitive_cutoff": cutoff,
            }
        elif (repetitive_lead, repetitive_cutoff) != (None, None):
            raise ValueError("repetitive_lead and repetitive_cutoff need a repetitive_gain, such as 0.5")
        delay_steps, delay_rest = nominal.delay_in_steps
        self._params = record(
            kernels.PARAMS,
            dt=nominal.dt,
            l1=circuit.l1,
            c=circuit.c,
            omega=2 * math.pi * nominal.reference.frequency,
            delay_steps=delay_steps,
            delay_rest=delay_rest,
            dead_share=nominal.dead_time * nominal.carrier_frequency,
            ripple_current=circuit.u_dc / (4 * circuit.l1 * nominal.carrier_frequency),
            half_carrier=0.5 / nominal.carrier_frequency,
            hold=hold,
            limit=limit or math.inf,
            slow=slow,
            lopsided=_lopsided(nominal),
            three_wire=nominal.three_wire,
            proportional=max(natural**2 * circuit.l1 * circuit.c - 1, 0.0),
            damping=2 * damping_ratio * natural * circuit.l1,
            resonant=2 * resonant_rate,
            harmonics=harmonics,
            error_clip=0.01 * circuit.u_dc,
            charge_clip=circuit.c * step_tolerances(nominal)["v_c_tolerance"] * (hold / nominal.dt) ** 2,
            sampled_side=1 - 2 * (round(2 * nominal.delay / nominal.dt) % 2),
        )

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory, duties = memory.copy(), np.empty(memory.shape, np.float32)
        if self._repeater is None:
            kernels.predict(
                self._params, measured.units, measured.blocks, np.zeros(memory.shape), memory, duties
            )
        else:
            loop = memory["loop"].copy()
            repeated = self._repeater.corrections(measured, loop["step"], memory["ring"])
            kernels.predict(self._params, measured.units, measured.blocks, repeated, loop, duties)
            memory["loop"] = loop
        return duties, memory
