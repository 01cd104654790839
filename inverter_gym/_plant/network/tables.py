"""A netlist and its loads as the tables that the network's kernel reads."""

import math
import os
from typing import Any

import numpy as np

from inverter_gym._config.loads import BRIDGE_OHMS, Load, RandomConnection
from inverter_gym._config.settings import Settings
from inverter_gym._plant import layout as common
from inverter_gym._plant.network import layout
from inverter_gym._plant.network.decays import LEAST_REACH
from inverter_gym._plant.network.grid_tables import grid_changes, grid_shape
from inverter_gym._plant.network.layout import CHUNK, MODE, PART, SCRATCH, Counts
from inverter_gym._plant.network.netlist import Netlist, draw_netlist
from inverter_gym._plant.network.step import Shared, step
from inverter_gym._plant.plant import new_outputs
from inverter_gym._plant.step import STEP, Arrays
from inverter_gym._plant.tables import Tables, rows_at
from inverter_gym._support.blocks import padded
from inverter_gym._support.memory import aligned_empty
from inverter_gym._support.records import record

_TOLERANCE = 1e-11  # of the rail, or of the current that it drives into the filter
_ROUNDING = 1e-14  # of that current: a gigaohm turns it into a voltage, which a guard must not take for real
# What a bridge's current has passed zero by goes on through the resistor beside it. The spike that this makes
# stays under this share of the rail, or it could turn another diode on.
_SPIKE = 1e-7
# Setting a decay apart costs as many roundings as it has time constants in a period, and a large resistor
# multiplies those by its ratio to the filter's impedance.
_MOST_REACH, _MOST_ROUNDINGS = 1e5, 1e7
_LEAST_SERIES = 1e-6  # of the filter's impedance. Less changes nothing, but makes bridges chatter
_MODE_WORDS = 625  # for each environment, unless one mode alone takes more: a batch is bound by its memory
_NO_PROBE = np.empty(0), np.empty(0), np.empty((0, 0, 3, common.SAMPLE))


class NetworkTables(Tables):
    """The coupled solver's tables.

    Attributes:
        counts: of one part.
        branches: its BRANCH records.
    """

    def __init__(self, settings: Settings, max_steps: int | None) -> None:
        super().__init__(settings, max_steps)
        loads = settings.loads
        self.branches, counts = _number(draw_netlist(settings), settings)
        self.counts = _with_room_for_modes(counts, settings)
        self._shape = _shape(settings, self.counts, self.branches)
        self._kinds = np.concatenate([_kind(load, settings) for load in loads])
        self._schedule = np.stack(
            [_schedule(load, self.events["step"], settings.control_rate) for load in loads], 1
        )
        self._changes = grid_changes(settings)
        self._scratch_size = int(self._shape["scratch_size"][0])
        most_delay = math.floor(settings.delay * (1 + settings.spread.delay) * settings.control_rate + 1e-9)
        rows: dict[str, Any] = {
            "units": ((), common.UNIT),
            "phases": ((3,), common.PHASE),
            "drives": ((3,), layout.DRIVE),
            "sensors": ((0 if settings.sensors.exact else 3,), layout.SENSOR),
            "loads": ((len(loads), 3), layout.LOAD),
            "parts": ((counts.parts, int(self._shape["part_size"][0])), np.dtype(float)),
            "queues": ((most_delay + 1, 3), np.dtype(float)),
            "grids": ((int(settings.grid is not None),), layout.GRID),
            "plls": ((int(settings.grid is not None),), layout.PLL),
        }
        self.arrays = [rows[name] for name in layout.State._fields]

    @property
    def kernel(self) -> Any:
        return step

    def moved_by_actions(self, state: Arrays) -> list[np.ndarray]:
        own, shape = layout.State(*state), (len(state[0]), self.counts.parts, -1)
        records = [each.view(float).reshape(shape) for each in (own.phases, own.drives)]
        records += [own.plls.view(float).reshape(shape)] if own.plls.size else []
        queues = own.queues.transpose(0, 2, 1) if self.counts.parts == 3 else own.queues.reshape(shape)
        return [*records, own.parts, queues]

    def admittances(self, state: Arrays, omega: float) -> np.ndarray:
        each_load = zip(self.settings.loads, layout.State(*state).loads.swapaxes(0, 1), strict=True)
        return np.sum(
            [
                load.admittance(drawn["ohms"], drawn["power_factor"], omega) * drawn["connected"]
                for load, drawn in each_load
            ],
            axis=0,
        )

    def arguments(self) -> Arrays:
        return self._shared(_NO_PROBE)

    def sample(
        self, state: Arrays, commands: np.ndarray, usual: np.ndarray, after_step: np.ndarray, out: np.ndarray
    ) -> None:
        copies = tuple(array.view(np.uint8).copy().view(array.dtype) for array in state)
        self.kernel(self._shared((usual, after_step, out)), copies, new_outputs(len(out), 0), STEP, commands)

    def _shared(self, probe: Arrays) -> Arrays:
        """A plain tuple, whose type Numba finds sooner."""
        scratch = aligned_empty(self._scratch_size)
        fixed = self.params, self.events, self._shape, self._kinds, self._schedule, self._changes
        return tuple(Shared(*fixed, scratch, *probe))


