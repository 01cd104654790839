"""Drawing the loads that a product meets: resistors, motors, rectifiers and faults, which come and go."""

from typing import Any

from inverter_agents._features.traits import hold
from inverter_agents._training.dice import Dice
from inverter_gym.control import Nominal

Load = dict[str, Any]

_STAYS = (100, 3000)  # the fewest and the most updates for which a load stays on or off
_FAULT_LASTS = (20, 250)  # likewise
_FAULT_WAITS = {"duty": (30, 500), "switches": (30, 1200)}  # a duty policy's products run more briefly
_FAULT_SHARE = 0.3  # of the products that have a current limit
# IEC 62040-3's rectifiers, in rated ohms: the resistance behind the bridge, and that before it.
_BRIDGE_OHMS, _SERIES_OHMS = 2.25, 0.02
_BRIDGE_CYCLES = 7.5  # their time constant


def draw_loads(dice: Dice, nominal: Nominal, ohms: float) -> Load:
    """`ohms` draw the product's rating."""
    per_phase = not nominal.three_wire or dice.chance(0.5)
    stays = _seconds(nominal, _STAYS)
    connected = {"connected": {"on": stays, "off": stays, "chance": 0.65, "per_phase": per_phase}}
    resistor = _once(ohms, 10 * ohms, per_phase) | connected
    lowest_factor = 0.25 if dice.chance(0.25) else 0.6  # a motor at rest, or a running one
    motor = resistor | {"power_factor": [lowest_factor, 0.95]}
    heavy, light = (_rectifier(dice, nominal, ohms, lightest, connected) for lightest in (1.5, 10.0))
    loads = dice.pick(
        [[heavy], [heavy], [resistor], [motor], [motor, resistor], [light, resistor], [light, motor]]
        + [[light, motor, resistor]] * (1 if nominal.three_wire else 2)
    )
    if nominal.current_limit and dice.chance(_FAULT_SHARE):  # a shared rating would keep a fault waiting
        return {"kind": "parallel", "loads": [dice.pick([resistor, light]), *_faults(dice, nominal)]}
    return {"kind": "parallel", "loads": loads, "rating": 1.2 * nominal.reference.peak**2 / (2 * ohms)}


def _seconds(nominal: Nominal, updates: tuple[int, int]) -> list[float]:
    return [count * hold(nominal) for count in updates]


def _once(low: float, high: float, per_phase: bool) -> Load:
    """A resistance that is drawn for each episode."""
    drawn = {"kind": "random", "distribution": "log-uniform", "mean_interval": None}
    return drawn | {"low": low, "high": high, "per_phase": per_phase}


def _rectifier(dice: Dice, nominal: Nominal, ohms: float, lightest: float, connected: Load) -> Load:
    """It draws from the whole rating down to that over `lightest`."""
    rating, circuit = nominal.reference.peak**2 / (2 * ohms), nominal.circuit
    if dice.chance(0.15 if nominal.three_wire else 0.7):
        return {"kind": "iec-62040-3", "rating": [rating / lightest, rating]} | connected
    behind = _BRIDGE_OHMS * ohms
    farads = _BRIDGE_CYCLES / (nominal.reference.frequency * behind)
    is_stiff = circuit.l2 + circuit.l_line > 0 and dice.chance(0.4)  # only the cable limits its pulses
    bridge = {
        "bridge": "six-pulse" if nominal.three_wire else "single-phase",
        "capacitance": [farads / 15, farads],
        "r_series": 0.0 if is_stiff else _SERIES_OHMS * ohms * dice.between(0.5, 2.0),
        "precharge": "steady",
    }
    timing = connected["connected"] | {"per_phase": not nominal.three_wire}
    return _once(behind, lightest * behind, not nominal.three_wire) | {
        "rectifier": bridge,
        "connected": timing,
    }


def _faults(dice: Dice, nominal: Nominal) -> list[Load]:
    """An overload that would draw 1.2 to 5 times the limit, and a short circuit."""
    assert nominal.current_limit
    lasts, waits = _seconds(nominal, _FAULT_LASTS), _seconds(nominal, _FAULT_WAITS[nominal.action])
    timing = {"on": lasts, "off": waits, "chance": 0.0}
    at_limit = nominal.reference.peak / nominal.current_limit
    overload = _once(at_limit / 5, at_limit / 1.2, True) | {"connected": timing | {"per_phase": True}}
    short = {"kind": "constant", "ohms": "short", "connected": timing | {"per_phase": dice.chance(0.3)}}
    return [overload, short] if nominal.circuit.l_line or nominal.circuit.r_line else [overload]
