"""The records that the kernel reads and keeps."""

from inverter_gym._internal import LANES, MAX_DELAY_STEPS, record_type

# Multiples of the grid's frequency at which its voltage may turn: itself, unbalance and the usual harmonics.
ORDERS = (1, -1, -5, 7, -11, 13)
PHASORS = len(ORDERS)

# What a decision rests on: the filter's state, the legs' last voltage, and phasors of the grid's voltage
# and of the current to aim at.
I1, V_C, I2, LEGS, GRID = range(5)
AIM = GRID + PHASORS
KNOWNS = AIM + PHASORS

MAX_HORIZON = LANES
MAX_VECTORS = 27
OFF = 2  # beside the levels +1, 0 and −1: no switch of the leg is on

PARAMS = record_type(
    "dt dead_share rest_share leg_inductance r_c r_out current_limit overcurrent_cost "
    "midpoint_weight midpoint_band "
    "least_inductance most_inductance cells_per_log first_inductance fit_memory fit_prior fit_outlier "
    "largest_error largest_correction surprise surprise_per_henry catch_up most_demand "
    "turn_ons_per_step debt_gain drift_gain least_log_price most_log_price",
    "horizon max_nodes delay_steps three_level has_capacitor midpoint_drifts caution_steps",
    ("turn", "c16", PHASORS),  # over one period
    ("turn_to_rest", "c16", PHASORS),  # from the middle of a period to that of the delay's remainder
    ("turn_over_rest", "c16", PHASORS),
    ("turn_over_delay", "c16", PHASORS),
    ("observer_gain", "c16", PHASORS),
    ("correction_gain", "f8", PHASORS),
)

# One for each inductance that the grid may turn out to have. The maps take (i1, v_c, i2, legs, grid).
MODEL = record_type("inductance usual_price", "", ("period", "f8", (3, 5)), ("rest", "f8", (3, 5)))

# One for each switch state. `successors` may follow it, and `turn_ons` and `slew` go with those.
VECTOR = record_type(
    "",
    "successor_count later_count",
    ("levels", "i8", 3),
    ("successors", "i8", MAX_VECTORS),
    ("turn_ons", "f8", MAX_VECTORS),
    ("slew", "f8", MAX_VECTORS),
)

MEMORY = record_type(
    "fit_xx fit_xy debt drift",
    "started caution",
    *((name, "c16") for name in ("i1", "i2", "node")),  # at the last instant
    *((name, "c16") for name in ("voltage_left", "slope_left")),  # what the phasors did not foresee then
    ("drive", "c16", PHASORS),  # of the voltage ahead of the last inductance, over the coming period
    ("rise", "c16", PHASORS),  # of i2's change over it
    ("correction", "c16", PHASORS),  # what is added to the reference
    ("plan", "i1", MAX_HORIZON),
    ("commands", "i1", (MAX_DELAY_STEPS + 3, 3)),  # levels, the newest first
)
