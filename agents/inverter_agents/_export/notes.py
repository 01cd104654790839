"""What an engineer must know to wire an exported policy up, in plain words."""

import math

from inverter_agents._export.exportable import FIELDS, Exportable
from inverter_gym._internal import layout
from inverter_gym.control import Nominal

Note = tuple[str, str]  # a heading and a paragraph

_SENSORS = FIELDS[: layout.V_REF]
_COINCIDENT = 1e-6  # of the carrier's period


def notes(policy: Exportable) -> list[Note]:
    """Those that hold for every format."""
    nominal = policy.nominal
    return [
        *(("WARNING", f"{caution[:1].upper()}{caution[1:]}.") for caution in policy.cautions),
        *([] if policy.knows_its_training else [("Unchecked", _UNCHECKED)]),
        ("Circuit", _circuit(nominal)),
        ("Sensors", _sensors(policy)),
        ("Currents", _CURRENTS),
        ("Voltages", (_THREE_WIRE_VOLTAGES if nominal.three_wire else _FOUR_WIRE_VOLTAGES) + _LINK),
        ("Reference", _reference(nominal)),
        ("Sample", f"Take all measurements at one instant, every {microseconds(policy.period)}."),
        ("Apply", _timing(policy)),
        *([("Carrier", _carrier(nominal))] if policy.gives_duties else []),
        ("Dead time", f"It adds none, and was built for {microseconds(nominal.dead_time)}."),
        ("Limit", _limit(policy)),
    ]


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:g} µs"


_UNCHECKED = (
    "The model does not record what it was trained on. What follows describes the environment that it was "
    "exported for, and holds only if it was trained with the same circuit, sensors, control rate and delay."
)
_CURRENTS = (
    "In A, and positive toward the load: i1 flows from the leg through L1, and i2 from the capacitor's "
    "node on to the output."
)
_FOUR_WIRE_VOLTAGES = (
    "In V against the neutral: v_c of the capacitor, v_out at the output, and v_load at the far end "
    "of the cable."
)
_THREE_WIRE_VOLTAGES = (
    "In V, and not from line to line: v_c across each capacitor, to their star. v_out at the output and "
    "v_load at the far end of the cable are each taken less the mean of their three phases."
)
_LINK = " u_dc is one rail, which is half of the whole link, and is the same in all three phases."


def _circuit(nominal: Nominal) -> str:
    wiring = (
        "Three wires: the stars of the capacitors and of the load float."
        if nominal.three_wire
        else "Four wires: the neutral ties the capacitors and the load to the link's midpoint."
    )
    circuit = nominal.circuit
    cable = f"{1e6 * circuit.l_line:g} µH and {circuit.r_line:g} Ω"
    return f"{wiring} {circuit.describe()}, and a cable of {cable}. Export it anew for another circuit."


def _sensors(policy: Exportable) -> str:
    read = [name for name in _SENSORS if name in policy.fields_read]
    sentences = [f"It reads {', '.join(read)}."]
    if unread := [name for name in _SENSORS if name not in read]:
        sentences.append(f"It never reads {', '.join(unread)}.")
    for kind in ("voltage", "current"):
        bandwidth = getattr(policy.nominal.sensors, kind).bandwidth
        lag = f"a bandwidth of {bandwidth / 1e3:g} kHz" if bandwidth else "no filter"
        sentences.append(f"The {kind} sensors have {lag}.")
    return " ".join(sentences)


def _reference(nominal: Nominal) -> str:
    reference = nominal.reference
    angles = ", ".join(f"{angle:g}" for angle in reference.angles)
    ramp = f" Raise the peak evenly from zero over the first {1e3 * reference.ramp:g} ms."
    return (
        "You supply v_ref, which is what v_out should be at the instant of sampling, and its slope dv_ref "
        f"in V/s. It was built for sines of {reference.peak:g} V peak ({reference.peak / math.sqrt(2):.0f} V "
        f"rms) and {reference.frequency:g} Hz, with phases A, B, C at {angles} degrees."
    ) + (ramp if reference.ramp else "")


def _timing(policy: Exportable) -> str:
    delay = policy.nominal.delay
    if not delay:
        return (
            "At once: it was built for no delay, which no processor achieves. For hardware, set `delay` to "
            "the time from sampling to switching, and use a policy that was trained with one."
        )
    periods = delay / policy.period
    return (
        f"The answer must take effect {microseconds(delay)} after its sample, which is {periods:g} "
        f"control period{'' if math.isclose(periods, 1) else 's'}, and NOT SOONER. That delay is built in: "
        "an answer that is applied at once can give several times the error. Until the first answer takes "
        "effect, keep all switches off."
    )


def _carrier(nominal: Nominal) -> str:
    frequency = nominal.carrier_frequency
    until_peak = (nominal.delay * frequency + _COINCIDENT) % 1.0  # in periods of the carrier
    if until_peak < 2 * _COINCIDENT:
        first_sample = "at a peak"
    elif abs(until_peak - 0.5) < 2 * _COINCIDENT:
        first_sample = "at a valley"
    else:
        first_sample = f"{microseconds(round((until_peak - _COINCIDENT) / frequency, 9))} before a peak"
    return (
        f"A triangle of {frequency / 1e3:g} kHz between -1 and 1, shared by the legs. The upper switch is on "
        "while the duty is above it, and the lower one otherwise. At each peak and valley, take up the "
        "latest duties that have taken effect. The policy counts its calls to know where the carrier is, so "
        f"never skip one, and take the first sample after a reset {first_sample}: the first duties must take "
        "effect at a peak, which is the middle of the lower switch's pulse."
    )


def _limit(policy: Exportable) -> str:
    sentences = []
    if policy.guard_limit:
        sentences.append(f"Its guard aims to keep each i1 within {policy.guard_limit:g} A.")
    else:
        sentences.append("It has no current guard.")
    if policy.learned_limit:
        sentences.append(
            f"Its network was trained to keep each i1 under {policy.learned_limit:g} A, with no guarantee."
        )
    return " ".join([*sentences, "The inverter needs a hardware trip in any case."])
