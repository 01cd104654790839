"""The best duties that gradients find for whole episodes, knowing the plant and the future.

Each pass runs the episodes and keeps every step's Jacobian. A Riccati recursion then turns the exact gradient
into a Gauss-Newton step, with feedback that holds the next pass near this one (iterative LQR). Arrays have a
row for each part of each episode: an independent phase, or all three.
"""

import math
from typing import NamedTuple

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.first_duties import bounds, first_duties
from inverter_gym._evaluation.benchmark.judge import Exemptions, GridExemptions, Judge, without_sensors
from inverter_gym._evaluation.benchmark.score import MIDPOINT_LIMIT, limit_factor, midpoint_factor
from inverter_gym._evaluation.run import started
from inverter_gym._plant import layout
from inverter_gym._plant.gradients.layout import ABSENT, OUTPUT_ROWS
from inverter_gym._plant.gradients.linearise import Solver
from inverter_gym._plant.network.layout import OUTPUT_I2, OUTPUT_V_OUT, PART, State
from inverter_gym._plant.network.tables import NetworkTables
from inverter_gym._plant.plant import Plant
from inverter_gym._plant.step import STEP
from inverter_gym._support.memory import require_memory

_UNCOUNTED_WEIGHT = 1e-3
# The share of the whole step that a half cycle takes, and how that changes when it has gained, or has not.
_LEAST_SHARE, _MOST_SHARE, _BOLDER, _WARIER = 0.005, 0.8, 1.3, 0.3
_TOLERATED_RISE = 1.1
# What the error between the instants adds to the curvature, in squares of what one duty does to v_c.
_CURVATURE = 0.03
_FIRST_DAMPING, _DAMPED_SHARE = 100.0, 0.6  # a factor on that, which falls to 1 over this share of the passes
# On a grid, in squares of what one does to i2. It stays high: the step takes the reference as fixed, so bold
# moves in the time that does not count would upset the phase-locked loop in that which does.
_GRID_CURVATURE = 5.0
# Currents above this share of the limit are charged, by the square of what they would do to v_c in so many
# holds of a duty. Their price follows from the earlier passes (an augmented Lagrangian).
_LIMIT_SHARE, _UNCOUNTED_LIMIT_SHARE, _LIMIT_HOLDS = 0.998, 0.9, 3.0
_GRID_STIFFNESS = 1.0  # on a grid they are charged as errors of i2 are
# And so is the midpoint in an episode's second half: beyond this share of its limit, at so many A for each V.
_MIDPOINT_SHARE, _MIDPOINT_AMPERES = 0.9, 0.1


class _Pass(NamedTuple):
    """Each array is (steps, rows, ...). The inputs are a step's lanes: the state, and then its duties."""

    inputs: np.ndarray
    following: np.ndarray  # the next state by the inputs
    gradient: np.ndarray  # of the weighted squared error, by the inputs
    tracked: np.ndarray  # v_out or i2 at the step's end by the inputs, times the root of its weight
    excess: np.ndarray  # of each leg's peak current over the limit, and then of any midpoint, in A
    peak: np.ndarray  # those by the inputs
    cost: np.ndarray  # the weighted squared error, and the charge for the excess
    reference: np.ndarray  # of the first leg


