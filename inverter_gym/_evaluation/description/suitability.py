"""Which policies suit a circuit: what each says when it is built, and where it is known to do badly."""

import math
from typing import Any

from inverter_gym._config.settings import Settings
from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.description.figures import Figures
from inverter_gym._evaluation.description.values import quantity
from inverter_gym._policies.pairing import pair
from inverter_gym._support.cautions import Cautions

SUITS, CAUTION, POOR, REFUSES = "suits", "caution", "poor", "refuses"
# Of the peak, for what a period does to the output: the coarsest that is accepted, and that to aim for.
_COARSE_STEP, _FINE_STEP = 0.05, 0.02
_UNKNOWN_LAG = 0.2  # of a period, from which the searches' errors were measured to grow by half or more
_MOST_RIPPLE = 0.05  # of the peak; UPS-v0 has 3%
_LEAST_L1 = 0.5  # left by saturation. Under it, a current loop has over twice the gain that it was tuned for

_PAPERS = ("rho", "rho-rls", "opcm", "opcm-rls")
_FOR_THE_PAPERS_PLANT = (*_PAPERS, "imitation", "ppo")
_MODEL_RESISTORS = (*_PAPERS, "mpc", "guarded")  # the last runs `mpc` by default
_FOR_DIODES = ("imitation-realistic", "ppo-realistic")
_FOR_REAL_PARTS = ("universal-pwm", "universal-2")  # they say themselves what they were not trained with
_TRAINED_ON_RESISTORS = ("imitation", "ppo", *_FOR_DIODES)


def verdict_on(name: str, scenario: Scenario, figures: Figures, general: Cautions) -> dict[str, Any]:
    """A policy's "verdict", its "action" and the "reasons". The `general` warnings are not its own."""
    try:
        pairing = pair(scenario, name, allow_pickle=False)
    except Exception as error:  # another package's fault must not hide the rest
        reason = str(error) if isinstance(error, ValueError) else f"cannot be built: {error!r}"
        return {"verdict": REFUSES, "action": None, "reasons": [reason]}
    settings = pairing.scenario.settings
    cautions = [text for text in pairing.cautions if text not in general]
    if name == "random":
        faults = ["it acts at random, as a yardstick"]
    elif settings.grid is not None:  # the controllers for one say themselves where they do badly
        faults = _against_all(name, settings)
    elif settings.action == "duty":
        faults = _against_all(name, settings) + _against_duties(name, settings, figures)
    else:
        faults = _against_all(name, settings) + _against_switching(name, settings, figures)
        faults += _against_its_model(name, settings)
    verdict = POOR if faults else CAUTION if cautions else SUITS
    return {"verdict": verdict, "action": settings.action, "reasons": faults + cautions}


def _against_all(name: str, settings: Settings) -> list[str]:
    found, peak = [], settings.reference.highest_peak
    if (settings.sensors.voltage.range or math.inf) < peak:
        found.append("the voltage sensors clip below the reference's peak")
    if settings.saturation is not None and name not in _FOR_REAL_PARTS:
        least_ohms = min(load.extremes[0] for load in settings.loads)
        drawn = settings.rated_current if settings.grid else peak / least_ohms if least_ohms else math.inf
        amperes = min(drawn, settings.current_limit or math.inf)
        if (share := settings.saturation.share_at(amperes)) < _LEAST_L1:
            found.append(f"it expects a constant L1, but the heaviest load leaves only {share:.0%} of that")
    return found


def _against_switching(name: str, settings: Settings, figures: Figures) -> list[str]:
    found, peak = [], settings.reference.highest_peak
    if figures.voltage_step and figures.voltage_step > _COARSE_STEP * peak > 0:
        needed = settings.control_rate * math.sqrt(figures.voltage_step / (_FINE_STEP * peak))
        found.append(
            f"it holds each switch for a whole period, which moves the output by "
            f"{figures.voltage_step / peak:.0%} of its peak; use PWM, or a control_rate of about "
            f"{quantity(needed, 'Hz', 2)}"
        )
    sensors = settings.sensors
    sensed = 0.0 if name in _FOR_REAL_PARTS else max(sensors.voltage.lag, sensors.current.lag)
    lag = sensed + settings.delay * settings.spread.delay
    if lag >= _UNKNOWN_LAG * settings.dt:
        found.append(
            f"the sensors' lag and the delay's spread come to {quantity(lag, 's', 2)}, or "
            f"{lag / settings.dt:.0%} of a period, which makes it choose switches for a state that has passed"
        )
    return found


def _against_duties(name: str, settings: Settings, figures: Figures) -> list[str]:
    found, peak = [], settings.reference.highest_peak
    if figures.voltage_ripple and figures.voltage_ripple > _MOST_RIPPLE * peak > 0:
        found.append(
            f"the carrier's ripple is {figures.voltage_ripple / peak:.0%} of the output's peak; "
            "raise carrier_frequency, L1 or C"
        )
    if name == "pr-pwm" and _has_bridge(settings):
        found.append("a rectifier's current pulses flatten its output, where mpc-pwm can foresee them")
    if name == "mpc-pwm" and not settings.three_wire and _has_six_pulses(settings):
        found.append("on four wires it treats the phases apart, and so misreads a six-pulse bridge")
    return found


def _against_its_model(name: str, settings: Settings) -> list[str]:
    loads, circuit = settings.loads, settings.circuit
    other_load = len(loads) > 1 or loads[0].connected or {*loads[0].extremes} != {circuit.r_load}
    hidden_inductance = any(
        load.power_factor or load.inductance != settings.load.inductance for load in loads
    )
    diodes, for_resistors = settings.off_mode == "diodes", _MODEL_RESISTORS + _TRAINED_ON_RESISTORS
    faults = [
        (_FOR_THE_PAPERS_PLANT, settings.delay > 0, "it knows of no delay, which can make it oscillate"),
        (_FOR_THE_PAPERS_PLANT, diodes, "it expects i1 to vanish in an open leg, but diodes carry it on"),
        (_FOR_DIODES, not diodes, "it was trained with diodes, and off_mode='reset' has none"),
        (("rho", "opcm"), other_load, "it assumes that the load is always circuit.r_load"),
        (for_resistors, _has_bridge(settings), "it takes the load for a resistor, and there is a rectifier"),
        (_MODEL_RESISTORS, hidden_inductance, "it is not told the load's inductance"),
        (("fcs-mpc",), _has_bridge(settings), "it expects a steady load current, and there is a rectifier"),
    ]
    return [reason for names, applies, reason in faults if applies and name in names]


def _has_bridge(settings: Settings) -> bool:
    return any(load.bridge for load in settings.loads)


def _has_six_pulses(settings: Settings) -> bool:
    return any(load.bridge == "six-pulse" for load in settings.loads)
