"""The gradients' memory.

A part's Jacobian has a *row* for each quantity, with one *lane* for each input of the step: the states at its
start, the times of the legs' last edges, and the duties that act in it. Within the period the rows belong to
the present instant, which itself moves with the inputs as `d_time` says.
"""

from typing import Any, NamedTuple

from inverter_gym._plant.layout import BLOCK
from inverter_gym._plant.network import pll
from inverter_gym._plant.network.layout import (
    CHUNK,
    MAX_LEVELS,
    OUTPUT_V_LOAD,
    SENSED,
    Counts,
    Pointer,
    load_chunk,
)
from inverter_gym._support.blocks import Block, Piece, handle, padded
from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import pack, pointer, store
from inverter_gym._support.records import record_type

ABSENT = -1  # as the first lane of inputs that a circuit does not have
NODES = 9  # of a panel in `squares`
RUNGS = MAX_LEVELS + 2
OUTPUT_ROWS = OUTPUT_V_LOAD + 1
PLL_INPUTS = pll.STATES + pll.READINGS
PLL_LANES = padded(PLL_INPUTS)

Tangents = Any  # from `new_tangents`. It has the pieces of JACOBIAN and WORK, and SIZES, as attributes


class Sizes(NamedTuple):
    """The states take the first lanes. The next four inputs have a lane for each leg, from these on."""

    part: Counts
    edge_lane: int  # when its last edge was, which matters while a dead time lasts
    newer_lane: int  # the duty that arrives in this period
    older_lane: int  # the one before, if the delay has a remainder
    held_lane: int  # the one that the modulator holds, if half a carrier period can span two steps
    until_lane: int  # the end of the present span, until `edges` knows what caused that

    @property
    def lanes(self) -> int:
        return padded(self.until_lane + 1)

    @property
    def lags(self) -> int:
        return SENSED * self.part.legs * bool(self.part.sensed)

    @property
    def on_grid(self) -> int:
        return int(self.part.waves > 0)


_CLOCK = record_type("now omega planned", "")  # s into the period; the reference's rad/s; the stretch's s
_SEEN = ("gates", "halves", "dead_until", "levels")

# fmt: off
JACOBIAN = Block(
    "jacobian",
    Piece("d_z",       float, lambda n: n.lanes * n.part.columns),
    Piece("d_time",    float, lambda n: n.lanes),
    Piece("d_lagged",  float, lambda n: n.lanes * n.lags),
    Piece("d_squares", float, lambda n: n.lanes * n.part.legs),
    Piece("d_edges",   float, lambda n: n.lanes * n.part.legs),  # the rows before this move with the instant
    Piece("d_held",    float, lambda n: n.lanes * n.part.legs),
    Piece("d_outputs", float, lambda n: n.lanes * n.part.legs * OUTPUT_ROWS),
    Piece("squares",   float, lambda n: n.part.legs),  # the integral of the squared error so far
    # On a grid; see `following`. `by_phasor` is the squares' slope by the unit's cos and sin.
    Piece("by_phasor", float, lambda n: n.on_grid * 2 * n.part.legs),
    Piece("d_phasor",  float, lambda n: n.on_grid * 2 * CHUNK),  # at the period's start
    Piece("d_wanted",  float, lambda n: n.on_grid * 2 * CHUNK * n.part.legs),
    Piece("d_loop",    float, lambda n: n.on_grid * pll.STATES * PLL_LANES),
)
# One for each thread. Nothing in it outlasts one part's period.
WORK = Block(
    "work",
    Piece("clock",     _CLOCK),
    *(Piece(name,      float, lambda n: n.part.legs) for name in _SEEN),  # as `edges` last saw them
    Piece("signs",     float, lambda n: CHUNK),         # of the legs, likewise
    Piece("start",     float, lambda n: n.part.width),  # z when the stretch began
    Piece("trial",     float, lambda n: n.part.width),
    Piece("pace",      float, lambda n: 2 * n.part.width),  # dz/dt then, and at its end
    Piece("matrix",    float, lambda n: n.part.states * n.part.width),  # the live one's slopes, row by row
    Piece("rungs",     float, lambda n: RUNGS * n.part.states * n.part.width),  # see `maps`
    Piece("nodes",     float, lambda n: NODES * n.part.legs * n.part.width),    # see `squares`
    Piece("errors",    float, lambda n: NODES * n.part.legs),
    Piece("ref_slopes", float, lambda n: NODES * n.part.legs),
    Piece("ref_by_phasor", float, lambda n: n.on_grid * 2 * NODES * n.part.legs),
    Piece("by_start",  float, lambda n: n.part.legs * n.part.width),  # a stretch's squares, by `start`
    Piece("by_time",   float, lambda n: n.part.legs),                 # and by the time at which it began
    Piece("d_length",  float, lambda n: n.lanes),                     # of the stretch
    Piece("d_first",   float, lambda n: n.lanes * n.part.legs),       # see `loans`
    Piece("d_lent",    float, lambda n: n.lanes * n.part.legs),
    Piece("d_slacks",  float, lambda n: n.lanes * n.part.legs),
    Piece("spare",     float, lambda n: 2 * n.lanes * n.part.states),  # rows, for any function's own use
)
# fmt: on

ADDRESSED = ("units", "phases", "drives", "parts", "grids", "plls")  # of the solver's state
# It follows the solver's own scratch memory, and WORK follows it. The last ones are arrays' addresses.
SIZES = record_type(
    "",
    " ".join([*Sizes._fields[1:], "lanes lags pll_carry", *JACOBIAN.fields, *WORK.fields]),
    *((name, "i8") for name in (*ADDRESSED, "jacobians")),
)
SIZES_WORDS = padded(len(SIZES.names or ()))

# For each phase after a step: the slopes of the observation's entries by their values in SI units, of the
# readings by the signals, and of the reward. Behind an L filter, also of the loop's reading by the current at
# the step's end and at its start.
SLOPES = record_type(
    "by_error by_i1 by_midpoint loop_by_end loop_by_start",
    "",
    ("entries", "f8", BLOCK),
    ("readings", "f8", SENSED),
)

# `first` is the part's first phase, counted through the whole batch.
new_tangents = handle("Tangents", "s jacobian work first", jacobian=JACOBIAN, work=WORK)


@inline
def row(t: Tangents, rows: Pointer, index: int) -> Pointer:
    return pointer(rows, index * t.lanes)


@inline
def nothing() -> Any:
    return pack((0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0))


@inline
def set_to_input(t: Tangents, target: Pointer, lane: int) -> None:
    for at in range(0, t.lanes, CHUNK):
        store(target, at, nothing())
    target[lane] = 1.0


@inline
def mixed(t: Tangents, weights: Pointer, step: int, rows: Pointer, count: int, at: int) -> Any:
    """One chunk of the weighted sum of `count` rows. The weights lie `step` apart."""
    result = weights[0] * load_chunk(rows, at)
    for index in range(1, count):
        result = result + weights[index * step] * load_chunk(row(t, rows, index), at)
    return result


@inline
def add_row(t: Tangents, target: Pointer, factor: float, source: Pointer) -> None:
    for at in range(0, t.lanes, CHUNK):
        store(target, at, load_chunk(target, at) + factor * load_chunk(source, at))


@inline
def set_row(t: Tangents, target: Pointer, factor: float, source: Pointer) -> None:
    for at in range(0, t.lanes, CHUNK):
        store(target, at, factor * load_chunk(source, at))
