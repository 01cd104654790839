"""From the environment's keyword arguments to checked settings."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from inverter_gym._config.consistency import check_consistency, warn_of_inherited_parts
from inverter_gym._config.grid import Grid, drawn_range, parse_grid
from inverter_gym._config.loads import Load, parse_load
from inverter_gym._config.settings import (
    BLOCK_NAMES,
    LEAST_INDUCTANCE,
    MAX_DELAY_STEPS,
    OPTIONAL_SENSORS,
    SETTING_NAMES,
    Circuit,
    DcLink,
    Mismatch,
    Noise,
    Reference,
    Reward,
    Saturation,
    Sensor,
    Sensors,
    Settings,
    Spread,
)
from inverter_gym._support import checks

_Section = TypeVar("_Section")


class UnknownSetting(ValueError, TypeError):
    """Also a TypeError in Python's own words, by which libraries learn which keywords to leave out."""


def parse_settings(kwargs: Mapping[str, Any], load: Load | None = None) -> Settings:
    """`load` stands in for the one in `kwargs`, whose file need then not be read again."""
    try:
        given = checks.section("the environment's settings", kwargs, SETTING_NAMES)
    except ValueError as error:
        key = next(key for key in kwargs if key not in SETTING_NAMES)
        raise UnknownSetting(f"{error} (unexpected keyword argument {key!r})") from None
    rate = checks.number("control_rate", given.get("control_rate", 20e3), 1.0, 1e8)
    circuit, reference = _circuit(given.get("circuit")), _reference(given.get("reference"), rate)
    limit, carrier = given.get("current_limit"), given.get("carrier_frequency")
    grid = _grid(given, circuit, reference, rate)
    levels = checks.integer("levels", given.get("levels", 2), 2, 3)
    loads = given.get("load") if grid is None else {"kind": "constant", "ohms": "open"}
    settings = Settings(
        grid=grid,
        levels=levels,
        circuit=circuit,
        wiring=checks.choice("wiring", given.get("wiring", "four-wire"), ("four-wire", "three-wire")),
        reference=reference,
        carrier_frequency=rate if carrier is None else checks.positive("carrier_frequency", carrier, rate),
        start=checks.choice("start", given.get("start", "rest"), ("rest", "steady")),
        random_start=checks.flag("random_start", given.get("random_start", False)),
        control_rate=rate,
        load=load or parse_load(loads, circuit.r_load, reference.peak, reference.frequency),
        load_rate=_load_rate(given.get("load_rate"), rate),
        action=checks.choice("action", given.get("action", "switches"), ("switches", "duty")),
        delay=checks.number("delay", given.get("delay", 0.0), high=MAX_DELAY_STEPS / rate),
        off_mode=checks.choice("off_mode", given.get("off_mode", "reset"), ("reset", "diodes")),
        dead_time=checks.number("dead_time", given.get("dead_time", 0.0), high=0.5 / rate),
        noise=_numbers("noise", given, Noise(), _magnitude),
        sensors=_sensors(given.get("sensors"), levels),
        saturation=_saturation(given.get("saturation")),
        spread=_numbers("spread", given, Spread(), _fraction),
        mismatch=_numbers("mismatch", given, Mismatch(), _factor),
        dc_link=_dc_link(given.get("dc_link"), rate),
        current_limit=None if limit is None else checks.positive("current_limit", limit),
        trip=checks.flag("trip", given.get("trip", False)),
        reward=_numbers("reward", given, Reward(), _magnitude),
        observation_units=_observation_units(given.get("observation_units")),
    )
    checks.positive("reward.scale", settings.reward.scale)
    check_consistency(settings)
    warn_of_inherited_parts(settings, given.get("circuit") or ())
    return settings


def _grid(given: dict[str, Any], circuit: Circuit, reference: Reference, rate: float) -> Grid | None:
    if given.get("grid") is None:
        return None
    if given.get("load") is not None:
        raise ValueError("a grid takes the load's place, so give load=None (in a command, --set load=null)")
    peak = checks.positive("reference.peak, the grid's nominal voltage,", reference.peak)
    return parse_grid(given["grid"], 1.5 * peak**2 / circuit.r_load, rate)


def _load_rate(value: Any, control_rate: float) -> float | None:
    if value is None:
        return None
    stride = control_rate / checks.number("load_rate", value, 1e-9 * control_rate, control_rate)
    if not math.isclose(stride, round(stride)):
        raise ValueError(
            f"control_rate must be a multiple of load_rate, got {control_rate:g} and {value:g} Hz"
        )
    return float(value)


def _names(section: Any) -> list[str]:
    return [field.name for field in fields(section)]


def _numbers(
    name: str, given: Mapping[str, Any], defaults: _Section, check: Callable[[str, Any], float]
) -> _Section:
    values = checks.section(name, given.get(name), _names(defaults))
    checked = {key: check(f"{name}.{key}", value) for key, value in values.items()}
    return replace(defaults, **checked)  # type: ignore[type-var]


def _magnitude(name: str, value: Any) -> float:
    return checks.number(name, value, high=1e9)


def _fraction(name: str, value: Any) -> float:
    return checks.number(name, value, high=0.9)


def _factor(name: str, value: Any) -> float:
    return checks.number(name, value, 0.1, 10.0)


