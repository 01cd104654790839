"""A batch of inverters: the state that the kernels work on. Every environment class holds one."""

from typing import Any

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout
from inverter_gym._plant.lcl.exponential import MAP_SIZE
from inverter_gym._plant.tables import build_events, build_params
from inverter_gym._support.memory import require_memory

_BYTES_IN_FLIGHT = 1000  # for each environment: actions, two observations, truth, and the spaces' bounds


class Plant:
    def __init__(self, settings: Settings, count: int, max_steps: int | None = None) -> None:
        self.params = build_params(settings, max_steps)
        self.events = build_events(settings)
        p = self.params[0]
        banks = 3 if p["bank_stride"] else 1
        arrays: list[tuple[tuple[int, ...], np.dtype]] = [
            ((), layout.UNIT),
            ((3,), layout.PHASE),
            ((banks,), layout.NETWORK),
            ((banks, 2 * p["span_count"], MAP_SIZE), np.dtype(float)),
            ((0 if p["simple"] else p["delay_steps"] + 1, 3), np.dtype(float)),
        ]
        bytes_each = sum(int(np.prod(shape)) * dtype.itemsize for shape, dtype in arrays)
        require_memory(count * (bytes_each + _BYTES_IN_FLIGHT), f"num_envs={count:,}")
        units, phases, networks, maps, queues = (np.zeros((count, *shape), dtype) for shape, dtype in arrays)
        self.units, self.phases, self.networks = units, phases, networks
        self.state = (units, phases, networks, maps, queues)  # in the order that the kernel takes them

    def cost(self) -> np.ndarray:
        """By how many amperes the last step's peak of |i1| exceeded the limit, shape (n,)."""
        return np.maximum(self.phases["peak_current"].max(axis=1) - self.params["current_limit"], 0.0)


def truth_info(truths: np.ndarray) -> dict[str, Any]:
    """Name the columns of the kernel's truth, shape (..., 21)."""
    return {
        "state": truths[..., : layout.TRUE_V_OUT].reshape(*truths.shape[:-1], 3, 3),
        "v_out": truths[..., layout.TRUE_V_OUT : layout.TRUE_V_REF],
        "v_ref": truths[..., layout.TRUE_V_REF : layout.TRUE_R_LOAD],
        "r_load": truths[..., layout.TRUE_R_LOAD : layout.TRUE_TIME],
        "time": truths[..., layout.TRUE_TIME],
        "peak_current": truths[..., layout.TRUE_PEAK_CURRENT],
        "turn_ons": truths[..., layout.TRUE_TURN_ONS],
    }
