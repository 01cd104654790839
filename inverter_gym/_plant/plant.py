"""Inverters with one configuration: the state that the kernels work on."""

import math
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from inverter_gym._config.settings import Design
from inverter_gym._plant import layout
from inverter_gym._plant.step import Arrays
from inverter_gym._plant.tables import Tables
from inverter_gym._support.memory import require_memory
from inverter_gym._support.rng import STRIDE, mix

MAX_THREADS = 256
_LINE = 64  # bytes: each array starts on a cache line
_BYTES_IN_FLIGHT = 1000  # for each environment: actions, two observations, truth, and the spaces' bounds

Outputs = tuple[np.ndarray, np.ndarray, np.ndarray]  # observations, rewards and truths


@cache
def _thread_pool(process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, because a forked child inherits a pool without its threads."""
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="inverter-gym")


class Plant:
    """All of the state lies in `memory`, so that one copy saves or restores it.

    Attributes:
        state: the arrays in that memory, in the kernel's order.
        rows: the same as bytes, each of shape (count, size), which NumPy copies far faster than records.
    """

    def __init__(self, tables: Tables, count: int, contents: bytes | None = None) -> None:
        self.tables, self.count = tables, count
        sizes = [math.prod(shape) * dtype.itemsize for shape, dtype in tables.arrays]
        if (needed := count * (sum(sizes) + _BYTES_IN_FLIGHT)) > 1e8:
            require_memory(needed, f"num_envs={count:,}")
        *starts, end = accumulate((-(-count * size // _LINE) * _LINE for size in sizes), initial=0)
        block = np.zeros(end + _LINE, np.uint8)
        self.memory = block[-block.ctypes.data % _LINE :][:end]
        if contents is not None:
            self.memory.data[:] = contents
        self.rows = [
            self.memory[start : start + count * size].reshape(count, size)
            for start, size in zip(starts, sizes, strict=True)
        ]
        self.state = tuple(
            part.reshape(-1).view(dtype).reshape(count, *shape)
            for part, (shape, dtype) in zip(self.rows, tables.arrays, strict=True)
        )
        self.units, self.phases = self.state[:2]

    def __reduce__(self) -> tuple[Any, ...]:
        return Plant, (self.tables, self.count, self.memory.tobytes())

    def take(self, chosen: np.ndarray, *others: "Plant") -> "Plant":
        """A new plant of the members that a mask or index chooses, followed by all those of `others`."""
        plant = Plant(self.tables, len(self.units[chosen]) + sum(other.count for other in others))
        for index, own in enumerate(self.rows):
            np.concatenate([own[chosen], *(other.rows[index] for other in others)], out=plant.rows[index])
        return plant

    def run(
        self,
        task: int,
        commands: np.ndarray,
        truth_width: int = 0,
        threads: int = 1,
        arguments: Callable[[], Arrays] | None = None,
    ) -> tuple[Outputs, int]:
        """Call the kernel, with other `arguments` than the tables' if given.

        Returns its outputs, and how many episodes ended.
        """
        tables, outputs = self.tables, new_outputs(self.count, truth_width)
        arguments = arguments or tables.arguments
        if threads == 1:
            return outputs, tables.kernel(arguments(), self.state, outputs, task, commands)

        def run_share(share: slice) -> int:
            state, own = (tuple(array[share] for array in arrays) for arrays in (self.state, outputs))
            return tables.kernel(arguments(), state, own, task, commands[share])

        shares = [slice(*ends) for ends in pairwise(self.count * k // threads for k in range(threads + 1))]
        others = [_thread_pool(os.getpid()).submit(run_share, share) for share in shares[1:]]
        return outputs, run_share(shares[0]) + sum(other.result() for other in others)

    def redraw_future(self, chosen: np.ndarray) -> None:
        """Let the chosen members' running episodes draw from their `episode_stream`, which is new."""
        # The coming episodes take the stream's later values, so this one takes earlier ones.
        earlier = self.units["episode_stream"][chosen, None] - STRIDE * np.arange(1, 4, dtype=np.uint64)
        loads, noise, waits = mix.py_func(earlier).T  # type: ignore[attr-defined]
        self.units["load_stream"][chosen], self.units["noise_stream"][chosen] = loads, noise

        # The next load step's time is drawn already. Its wait has no memory, so it can start again now.
        settings, now = self.tables.settings, self.units["step"][chosen, None]
        for index, load in enumerate(settings.loads):
            if load.random is None or load.random.mean_interval == math.inf:
                continue
            draws = waits[:, None] + STRIDE * np.arange(3 * index, 3 * index + 3, dtype=np.uint64)
            shares = (mix.py_func(draws) >> np.uint64(11)) * 2.0**-53  # type: ignore[attr-defined]
            steps = np.ceil(-load.random.mean_interval * settings.control_rate * np.log1p(-shares))
            due = now + steps.clip(1, layout.NEVER // 2).astype(np.int64)
            due += -due % settings.load_stride
            self._next_draws(index)[chosen] = due
            self.units["next_event"][chosen] = np.minimum(self.units["next_event"][chosen], due.min(axis=1))

    def _next_draws(self, load: int) -> np.ndarray:
        """A view on the steps at which a random load next changes, shape (n, 3)."""
        for array in self.state:
            if "next_draw" in (array.dtype.names or ()):  # the network has a record for each load
                return array["next_draw"][:, load]
        return self.units["next_load"]

    def cost(self) -> np.ndarray:
        """By how many amperes the last step's peak of |i1| exceeded the limit, shape (n,)."""
        peaks = self.phases["peak_current"].copy()  # one pass over the records
        largest = np.maximum(np.maximum(peaks[:, 0], peaks[:, 1]), peaks[:, 2])
        return np.maximum(largest - self.tables.params["current_limit"], 0.0)


def new_outputs(count: int, truth_width: int) -> Outputs:
    return np.empty((count, layout.OBSERVATION), np.float32), np.empty(count), np.empty((count, truth_width))


def truth_info(truths: np.ndarray, settings: Design) -> dict[str, Any]:
    """Name the columns of the kernel's truth, shape (..., TRUTH)."""
    reference, far_end = truth_keys(settings)
    return {
        "state": truths[..., : layout.TRUE_V_OUT].reshape(*truths.shape[:-1], 3, 3),
        "v_out": truths[..., layout.TRUE_V_OUT : layout.TRUE_V_REF],
        reference: truths[..., layout.TRUE_V_REF : layout.TRUE_R_LOAD],
        far_end: truths[..., layout.TRUE_R_LOAD : layout.TRUE_TIME],
        "time": truths[..., layout.TRUE_TIME],
        "peak_current": truths[..., layout.TRUE_PEAK_CURRENT],
        "turn_ons": truths[..., layout.TRUE_TURN_ONS],
    } | {name: truths[..., column] for name, column in further_truths(settings).items()}


def truth_keys(settings: Design) -> tuple[str, str]:
    """Of the reference, and of what lies at the far end of the line."""
    return ("i_ref", "v_grid") if settings.grid else ("v_ref", "r_load")


def further_truths(settings: Design) -> dict[str, int]:
    """The single values that only a grid or three levels have, and their columns."""
    powers = {"power": layout.TRUE_POWER, "reactive_power": layout.TRUE_REACTIVE_POWER}
    return (powers if settings.grid else {}) | ({"v_mid": layout.TRUE_V_MID} if settings.levels == 3 else {})