def best_duties(scenario: Scenario, seeds: range, passes: int) -> np.ndarray:
    """Duties of shape (steps, episodes, 3). Each episode's depend on its seed alone."""
    search = _Search(scenario, seeds)
    last, least = search.run(search.first_duties)
    best, stretches = last.inputs[..., search.states :].copy(), _half_cycles(last.reference)
    shares = np.full(last.cost.shape, _MOST_SHARE)
    first_damping = 1.0 if scenario.settings.grid else _FIRST_DAMPING
    for index in range(passes):
        gains = search.solve(last, first_damping ** max(1 - index / (_DAMPED_SHARE * passes), 0.0))
        gains[..., -1] *= shares[..., None]
        trial, merit = search.run(last.inputs[..., search.states :], last, gains)
        is_best = merit < least
        best[:, is_best], least[is_best] = trial.inputs[:, is_best, search.states :], merit[is_best]

        # Kinks make a pass fail in places, so each half cycle has a share of its own.
        new_cost, old_cost = (np.bincount(stretches.ravel(), each.cost.ravel()) for each in (trial, last))
        has_risen = ~(new_cost < _TOLERATED_RISE * old_cost)[stretches]
        shares = np.clip(shares * np.where(has_risen, _WARIER, _BOLDER), _LEAST_SHARE, _MOST_SHARE)
        failed = ~(trial.cost.sum(axis=0) < _TOLERATED_RISE * last.cost.sum(axis=0))
        for new, old in zip(trial, last, strict=True):
            new[:, failed] = old[:, failed]
        last = trial
    return search.shifted(best, -1).reshape(scenario.steps, len(seeds), 3)


def _half_cycles(reference: np.ndarray) -> np.ndarray:
    """A number for each step of each row, which the steps between two zeros of its reference share."""
    begins = np.diff(reference > 0, axis=0, prepend=False)
    begins[0] = True
    return begins.T.cumsum().reshape(begins.T.shape).T


