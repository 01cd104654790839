"""The quantities that the controller estimates, and its memory.

A group is what must be estimated and planned as one: an independent phase, or all three. A port is where a
load hangs: from a phase to the neutral, or on three wires from a phase to the next. Quantity q of leg k has
the index q · legs + k.

The model runs on lanes. The last lane holds the estimate or the plan, and each of the others has one value
nudged, so that their differences give the derivatives.
"""

from typing import Any, NamedTuple

from inverter_gym._internal import (
    LANES,
    MAX_DELAY_STEPS,
    Block,
    Piece,
    handle,
    inline,
    load,
    padded,
    pointer,
    record_type,
    store,
)

# States. At a port, a conductance, a diode bridge, and the rest of the load as a sine of any phase.
I1, V_C, RESISTOR_CURRENT, BRIDGE_CURRENT, REST_CURRENT, REST_QUADRATURE, BRIDGE_VOLTS = range(7)
MOVING = 7
# Behind the bridge, the elastance is 1 / C and the leak 1 / RC.
SIEMENS, BRIDGE_OHMS, BRIDGE_ELASTANCE, BRIDGE_LEAK = range(7, 11)
# The inverter's own constants. The ratios are to nominal values, or for the rail to its reading. The line's
# inductance is estimated as its logarithm.
LINE_HENRIES, INVERSE_L1_RATIO, INVERSE_C_RATIO, L2_RATIO, RAIL_RATIO, DELAY = range(11, 17)
SENSORS = 4  # of i1, i2, v_c and v_out, in the observation's order. Each has the next two kinds
GAINS, OFFSETS, ESTIMATED = 17, 21, 25
# What follows from those. A gap is a lagging sensor's value less the true one.
GAPS, V_OUT, I2, KEPT = 25, 29, 30, 31
READINGS, QUANTITIES = 31, 35

PLAIN = LANES - 1  # the lane without a nudge, and so the number of those with one
MAX_HORIZON = 15
TURNS = 2 * MAX_DELAY_STEPS + MAX_HORIZON + 4  # duties that can lie between now and the plan's end
BELIEFS = 3  # that a group keeps
# The kinds of change that can explain a surprise. `Tuning` has the cost of each, and `observer._suppose` its
# effect. In a lost step the legs did not do what the model thinks. A wrong sample must come last.
CHANGES = (
    *("load_step", "overload", "short_circuit", "load_gone", "early_bridge", "new_bridge", "bridge_gone"),
    *("choked_bridge", "all_new", "lost_step", "wrong_sample"),
)
CANDIDATES = BELIEFS + len(CHANGES)  # beliefs among which those are chosen
WORK_ROWS = 12  # which `model` names

Lanes = Any
Pointer = Any
Group = Any  # from `new_group`. It has the pieces of MEMORY and SCRATCH, and PARAMS, as attributes
Belief = Any  # from `belief_at`, with the pieces of BELIEF


class Sizes(NamedTuple):
    legs: int
    horizon: int
    samples: int  # the most substeps in a plan

    @property
    def states(self) -> int:
        return ESTIMATED * self.legs

    @property
    def width(self) -> int:
        """Of a row of the covariance."""
        return padded(self.states)

    @property
    def moves(self) -> int:
        return self.horizon * self.legs

    @property
    def state_stride(self) -> int:
        """Of a row of derivatives by the states."""
        return _room_for_lanes(self.states)

    @property
    def move_stride(self) -> int:
        return _room_for_lanes(self.moves)

    @property
    def most_terms(self) -> int:
        """Of a plan's cost."""
        return self.legs * (2 * self.samples + 4 * self.horizon + 1)


