"""From the nominal configuration and the options to the kernel's parameters."""

import math
from dataclasses import dataclass, replace

import numpy as np

from inverter_baselines._pi import layout
from inverter_baselines._pi.design import Loop, Tuning, design
from inverter_baselines._pi.model import Filter, Timing, i1_forecast
from inverter_gym._internal import record
from inverter_gym.control import Nominal

_PARTS_TOLERANCE = 0.1  # that the gains allow for, or the environment's spread if that is wider
_LEAST_REFERENCE = 0.02  # of the rated current; a smaller one tells no frequency
_RIPPLE_PRIOR = 0.02  # of the rated current and voltage; ripple that changes by less is taken as modelled
_EMF_RATE = 3.0  # at which the estimate of the grid's voltage settles, for each duty
_STARTING_DUTIES = 2  # after which the current has shown the grid's voltage behind an L filter


@dataclass(frozen=True)
class Options:
    """`ProportionalIntegral`'s, checked and complete."""

    bandwidth: float
    integral_rate: float
    resonant_rate: float
    highest_harmonic: int
    weakest_grid: float
    current_limit: float | None
    discontinuous: bool
    carrier_frequency: float


def plants(nominal: Nominal, weakest_grid: float) -> tuple[Filter, ...]:
    """The usual one, with an admittance halfway between the stiffest's and the weakest's, and the corners."""
    spread, stiff = nominal.spread, Filter.of(nominal).inductance
    most = nominal.base_inductance / weakest_grid
    halfway = 2 / (1 / stiff + 1 / (stiff + most)) - stiff
    tolerance = max(_PARTS_TOLERANCE, spread.l1, spread.l2, spread.c)
    left = nominal.saturation.share_at(nominal.rated_current) if nominal.saturation else 1.0
    corners = []
    for l_grid in (0.0, most):
        small, large = (Filter.of(nominal, l_grid, parts) for parts in (1 - tolerance, 1 + tolerance))
        corners += [replace(small, l1=left * small.l1), large]
    return (Filter.of(nominal, halfway), *corners)


def grid_omega(nominal: Nominal) -> float:
    """In rad/s."""
    return 2 * math.pi * nominal.reference.frequency


def _loops(nominal: Nominal, options: Options, tuning: Tuning) -> list[Loop]:
    """For the space vector, where a negative order turns backwards, and four wires' zero sequence."""
    unbalance_rate = tuning.unbalance_share * options.integral_rate
    orders = range(-options.highest_harmonic, options.highest_harmonic + 1)
    vector = {1: options.integral_rate, -1: unbalance_rate}
    vector |= {order: options.resonant_rate for order in orders if order % 6 == 1 and order != 1}
    zero = {1: unbalance_rate, -1: unbalance_rate}
    zero |= {order: options.resonant_rate for order in orders if order % 6 == 3}
    return [
        Loop(2 * math.pi * options.bandwidth, grid_omega(nominal), tuple(rates), tuple(rates.values()))
        for rates in ([vector] if nominal.three_wire else [vector, zero])
    ]


def parameters(nominal: Nominal, options: Options, tuning: Tuning) -> tuple[np.ndarray, bool]:
    """A record of `layout.PARAMS`, and whether its gains are stable on all of `plants`."""
    timing, omega, circuit = Timing.of(nominal), grid_omega(nominal), nominal.circuit
    possible = plants(nominal, options.weakest_grid)
    designs = [design(possible, timing, loop, tuning) for loop in _loops(nominal, options, tuning)]
    gains = np.zeros(2, layout.GAINS)
    gains[: len(designs)] = [each[0] for each, _ in designs]
    usual, vector, rated = possible[0], gains[layout.VECTOR], nominal.rated_current
    by_states, by_commands, by_emf = i1_forecast(usual, timing)
    deadbeat = Filter.of(nominal).inductance / timing.hold  # Ω
    most_ripple = circuit.u_dc * timing.hold / (4 * (nominal.levels - 1) * circuit.l1)  # A, about
    starting_time = 0.0 if usual.c else timing.delay + _STARTING_DUTIES * timing.hold
    params = record(
        layout.PARAMS,
        **{name: getattr(usual, name) for name in ("l1", "c", "l_out", "resonance")},
        dt=nominal.dt,
        omega=omega,
        axes=np.exp(-1j * np.radians(nominal.reference.angles)),
        rated_current=rated,
        levels=nominal.levels,
        channels=len(designs),
        half_carrier=0.5 / nominal.carrier_frequency,
        hold=timing.hold,
        delay=timing.latency,
        mean_wait=timing.mean_wait,
        pending=timing.pending,
        gains=gains,
        setpoint_weight=min(tuning.step_share * deadbeat / abs(vector["on_reference"]), 1.0),
        expected_share=min(nominal.dt / (tuning.response_time * timing.lag), 1.0),
        error_clip=tuning.error_clip * rated,
        unwinding=tuning.unwinding / vector["on_resonators"][0],
        least_reference=_LEAST_REFERENCE * rated,
        starting_steps=math.ceil(starting_time / nominal.dt),
        l_beyond=usual.l_out - circuit.l2,
        line_over_filter=circuit.l_line / (circuit.l1 + circuit.l2),
        ripple_priors=(_RIPPLE_PRIOR * np.array([rated, nominal.reference.peak, rated])) ** 2,
        discontinuous=options.discontinuous,
        dead_share=nominal.dead_time * nominal.carrier_frequency,
        link_capacitance=nominal.link_capacitance or 0.0,
        balancing_rate=tuning.balancing_rate * omega,
        limit=options.current_limit or math.inf,
        starting_margin=most_ripple if usual.c else 0.0,
        emf_share=min(_EMF_RATE * nominal.dt / timing.hold, 1.0),
        emf_lead=omega * (timing.delay + timing.hold) / 2,
        i1_by_states=by_states,
        i1_by_pending=np.pad(by_commands[1:], (0, layout.HISTORY - timing.pending)),
        i1_by_command=by_commands[0],
        i1_by_emf=by_emf,
    )
    return params, all(stable for _, stable in designs)
