"""From watts or amperes to the resistance that draws them."""

import math
import re
from typing import NamedTuple

import numpy as np

from inverter_gym._config.profile.phases import mentions_phase
from inverter_gym._config.profile.units import AMPERES, OHMS, WATTS, Unit
from inverter_gym._support import checks

MAX_OHMS = 1e9


class Quantity(NamedTuple):
    base: str
    meaning: str
    factor: float = 1.0  # from each phase's watts or RMS amperes to this


QUANTITIES = {
    OHMS: Quantity(OHMS, "resistances"),
    WATTS: Quantity(WATTS, "watts of each phase"),
    "total-watts": Quantity(WATTS, "watts of all three phases", 3.0),
    AMPERES: Quantity(AMPERES, "RMS amperes of each phase"),
    "peak-amperes": Quantity(AMPERES, "peak amperes of each phase", math.sqrt(2)),
}
_TOTAL = re.compile(r"(?i)total|gesamt|summe(?!r)|[Σ∑]|(?<![a-z])[pi]?(?:tot|sum|ges)(?![a-z])|all phases")
_THREE_PHASE = re.compile(r"(?i)(?<![a-z\d])(?:3|three)[ _-]?(?:ph|[φϕø~])")
_PER_PHASE = re.compile(r"(?i)(?:per|each|/)[ _-]?ph")
_PEAK = re.compile(r"(?i)(?<!off.)peak(?!er)|pk(?![a-z])|amplitude|crest|scheitel|spitze|î")
_PEAK_TO_PEAK = re.compile(r"(?i)(?<![a-z])[ia]?(?:p|pk|peak)[ _-]?(?:to|2)?[ _-]?(?:p|pk|peak)(?![a-z])")
_RMS = re.compile(r"(?i)rms|eff(?![a-z])")


def require(unit: Unit, asked: str | None, what: str) -> None:
    """Refuse a unit that is not of the base quantity that the user gave."""
    if unit.quantity == (asked or OHMS):
        return
    remedy = "choose other columns with load.columns"
    choices = [
        f"{name!r} ({each.meaning})" for name, each in QUANTITIES.items() if each.base == unit.quantity
    ]
    if choices:
        remedy = f"set load.quantity to {' or '.join(choices)}, or {remedy}"
    elif not unit.certain:
        remedy += ", or set load.quantity to 'ohms' if it does hold those"
    wanted = f"not {asked}" if asked else "and is not a resistance"
    raise ValueError(f"{what} holds {unit.quantity}, {wanted}; {remedy}")


def check_qualifiers(text: str, quantity: str | None, alone: bool) -> None:
    """Refuse a peak or a total that `quantity` would take for something else. `alone`: the only column."""
    base, rename = QUANTITIES[quantity or OHMS].base, "or rename the column if it is not"
    symbol = "W" if base == WATTS else "A"  # which is no phase at the end of "P_total_W"
    label = re.sub(rf"(?i)[(\[].*|[\W_]{symbol}$", "", _THREE_PHASE.sub("", text))
    is_one_phase = not alone or mentions_phase(label) or _PER_PHASE.search(text)
    is_total = not is_one_phase and (_TOTAL.search(text) or _THREE_PHASE.search(text))
    if quantity == WATTS and is_total:
        cause = f"is a total; set load.quantity to 'total-watts', {rename}"
    elif quantity == "total-watts" and _PER_PHASE.search(text):
        cause = "is each phase's; set load.quantity to 'watts'"
    elif base == AMPERES and is_total and _TOTAL.search(text):
        cause = f"is a total; give each phase's current, {rename}"
    elif base == AMPERES and _PEAK_TO_PEAK.search(text):
        cause = "is from peak to peak; give the RMS or the peak current"
    elif quantity == AMPERES and _PEAK.search(text) and not _RMS.search(text):
        cause = f"is a peak; set load.quantity to 'peak-amperes', {rename}"
    elif quantity == "peak-amperes" and _RMS.search(text):
        cause = "is an RMS value; set load.quantity to 'amperes'"
    else:
        return
    raise ValueError(f"{text!r} {cause}")


def as_ohms(values: np.ndarray, quantity: str, peak: float) -> tuple[np.ndarray, list[str]]:
    """The resistances at a voltage of this `peak` (V), and the conversion in words, if there is one."""
    base, meaning, factor = QUANTITIES[quantity]
    if base == OHMS:
        return values, []
    rms = checks.positive("the reference's peak, for watts or amperes", peak) / math.sqrt(2)
    with np.errstate(divide="ignore"):
        ohms = factor * (rms**2 if base == WATTS else rms) / (values + 0.0)  # the sum turns -0 into 0
    ohms = np.where((ohms > MAX_OHMS) | (values == math.inf), math.inf, ohms)
    return ohms, [f"{meaning} converted to ohms at {rms:.4g} V RMS"]
