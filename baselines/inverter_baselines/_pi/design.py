"""The gains: one set with the least quadratic cost over the grids and parts that the inverter may meet.

This is Levine and Athans's optimal constant feedback for several plants at once, found by Anderson and
Moore's iteration.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from inverter_baselines._pi import layout
from inverter_baselines._pi.model import Filter, Timing, open_loop
from inverter_gym._internal import record

_ITERATIONS, _HALVINGS, _SETTLED = 60, 12, 1e-4
_DISCOUNTS, _ITERATIONS_PER_DISCOUNT = 40, 4
_DOUBLINGS, _NEGLIGIBLE, _DIVERGED = 30, 1e-6, 1e9
_DISCOUNT_MARGIN = 1.02  # over the largest pole, so that the discounted cost is finite


@dataclass(frozen=True)
class Tuning:
    """Ratios, so that they suit any circuit. benchmarks/tune_pi_pwm.py finds all but `balancing_rate`."""

    bandwidth: float = 0.7  # in rad for each lag of the loop
    integral_rate: float = 3.0  # over the grid's angular frequency, as are the next two
    resonant_rate: float = 0.6
    balancing_rate: float = 0.2  # slow beside the midpoint's own ripple, at three times the grid's frequency
    unbalance_share: float = 0.3  # the negative sequence's rate over the integral's
    ringing_weight: float = 0.22  # of the capacitor's current in the cost, where i2 has 1
    integral_upset: float = 2.0  # the variance of the resonators' upsets, where the filter's states have 1
    v_c_noise: float = 14.0  # the same for v_c's noise, and for what is left of its ripple
    step_share: float = 0.6  # the most of a step of the reference that one duty makes on a stiff grid
    response_time: float = 3.0  # in lags of the loop, for the rest of that step
    error_clip: float = 0.1  # of the rated current: the most that a resonator takes in, bar the integral
    unwinding: float = 0.3  # the share of a denied voltage that is taken off the integral
    limit_share: float = 0.94  # of the environment's limit


@dataclass(frozen=True)
class Loop:
    """What is asked of one channel: `bandwidth` and `omega` in rad/s, and a rate in 1/s for each order."""

    bandwidth: float
    omega: float
    orders: tuple[int, ...]
    rates: tuple[float, ...]


@dataclass(frozen=True)
class _Problem:
    """x' = a x + b u with u = gains · x, for each plant, in units in which u has a weight of 1."""

    a: np.ndarray
    b: np.ndarray
    weights: np.ndarray
    upsets: np.ndarray
    noise: np.ndarray

    def closed(self, gains: np.ndarray) -> np.ndarray:
        return self.a + self.b[:, :, None] * gains

    def radius(self, gains: np.ndarray) -> float:
        return float(np.abs(np.linalg.eigvals(self.closed(gains))).max())

    def assess(self, gains: np.ndarray, discount: float) -> tuple[float, np.ndarray]:
        """The mean logarithm of the plants' costs, and the gains that would be best if nothing else moved."""
        closed, b = self.closed(gains) / discount, self.b / discount
        weights = self.weights + np.outer(gains.conj(), gains)
        to_go = _lyapunov(_adjoint(closed), weights)
        if to_go is None:
            return math.inf, gains
        noise_power = np.abs(gains) ** 2 @ self.noise
        upsets = self.upsets + noise_power * b[:, :, None] * b[:, None, :].conj()
        spread = _lyapunov(closed, upsets)
        if spread is None:
            return math.inf, gains
        costs = np.einsum("pij,pji->p", to_go, upsets).real + noise_power
        pull = np.einsum("pi,pij->pj", b.conj(), to_go)
        stiffness = (1 + np.einsum("pj,pj->p", pull, b).real) / costs
        curvature = np.einsum("p,pij->ij", stiffness, spread + np.diag(self.noise))
        slope = np.einsum("p,pi,pij->j", 1 / costs, pull, self.a @ spread) / discount
        return float(np.log(costs).mean()), -np.linalg.solve(curvature.T, slope)

    def improve(self, gains: np.ndarray, discount: float, iterations: int) -> np.ndarray:
        cost, target = self.assess(gains, discount)
        for _ in range(iterations):
            for halving in range(_HALVINGS):
                trial = gains + (target - gains) / 2**halving
                trial_cost, trial_target = self.assess(trial, discount)
                if trial_cost < cost:
                    break
            if not trial_cost < cost - _SETTLED:
                break
            gains, cost, target = trial, trial_cost, trial_target
        return gains

    def solve(self) -> np.ndarray:
        """A discount makes the cost of unstable gains finite, and is withdrawn as they improve."""
        gains = np.zeros(self.b.shape[1], complex)
        for _ in range(_DISCOUNTS):
            gains = self.improve(gains, _DISCOUNT_MARGIN * self.radius(gains), _ITERATIONS_PER_DISCOUNT)
            if self.radius(gains) < 1:
                return self.improve(gains, 1.0, _ITERATIONS)
        return gains