def _room_for_lanes(count: int) -> int:
    return padded(-(-count // PLAIN) * PLAIN + 1)


SIZE_NAMES = (*Sizes._fields, "states", "width", "moves", "state_stride", "move_stride", "most_terms")

# `cost` is twice the negative logarithm of its likelihood, less that of the group's best.
_HEAD = record_type("cost misfit", "skipped has_new_bridge")
# The link's last two readings, and the rail that the model takes from them. `observer` explains the rest.
_STATUS = record_type("last_link earlier_link rail confusion margin", "step beliefs wary_until wary_steps")
_COUNTS = record_type("", "terms")

# fmt: off
BELIEF = Block(
    "belief",
    Piece("head",       _HEAD),
    Piece("mean",       float, lambda n: padded(KEPT * n.legs)),
    Piece("covariance", float, lambda n: n.states * n.width),
)
MEMORY = Block(
    "memory",
    Piece("status",  _STATUS),
    Piece("duties",  float, lambda n: TURNS * n.legs),  # a ring of those given and those planned
    Piece("beliefs", float, lambda n: BELIEFS * BELIEF.place(n)["belief_size"]),  # the likeliest first
)
SCRATCH = Block(
    "scratch",
    Piece("lanes",       float, lambda n: QUANTITIES * n.legs * LANES),
    Piece("work",        float, lambda n: WORK_ROWS * n.legs * LANES),
    Piece("per_nudge",   float, lambda n: LANES),                # each lane's inverse
    Piece("doubts",      float, lambda n: n.legs),               # see `model`
    Piece("measured",    float, lambda n: SENSORS * n.legs),
    Piece("reference",   float, lambda n: 2 * n.legs),           # v_ref, then dv_ref
    Piece("candidates",  float, lambda n: CANDIDATES * BELIEF.place(n)["belief_size"]),
    Piece("predicted",   float, lambda n: QUANTITIES * n.legs),
    Piece("jacobian",    float, lambda n: QUANTITIES * n.legs * n.state_stride),
    Piece("correction",  float, lambda n: n.width),
    Piece("spread",      float, lambda n: MOVING * n.legs * n.width),
    # A term of the plan's cost is its weight times the square of what its value lies outside ±bound.
    Piece("counts",      _COUNTS),
    Piece("values",      float, lambda n: n.most_terms),
    Piece("bounds",      float, lambda n: n.most_terms),
    Piece("weights",     float, lambda n: n.most_terms),
    Piece("rates",       float, lambda n: n.most_terms),         # of the values, along a search
    Piece("slopes",      float, lambda n: n.most_terms * n.move_stride),
    Piece("fixed",       float, lambda n: n.moves * n.move_stride),  # the curvature of terms without a bound
    Piece("curvature",   float, lambda n: n.moves * n.move_stride),
    Piece("direction",   float, lambda n: n.move_stride),
    Piece("change",      float, lambda n: n.move_stride),
)
# fmt: on

# `tuning` explains the observer's and the plan's.
_CIRCUIT = "dt half_carrier dead_time omega u_dc l1 c l2 r1 r2 r_c r_out softness current_limit"
_MODEL = "longest_substep least_henries absent_volts"
_OBSERVER = (
    "surprise skip_margin doubt_share cancelled_amperes most_confusion cycle_steps wary_ohms "
    "step_siemens step_amperes step_quadrature step_growth fault_siemens "
    "new_bridge_volts early_bridge_volts bridge_frees choked_line margin_siemens margin_kept"
)
_PLAN = (
    "slope_weight wary_slope_weight end_weight end_time change_weight centring_weight "
    "limit_weight duty_weight"
)
# Its first value and variance, the variance that a step adds, its bounds, and whether the legs share it.
_OF_A_QUANTITY = ("first", "first_variance", "drift", "wary_drift", "low", "high", "nudge", "shared")
PARAMS = record_type(
    " ".join([_CIRCUIT, _MODEL, _OBSERVER, _PLAN]),
    " ".join(["three_wire has_link", *SIZE_NAMES, *BELIEF.fields, *MEMORY.fields, *SCRATCH.fields]),
    *((name, "f8", ESTIMATED) for name in _OF_A_QUANTITY),
    # For each sensor. A reading of `range` or more is not used, so that of a missing one is 0.
    *((name, "f8", SENSORS) for name in ("lag", "noise_variance", "range")),
    ("change_costs", "f8", len(CHANGES)),
)

new_group = handle("Group", "s memory scratch", memory=MEMORY, scratch=SCRATCH)
_new_belief = handle("Belief", "s memory", memory=BELIEF)


@inline
def belief_at(g: Group, beliefs: Pointer, index: int) -> Belief:
    return _new_belief((g.s, pointer(beliefs, index * g.belief_size)))


@inline
def get(g: Group, quantity: int, k: int) -> Lanes:
    return load(g.lanes, (quantity * g.legs + k) * LANES)


@inline
def put(g: Group, quantity: int, k: int, values: Lanes) -> None:
    store(g.lanes, (quantity * g.legs + k) * LANES, values)


@inline
def plain(g: Group, quantity: int, k: int) -> float:
    return g.lanes[(quantity * g.legs + k) * LANES + PLAIN]
