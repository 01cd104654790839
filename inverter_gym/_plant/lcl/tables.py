"""What the LCL kernels need beyond the common tables."""

from typing import Any

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout
from inverter_gym._plant.lcl.exponential import MAP_SIZE
from inverter_gym._plant.lcl.shortcuts import BRIDGE_ROWS
from inverter_gym._plant.lcl.step import step
from inverter_gym._plant.lcl.waveform import sample
from inverter_gym._plant.step import Arrays
from inverter_gym._plant.tables import Tables, rows_at


class LclTables(Tables):
    def __init__(self, settings: Settings, max_steps: int | None) -> None:
        super().__init__(settings, max_steps)
        values, load = _own_params(settings), settings.load
        for name, value in values.items():
            self.params[name] = value
        self.events["ohms"] = load.ohms[rows_at(self.events["step"], load.times, settings.control_rate)]
        banks = 3 if values["bank_stride"] else 1
        self.arrays = [
            ((), layout.UNIT),
            ((3,), layout.PHASE),
            ((banks,), layout.NETWORK),
            (
                (banks, BRIDGE_ROWS if load.capacitance else 2 * values["span_count"], MAP_SIZE),
                np.dtype(float),
            ),
            ((0 if values["simple"] else settings.delay_in_steps[0] + 1, 3), np.dtype(float)),
        ]

    @property
    def kernel(self) -> Any:
        return step

    def moved_by_actions(self, state: Arrays) -> list[np.ndarray]:
        phases, queues = state[1], state[4]
        return [phases.view(float).reshape(len(phases), 3, -1), queues.transpose(0, 2, 1)]

    def admittances(self, state: Arrays, omega: float) -> np.ndarray:
        ohms = np.broadcast_to(state[2]["r_load"], state[1].shape)  # equal phases share one
        return self.settings.load.admittance(ohms, 1.0, omega)

    def arguments(self) -> Arrays:
        return self.params, self.events

    def sample(
        self,
        state: Arrays,
        commands: np.ndarray,
        usual: np.ndarray,
        after_step: np.ndarray,
        out: np.ndarray,
    ) -> None:
        units, phases, networks, maps, queues = state
        phases = phases.view(np.uint8).copy().view(layout.PHASE)
        sample(self.params, units, phases, networks, maps, queues, commands, usual, after_step, out)


def _own_params(settings: Settings) -> dict[str, Any]:
    load, spread, dt, delay_rest = settings.load, settings.spread, settings.dt, settings.delay_in_steps[1]
    spans = [] if load.capacitance else [span for span in (dt - delay_rest, delay_rest) if span > 0]
    diodes, duty = settings.off_mode == "diodes", settings.action == "duty"
    unbalanced = load.random.per_phase if load.random else (load.ohms != load.ohms[:, :1]).any()
    values = {
        "l_load": load.inductance,
        "c_rectifier": load.capacitance,
        "precharge": load.precharge,
        "span_count": len(spans),
        "spans": spans + [0.0] * (layout.MAX_SPANS - len(spans)),
        "bank_stride": bool(unbalanced or spread.l1 or spread.l2 or spread.c),
        "simple": not (diodes or duty or settings.delay or settings.dead_time or load.capacitance),
        "whole_periods": not (duty or delay_rest),
        "whole_pulses": duty and not (delay_rest or load.capacitance),
    }
    if load.random:
        values |= {
            "random_load": True,
            "load_low": load.random.low,
            "load_high": load.random.high,
            "load_mean_steps": load.random.mean_interval / dt,
            "load_stride": settings.load_stride,
            "load_logarithmic": load.random.distribution == "log-uniform",
            "load_per_phase": load.random.per_phase,
        }
    return values
