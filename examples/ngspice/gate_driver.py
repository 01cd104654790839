"""What a microcontroller's timer does with a policy's answers: the delay, PWM and dead time."""

import math
from bisect import bisect_left
from collections.abc import Iterator

import numpy as np

from inverter_gym.control import Nominal

OFF, UPPER, LOWER = 0, 1, -1
SHORTEST_PULSE = 10e-9  # s; a timer counts no finer


class Gate:
    """The instants at which one switch is turned on, off, on again and so on."""

    def __init__(self) -> None:
        self.edges: list[float] = []

    def __call__(self, time: float) -> float:
        """1 while it is on. At an edge it is still as it was before."""
        return bisect_left(self.edges, time - 0.01 * SHORTEST_PULSE) % 2

    def toggle(self, time: float) -> None:
        if self.edges and time < self.edges[-1] + SHORTEST_PULSE:  # the dead time has swallowed a pulse
            self.edges.pop()
        else:
            self.edges.append(time)


class GateDriver:
    """`gates` has the six switches, by the names of their sources in the netlist."""

    def __init__(self, design: Nominal, delay: float) -> None:
        self._design, self._delay = design, delay
        self._legs = [{UPPER: Gate(), LOWER: Gate()} for _ in range(3)]
        self._states = [OFF] * 3
        self.gates = {
            f"v{name}_{phase}": leg[side]
            for phase, leg in zip("abc", self._legs, strict=True)
            for name, side in (("upper", UPPER), ("lower", LOWER))
        }

    def command(self, step: int, answer: np.ndarray) -> list[float]:
        """Schedule the answer (3,) to a sample, as `Firmware.step` gives it. Returns its edges in s."""
        edges = []
        for phase, value in enumerate(answer.tolist()):
            for time, state in self._pulses(step, value):
                edges += self._switch(phase, time + self._delay, state)
        return edges

    def _pulses(self, step: int, value: float) -> Iterator[tuple[float, int]]:
        """When the leg is to go to which state, before the delay."""
        period = self._design.dt
        if math.isnan(value) or self._design.action == "switches":
            yield step * period, OFF if math.isnan(value) else int(value)
            return
        # A duty is taken up at each peak and valley within its period. The first of all is a peak.
        half = 0.5 / self._design.carrier_frequency
        first, last = (math.ceil(round(instant * period / half, 6)) for instant in (step, step + 1))
        for index in range(first, last):
            opening = UPPER if index % 2 else LOWER
            width = half * (1 + opening * value) / 2
            if width > SHORTEST_PULSE:
                yield index * half, opening
            if width < half - SHORTEST_PULSE:
                yield index * half + width, -opening

    def _switch(self, phase: int, time: float, state: int) -> list[float]:
        before, self._states[phase] = self._states[phase], state
        if state == before:
            return []
        turn_on = time + self._design.dead_time * (before != OFF)
        if before != OFF:
            self._legs[phase][before].toggle(time)
        if state != OFF:
            self._legs[phase][state].toggle(turn_on)
        return [time, turn_on]
