"""An episode's figures for suite 2 and the grid's, from the continuous waveform. See docs/benchmark.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.metrics import START_UP, Meter, Metric, periods, quadrature
from inverter_gym._evaluation.run import Run
from inverter_gym._plant import layout
from inverter_gym._plant.plant import Plant
from inverter_gym._policies.registry import Policy

FIGURES = {
    "error": Metric("error (V)", decimals=3),
    "steady_error": Metric("steady (V)"),
    "step_error": Metric("after steps (V)"),
    "counted_switching": Metric("switching (kHz)", 1e-3),
    "counted_current": Metric("peak i1 (A)", decimals=1),
    "left_out": Metric("left out (%)", 100, 1),
}
GRID_FIGURES = {
    "error": Metric("error (A)", decimals=3),
    "trd": Metric("TRD (%)", 100),
    "within_limits": Metric("within IEEE 1547 (%)", 100, 0),
    "current_rms_error": Metric("error with steps (A)"),
    "counted_switching": Metric("switching (kHz)", 1e-3, 3),
    "counted_current": FIGURES["counted_current"],
    "midpoint_offset": Metric("midpoint (V)", decimals=1),
    "left_out": FIGURES["left_out"],
}
_GRACE = 3.5  # periods of the budget's frequency after a load steps into an overload, or within one


def first_counted(settings: Settings) -> int:
    """The control instant at which start-up ends."""
    return periods(max(START_UP, settings.soft_start, settings.circuit.ringing_period), settings)


def without_sensors(scenario: Scenario) -> Scenario:
    """The same episodes for a search, which needs none. A grid keeps them for its reference."""
    return scenario if scenario.settings.grid else scenario.changed(sensors=None, noise=None)


class Exemptions:
    """What counts in the coming period. It follows from the loads and the link, and never from the actions.

    `budget` is the task's, in Hz.

    Attributes:
        counts: whether each phase's error and switching do, shape (n, 3).
        limited: whether its current does.
        after_step: whether its load has stepped within the filter's ringing period.
    """

    def __init__(self, plant: Plant, budget: float, members: slice = slice(None)) -> None:
        self._plant, self._members, settings = plant, members, plant.tables.settings
        self._settings, self._settling = settings, periods(settings.circuit.ringing_period, settings)
        self._grace = periods(_GRACE / budget, settings)
        self._omega = 2 * math.pi * settings.reference.frequency
        shape = plant.phases[members].shape
        self._counts_from, self._limited_from = np.full(shape, first_counted(settings)), np.zeros(shape, int)
        self._steady_from = np.zeros(shape, int)
        self._admittances, self._siemens = np.zeros(shape, complex), np.zeros(shape)
        self.update()

    def update(self) -> None:
        """Call it after each step."""
        settings, units = self._settings, self._plant.units[self._members]
        now, peak = units["step"][0], units["peak"][:, None]
        has_stepped = self._note_loads(now) if (units["load_changed"] == now).any() else False
        # Without a limit, it is what the link can drive through L1.
        most = settings.current_limit or settings.circuit.u_dc / (self._omega * settings.circuit.l1)
        is_overloaded = peak * self._siemens > most
        reach = units["u_dc"][:, None] * (2 / math.sqrt(3) if settings.three_wire else 1.0)
        is_fault = is_overloaded | (peak > reach)
        if is_fault.any():
            self._counts_from[is_fault] = np.maximum(self._counts_from[is_fault], now + 1 + self._settling)
            self._limited_from[is_overloaded & has_stepped] = now + self._grace
        self.counts, self.limited = now >= self._counts_from, now >= self._limited_from
        self.after_step = now < self._steady_from

    def _note_loads(self, now: int) -> np.ndarray:
        """Returns the phases whose load has stepped."""
        circuit = self._settings.circuit
        admittances = self._plant.tables.admittances(self._plant.state, self._omega)[self._members]
        line = complex(circuit.r_line, self._omega * circuit.l_line)
        changed = admittances != self._admittances
        self._admittances, self._siemens = admittances, np.abs(admittances / (1 + admittances * line))
        if self._settings.three_wire:  # what happens to one phase reaches the others
            changed[:], self._siemens[:] = changed.any(1, keepdims=True), self._siemens.max(1, keepdims=True)
        self._steady_from[changed] = now + self._settling
        return changed


class GridExemptions:
    """As `Exemptions`. A cycle is left out after the start and each change, but the current always counts."""

    def __init__(self, plant: Plant, members: slice = slice(None)) -> None:
        self._units, settings = plant.units[members], plant.tables.settings
        self._cycle = periods(1 / settings.reference.frequency, settings)
        self.limited = np.ones((len(self._units), 3), bool)
        self.after_step = ~self.limited
        self.update()

    def update(self) -> None:
        has_settled = self._units["step"] >= self._units["load_changed"] + self._cycle
        self.counts = has_settled[:, None] & self.limited


def exemptions_of(plant: Plant, budget: float, members: slice = slice(None)) -> Exemptions | GridExemptions:
    if plant.tables.settings.grid:
        return GridExemptions(plant, members)
    return Exemptions(plant, budget, members)


def count_edges(phases: np.ndarray, commands: np.ndarray, last_on: np.ndarray) -> np.ndarray:
    """The last step's turn-ons, as PWM would need them. It brings the last two arrays up to date.

    A switch that turns on again after both were off counts twice, as a diode has done its partner's work.
    """
    given = phases["command"]
    again = (commands == 0.0) & (given * last_on > 0.0)
    commands[:] = given
    np.copyto(last_on, given, where=given != 0.0)
    return phases["turn_ons"] + again


class Judge:
    """Sums up a batch of episodes. Each array has a row for each episode and a column for each phase."""

    def __init__(self, plant: Plant, budget: float) -> None:
        self._plant, self._settings = plant, plant.tables.settings
        self.exemptions = exemptions_of(plant, budget)
        shape = plant.phases.shape
        self._squares, self._periods = np.zeros((2, 2, *shape))  # first the steady ones, then after steps
        self._edges, self.peaks, self._highest, self._commands, self._last_on = np.zeros((5, *shape))

    @property
    def squares(self) -> np.ndarray:
        """The sum of the counted periods' mean squared errors, in V² or on a grid in A²."""
        return self._squares.sum(axis=0)

    def add(self, squares: np.ndarray) -> None:
        """Count the step that the plant has just taken, with its mean squared errors (n, 3)."""
        phases, exempt = self._plant.phases, self.exemptions
        counted = exempt.counts & np.array([~exempt.after_step, exempt.after_step])
        self._squares += counted * squares
        self._periods += counted
        is_counted = self._settings.action == "duty" or self._settings.grid  # the plant has that rule there
        edges = phases["turn_ons"] if is_counted else count_edges(phases, self._commands, self._last_on)
        self._edges += exempt.counts * edges
        np.maximum(self.peaks, exempt.limited * phases["peak_current"], out=self.peaks)
        np.maximum(self._highest, phases["peak_current"], out=self._highest)
        exempt.update()

    def figures(self) -> dict[str, np.ndarray]:
        """Each episode's, in SI units, with NaN where one is undefined."""
        settings, squares, counts = self._settings, self._squares.sum(axis=2), self._periods.sum(axis=2)
        counted, broke_limit = counts.sum(axis=0), self._highest > (settings.current_limit or math.inf)
        per_leg = settings.devices // 3
        with np.errstate(invalid="ignore"):
            return {
                "error": np.sqrt(squares.sum(axis=0) / counted),
                "steady_error": np.sqrt(squares[0] / counts[0]),
                "step_error": np.sqrt(squares[1] / counts[1]),
                "counted_switching": self._edges.sum(axis=1) / (per_leg * counted * settings.dt),
                "counted_current": self.peaks.max(axis=1),
                "left_out": 1 - counted / (3 * self._plant.units["step"]),
                "tripped": settings.trip * broke_limit.any(axis=1).astype(float),
            }


