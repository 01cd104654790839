"""The coupled solver's memory. It is declared here alone, and all sizes and offsets follow from these tables.

A part is what hangs together: the whole inverter, or one independent phase. Its vector z holds the states
(inductors' currents, capacitors' voltages, any midpoint and any waves of a grid) and then each leg's EMF.
A mode is one choice of the bridges that conduct. Its matrix is stored column by column, and times z it gives:

    rows 0 to states:        the states' slopes
    the rest, up to `rows`:  two guards for each leg and bridge, one for each direction
    from there to `stride`:  OUTPUTS values for each phase
"""

from typing import Any, NamedTuple

import numpy as np

from inverter_gym._config.grid import MAX_HARMONICS
from inverter_gym._plant.network import pll
from inverter_gym._support.blocks import CHUNK, Block, Piece, handle, padded
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import loader, pointer
from inverter_gym._support.records import record_type

OUTPUT_I2, OUTPUT_V_OUT, OUTPUT_V_LOAD, OUTPUTS = 0, 1, 2, 4  # with three levels, the third is the midpoint
SENSED = 5  # for each phase: i1, i2, v_c, v_out and v_load
MAX_BRANCHES, MAX_TERMS, MAX_LEVELS = 31, 40, 56
MAX_WAVES = 1 + MAX_HARMONICS
load_chunk = loader(CHUNK)

Pointer = Any
Inverter = Any  # from `new_inverter`
Part = Any  # from `part_of`. It has the pieces of PART and SCRATCH, and the counts, as attributes
Mode = Any  # from `mode_at`, with the pieces of MODE


class Counts(NamedTuple):
    """Of one part. The branches are in the order legs, bridges, capacitors, feeds, linear loads."""

    legs: int
    switchables: int  # legs and bridges
    branches: int
    nodes: int
    inductors: int
    states: int
    midpoints: int = 0  # 1 with three levels
    waves: int = 0  # of a grid, with two states each
    maps: int = 0  # of a whole period, kept with each mode
    map_columns: int = 0
    sensed: int = 0  # rows of lagging sensors, padded
    decays: int = 0  # quick ones that a mode can set apart
    slots: int = 1  # modes that are kept

    @property
    def columns(self) -> int:
        return self.states + self.legs

    @property
    def width(self) -> int:
        """Of a row of coefficients over z."""
        return padded(self.columns)

    @property
    def rows(self) -> int:
        return padded(self.states + 2 * self.switchables)

    @property
    def stride(self) -> int:
        return self.rows + padded(OUTPUTS * self.legs)

    @property
    def parts(self) -> int:
        return 3 // self.legs

    @property
    def first_wave(self) -> int:
        return self.states - 2 * self.waves

    @property
    def midpoint_state(self) -> int:
        return self.first_wave - 1

    @property
    def first_feed(self) -> int:
        return self.switchables + self.legs

    @property
    def first_load(self) -> int:
        return self.switchables + 2 * self.legs


COUNTS = (*Counts._fields, *(name for name, value in vars(Counts).items() if isinstance(value, property)))

# `rate` (1/s) bounds the eigenvalues, and `longest` (s) is the most that one stretch of motion may cover.
# `slow_rate` is `rate` without the mode's `split` quick decays. They and the lags are found on first use.
# `on_rails` has a bit for each leg that the midpoint's column holds.
_MODE_HEAD = record_type("rate longest slow_rate on_rails", "key last_used split has_split has_lags")
# `mode` is where the present one starts within `modes`, and `turns` counts how often one was chosen.
# `omega` is the grid's, and `beyond_l1` bounds the volts that it puts on an L filter.
_STATUS = record_type("u_dc omega beyond_l1", "mode turns blocked_legs")
# For each three-level leg; see `levels`. `held_gain` is the slope of what the modulator holds, by the duty.
_OF_LEVELS = ("level", "lowest", "highest", "is_on", "side", "held_gain")