def _component(name: str, value: Any) -> float:
    needed = name.removeprefix("circuit.") in ("l1", "r_load", "u_dc")
    return (
        checks.positive(name, value)
        if needed or checks.number(name, value, -math.inf) > 0
        else _magnitude(name, value)
    )


def _circuit(value: Any) -> Circuit:
    given = checks.section("circuit", value, [*_names(Circuit), "u_link"])
    if "u_link" in given:
        if "u_dc" in given:
            raise ValueError(
                "give either circuit.u_link, the whole link, or circuit.u_dc, which is half of it"
            )
        given["u_dc"] = checks.positive("circuit.u_link", given.pop("u_link")) / 2
    return _numbers("circuit", {"circuit": given}, Circuit(), _component)


def _reference(value: Any, rate: float) -> Reference:
    given = checks.section("reference", value, _names(Reference))

    def wave(name: str, source: dict[str, Any], peak: float, frequency: float) -> tuple[float, float]:
        return (
            _magnitude(f"{name}.peak", source.get("peak", peak)),
            checks.positive(f"{name}.frequency", source.get("frequency", frequency), rate / 2),
        )

    initial = current = wave("reference", given, Reference.peak, Reference.frequency)
    steps = []
    for entry in checks.items("reference.steps", given.get("steps", ())):
        step = checks.section("reference.steps", entry, ("time", "peak", "frequency"), ("time",))
        current = wave("reference.steps", step, *current)
        steps.append((checks.number("reference.steps.time", step["time"]), *current))
    checks.increasing("reference.steps times", [step[0] for step in steps])
    angles = checks.items("reference.angles", given.get("angles", Reference.angles), 3)
    degrees = tuple(checks.number("reference.angles", angle, -math.inf) for angle in angles)
    return Reference(*initial, degrees, tuple(steps), _magnitude("reference.ramp", given.get("ramp", 0.0)))


def _sensors(value: Any, levels: int) -> Sensors:
    given = checks.section("sensors", value, _names(Sensors))
    listed = given.get("missing") or ()
    names = [listed] if isinstance(listed, str) else checks.items("sensors.missing", listed)
    missing = {checks.choice("each of sensors.missing", name, OPTIONAL_SENSORS) for name in names}
    if levels == 3:  # its entry holds the midpoint, which no stand-in may replace
        missing.discard("v_load")
    return Sensors(
        _sensor("sensors.voltage", given.get("voltage")),
        _sensor("sensors.current", given.get("current")),
        tuple(name for name in OPTIONAL_SENSORS if name in missing),
    )


def _sensor(name: str, value: Any) -> Sensor:
    given = checks.section(name, value, _names(Sensor))
    bandwidth, reach = given.get("bandwidth"), given.get("range")
    return Sensor(
        _magnitude(f"{name}.offset", given.get("offset", 0.0)),
        _fraction(f"{name}.gain", given.get("gain", 0.0)),
        None if bandwidth is None else checks.number(f"{name}.bandwidth", bandwidth, 1.0, 1e9),
        None if reach is None else checks.positive(f"{name}.range", reach),
    )


def _saturation(value: Any) -> Saturation | None:
    if not checks.section("saturation", value, _names(Saturation)):
        return None
    given = checks.section("saturation", value, _names(Saturation), _names(Saturation))
    return Saturation(
        checks.number("saturation.current", given["current"], 1e-3, 1e9),
        checks.number("saturation.remaining", given["remaining"], LEAST_INDUCTANCE, 1.0),
    )


def _observation_units(value: Any) -> tuple[float, ...] | None:
    """One phase's block of them."""
    if value is None:
        return None
    name = "observation_units (as another environment's unwrapped.observation_units)"
    units = [
        checks.positive(name, unit, math.inf) for unit in checks.items(name, value, 3 * len(BLOCK_NAMES))
    ]
    block = units[: len(BLOCK_NAMES)]
    if units != 3 * block or block[BLOCK_NAMES.index("last_action")] != 1:
        raise ValueError(f"{name} must be the same for each phase, and 1 for last_action")
    return tuple(block)


def _dc_link(value: Any, rate: float) -> DcLink:
    given = checks.section("dc_link", value, _names(DcLink))
    sags: list[tuple[float, float, float]] = []
    for entry in checks.items("dc_link.sags", given.get("sags", ())):
        sag = checks.section("dc_link.sags", entry, ("start", "end", "depth"), ("start", "end", "depth"))
        start, end = (checks.number(f"dc_link.sags.{key}", sag[key]) for key in ("start", "end"))
        if end <= start or (sags and start < sags[-1][1]):
            raise ValueError("dc_link.sags must be sorted, must not overlap, and must end after they start")
        sags.append((start, end, checks.number("dc_link.sags.depth", sag["depth"], high=0.99)))
    frequency = given.get("ripple_frequency", min(DcLink.ripple_frequency, rate / 10))
    farads, trip = given.get("capacitance"), given.get("trip_offset")
    return DcLink(
        _fraction("dc_link.ripple", given.get("ripple", 0.0)),
        checks.positive("dc_link.ripple_frequency", frequency, rate / 10),
        tuple(sags),
        None if farads is None else checks.positive("dc_link.capacitance", farads),
        drawn_range("dc_link.offset", given.get("offset", 0.0), -1e9, 1e9),
        None if trip is None else checks.positive("dc_link.trip_offset", trip),
    )
