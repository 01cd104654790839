"""A netlist and its loads as the tables that the network's kernel reads."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from inverter_gym._config.loads import Load, RandomConnection
from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout as common
from inverter_gym._plant.network import layout
from inverter_gym._plant.network.netlist import Netlist, draw_netlist
from inverter_gym._plant.network.step import step
from inverter_gym._plant.plant import new_outputs
from inverter_gym._plant.step import STEP
from inverter_gym._plant.tables import Tables, rows_at
from inverter_gym._support.records import record

_TOLERANCE = 1e-11  # of the rail, or of the current that it drives into the filter
_LEAST_SERIES = 1e-6  # of the filter's impedance. Less changes nothing, but makes bridges chatter
_MODE_BYTES = 5000  # for each environment, unless one mode alone takes more
_NO_OFFSETS, _NO_SAMPLES = np.empty(0), np.empty((0, 0, 3, common.SAMPLE))


class NetworkTables(Tables):
    def __init__(self, settings: Settings, max_steps: int | None) -> None:
        super().__init__(settings, max_steps)
        net, loads = draw_netlist(settings), settings.loads
        self._branches, inductors, states = _number(net)
        whole_periods = settings.action == "switches" and not settings.delay_in_steps[1]
        sizes = _sizes(net, inductors, states, whole_periods, settings.dead_time > 0)
        self._scratch, part_size = sizes.pop("scratch"), sizes.pop("part")
        circuit = settings.circuit
        self._shape = record(
            layout.SHAPE,
            volt_tolerance=_TOLERANCE * circuit.u_dc,
            ampere_tolerance=_TOLERANCE * circuit.u_dc * math.sqrt(circuit.c / circuit.l1),
            half_carriers_per_second=2 * settings.carrier_frequency,
            three_wire=settings.three_wire,
            **{name: getattr(circuit, name) for name in ("r1", "r2", "r_c")},
            **sizes,
        )
        self._kinds = np.concatenate([_kind(load, settings) for load in loads])
        self._schedule = np.stack(
            [_schedule(load, self.events["step"], settings.control_rate) for load in loads], 1
        )
        self.arrays = [
            ((), common.UNIT),
            ((3,), common.PHASE),
            ((3 if settings.action == "duty" else 0,), layout.MODULATOR),
            ((len(loads), 3), layout.LOAD),
            ((sizes["parts"], part_size), np.dtype(float)),
            ((settings.delay_in_steps[0] + 1, 3), np.dtype(float)),
        ]

    @property
    def kernel(self) -> Any:
        return step

    def moved_by_actions(self, state: list[np.ndarray]) -> list[np.ndarray]:
        _, phases, modulators, _, parts, queues = state
        shape = (*parts.shape[:2], -1)
        records = [each.view(float).reshape(shape) for each in (phases, modulators) if each.size]
        return [*records, parts, queues.transpose(0, 2, 1) if shape[1] == 3 else queues.reshape(shape)]

    def arguments(self) -> tuple[np.ndarray, ...]:
        return *self._common(), _NO_OFFSETS, _NO_OFFSETS, _NO_SAMPLES

    def sample(
        self,
        state: list[np.ndarray],
        commands: np.ndarray,
        usual: np.ndarray,
        after_step: np.ndarray,
        out: np.ndarray,
    ) -> None:
        copies = [array.view(np.uint8).copy().view(array.dtype) for array in state]
        self.kernel(
            *self._common(), usual, after_step, out, *copies, *new_outputs(len(out), 0), STEP, commands
        )

    def _common(self) -> tuple[np.ndarray, ...]:
        block = np.empty(self._scratch + layout.CHUNK)
        scratch = block[-(block.ctypes.data // 8) % layout.CHUNK :]
        return self.params, self.events, self._shape, self._branches, self._kinds, self._schedule, scratch


def _number(net: Netlist) -> tuple[np.ndarray, int, int]:
    """The branches as records, and how many inductors and states there are."""
    inductors = [id(branch) for branch in net.branches if branch.inductive]
    sources = list(dict.fromkeys(branch.source for branch in net.capacitors + net.bridges + net.legs))
    records = [
        record(
            layout.BRANCH,
            **{name: getattr(branch, name) for name in ("weight", "start", "end", "phase", "load")},
            current=inductors.index(id(branch)) if branch.inductive else -1,
            source=-1 if branch.source is None else len(inductors) + sources.index(branch.source),
        )
        for branch in net.branches
    ]
    return np.concatenate(records), len(inductors), len(inductors) + len(sources) - len(net.legs)


def _sizes(net: Netlist, inductors: int, states: int, whole_periods: bool, dead_time: bool) -> dict[str, int]:
    def padded(size: int) -> int:
        return -(-size // layout.CHUNK) * layout.CHUNK

    legs, branches, switchables = len(net.legs), len(net.branches), len(net.legs) + len(net.bridges)
    parts, columns, rows = 3 // legs, states + legs, padded(states + 2 * switchables)
    stride, width = rows + layout.OUTPUTS * legs, padded(columns)
    map_size = (columns + legs * dead_time) * rows
    matrix_at = padded(layout.MODE_HEAD + inductors)
    map_at = matrix_at + padded(columns * stride)
    maps = 2 if legs == 1 else 1  # with no leg blocked, and with the only one
    maps *= whole_periods and 8 * parts * (map_at + maps * map_size) <= _MODE_BYTES
    mode_size = map_at + maps * map_size
    slots = max(_MODE_BYTES // (8 * parts * mode_size), 1)
    names = ("offsets_at", "sign_at", "r_at", "l_at", "enabled_at", "inv_c_at", "leak_at", "modes_at")
    pieces = (
        padded(columns + legs),
        rows + layout.HEAD,
        branches,
        branches,
        branches,
        branches,
        states,
        states,
    )
    places = dict(zip(names, accumulate(pieces), strict=True))
    places["modes_at"] = padded(places["modes_at"])
    blocked_at = (layout.MAX_TERMS + 3) * rows + padded(stride)
    ladder_at = blocked_at + padded(columns * stride)
    mesh_at = ladder_at + layout.MAX_LEVELS * columns * rows
    return places | {
        **{
            "parts": parts,
            "legs": legs,
            "nodes": net.nodes,
            "branches": branches,
            "switchables": switchables,
        },
        **{"first_feed": switchables + legs, "first_load": switchables + 2 * legs},
        **{"inductors": inductors, "states": states, "columns": columns, "rows": rows, "stride": stride},
        **{
            "slots": slots,
            "whole": whole_periods,
            "maps": maps,
            "map_size": map_size,
            "mode_size": mode_size,
            "matrix_at": matrix_at,
            "map_at": map_at,
        },
        **{"blocked_at": blocked_at, "ladder_at": ladder_at, "mesh_at": mesh_at, "width": width},
        "part": places["modes_at"] + slots * mode_size,
        "scratch": 2 * layout.CHUNK
        + mesh_at
        + (4 * branches + 2) * width
        + branches * (branches + 2)
        + 3 * net.nodes,
    }


def _kind(load: Load, settings: Settings) -> np.ndarray:
    dt, impedance = settings.dt, math.sqrt(settings.circuit.l1 / settings.circuit.c)
    values: dict[str, Any] = {
        "inductance": load.inductance,
        "r_series": max(load.r_series, _LEAST_SERIES * impedance) if load.r_series else 0.0,
        "precharge": math.nan if load.precharge is None else load.precharge,
        "c_low": load.capacitance,
        "c_high": load.most_capacitance,
        "bridge": load.bridge is not None,
        "six_pulse": load.bridge == "six-pulse",
        "per_phase": load.bridge != "six-pulse",
    }
    if random := load.random:
        values |= {"random": True, "low": random.low, "high": random.high, "per_phase": random.per_phase}
        values |= {
            "mean_steps": random.mean_interval / dt,
            "logarithmic": random.distribution == "log-uniform",
        }
    if isinstance(toggling := load.connected, RandomConnection):
        steps = zip(
            ("on_low", "on_high", "off_low", "off_high"),
            np.divide([*toggling.on, *toggling.off], dt),
            strict=True,
        )
        values |= {
            "toggles": True,
            "toggles_per_phase": toggling.per_phase,
            "chance": toggling.chance,
            **dict(steps),
        }
    return record(layout.LOAD_KIND, **values)


def _schedule(load: Load, steps: np.ndarray, rate: float) -> np.ndarray:
    """At each event: the three resistances, and whether the timetable has the load connected."""
    connected = np.ones(len(steps), bool)
    if isinstance(load.connected, tuple):
        connected = rows_at(steps, np.ravel(load.connected), rate) % 2 == 0
    return np.column_stack([load.ohms[rows_at(steps, load.times, rate)], connected])
