"""The filter and the grid as a linear system, sampled once for each duty that the modulator takes up."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from inverter_baselines._pi.layout import I1, I2, STATES, V_C
from inverter_gym.control import Nominal

ROUNDING = 1e-8
_TIMETABLE = 1000  # how many duties the mean wait is taken over


@dataclass(frozen=True)
class Filter:
    """One phase in H, F and Ω. `l_out` and `r_out` reach from the capacitor to the grid's source."""

    l1: float
    c: float
    l_out: float
    r1: float
    r_c: float
    r_out: float

    @classmethod
    def of(cls, nominal: Nominal, l_grid: float = 0.0, parts: float = 1.0) -> "Filter":
        """Behind `l_grid` H, with L1, C and L2 at `parts` times their nominal values."""
        circuit = nominal.circuit
        l_out = parts * circuit.l2 + circuit.l_line + l_grid
        r_out = circuit.r2 + circuit.r_line
        return cls(parts * circuit.l1, parts * circuit.c, l_out, circuit.r1, circuit.r_c, r_out)

    @property
    def inductance(self) -> float:
        return self.l1 + self.l_out

    @property
    def resonance(self) -> float:
        """In rad/s. An L filter has none, and gives 0."""
        return math.sqrt(self.inductance / (self.l1 * self.l_out * self.c)) if self.c else 0.0

    @property
    def states(self) -> list[int]:
        """Those that it has, the grid's current last."""
        return [I1, V_C, I2] if self.c else [I2]

    def slopes(self) -> np.ndarray:
        """The states' derivatives for each unit of the states, the leg's voltage and the grid's."""
        if not self.c:
            return np.array([[-self.r1 - self.r_out, 1.0, -1.0]]) / self.inductance
        across_l1 = [-self.r1 - self.r_c, -1.0, self.r_c, 1.0, 0.0]
        into_c = [1.0, 0.0, -1.0, 0.0, 0.0]
        across_l_out = [self.r_c, 1.0, -self.r_c - self.r_out, 0.0, -1.0]
        return np.array([across_l1, into_c, across_l_out]) / [[self.l1], [self.c], [self.l_out]]

    def phasors(self, omega: float, i2: complex, emf: complex) -> tuple[np.ndarray, complex]:
        """The states and the leg's voltage in the steady state with this current and grid voltage."""
        node = emf + (self.r_out + 1j * omega * self.l_out) * i2
        v_c = node / (1 + 1j * omega * self.c * self.r_c)
        i1 = i2 + 1j * omega * self.c * v_c
        return np.array([i1, v_c, i2])[self.states], node + (self.r1 + 1j * omega * self.l1) * i1


@dataclass(frozen=True)
class Timing:
    """In s: a duty arrives `latency` after what it answers, waits for the carrier, and acts for `hold`."""

    hold: float
    latency: float
    mean_wait: float

    @classmethod
    def of(cls, nominal: Nominal) -> "Timing":
        half, turns = 0.5 / nominal.carrier_frequency, np.arange(_TIMETABLE)
        late = turns * half / nominal.dt if half >= nominal.dt else -turns * nominal.dt / half
        wait = float(np.mean(late - np.floor(late + ROUNDING))) * min(half, nominal.dt)
        return cls(nominal.duty_hold, nominal.delay + nominal.sensors.current.lag, max(wait, 0.0))

    @property
    def delay(self) -> float:
        return self.latency + self.mean_wait

    @property
    def lag(self) -> float:
        """Until the middle of the duty."""
        return self.delay + self.hold / 2

    @property
    def pending(self) -> int:
        """How many earlier commands still act after a sample."""
        return math.ceil(self.delay / self.hold - ROUNDING)


def _advance(slopes: np.ndarray, timing: Timing, span: float) -> np.ndarray:
    """The states `span` s after a sample, for each unit of the states, the new command and those pending.

    `slopes` (n, n + 1) has the command in its last column.
    """
    size = len(slopes)
    system = np.vstack([slopes, np.zeros(size + 1)])

    def step_response(start: float) -> np.ndarray:
        return expm(system * (span - min(max(start, 0.0), span)))[:size, size]

    starts = timing.delay - timing.hold * np.arange(timing.pending + 1)
    commands = [step_response(start) - step_response(start + timing.hold) for start in starts]
    return np.column_stack([expm(system * span)[:size, :size], *commands])


def open_loop(circuit: Filter, timing: Timing, omegas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A and b of x' = A x + b u from one duty to the next.

    x holds the filter's states, the integral of i2 in a frame that turns at each of `omegas` (rad/s), and the
    pending commands, newest first.
    """
    own = len(circuit.states)
    flowing = own + len(omegas)
    slopes = np.zeros((flowing, flowing + 1), complex)
    slopes[:own, [*range(own), flowing]] = circuit.slopes()[:, :-1]
    slopes[own:, own - 1] = 1.0
    slopes[own:, own:flowing] = np.diag(1j * omegas)
    queue = np.eye(timing.pending, flowing + 1 + timing.pending, flowing)
    both = np.vstack([_advance(slopes, timing, timing.hold), queue])
    return np.delete(both, flowing, axis=1), both[:, flowing]


def i1_forecast(circuit: Filter, timing: Timing) -> tuple[np.ndarray, np.ndarray, float]:
    """i1 when a new command ends, for each unit of the states, of the commands and of the grid's voltage.

    The shapes are (3,) and (1 + pending,), the new command first.
    """
    own = len(circuit.states)
    slopes = np.zeros((own + 1, own + 2))  # the grid's voltage is one more state, which stands still
    slopes[:own, [*range(own), own + 1, own]] = circuit.slopes()
    row = _advance(slopes, timing, timing.delay + timing.hold)[0]
    by_states = np.zeros(STATES)
    by_states[circuit.states] = row[:own]
    return by_states, row[own + 1 :], float(row[own])