class _Search:
    def __init__(self, scenario: Scenario, seeds: range) -> None:
        settings = without_sensors(scenario).changed(trip=False).settings
        self._settings, self._seeds, self._steps = settings, seeds, scenario.steps
        self._solver = Solver(NetworkTables(settings, None))
        sizes, counts = self._solver.sizes, self._solver.tables.counts
        self.legs, self.rows, self._counts = counts.legs, len(seeds) * counts.parts, counts
        own = range(sizes.newer_lane, sizes.newer_lane + self.legs)
        others = [*range(counts.first_wave), *range(counts.states, sizes.until_lane)]  # no duty moves a wave
        self._lanes = np.array([*(lane for lane in others if lane not in own), *own])
        self.states, self._identity = len(self._lanes) - self.legs, np.eye(len(self._lanes))
        require_memory(
            2 * 8 * self._steps * self.rows * len(self._lanes) * (len(self._lanes) + 3 * self.legs),
            f"the oracle's search over {self._steps:,} steps",
        )
        state = State(*started(self._solver.tables, seeds)[0].state)
        self._delays = state.drives["delay_steps"][:, 0]
        self._limit = settings.current_limit or math.inf
        hold, circuit = settings.duty_hold, settings.circuit
        if settings.grid:
            henries = circuit.l1 + circuit.l2 + circuit.l_line + state.grids["henries"][..., None]
            self._curvature = _GRID_CURVATURE * (circuit.u_dc * hold / henries) ** 2
            self._stiffness = _GRID_STIFFNESS
        else:
            self._curvature = _CURVATURE * (circuit.u_dc * hold**2 / (circuit.l1 * circuit.c)) ** 2
            self._stiffness = (_LIMIT_HOLDS * hold / circuit.c) ** 2
        self._limits = self.legs + counts.midpoints
        self._prices = np.zeros((self._steps, self.rows, self._limits))  # as amperes that add to the excess
        self.first_duties = self.shifted(first_duties(scenario, seeds), 1)
        self._bounds = bounds(self.first_duties, settings)

    def shifted(self, duties: np.ndarray, direction: int) -> np.ndarray:
        """From the steps at which duties are given to those in which they act, or with -1 back."""
        by_episode = duties.reshape(self._steps, -1, 3).swapaxes(0, 1)
        moved = [
            np.roll(own, direction * late, axis=0) for own, late in zip(by_episode, self._delays, strict=True)
        ]
        return np.stack(moved, axis=1).reshape(self._steps, self.rows, self.legs)

    def run(
        self, planned: np.ndarray, last: _Pass | None = None, gains: np.ndarray | None = None
    ) -> tuple[_Pass, np.ndarray]:
        """The episodes under these duties as the gains change them, and each row's squares as scored."""
        plant, _ = started(self._solver.tables, self._seeds)
        judge = Judge(plant, self._settings.carrier_frequency)
        own, legs, states = self._new_pass(), self.legs, self.states
        z = PART.read("z", self._counts, State(*plant.state).parts)[..., : self._counts.first_wave]
        offsets = np.zeros(self.rows)  # the midpoint's largest that counts
        change = np.zeros((self.rows, len(self._lanes)))
        for step in range(self._steps):
            inputs = own.inputs[step]
            inputs[:, : z.shape[-1]] = z.reshape(self.rows, -1)
            duties = planned[step]
            if last is not None and gains is not None:
                # The rest of the state, such as the time of an edge, is linear in the duties.
                change[:, :states] = _times(last.following[step - 1], change)
                change[:, : z.shape[-1]] = (inputs - last.inputs[step])[:, : z.shape[-1]]
                move = gains[step, ..., -1] + _times(gains[step, ..., :-1], change[:, :states])
                duties = (duties + move).clip(*self._bounds[:, step])
                change[:, states:] = duties - planned[step]
            inputs[:, states:] = duties
            commands = duties.reshape(-1, 3)
            self._skip_delay(plant, commands, step)
            ((_, _, truths), _), jacobians, squares = self._solver.step(plant, STEP, commands, 1)
            weights = np.where(judge.exemptions.counts, 1.0, _UNCOUNTED_WEIGHT).reshape(self.rows, legs)
            self._keep_slopes(own, step, jacobians, weights[..., None])
            self._keep_peaks(own, step, plant, judge.exemptions)
            if self._counts.midpoints and step >= self._steps // 2:
                offsets = np.maximum(offsets, self._keep_midpoint(own, step, plant))
            own.cost[step] = (weights * squares.reshape(weights.shape)).sum(axis=1)
            own.reference[step] = truths[:, layout.TRUE_V_REF : layout.TRUE_R_LOAD : legs].ravel()
            judge.add(squares)
        allowed = limit_factor(judge.peaks.reshape(self.rows, legs).max(axis=1), self._limit)
        allowed *= midpoint_factor({"midpoint_offset": offsets})
        own.cost[:] += self._stiffness * (np.maximum(own.excess, 0.0) ** 2).sum(axis=2)
        return own, judge.squares.reshape(self.rows, legs).sum(axis=1) / np.maximum(allowed, 1e-3) ** 2

    def _new_pass(self) -> _Pass:
        lanes, legs, limits = len(self._lanes), self.legs, self._limits
        shapes = (lanes,), (self.states, lanes), (lanes,), (legs, lanes), (limits,), (limits, lanes), (), ()
        return _Pass(*(np.zeros((self._steps, self.rows, *shape)) for shape in shapes))

    def _skip_delay(self, plant: Plant, commands: np.ndarray, step: int) -> None:
        """Put the duties at the end of their queue, as if they had been given that much earlier."""
        members = np.flatnonzero((self._delays > 0) & (self._delays <= step))
        State(*plant.state).queues[members, self._delays[members] - 1] = commands[members]

    def _keep_slopes(self, own: _Pass, step: int, jacobians: np.ndarray, weights: np.ndarray) -> None:
        sizes = self._solver.sizes

        def rows(name: str) -> np.ndarray:
            return self._solver.rows(name, jacobians).reshape(self.rows, -1, sizes.lanes)[..., self._lanes]

        pieces = [rows("d_z")[:, : self._counts.first_wave], rows("d_edges")]
        if sizes.older_lane != ABSENT:
            pieces.append(np.broadcast_to(self._identity[self.states :], pieces[1].shape))
        if sizes.held_lane != ABSENT:
            pieces.append(rows("d_held"))
        np.concatenate(pieces, axis=1, out=own.following[step])
        own.gradient[step] = (weights * rows("d_squares")).sum(axis=1) * self._settings.control_rate
        tracked = rows("d_outputs")[:, OUTPUT_I2 if self._settings.grid else OUTPUT_V_OUT :: OUTPUT_ROWS]
        if self._settings.three_wire:
            tracked -= tracked.mean(axis=1, keepdims=True)
        own.tracked[step] = np.sqrt(weights) * tracked

    def _keep_peaks(
        self, own: _Pass, step: int, plant: Plant, exemptions: Exemptions | GridExemptions
    ) -> None:
        """A peak lies at an edge. Moving that changes it by a share, `late`, of the step's own change."""
        phases, legs = plant.phases.reshape(self.rows, self.legs), self.legs
        side = np.sign(own.inputs[step, :, :legs] + phases["i1"])[..., None]
        late = (0.5 - 0.5 * side * phases["v_c"][..., None] / self._settings.circuit.u_dc).clip(0.0, 1.0)
        own.peak[step, :, :legs] = side * (
            late * own.following[step, :, :legs] + (1 - late) * self._identity[:legs]
        )
        share = np.where(exemptions.counts, _LIMIT_SHARE, _UNCOUNTED_LIMIT_SHARE)
        most = np.where(exemptions.limited, share * self._limit, np.inf)
        own.excess[step, :, :legs] = phases["peak_current"] - most.reshape(phases.shape)

    def _keep_midpoint(self, own: _Pass, step: int, plant: Plant) -> np.ndarray:
        """Returns its distance from the link's centre, in V."""
        v_mid, slopes = plant.units["midpoint"], own.following[step, :, self._counts.midpoint_state]
        own.peak[step, :, -1] = _MIDPOINT_AMPERES * np.sign(v_mid)[:, None] * slopes
        own.excess[step, :, -1] = _MIDPOINT_AMPERES * (np.abs(v_mid) - _MIDPOINT_SHARE * MIDPOINT_LIMIT)
        return np.abs(v_mid)

    def solve(self, last: _Pass, damping: float) -> np.ndarray:
        """Each step's change of the duties, as (steps, rows, legs, states + 1): feedback, then its own."""
        states, lanes = self.states, len(self._lanes)
        self._prices = np.maximum(self._prices + last.excess, 0.0)
        pressure = np.maximum(self._prices + last.excess, 0.0)
        gains = np.empty((self._steps, self.rows, self.legs, states + 1))
        curvature, slope = np.zeros((self.rows, states, states)), np.zeros((self.rows, states))
        duty_curvature = np.diag(np.arange(lanes) >= states) * (self._curvature * damping)
        for step in reversed(range(self._steps)):
            following, tracked, peak = last.following[step], last.tracked[step], last.peak[step]
            hessian = following.mT @ curvature @ following + tracked.mT @ tracked + duty_curvature
            gradient = 0.5 * last.gradient[step] + _times(following.mT, slope)
            if pressure[step].any():
                hessian += self._stiffness * peak.mT @ (peak * (pressure[step, ..., None] > 0))
                gradient += self._stiffness * _times(peak.mT, pressure[step])
            duties = last.inputs[step, :, states:]
            gains[step] = gain = _bounded_gain(hessian, gradient, duties, *self._bounds[:, step])
            # The inputs' change is `closed` times the state's, plus the duties' own.
            closed = np.concatenate(
                [np.broadcast_to(np.eye(states), curvature.shape), gain[..., :-1]], axis=1
            )
            slope = _times(closed.mT, gradient + _times(hessian[..., states:], gain[..., -1]))
            curvature = closed.mT @ hessian @ closed
        return gains


def _bounded_gain(
    hessian: np.ndarray, gradient: np.ndarray, duties: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """A duty that presses against its bound stays there, and the others are solved for again."""
    legs = duties.shape[1]
    own = hessian[:, -legs:, -legs:]
    pull = -np.concatenate([hessian[:, -legs:, :-legs], gradient[:, -legs:, None]], axis=2)
    gain = np.linalg.solve(own, pull)
    if (is_stopped := (duties >= high) & (gain[..., -1] > 0) | (duties <= low) & (gain[..., -1] < 0)).any():
        pull[is_stopped] = 0.0
        gain = np.linalg.solve(np.where(is_stopped[..., None], np.eye(legs), own), pull)
    return gain


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]
