"""What an engineer must know to wire an exported policy up, in plain words."""

import math

from inverter_agents._export.exportable import Exportable
from inverter_gym._internal import layout
from inverter_gym.control import Nominal

Note = tuple[str, str]  # a heading and a paragraph

_COINCIDENT = 1e-6  # of the carrier's period


def notes(policy: Exportable) -> list[Note]:
    """Those that hold for every format."""
    nominal = policy.nominal
    return [
        *(("WARNING", f"{caution[:1].upper()}{caution[1:]}.") for caution in policy.cautions),
        *([] if policy.knows_its_training else [("Unchecked", _UNCHECKED)]),
        ("Circuit", _circuit(nominal)),
        ("Sensors", _sensors(policy)),
        ("Currents", _currents(nominal)),
        ("Voltages", _voltages(nominal)),
        ("Reference", _current_reference(nominal) if nominal.grid else _voltage_reference(nominal)),
        ("Sample", f"Take all measurements at one instant, every {microseconds(policy.period)}."),
        ("Apply", _timing(policy)),
        *([("Carrier", _carrier(nominal))] if policy.gives_duties else []),
        *([("Legs", _THREE_LEVEL_LEGS)] if nominal.levels == 3 else []),
        *([("Switching", _switching(policy))] if policy.holds_budget else []),
        ("Dead time", f"It adds none, and was built for {microseconds(nominal.dead_time)}."),
        ("Limit", _limit(policy)),
    ]


def microseconds(seconds: float) -> str:
    return f"{1e6 * seconds:g} µs"


_UNCHECKED = (
    "The model does not record what it was trained on. What follows describes the environment that it was "
    "exported for, and holds only if it was trained with the same circuit, sensors, control rate and delay."
)
_LINK = " u_dc is one rail, which is half of the whole link, and is the same in all three phases."
_MIDPOINT = (
    " v_mid is the link's midpoint less its centre: half of the lower capacitor's voltage less the upper "
    "one's. It too is the same in all three."
)
_THREE_LEVEL_LEGS = (
    "Neutral-point clamped, with four switches counted from the upper rail. The first two give the upper "
    "rail, the middle two the midpoint, and the last two the lower rail. A leg must never go from rail to "
    "rail without a stay at the midpoint. To turn a leg off, open its outer switch before its inner one."
)


def _circuit(nominal: Nominal) -> str:
    circuit, far_end = nominal.circuit, "grid" if nominal.grid else "load"
    if not nominal.three_wire:
        capacitors = "the capacitors and " if circuit.c else ""
        wiring = f"Four wires: the neutral ties {capacitors}the {far_end} to the link's midpoint."
    elif circuit.c:
        wiring = f"Three wires: the stars of the capacitors and of the {far_end} float."
    else:
        wiring = "Three wires: the grid's star floats."
    line = f"{'line' if nominal.grid else 'cable'} of {1e6 * circuit.l_line:g} µH and {circuit.r_line:g} Ω"
    sentences = [wiring, f"{circuit.describe()}, and a {line}."]
    if nominal.link_capacitance:
        sentences.append(f"Each half of the link has {1e3 * nominal.link_capacitance:g} mF.")
    if nominal.grid:
        sentences.append(f"The grid has {_sines(nominal)}.")
    return " ".join([*sentences, "Export it anew for another circuit."])


def _currents(nominal: Nominal) -> str:
    i2 = "i2 from the capacitor's node on to the output" if nominal.circuit.c else "i2 is the same current"
    far_end = "grid" if nominal.grid else "load"
    return f"In A, and positive toward the {far_end}: i1 flows from the leg through L1, and {i2}."


def _voltages(nominal: Nominal) -> str:
    outer = ["v_out at the output", *["v_load at the far end of the cable"] * (nominal.levels == 2)]
    if not nominal.three_wire:
        named = ["v_c of the capacitor"] * bool(nominal.circuit.c) + outer
        listed = f"{', '.join(named[:-1])}, and {named[-1]}" if len(named) > 1 else named[0]
        text = f"In V against the neutral: {listed}."
    else:
        v_c = "v_c across each capacitor, to their star. " * bool(nominal.circuit.c)
        taken = "are each taken less the mean of their" if len(outer) > 1 else "is taken less the mean of its"
        text = f"In V, and not from line to line: {v_c}{' and '.join(outer)} {taken} three phases."
    return text + _LINK + _MIDPOINT * (nominal.levels == 3)


def _sensors(policy: Exportable) -> str:
    sensors = policy.fields[: layout.V_REF]
    read = [name for name in sensors if name in policy.fields_read]
    sentences = [f"It reads {', '.join(read)}."]
    if unread := [name for name in sensors if name not in read]:
        sentences.append(f"It never reads {', '.join(unread)}.")
    for kind in ("voltage", "current"):
        bandwidth = getattr(policy.nominal.sensors, kind).bandwidth
        lag = f"a bandwidth of {bandwidth / 1e3:g} kHz" if bandwidth else "no filter"
        sentences.append(f"The {kind} sensors have {lag}.")
    return " ".join(sentences)


def _sines(nominal: Nominal) -> str:
    reference = nominal.reference
    angles = ", ".join(f"{angle:g}" for angle in reference.angles)
    return (
        f"sines of {reference.peak:g} V peak ({reference.peak / math.sqrt(2):.0f} V rms) and "
        f"{reference.frequency:g} Hz, with phases A, B, C at {angles} degrees"
    )


def _voltage_reference(nominal: Nominal) -> str:
    ramp = f" Raise the peak evenly from zero over the first {1e3 * nominal.reference.ramp:g} ms."
    return (
        "You supply v_ref, which is what v_out should be at the instant of sampling, and its slope dv_ref "
        f"in V/s. It was built for {_sines(nominal)}."
    ) + (ramp if nominal.reference.ramp else "")


def _current_reference(nominal: Nominal) -> str:
    return (
        "You supply i_ref in A, which is what the grid's current i2 should be at the instant of sampling, "
        f"and its slope di_ref in A/s. It was built for balanced sines of up to {nominal.rated_current:.4g} "
        "A peak. The PLL, the set-points of power, any reactive current in a sag, and connecting to the grid "
        "are yours."
    )


def _switching(policy: Exportable) -> str:
    return (
        "It counts turn-ons in last_action, and charges for them so that each switch averages "
        f"{policy.nominal.switching_budget:g} Hz over a few cycles. It has no carrier, and a pulse may be "
        "as short as one control period."
    )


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
    if nominal.levels == 3:
        pulse = "where both triangles are highest"
        comparison = (
            f"Two triangles of {frequency / 1e3:g} kHz in phase, between -1 and 0 and between 0 and 1, "
            "shared by the legs. A leg is on the upper rail while its duty is above both, on the lower one "
            "while it is below both, and otherwise on the midpoint. If a new duty would take it from rail to "
            "rail, hold the midpoint for that half period."
        )
    else:
        pulse = "which is the middle of the lower switch's pulse"
        comparison = (
            f"A triangle of {frequency / 1e3:g} kHz between -1 and 1, shared by the legs. The upper switch "
            "is on while the duty is above it, and the lower one otherwise."
        )
    return (
        f"{comparison} At each peak and valley, take up the "
        "latest duties that have taken effect. The policy counts its calls to know where the carrier is, so "
        f"never skip one, and take the first sample after a reset {first_sample}: the first duties must take "
        f"effect at a peak, {pulse}."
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
