"""The `pi-pwm` baseline: classical current control of a grid inverter on the duty action."""

import math
import warnings
from typing import Any

import numpy as np

from inverter_baselines._pi import kernel, layout
from inverter_baselines._pi.design import Loop, Tuning, design
from inverter_baselines._pi.model import Filter, Timing, i1_forecast
from inverter_gym._internal import checks, record, require_carrier
from inverter_gym.control import Controller, Measurements, Nominal

_HIGHEST_HARMONIC = 25
_PARTS_TOLERANCE = 0.1  # that the gains allow for, or the environment's spread if that is wider
_LEAST_REFERENCE = 0.02  # of the rated current; a smaller one tells no frequency
_RIPPLE_PRIOR = 0.02  # of the rated current and voltage; ripple that changes by less is taken as modelled


def _plants(nominal: Nominal, weakest_grid: float) -> tuple[Filter, ...]:
    """The usual one, halfway between the stiffest grid and the weakest, and then the corners."""
    omega, spread = 2 * math.pi * nominal.reference.frequency, nominal.spread
    most = nominal.reference.peak / (nominal.rated_current * omega * weakest_grid)
    stiff = Filter.of(nominal).inductance
    halfway = 2 / (1 / stiff + 1 / (stiff + most)) - stiff
    tolerance = max(_PARTS_TOLERANCE, spread.l1, spread.l2, spread.c)
    corners = [(l_grid, parts) for l_grid in (0.0, most) for parts in (1 - tolerance, 1 + tolerance)]
    return tuple(Filter.of(nominal, l_grid, parts) for l_grid, parts in [(halfway, 1.0), *corners])


def _orders(highest: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """For the space vector, where a negative order turns backwards, and for the zero sequence."""
    vector = [order for order in range(-highest, highest + 1) if order % 6 == 1 and order != 1]
    zero = [order for order in range(-highest, highest + 1) if order % 6 == 3]
    return (1, -1, *vector), (1, -1, *zero)


class ProportionalIntegral(Controller):
    """PI control of the grid's current, with active damping, resonators and a current limiter."""

    action_type, needed_sensors = "duty", ("i2", "v_out", "u_dc")
    tracks, leg_levels = ("current",), (2, 3)
    memory_shape, memory_dtype = (), layout.MEMORY
    _tuning = Tuning()

    def __init__(
        self,
        env: Any,
        bandwidth: float | None = None,
        integral_rate: float | None = None,
        resonant_rate: float | None = None,
        highest_harmonic: int = 7,
        weakest_grid: float = 2.0,
        current_limit: float | None = None,
        discontinuous: bool = False,
        carrier_frequency: float | None = None,
    ) -> None:
        require_carrier(env, carrier_frequency)
        super().__init__(env)
        nominal, tuning = self.nominal, self._tuning
        timing, omega = Timing.of(nominal), 2 * math.pi * nominal.reference.frequency
        if bandwidth is None:
            bandwidth = tuning.bandwidth / (timing.delay + timing.hold / 2) / (2 * math.pi)
        integral_rate = tuning.integral_rate * omega if integral_rate is None else integral_rate
        resonant_rate = tuning.resonant_rate * omega if resonant_rate is None else resonant_rate
        if current_limit is None and nominal.current_limit is not None:
            current_limit = tuning.limit_share * nominal.current_limit
        self.options = {
            "bandwidth": checks.positive("bandwidth", bandwidth),
            "integral_rate": checks.positive("integral_rate", integral_rate),
            "resonant_rate": checks.positive("resonant_rate", resonant_rate),
            "highest_harmonic": checks.integer("highest_harmonic", highest_harmonic, 1, _HIGHEST_HARMONIC),
            "weakest_grid": checks.positive("weakest_grid", weakest_grid),
            "current_limit": None
            if current_limit is None
            else checks.positive("current_limit", current_limit),
            "discontinuous": checks.flag("discontinuous", discontinuous),
            "carrier_frequency": nominal.carrier_frequency,
        }
        plants = _plants(nominal, weakest_grid)
        usual, channels = plants[0], 1 if nominal.three_wire else 2
        gains, self._stable = np.zeros(2, layout.GAINS), True
        for channel, orders in enumerate(_orders(highest_harmonic)[:channels]):
            rates = [integral_rate if order == 1 and channel == 0 else resonant_rate for order in orders]
            loop = Loop(2 * math.pi * bandwidth, omega, orders, tuple(rates))
            gains[channel : channel + 1], stable = design(plants, timing, loop, tuning)
            self._stable &= stable
        by_states, by_commands, by_emf = i1_forecast(usual, timing)
        rated, peak = nominal.rated_current, nominal.reference.peak
        self._params = record(
            layout.PARAMS,
            dt=nominal.dt,
            omega=omega,
            l1=usual.l1,
            c=usual.c,
            l_out=usual.l_out,
            resonance=usual.resonance,
            half_carrier=0.5 / nominal.carrier_frequency,
            hold=timing.hold,
            delay=nominal.delay,
            mean_wait=timing.mean_wait,
            pending=timing.pending,
            dead_share=nominal.dead_time * nominal.carrier_frequency,
            limit=current_limit or math.inf,
            error_clip=tuning.error_clip * rated,
            least_reference=_LEAST_REFERENCE * rated,
            unwinding=tuning.unwinding / gains["on_resonators"][0, 0],
            link_capacitance=nominal.link_capacitance or 0.0,
            balancing_rate=tuning.balancing_rate * omega,
            rated_current=rated,
            emf_share=min(1.0, 3 * nominal.dt / timing.hold),
            emf_lead=omega * (timing.delay + timing.hold) / 2,
            levels=nominal.levels,
            channels=channels,
            discontinuous=discontinuous,
            axes=np.exp(-1j * np.radians(nominal.reference.angles)),
            ripple_priors=(_RIPPLE_PRIOR * np.array([rated, peak, rated])) ** 2,
            gains=gains,
            i1_by_states=by_states,
            i1_by_pending=np.pad(by_commands[1:], (0, layout.HISTORY - timing.pending)),
            i1_by_command=by_commands[0],
            i1_by_emf=by_emf,
        )
        for caution in self._cautions_on(nominal):
            warnings.warn(caution, stacklevel=2)

    def decide(self, measured: Measurements, memory: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        memory = memory.copy()
        kernel.predict(self._params, measured.units, measured.blocks, memory, np.zeros(1, layout.WORK))
        return memory["commanded"].astype(np.float32), memory