# fmt: off
MODE = Block(
    "mode",
    Piece("head",    _MODE_HEAD),
    Piece("ties",    int,   lambda n: n.inductors),  # the path of states whose sum each inductor must carry
    Piece("built",   int,   lambda n: n.maps),       # whether each of `periods` is
    Piece("matrix",  float, lambda n: n.columns * n.stride),
    Piece("periods", float, lambda n: n.maps * n.map_columns * n.rows),  # see `shortcut`
    Piece("lags",    float, lambda n: (n.columns + 1) * n.sensed),       # see `lags`
    Piece("shapes",  float, lambda n: n.decays * n.rows),                # see `decays`
    Piece("weights", float, lambda n: n.decays * n.width),
    Piece("rates",   float, lambda n: n.decays),
)
PART = Block(
    "part",
    Piece("z",       float, lambda n: padded(n.columns + n.legs)),  # `shortcut` uses the last `legs`
    Piece("offsets", float, lambda n: n.rows),      # a guard holds while its row plus this is not negative
    Piece("lagged",  float, lambda n: n.sensed),    # what each lagging sensor shows
    Piece("status",  _STATUS),
    Piece("outputs", float, lambda n: OUTPUTS * n.legs),
    Piece("sign",    float, lambda n: n.branches),  # 0 if open, else the direction of its EMF and diode
    Piece("r",       float, lambda n: n.branches),  # Ω
    Piece("l",       float, lambda n: n.branches),  # H
    Piece("l2",      float, lambda n: n.legs),      # H, of the feed's inductance, before v_out
    Piece("inv_l1",  float, lambda n: n.legs),      # 1/H. Read as four lanes, with the spare ones masked
    Piece("enabled", float, lambda n: n.branches),  # whether its load is connected
    Piece("inv_c",   float, lambda n: n.states),    # 1/F
    Piece("leak",    float, lambda n: n.states),    # 1/s, through a resistor across that capacitor
    *(Piece(name,    float, lambda n: n.legs * n.midpoints) for name in _OF_LEVELS),
    Piece("cored",   float, lambda n: 4 * bool(n.waves)),       # L1's share of each leg's henries, as lanes
    Piece("l_line",  float, lambda n: n.legs * bool(n.waves)),  # H
    Piece("l_grid",  float, lambda n: bool(n.waves)),           # H
    Piece("mix",     float, lambda n: n.legs * 2 * n.waves),    # each feed's EMF, as a row over the waves
    Piece("modes",   float, lambda n: n.slots * MODE.place(n)["mode_size"]),
)
# One for each thread. Nothing in it outlasts the work on one part.
SCRATCH = Block(
    "scratch",
    Piece("terms",    float, lambda n: MAX_TERMS * n.rows),  # of a series, and their sums:
    Piece("change",   float, lambda n: n.rows),              # what a span adds to the states,
    Piece("swing",    float, lambda n: n.rows),              # how far they may move on the way,
    Piece("rise",     float, lambda n: n.rows),              # what it adds to the guards,
    Piece("dip",      float, lambda n: n.rows),              # and how far those may fall
    Piece("blocked",  float, lambda n: n.columns * n.stride),  # the matrix while legs are blocked
    Piece("slow",     float, lambda n: n.columns * n.stride),  # or without its quick decays
    Piece("blocked_lags", float, lambda n: (n.columns + 1) * n.sensed),
    Piece("stacked",  float, lambda n: n.columns * (padded(n.states) + n.sensed)),  # to solve for the lags
    Piece("gaps",     float, lambda n: n.sensed),  # of the lagging sensors, when a stretch began
    Piece("began",    float, lambda n: 2 * CHUNK),  # the legs' currents then, and what `saturation` lent
    Piece("ladder",   float, lambda n: MAX_LEVELS * n.columns * n.rows),
    Piece("currents", float, lambda n: n.branches * n.width),  # for each branch, a row over z
    Piece("slopes",   float, lambda n: n.branches * n.width),
    Piece("drops",    float, lambda n: n.branches * n.width),
    Piece("flows",    float, lambda n: n.branches * n.width),  # for each loop
    Piece("row",      float, lambda n: n.width),
    Piece("coupling", float, lambda n: n.branches**2),  # between loops
    Piece("loops",    int,   lambda n: n.branches),     # each one's path
    Piece("links",    int,   lambda n: n.branches),     # and the branch that closes it
    Piece("descents", int,   lambda n: n.nodes),        # the path whose drops add up to a node's potential
    Piece("roots",    int,   lambda n: n.nodes),        # and the node at which that ends
)
# fmt: on

# V(start) − V(end) = r·i + l·di/dt + sign·weight·z[source]. `current` and `source` index z, or are -1.
# `phase` counts within the part, and `load` among the loads, or is -1.
BRANCH = record_type("weight", "start end current source phase load")

