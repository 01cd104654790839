"""The memory that kernels work on. All values are in SI units."""

from inverter_gym._config.settings import BLOCK_NAMES
from inverter_gym._support.records import record_type

# Places in one phase's block of the observation. The entries from FIRST_ERROR on are squashed.
I1, I2, V_C, V_OUT, V_LOAD, U_DC, V_REF, DV_REF, LAST_ACTION, FIRST_ERROR = range(10)
I_REF, DI_REF, V_MID = V_REF, DV_REF, V_LOAD  # on a grid, and with three levels
BLOCK = len(BLOCK_NAMES)
OBSERVATION = 3 * BLOCK
OBSERVATION_BOUND = 64.0

# Columns of the truth: i1, i2, v_c for each phase, three of each output, then single values.
TRUE_V_OUT, TRUE_V_REF, TRUE_R_LOAD, TRUE_TIME, TRUE_PEAK_CURRENT, TRUE_TURN_ONS = 9, 12, 15, 18, 19, 20
TRUE_V_MID, TRUE_POWER, TRUE_REACTIVE_POWER = 21, 22, 23  # written only with three levels, and on a grid
TRUE_V_GRID = TRUE_R_LOAD  # on a grid, where TRUE_V_REF holds the current's reference
TRUTH = 24

# Columns of a sample between instants, after i1, i2 and v_c. The quadrature leads the reference by 90°.
SAMPLE_V_OUT, SAMPLE_V_REF, SAMPLE_QUADRATURE, SAMPLE = 3, 4, 5, 6

TERMINATED, TRUNCATED = 1, 2  # the bits of a unit's `ended`
NEVER = 2**62  # a step that no episode reaches
MAX_SPANS = 2


# Shared by the whole batch.
PARAMS = record_type(
    "dt l1 l2 c l_line r_line u_dc l_load c_rectifier precharge spread_l1 spread_l2 spread_c spread_u_dc "
    "spread_l_line spread_delay delay ramp "
    "delay_rest dead_time noise_voltage noise_current ripple ripple_omega load_low load_high load_mean_steps "
    "c_nominal l2_nominal error_weight switching_weight current_weight midpoint_weight current_limit "
    "midpoint_limit",
    "max_steps ramp_steps delay_steps span_count bank_stride simple whole_periods whole_pulses diodes duty "
    "noisy trip steady_start random_start random_load load_per_phase load_logarithmic load_stride",
    ("spans", "f8", MAX_SPANS),  # the durations whose transition maps are kept
    ("phase_sin", "f8", 3),
    ("phase_cos", "f8", 3),
    ("gain", "f4", BLOCK),
    ("knee", "f4", BLOCK),
)

# One row for each control instant at which a load, the reference or the DC link changes by timetable.
EVENT = record_type("peak omega angle dc_factor", "step", ("ohms", "f8", 3))

# One for each environment. `growth` is the peak's in a soft start, in V/s. `load_changed` is the step at
# which a load or the grid last did. On a grid, peak · (cos + j sin) is the current's reference as a phasor.
UNIT = record_type(
    "sin cos turn_sin turn_cos peak slope growth u_dc u_dc_drawn start_angle midpoint",
    "step next_event ended cursor load_changed",
    ("next_load", "i8", 3),
    *((stream, "u8") for stream in ("episode_stream", "load_stream", "noise_stream")),
)

# One for each phase. A gate or command is +1 for the upper switch, -1 for the lower and 0 for neither;
# with three levels, for the upper rail, the lower one and the midpoint.
PHASE = record_type("i1 i2 v_c v_rectifier command gate blanking peak_current turn_ons error reward")

# One for each phase, or for each environment where the phases are equal. dead_* is what a volt
# applied during the dead time alone does to the state at the end of the period.
NETWORK = record_type(
    "inv_l r_series l2 r_load inv_l1 inv_c inv_c_rectifier leak rate event_span dead_i1 dead_i2 dead_v_c"
)
