"""The kernel's parameters, and what it remembers of one inverter."""

from inverter_gym._internal import MAX_DELAY_STEPS, record_type

I1, V_C, I2 = range(3)  # the filter's states
STATES = 3
VECTOR, ZERO_SEQUENCE = range(2)  # the channels; only four wires have the second
MAX_RESONATORS = 16
HISTORY = MAX_DELAY_STEPS + 2  # the most commands that can be on their way or in force

# One channel's control law. The first resonator is the fundamental's, which is the PI's integral.
GAINS = record_type(
    "",
    "resonators",
    ("orders", "i8", MAX_RESONATORS),
    ("on_states", "c16", STATES),
    ("on_pending", "c16", HISTORY),
    ("on_resonators", "c16", MAX_RESONATORS),
    ("on_reference", "c16"),
    ("integral_per_volt", "c16"),  # where the fundamental's integral rests, for the grid's voltage
)
PARAMS = record_type(
    "dt omega rated_current l1 c l_out resonance "  # of the usual plant
    "half_carrier hold delay mean_wait dead_share "  # the modulator
    "setpoint_weight expected_share error_clip least_reference "  # the reference and the integrators
    "line_over_filter l_beyond "  # from v_out to the grid's voltage, at the start
    "link_capacitance balancing_rate limit starting_margin emf_share emf_lead",
    "levels channels pending discontinuous starting_steps",
    ("axes", "c16", 3),  # each phase's direction in the plane of space vectors
    ("unwinding", "c16"),  # of the integral, for each volt that is denied
    ("ripple_priors", "f8", STATES),
    ("gains", GAINS, 2),
    # What a phase's i1 will be when a new command ends, for each unit of these.
    ("i1_by_states", "f8", STATES),
    ("i1_by_pending", "f8", HISTORY),
    ("i1_by_command", "f8"),
    ("i1_by_emf", "f8"),
)
MEMORY = record_type(
    "v_mid drift frequency_offset",
    "step taken",
    ("reference", "c16"),
    ("expected", "c16"),  # the current with which the loop should answer the reference
    ("balancing", "f8", 3),  # the currents that are asked for to move the midpoint
    ("commanded", "f8", 3),
    ("errors", "c16", (2, 2)),  # each channel's last, whole and clipped
    ("resonators", "c16", (2, MAX_RESONATORS)),
    # Rings of the commands that the modulator takes up: the step, and each leg's duty and mean voltage.
    ("issued", "i8", HISTORY),
    ("duties", "f8", (HISTORY, 3)),
    ("volts", "f8", (HISTORY, 3)),
    # For each state and phase: the sample, the model's ripple, and the sample without its ripple.
    ("sampled", "f8", (STATES, 3)),
    ("ripple", "f8", (STATES, 3)),
    ("smooth", "f8", (STATES, 3)),
    # The sums from which the true ripple over the model's is found.
    ("agreement", "f8", (STATES, 3)),
    ("energy", "f8", (STATES, 3)),
    ("emf", "f8", 3),
)
# Scratch for one step, for each phase.
WORK = record_type(
    "",
    "",
    *((name, "f8", 3) for name in ("samples", "last_v_c", "last_i2")),
    *((name, "f8", 3) for name in ("wanted", "volts", "low", "high", "duties", "edge_ripple", "peak_ripple")),
    ("ripple", "f8", (STATES, 3)),
)