def judged(
    budget: float,
    scenario: Scenario,
    policy: Policy,
    seeds: range,
    sketched: bool = False,
    report: Callable[[int], Any] | None = None,
) -> tuple[dict[str, np.ndarray], None]:
    """As `evaluate.measure`, with these figures and no sketch. The switching `budget` is in Hz."""
    run, settings = Run(scenario, policy, seeds, refuses_whole_duties=True), scenario.settings
    judge = Judge(run.plant, budget)
    (usual, weights), (graded, graded_weights) = quadrature(settings)
    meter = Meter(settings, len(seeds), scenario.steps) if settings.grid else None
    samples = meter.samples if meter else np.zeros((len(seeds), len(graded), 3, layout.SAMPLE))
    tracked = layout.I2 if settings.grid else layout.SAMPLE_V_OUT
    while True:
        if meter:
            meter.add(run.plant.state, run.truths, run.rewards)
        if run.instant == scenario.steps:
            return _with_metrics(judge.figures(), meter.metrics()) if meter else judge.figures(), None
        run.report(scenario.steps, report)
        run.decide()
        run.sample(usual, graded, samples)
        errors = samples[..., tracked] - samples[..., layout.SAMPLE_V_REF]
        squares = weights @ errors[:, : len(weights)] ** 2
        if (stepped := run.plant.units["load_changed"] == run.instant).any():
            squares[stepped] = graded_weights @ errors[stepped] ** 2
        run.advance()
        judge.add(squares)


def _with_metrics(figures: dict[str, np.ndarray], metrics: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """GRID_FIGURES and "tripped". The budget holds both for the counted time and for the whole episode."""
    both = figures | metrics
    both["counted_switching"] = np.maximum(figures["counted_switching"], metrics["switching_frequency"])
    return {name: both[name] for name in (*GRID_FIGURES, "tripped")}
