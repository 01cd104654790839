"""The `pr-pwm` baseline: classical linear control on the duty action."""

import math
from typing import Any

import numpy as np

from inverter_baselines._resonant import kernel as kernels
from inverter_gym._internal import checks, phase_rows, record
from inverter_gym.control import Controller, Measurements


class ProportionalResonant(Controller):
    """A proportional-resonant voltage loop, damped by capacitor-current feedback, with a delay predictor.

    The gains place the poles of L1·C·s² + Kd·C·s + 1 + Kp at the given bandwidth and damping ratio.

    Args:
        env: an environment with action="duty", for its nominal configuration.
        bandwidth: in Hz. By default 1 / (2π) of 0.6 / (control period + delay / 8).
        damping_ratio: of those poles.
        harmonics: how many resonators, at 1, 3, 5, … times the reference's frequency.
        resonant_rate: how fast each removes its error, in 1/s. By default a twentieth of the
            bandwidth in rad/s, shared among them.
    """

    action_type = "duty"
    wirings = ("four-wire",)
    memory_shape, memory_dtype = (3,), kernels.MEMORY

    def __init__(
        self,
        env: Any,
        bandwidth: float | None = None,
        damping_ratio: float = 0.9,
        harmonics: int = 1,
        resonant_rate: float | None = None,
    ) -> None:
        super().__init__(env)
        nominal, circuit = self.nominal, self.nominal.circuit
        if bandwidth is None:
            bandwidth = 0.6 / (nominal.dt + nominal.delay / 8) / (2 * math.pi)
        natural = 2 * math.pi * checks.positive("bandwidth", bandwidth)
        checks.integer("harmonics", harmonics, high=kernels.MAX_HARMONICS)
        resonant_rate = natural / (20 * harmonics) if resonant_rate is None else resonant_rate
        self.options = {
            "bandwidth": bandwidth,
            "damping_ratio": checks.positive("damping_ratio", damping_ratio),
            "harmonics": harmonics,
            "resonant_rate": checks.number("resonant_rate", resonant_rate),
        }
        delay_steps, delay_rest = nominal.delay_in_steps
        self._params = record(
            kernels.PARAMS,
            dt=nominal.dt,
            l1=circuit.l1,
            c=circuit.c,
            omega=2 * math.pi * nominal.reference.frequency,
            delay_steps=delay_steps,
            delay_rest=delay_rest,
            dead_share=nominal.dead_time / nominal.dt,
            ripple_current=circuit.u_dc * nominal.dt / (4 * circuit.l1),
            proportional=max(natural**2 * circuit.l1 * circuit.c - 1, 0.0),
            damping=2 * damping_ratio * natural * circuit.l1,
            resonant=2 * resonant_rate,
            harmonics=harmonics,
            error_clip=0.01 * circuit.u_dc,
        )

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory, duties = memory.copy(), np.empty(memory.shape, np.float32)
        kernels.predict(
            self._params, measured.units, phase_rows(measured.blocks), memory.ravel(), duties.ravel()
        )
        return duties, memory
