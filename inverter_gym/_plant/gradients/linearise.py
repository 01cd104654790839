"""Running a batch so that its steps can be differentiated."""

import warnings
from typing import NamedTuple

import numpy as np

from inverter_gym._plant import layout as common
from inverter_gym._plant.batch import Batch
from inverter_gym._plant.gradients.backward import FURTHER, Results, pull_back
from inverter_gym._plant.gradients.layout import (
    ABSENT,
    ADDRESSED,
    JACOBIAN,
    PLL_INPUTS,
    SIZES,
    SIZES_WORDS,
    SLOPES,
    WORK,
    Sizes,
)
from inverter_gym._plant.gradients.listen import listener_address
from inverter_gym._plant.gradients.readout import read_out
from inverter_gym._plant.gradients.twin import Twin
from inverter_gym._plant.network.layout import State
from inverter_gym._plant.network.step import Shared
from inverter_gym._plant.network.tables import NetworkTables
from inverter_gym._plant.plant import Outputs, Plant, truth_info
from inverter_gym._plant.step import OBSERVE, Arrays
from inverter_gym._plant.tables import Tables
from inverter_gym._support.memory import aligned_empty
from inverter_gym._support.records import record

_WORD = 8  # bytes


class Solver:
    """The coupled solver for one configuration, with the listener.

    Attributes:
        carry_width: of what `backward` carries for one inverter.
        step_bytes: what one inverter's step keeps for that.
        further_rows: of `Results.further`.
    """

    def __init__(self, own: Tables) -> None:
        with warnings.catch_warnings(action="ignore"):  # the batch has given them
            self.tables = (
                own if isinstance(own, NetworkTables) else NetworkTables(own.settings, own.max_steps)
            )
        self.own, self.sizes = own, _sizes(self.tables)
        places = JACOBIAN.place(self.sizes) | WORK.place(self.sizes)
        lanes = {name: getattr(self.sizes, name) for name in (*Sizes._fields[1:], "lanes", "lags")}
        self._record, self._places = record(SIZES, **lanes, **places), places
        self._squares = slice(places["squares_at"], places["squares_at"] + self.tables.counts.legs)
        self._shape = Shared(*self.tables.arguments()).shape.copy()

        parts, (queue, _) = self.tables.counts.parts, self.tables.arrays[State._fields.index("queues")]
        self._record["pll_carry"] = pll_carry = parts * (self.sizes.lanes + self.sizes.lags) + 3 * queue[0]
        self.carry_width = pll_carry + PLL_INPUTS * self.sizes.on_grid
        self.further_rows = len(FURTHER) if self.tables.counts.waves or self.tables.counts.midpoints else 0
        self.step_bytes = _WORD * parts * places["jacobian_size"] + 3 * SLOPES.itemsize

    def step(
        self, plant: Plant, task: int, commands: np.ndarray, threads: int
    ) -> tuple[tuple[Outputs, int], np.ndarray, np.ndarray]:
        """What `Plant.run` gives, the Jacobians (n, parts, words), and the mean squared errors (n, 3)."""
        jacobians = self.new_jacobians(plant.count)

        def arguments() -> Arrays:
            tables, sizes = self.listening(plant)
            sizes["jacobians"] = jacobians.ctypes.data
            return tables

        result = plant.run(task, commands, common.TRUTH, threads, arguments)
        has_run = plant.units["step"][:, None] > 0
        return result, jacobians, np.where(has_run, self.mean_squares(jacobians), 0.0)

    def new_jacobians(self, count: int) -> np.ndarray:
        return aligned_empty(count, self.tables.counts.parts, self._places["jacobian_size"])

    def listening(self, plant: Plant) -> tuple[Arrays, np.ndarray]:
        """The kernel's tables with scratch of their own, and the SIZES in it, to be given the "jacobians"."""
        start, state = int(self._shape["scratch_size"][0]), State(*plant.state)
        scratch = aligned_empty(start + SIZES_WORDS + self._places["work_size"])
        scratch[start:] = 0.0  # the padding of rows must be zero
        sizes = scratch[start : start + SIZES.itemsize // _WORD].view(SIZES)
        sizes[:], self._shape["listener"] = self._record, listener_address()
        for name in ADDRESSED:
            sizes[name] = getattr(state, name).ctypes.data
        return tuple(Shared(*self.tables.arguments())._replace(shape=self._shape, scratch=scratch)), sizes

    def mean_squares(self, jacobians: np.ndarray) -> np.ndarray:
        """Of the error over the period, in V² or on a grid A², shape (n, 3)."""
        return jacobians[..., self._squares].reshape(-1, 3) * self.tables.settings.control_rate

    def rows(self, name: str, jacobians: np.ndarray) -> np.ndarray:
        """A piece of the Jacobians, as (n, parts, rows, lanes)."""
        return JACOBIAN.read(name, self.sizes, jacobians).reshape(*jacobians.shape[:2], -1, self.sizes.lanes)

    def read_out(self, plant: Plant) -> tuple[np.ndarray, np.ndarray]:
        """The observations in double precision, and the SLOPES."""
        observations, slopes = np.empty((plant.count, common.OBSERVATION)), np.empty((plant.count, 3), SLOPES)
        read_out(self.tables.arguments(), plant.state, observations, slopes)
        return observations, slopes

    def pull_back(self, step: Arrays, gradients: Results) -> tuple[np.ndarray, np.ndarray]:
        by_carry, by_duties = np.zeros_like(gradients.carry), np.zeros((len(gradients.carry), 3))
        pull_back(
            (self.tables.params, self._shape, self._record), step, tuple(gradients), by_carry, by_duties
        )
        return by_carry, by_duties


def _sizes(tables: NetworkTables) -> Sizes:
    settings, states, legs = tables.settings, tables.counts.states, tables.counts.legs
    has_remainder = bool(settings.delay_in_steps[1] or (settings.delay and settings.spread.delay))
    is_held = has_remainder or (2 * settings.carrier_frequency / settings.control_rate) % 1 != 0
    older = states + 2 * legs
    held = older + legs * has_remainder
    until = held + legs * is_held
    return Sizes(
        tables.counts,
        states,
        states + legs,
        older if has_remainder else ABSENT,
        held if is_held else ABSENT,
        until,
    )


class _Cohort(NamedTuple):
    solver: Solver
    rows: np.ndarray | slice


class Linearised:
    """One run of a batch.

    Attributes:
        squared_error: the mean over the period in V² or on a grid A², shape (n, 3).
        kept: the arrays that `pull_back` needs, as plain numbers. They are most of the memory.
    """

    def __init__(self, differentiator: "Differentiator") -> None:
        self._differentiator, count = differentiator, differentiator.batch.count
        self._doubles = np.empty((count, common.OBSERVATION))
        self._singles = np.empty((count, common.OBSERVATION), np.float32)
        self._truths, self.squared_error = np.empty((count, common.TRUTH)), np.zeros((count, 3))
        self.kept: list[np.ndarray] = []
        self._cohorts: list[_Cohort] = []

    def run(
        self, plant: Plant, rows: np.ndarray | slice, task: int, commands: np.ndarray, threads: int
    ) -> tuple[Outputs, int]:
        """A `Runner` for `Batch.run`."""
        solver, twin = self._differentiator.companions(plant)
        followed = plant if twin is None else twin.beside(plant)
        if task == OBSERVE:
            result = plant.run(task, commands, common.TRUTH, threads)
        else:
            result, jacobians, self.squared_error[rows] = solver.step(followed, task, commands, threads)
            if twin is not None:
                result = plant.run(task, commands, common.TRUTH, threads)
                twin.has_followed(plant)
        self._doubles[rows], slopes = solver.read_out(followed)
        self._singles[rows], _, self._truths[rows] = result[0]
        if task != OBSERVE:
            delays = np.where(plant.units["step"] > 0, State(*followed.state).drives["delay_steps"][:, 0], -1)
            self.kept += [jacobians, slopes.view(float), delays]
            self._cohorts.append(_Cohort(solver, rows))
        return result

    @property
    def carry_width(self) -> int:
        return max(cohort.solver.carry_width for cohort in self._cohorts)

    def observations_as(self, dtype: type) -> np.ndarray:
        """The batch's own float32, or the same before that rounding."""
        return self._singles if dtype is np.float32 else self._doubles

    def truth(self, name: str) -> np.ndarray:
        """Each phase's i1, i2, v_out, v_mid, or reference by its name in `info`, shape (n, 3)."""
        named = truth_info(self._truths, self._differentiator.batch.upcoming.settings)
        if name == "v_mid":
            return named[name][:, None].repeat(3, axis=1)
        return named["state"][..., ("i1", "i2").index(name)] if name in ("i1", "i2") else named[name]

    def pull_back(self, kept: list[np.ndarray], gradients: Results) -> tuple[np.ndarray, np.ndarray]:
        """The gradients by the carry and the duties, from those by the results: float64 and contiguous."""
        by_carry, by_duties = np.empty_like(gradients.carry), np.empty((len(gradients.carry), 3))
        for index, (solver, rows) in enumerate(self._cohorts):
            jacobians, slopes, delays = kept[3 * index : 3 * (index + 1)]
            own = Results._make(each[rows] for each in gradients)
            by_carry[rows], by_duties[rows] = solver.pull_back((jacobians, slopes.view(SLOPES), delays), own)
        return by_carry, by_duties


class Differentiator:
    """What differentiating a batch keeps from step to step."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._solvers: list[Solver] = []
        self._twins: dict[Plant, Twin] = {}

    def solver(self, tables: Tables) -> Solver:
        for solver in self._solvers:
            if solver.own is tables:
                return solver
        in_use = [self.batch.upcoming, *(plant.tables for plant, _ in self.batch.cohorts)]
        self._solvers = [solver for solver in self._solvers if solver.own in in_use] + [Solver(tables)]
        return self._solvers[-1]

    def companions(self, plant: Plant) -> tuple[Solver, Twin | None]:
        """A plant has a twin unless it runs on the coupled solver itself."""
        solver = self.solver(plant.tables)
        if solver.tables is not plant.tables and plant not in self._twins:
            self._twins = {each: self._twins[each] for each, _ in self.batch.cohorts if each in self._twins}
            self._twins[plant] = Twin(solver.tables)
        return solver, self._twins.get(plant)

    @property
    def step_bytes(self) -> int:
        """At most, for the whole batch's next step."""
        tables = [self.batch.upcoming, *(plant.tables for plant, _ in self.batch.cohorts)]
        return self.batch.count * max(self.solver(each).step_bytes for each in tables)

    def marks(self) -> np.ndarray:
        """For each member, numbers that change if it is stepped, reset or restored. Shape (n, values)."""
        return self.batch.gather(
            lambda plant: np.column_stack(
                [plant.units["step"], *(plant.phases[name] for name in ("i1", "v_c", "command"))]
            )
        )
