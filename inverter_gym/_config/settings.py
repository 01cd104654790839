"""The environment's keyword arguments, checked. docs/environments.md describes each."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from inverter_gym._config.loads import Load, parse_load
from inverter_gym._support import checks

MAX_DELAY_STEPS = 32
# Diode events are sought in stretches of a fraction of a radian, so their cost grows with this.
_MAX_RADIANS_PER_STEP = 1e4

_Section = TypeVar("_Section")


@dataclass(frozen=True)
class Circuit:
    """Nominal components in H, F, Ω and V. A leg applies ±u_dc against neutral."""

    l1: float = 9e-3
    l2: float = 3e-3
    c: float = 60e-6
    l_line: float = 1.5e-3
    r_line: float = 0.5
    r_load: float = 100.0
    u_dc: float = 800.0


@dataclass(frozen=True)
class Reference:
    """peak · sin(2π · frequency · t + angle) in V, Hz and degrees; steps are (time, peak, frequency)."""

    peak: float = 380.0
    frequency: float = 50.0
    angles: tuple[float, ...] = (30.0, 150.0, 270.0)
    steps: tuple[tuple[float, float, float], ...] = ()


@dataclass(frozen=True)
class Reward:
    """The error in V that matters, and the weights of the penalties."""

    scale: float = 2.0
    switching: float = 0.0
    current: float = 0.0


@dataclass(frozen=True)
class Noise:
    """Standard deviations of the sensors, in V and A."""

    voltage: float = 0.0
    current: float = 0.0


@dataclass(frozen=True)
class Spread:
    """Half-widths of the uniform draws made for each episode, as fractions of the nominal values."""

    l1: float = 0.0
    l2: float = 0.0
    c: float = 0.0
    u_dc: float = 0.0


@dataclass(frozen=True)
class Mismatch:
    """The true values over the nominal ones, which are all that controllers are told."""

    l1: float = 1.0
    l2: float = 1.0
    c: float = 1.0
    u_dc: float = 1.0


@dataclass(frozen=True)
class DcLink:
    """Ripple as a fraction of u_dc and in Hz; sags are (start s, end s, fraction lost)."""

    ripple: float = 0.0
    ripple_frequency: float = 100.0
    sags: tuple[tuple[float, float, float], ...] = ()


@dataclass(frozen=True)
class Design:
    """The settings that are no secret from a controller."""

    circuit: Circuit
    reference: Reference
    control_rate: float
    action: str
    delay: float
    off_mode: str
    dead_time: float
    noise: Noise
    spread: Spread
    current_limit: float | None
    trip: bool
    reward: Reward

    @property
    def dt(self) -> float:
        """The control period in s."""
        return 1.0 / self.control_rate

    @property
    def delay_in_steps(self) -> tuple[int, float]:
        """The delay as whole control periods and a remainder in s."""
        whole = math.floor(self.delay * self.control_rate + 1e-9)
        rest = self.delay - whole * self.dt
        return whole, rest if rest > 1e-9 * self.dt else 0.0


@dataclass(frozen=True)
class Nominal(Design):
    """What a controller may know, in SI units: no mismatch, load schedule or faults of the link.

    The fields are named as the settings are. `load_inductance` (H) lies in series with the line.
    """

    load_inductance: float


@dataclass(frozen=True)
class Settings(Design):
    """An environment's whole configuration, with one field for each keyword argument."""

    start: str
    random_start: bool
    load: Load
    mismatch: Mismatch
    dc_link: DcLink

    @property
    def resonance(self) -> float:
        """A bound on how fast the nominal circuit rings, in rad/s."""
        circuit, load = self.circuit, self.load
        l_out = circuit.l2 + circuit.l_line + load.inductance
        bridge = (l_out * load.capacitance) ** -0.5 if load.capacitance else 0.0
        return math.sqrt((1 / circuit.l1 + 1 / l_out) / circuit.c) + bridge

    @property
    def nominal(self) -> Nominal:
        known = {name: getattr(self, name) for name in _names(Design)}
        return Nominal(**known, load_inductance=self.load.inductance)


SETTING_NAMES = tuple(field.name for field in fields(Settings))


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
    circuit = _numbers("circuit", given, Circuit(), _component)
    limit = given.get("current_limit")
    settings = Settings(
        circuit=circuit,
        reference=_reference(given.get("reference"), rate),
        start=checks.choice("start", given.get("start", "rest"), ("rest", "steady")),
        random_start=checks.flag("random_start", given.get("random_start", False)),
        control_rate=rate,
        load=load or parse_load(given.get("load"), circuit.r_load),
        action=checks.choice("action", given.get("action", "switches"), ("switches", "duty")),
        delay=checks.number("delay", given.get("delay", 0.0), high=MAX_DELAY_STEPS / rate),
        off_mode=checks.choice("off_mode", given.get("off_mode", "reset"), ("reset", "diodes")),
        dead_time=checks.number("dead_time", given.get("dead_time", 0.0), high=0.5 / rate),
        noise=_numbers("noise", given, Noise(), _magnitude),
        spread=_numbers("spread", given, Spread(), _fraction),
        mismatch=_numbers("mismatch", given, Mismatch(), _factor),
        dc_link=_dc_link(given.get("dc_link"), rate),
        current_limit=None if limit is None else checks.positive("current_limit", limit),
        trip=checks.flag("trip", given.get("trip", False)),
        reward=_numbers("reward", given, Reward(), _magnitude),
    )
    checks.positive("reward.scale", settings.reward.scale)
    if settings.trip and settings.current_limit is None:
        raise ValueError("trip needs a current_limit")
    _check_time_scales(settings)
    return settings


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
    return _magnitude(name, value) if name.endswith("_line") else checks.positive(name, value)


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
    return Reference(*initial, degrees, tuple(steps))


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
    return DcLink(
        _fraction("dc_link.ripple", given.get("ripple", 0.0)),
        checks.positive("dc_link.ripple_frequency", frequency, rate / 10),
        tuple(sags),
    )


def _check_time_scales(settings: Settings) -> None:
    circuit, load = settings.circuit, settings.load
    l_out = circuit.l2 + circuit.l_line + load.inductance
    rate = settings.resonance
    if load.capacitance:
        least_ohms = load.random.low if load.random else load.ohms.min()
        rate += 1 / (least_ohms * load.capacitance)
        rate += circuit.r_line / l_out
    if rate * settings.dt > _MAX_RADIANS_PER_STEP:
        raise ValueError(
            f"the circuit's own dynamics ({rate:.3g} rad/s) are over {_MAX_RADIANS_PER_STEP:g} times "
            "faster than control_rate; give components in H, F and Ω"
        )
