"""The memory of a network. A part is what hangs together: the whole inverter, or one independent phase.

A part's vector z holds its states (inductor currents and capacitor voltages), then each leg's EMF, then
what each EMF differs by during a dead time. A mode is one choice of the bridges that conduct. Its matrix
has a column for each state and EMF, and as rows the states' slopes, then two guards for each switchable
branch, then each phase's outputs.
"""

from typing import Any, NamedTuple

from inverter_gym._support.jit import inline
from inverter_gym._support.lanes import loader, pointer, prefetch_many
from inverter_gym._support.records import Record, record_type

CHUNK = 8  # rows are padded to this, and handled this many at a time
load_chunk = loader(CHUNK)
OUTPUT_I2, OUTPUT_V_OUT, OUTPUT_V_LOAD, OUTPUTS = 0, 1, 2, 4
UNGUARDED = 1e300
MAX_TERMS, MAX_LEVELS = 40, 56

Pointer = Any

# Sizes, and where each piece of a part's memory and of the scratch memory begins.
SHAPE = record_type(
    "volt_tolerance ampere_tolerance r1 r2 r_c half_carriers_per_second",
    "three_wire parts legs nodes branches switchables first_feed first_load inductors states columns "
    "rows stride slots whole maps map_size mode_size matrix_at map_at "
    "offsets_at sign_at r_at l_at enabled_at inv_c_at leak_at modes_at "
    "blocked_at ladder_at mesh_at width",
)

# V(start) − V(end) = r·i + l·di/dt + sign·weight·z[source]. `current` and `source` index z, or are -1.
# The switchable branches come first, and of them the legs. `phase` counts within the part.
BRANCH = record_type("weight", "start end current source phase load")

# What a load is, and for each phase of each environment what has become of it.
LOAD_KIND = record_type(
    "inductance r_series precharge c_low c_high low high mean_steps on_low on_high off_low off_high chance",
    "bridge six_pulse random logarithmic per_phase toggles toggles_per_phase",
)
LOAD = record_type("ohms capacitance connected", "next_draw next_toggle")

# What the modulator remembers for each leg.
MODULATOR = record_type("held half")

# A part's head, and a mode's.
CURRENT_MODE, CLOCK, BLOCKED_LEGS, HEAD = range(4)
KEY, LAST_USED, RATE, LONGEST, MAPS_BUILT, MODE_HEAD = range(6)


class Part(NamedTuple):
    """Pointers into one part's memory."""

    z: Pointer
    offsets: Pointer  # for each row: a guard holds while its value plus this is not negative
    head: Pointer
    sign: Pointer  # for each branch: 0 if open, else the direction of its EMF and of a diode's current
    r: Pointer
    l: Pointer  # noqa: E741
    enabled: Pointer
    inv_c: Pointer  # for each state
    leak: Pointer  # 1/s, through a resistor across that capacitor
    modes: Pointer


@inline
def carve(s: Record, memory: Pointer) -> Part:
    return Part(
        memory,
        pointer(memory, s.offsets_at),
        pointer(memory, s.sign_at - HEAD),
        pointer(memory, s.sign_at),
        pointer(memory, s.r_at),
        pointer(memory, s.l_at),
        pointer(memory, s.enabled_at),
        pointer(memory, s.inv_c_at),
        pointer(memory, s.leak_at),
        pointer(memory, s.modes_at),
    )


@inline
def current_mode(part: Part) -> Pointer:
    return pointer(part.modes, int(part.head[CURRENT_MODE]))


@inline
def live_matrix(s: Record, part: Part, work: Pointer) -> Pointer:
    """The present mode's matrix, or what `diodes.block_legs` has made of it."""
    return (
        pointer(work, s.blocked_at) if part.head[BLOCKED_LEGS] else pointer(current_mode(part), s.matrix_at)
    )


class Sizes(NamedTuple):
    """SHAPE's busiest fields by value, which a compiler can keep in registers or know as constants."""

    legs: int
    states: int
    columns: int
    rows: int
    stride: int
    inductors: int
    three_wire: int
    matrix_at: int
    blocked_at: int
    volt_tolerance: float
    ampere_tolerance: float


@inline
def sizes(s: Record, legs: int, states: int, rows: int) -> Sizes:
    """The last three arguments must be those of `s`."""
    shape = (legs, states, states + legs, rows, rows + OUTPUTS * legs)
    return Sizes(
        *shape,
        s.inductors,
        s.three_wire * (legs > 1),
        s.matrix_at,
        s.blocked_at,
        s.volt_tolerance,
        s.ampere_tolerance,
    )


@inline
def fetch_next(memory: Pointer, size: int, piece: int) -> None:
    """Ask for a piece of the next environment but one. Processors drop requests that come all at once."""
    prefetch_many(pointer(memory, 2 * size + piece * 7 * CHUNK), 7)