# All that the environments of a batch share, beside the common PARAMS. `listener` is an address, or 0.
SHAPE = record_type(
    "volt_tolerance ampere_tolerance bridge_tolerance r1 r2 r_c half_carriers_per_second half_carrier "
    "softness root_softness least_ohms most_reach midpoint_inv_c least_offset most_offset "
    "grid_peak rating nominal_turn reading_gain least_grid_henries most_grid_henries",
    " ".join(
        [
            "three_wire whole_periods inexact_sensors debug listener grid_steps is_l_filter",
            *COUNTS,
            *MODE.fields,
            *PART.fields,
            *SCRATCH.fields,
        ]
    ),
    # For i1, i2, v_c, v_out, v_load and u_dc, as in the settings. A rate in 1/s is inf without a lag.
    *((f"sensor_{name}", "f8", CHUNK) for name in ("offset", "gain", "range", "rate")),
    ("is_current", "f8", padded(3 * SENSED)),  # for each row of `lagged`
    *((name, "f8", MAX_WAVES) for name in ("orders", "least_shares", "most_shares")),
    ("branch", BRANCH, MAX_BRANCHES),
)

# What a load is, and for each phase of each environment what has become of it.
LOAD_KIND = record_type(
    "inductance r_series precharge c_low c_high low high mean_steps on_low on_high off_low off_high chance "
    "least_factor most_factor omega rated_share",
    "bridge six_pulse rated random logarithmic per_phase toggles toggles_per_phase stride",
)
LOAD = record_type(
    "ohms power_factor capacitance", "next_draw next_toggle", ("wanted", "f4"), ("connected", "f4")
)

# For each leg: its delay, the commands that act in this period, and what the modulator remembers.
DRIVE = record_type("older newer held half delay_rest last_on", "delay_steps")

# For each phase, if the sensors are inexact: this episode's draws. `link_gap` is what a lag of u_dc has
# still to make up of a sag's edge.
SENSOR = record_type("link_gap", "", ("offset", "f8", CHUNK), ("gain", "f8", CHUNK))

# A step or a fault of the grid. Each has the ends of its draw, or NaN: in periods, rad/s, rad and shares.
CHANGE = record_type(
    "",
    "",
    *(
        (name, "f8", 2)
        for name in ("time", "duration", "power", "reactive_power", "omega", "jump", "voltage")
    ),
    ("phases", "f8", 3),
)
# The grid now. `angle` was its own at the step `since`. `cursor` and `fault` index the changes.
GRID = record_type(
    "power reactive_power henries angle omega voltage fault_jump",
    "since cursor next_step fault fault_from fault_until is_faulted",
    ("fault_voltage", "f8", 3),
    *((name, "f8", MAX_WAVES) for name in ("shares", "shifts")),
)
# The phase-locked loop's state, and then its latest reading. Behind an L filter that needs the currents of
# one period before.
PLL = record_type("", "", ("values", "f8", pll.STATES + pll.READINGS), ("earlier_currents", "f8", 3))


class State(NamedTuple):
    """A batch's arrays, each with a row for each environment."""

    units: np.ndarray
    phases: np.ndarray
    drives: np.ndarray
    sensors: np.ndarray
    loads: np.ndarray
    parts: np.ndarray
    queues: np.ndarray
    grids: np.ndarray
    plls: np.ndarray


# One environment: what all share, then its own row of each array of the `State`.
new_inverter = handle("Inverter", "p s scratch unit phases drives sensors loads memory queue grids plls")
# The busiest counts are members, so that `speed.specialised` can make constants of them.
new_part = handle("Part", "p s memory scratch legs states rows columns stride", memory=PART, scratch=SCRATCH)
_new_mode = handle("Mode", "s memory", memory=MODE)


@inline
def part_of(inverter: Inverter, first: int) -> Part:
    """The part whose legs begin with phase `first`."""
    s = inverter.s
    memory = pointer(inverter.memory, first * s.part_size)
    return new_part((inverter.p, s, memory, inverter.scratch, s.legs, s.states, s.rows, s.columns, s.stride))


@inline
def mode_at(part: Part, start: int) -> Mode:
    return _new_mode((part.s, pointer(part.modes, start)))


@inline
def present_mode(part: Part) -> Mode:
    return mode_at(part, part.status.mode)


@inline
def live_matrix(part: Part) -> Pointer:
    """The present mode's matrix, or what `modes.block_legs` has made of it."""
    return part.blocked if part.status.blocked_legs else present_mode(part).matrix


@inline
def leg_emf(part: Part, k: int) -> float:
    """Minus the voltage of the rail that leg k is tied to, against the link's centre."""
    return (-part.level[k] if part.midpoints else part.sign[k]) * part.status.u_dc


@inline
def guard_row(part: Part, b: int) -> int:
    """The first of branch b's two guards, which watches the positive direction."""
    return part.states + 2 * b


@inline
def guarded_branch(part: Part, row: int) -> tuple[int, float]:
    """A guard's branch, and the sign with which that branch starts to conduct when the guard fails."""
    return (row - part.states) // 2, 1.0 - 2.0 * ((row - part.states) % 2)