def _adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.conj().swapaxes(-1, -2)


def _lyapunov(a: np.ndarray, q: np.ndarray) -> np.ndarray | None:
    """The sum of aᵏ q aᵏᴴ for a stack of matrices, by doubling. None if it diverges."""
    for _ in range(_DOUBLINGS):
        q, a = q + a @ q @ _adjoint(a), a @ a
        size = np.abs(a).max()
        if size < _NEGLIGIBLE:
            return q
        if size > _DIVERGED:
            break
    return None


def _scales(circuit: Filter, timing: Timing, loop: Loop) -> tuple[np.ndarray, float]:
    """What counts as much as 1 A of i2: of each state, and of the command in V."""
    ohms = loop.bandwidth * circuit.inductance
    own = [1.0, 1 / (circuit.resonance * circuit.c), 1.0] if circuit.c else [1.0]
    # With these weights, the optimal regulator of an inductor gives each resonator about its rate.
    efforts = np.hypot(1.0, np.array(loop.orders) * loop.omega / loop.bandwidth)
    return np.concatenate([own, 1 / (efforts * loop.rates), np.full(timing.pending, ohms)]), ohms


def _problem(plants: tuple[Filter, ...], timing: Timing, loop: Loop, tuning: Tuning) -> _Problem:
    scales, ohms = _scales(plants[0], timing, loop)
    systems = [open_loop(plant, timing, loop.omega * np.array(loop.orders)) for plant in plants]
    a, b = (np.array(each) for each in zip(*systems, strict=True))
    own, size = len(plants[0].states), len(scales)
    resonators = slice(own, own + len(loop.orders))
    weights, upsets, noise = np.zeros((size, size)), np.ones(size), np.zeros(size)
    weights[own - 1, own - 1] = 1.0
    weights[resonators, resonators] = np.eye(len(loop.orders))
    upsets[resonators] = tuning.integral_upset
    if plants[0].c:
        i_c = np.eye(size)[layout.I1] - np.eye(size)[layout.I2]
        weights += tuning.ringing_weight * np.outer(i_c, i_c)
        noise[layout.V_C] = tuning.v_c_noise
    return _Problem(a * scales / scales[:, None], b * ohms / scales, weights, np.diag(upsets), noise)


@functools.lru_cache(maxsize=32)
def design(plants: tuple[Filter, ...], timing: Timing, loop: Loop, tuning: Tuning) -> tuple[np.ndarray, bool]:
    """A record of `layout.GAINS` in SI units, and whether it makes the loop stable on all the `plants`.

    The first plant sets the scales and the feedforward.
    """
    usual, problem = plants[0], _problem(plants, timing, loop, tuning)
    scaled = problem.solve()
    scales, ohms = _scales(usual, timing, loop)
    own, count = len(usual.states), len(loop.orders)
    on_states, on_resonators, on_pending = np.split(scaled * ohms / scales, [own, own + count])

    def left_over(i2: complex, emf: complex) -> complex:
        """The part of the steady command that the feedback does not give."""
        states, volts = usual.phasors(loop.omega, i2, emf)
        middles = timing.delay + timing.hold * (0.5 - np.arange(timing.pending + 1))
        commands = volts * np.exp(1j * loop.omega * middles)
        return complex(commands[0] - on_pending @ commands[1:] - on_states @ states)

    gains = record(
        layout.GAINS,
        resonators=count,
        on_reference=left_over(1.0, 0.0),
        integral_per_volt=left_over(0.0, 1.0) / on_resonators[0],
    )
    gains["orders"][0, :count] = loop.orders
    gains["on_states"][0, usual.states] = on_states
    gains["on_resonators"][0, :count] = on_resonators
    gains["on_pending"][0, : timing.pending] = on_pending
    return gains, problem.radius(scaled) < 1