def _number(net: Netlist, settings: Settings) -> tuple[np.ndarray, Counts]:
    """Give each inductor's current and each EMF its place in z."""
    inductors = [id(branch) for branch in net.branches if branch.inductive]
    midpoints, waves = settings.levels - 2, 1 + len(settings.grid.harmonics) if settings.grid else 0
    charges = dict.fromkeys(branch.source for branch in net.capacitors + net.bridges)
    of_no_branch = [None] * (midpoints + 2 * waves)
    sources = [*charges, *of_no_branch, *(leg.source for leg in net.legs)]
    records = [
        record(
            layout.BRANCH,
            **{name: getattr(branch, name) for name in ("weight", "start", "end", "phase", "load")},
            current=inductors.index(id(branch)) if branch.inductive else -1,
            source=-1 if branch.source is None else len(inductors) + sources.index(branch.source),
        )
        for branch in net.branches
    ]
    return np.concatenate(records), Counts(
        legs=len(net.legs),
        switchables=len(net.legs) + len(net.bridges),
        branches=len(net.branches),
        nodes=net.nodes,
        inductors=len(inductors),
        states=len(inductors) + len(sources) - len(net.legs),
        midpoints=midpoints,
        waves=waves,
    )


def _has_whole_periods(settings: Settings) -> bool:
    """Whether `shortcut` can apply."""
    between_instants = settings.delay_in_steps[1] or (settings.delay and settings.spread.delay)
    is_plain = not (between_instants or _lags(settings) or settings.saturation)
    return settings.action == "switches" and settings.levels == 2 and is_plain


def _lags(settings: Settings) -> bool:
    return bool(settings.sensors.voltage.lag or settings.sensors.current.lag)


def _can_decay_quickly(settings: Settings) -> bool:
    """Whether some resistance and the inductance before it may be worth `decays` setting apart."""
    if settings.levels == 3:  # each switching would change them
        return False
    circuit, spread = settings.circuit, settings.spread
    feed = circuit.l2 * settings.mismatch.l2 * (1 - spread.l2) + circuit.l_line * (1 - spread.l_line)
    for load in settings.loads:
        ohms = load.r_series if load.bridge else load.extremes[1]
        if load.power_factor is None and ohms * settings.dt > LEAST_REACH * (feed + load.inductance) > 0:
            return True
    return False


def _with_room_for_modes(counts: Counts, settings: Settings) -> Counts:
    def words(counts: Counts) -> int:
        return counts.parts * MODE.place(counts)["mode_size"]

    if not _has_whole_periods(settings):
        counts = counts._replace(
            sensed=padded(layout.SENSED * counts.legs) * _lags(settings),
            decays=counts.legs * _can_decay_quickly(settings),
        )
    mapped = counts._replace(
        maps=2 if counts.legs == 1 else 1,  # with no leg blocked, and with the only one
        map_columns=counts.columns + counts.legs * (settings.dead_time > 0),
    )
    if _has_whole_periods(settings) and words(mapped) <= _MODE_WORDS:
        counts = mapped
    return counts._replace(slots=max(_MODE_WORDS // words(counts), 1))


def _shape(settings: Settings, counts: Counts, branches: np.ndarray) -> np.ndarray:
    circuit, impedance, link = settings.circuit, settings.impedance, settings.dc_link
    softness = settings.saturation.softness if settings.saturation else 0.0
    amperes = _TOLERANCE * circuit.u_dc / impedance
    most_ohms = max(1.0, *(0.0 if load.bridge else load.extremes[1] for load in settings.loads))
    shape = record(
        layout.SHAPE,
        volt_tolerance=circuit.u_dc * max(_TOLERANCE, _ROUNDING * most_ohms / impedance),
        ampere_tolerance=amperes,
        bridge_tolerance=min(amperes, _SPIKE * circuit.u_dc / most_ohms),
        half_carriers_per_second=2 * settings.carrier_frequency,
        most_reach=min(_MOST_REACH, _MOST_ROUNDINGS * impedance / most_ohms),
        softness=softness,
        root_softness=math.sqrt(softness),
        half_carrier=0.5 / settings.carrier_frequency,
        least_ohms=settings.load.least_ohms,
        inexact_sensors=not settings.sensors.exact,
        **_sensors(settings),
        **grid_shape(settings),
        midpoint_inv_c=0.5 / link.capacitance if link.capacitance else 0.0,  # the halves are in parallel
        least_offset=link.offset[0],
        most_offset=link.offset[1],
        three_wire=settings.three_wire,
        whole_periods=_has_whole_periods(settings),
        debug=os.environ.get("INVERTER_GYM_DEBUG") == "1",
        **{name: getattr(circuit, name) for name in ("r1", "r2", "r_c")},
        **{name: getattr(counts, name) for name in layout.COUNTS},
        **MODE.place(counts) | PART.place(counts) | SCRATCH.place(counts),
    )
    shape["branch"][0, : len(branches)] = branches
    return shape


def _sensors(settings: Settings) -> dict[str, Any]:
    channels = [settings.sensors.current] * 2 + [settings.sensors.voltage] * (CHUNK - 2)
    return {
        "sensor_offset": [each.offset for each in channels],
        "sensor_gain": [each.gain for each in channels],
        "sensor_range": [each.range or math.inf for each in channels],
        "sensor_rate": [1 / each.lag if each.lag else math.inf for each in channels],
        "is_current": np.arange(padded(3 * layout.SENSED)) % layout.SENSED <= common.I2,
    }


def _kind(load: Load, settings: Settings) -> np.ndarray:
    dt, impedance = settings.dt, settings.impedance
    values: dict[str, Any] = {
        "inductance": load.inductance,
        "r_series": max(load.r_series, _LEAST_SERIES * impedance) if load.r_series else 0.0,
        "precharge": math.nan if load.precharge is None else load.precharge,
        "c_low": load.capacitance,
        "c_high": load.most_capacitance,
        "least_factor": (load.power_factor or (1.0, 1.0))[0],
        "most_factor": (load.power_factor or (1.0, 1.0))[1],
        "omega": 2 * math.pi * settings.reference.frequency,
        "rated_share": BRIDGE_OHMS if load.bridge else 1.0,
        "rated": load.rated,
        "stride": settings.load_stride,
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
