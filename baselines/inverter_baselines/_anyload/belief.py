"""The controller's constants, and what it believes about one phase."""

from inverter_gym._internal import MAX_DELAY_STEPS, record_type

MAX_HORIZON = 15

PARAMS = record_type(
    "dt l1 r1 c r_c l_out r_out l2_share r2 r_load omega delay_rest dead_time volt_step ampere_step "
    "voltage_variance current_variance switching_penalty current_limit knee current_weight "
    "i1_tolerance v_c_tolerance least_share_gain most_share_gain r_line least_share divider_tolerance",
    "delay_steps diodes three_wire horizon prune max_nodes",
)

BELIEF = record_type(
    # The state, the filter's parts, and the sums of their running least-squares fits.
    "started i1 i2 v_c v_load v_c_variance seen_v_c u_dc inv_l1 inv_c l2_share "
    "l1_xy l1_xx c_xy c_xx share_xy share_xx "
    # Whether the newest i2 or v_load cannot be right.
    "glitched "
    # The linear load draws conductance · v_load + susceptance · the reference's quadrature.
    "conductance susceptance gg gb bb i2_peak "
    # The same for the samples since that stopped fitting, and the conductance that the search is to use.
    "run_vv run_vi acting_conductance "
    # What the bridge draws from this phase, by its sign.
    "polarity "
    # In a group's first phase: the length of that run, how often a bridge has lately been guessed, for
    # how many steps it has conducted, how often it has failed to, and whether one is known.
    "run doubts spell absences has_bridge",
    "",
    ("bridge", "f8", 4),  # its voltage, 1/C, the droop in V/s, and its series resistance
    ("covariance", "f8", (4, 4)),
    ("gates", "f8", MAX_DELAY_STEPS + 3),  # the newest first
    ("plan", "i8", MAX_HORIZON),
)
LEVEL, ELASTANCE, DROOP, SERIES = range(4)
