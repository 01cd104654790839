"""An environment's configuration. docs/environments.md describes each setting."""

import math
from dataclasses import dataclass, fields

from inverter_gym._config.loads import Load

MAX_DELAY_STEPS = 32
# One phase's block of the observation.
BLOCK_NAMES = (
    *("i1", "i2", "v_c", "v_out", "v_load", "u_dc", "v_ref", "dv_ref", "last_action"),
    *("v_out_error", "v_c_error", "i_c_error"),
)


@dataclass(frozen=True, repr=False)
class Circuit:
    """Nominal components in H, F, Ω and V. A leg applies ±u_dc against the link's midpoint."""

    l1: float = 9e-3
    l2: float = 3e-3
    c: float = 60e-6
    l_line: float = 1.5e-3
    r_line: float = 0.5
    r_load: float = 100.0
    u_dc: float = 800.0
    r1: float = 0.0
    r2: float = 0.0
    r_c: float = 0.0

    @property
    def u_link(self) -> float:
        """From rail to rail."""
        return 2 * self.u_dc

    def __repr__(self) -> str:
        values = vars(self) | {"u_link": self.u_link}
        return f"Circuit({', '.join(f'{name}={value!r}' for name, value in values.items())})"

    def describe(self) -> str:
        """In words, with the whole link, as papers give it."""
        l2 = f", L2 {1e3 * self.l2:g} mH" if self.l2 else ""
        return (
            f"{self.u_link:g} V link (±{self.u_dc:g} V), L1 {1e3 * self.l1:g} mH, C {1e6 * self.c:g} µF{l2}"
        )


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
    wiring: str
    reference: Reference
    control_rate: float
    action: str
    carrier_frequency: float
    delay: float
    off_mode: str
    dead_time: float
    noise: Noise
    spread: Spread
    current_limit: float | None
    trip: bool
    reward: Reward
    observation_units: tuple[float, ...] | None  # of one phase's block, if they are pinned

    @property
    def dt(self) -> float:
        """The control period in s."""
        return 1.0 / self.control_rate

    @property
    def three_wire(self) -> bool:
        return self.wiring == "three-wire"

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
    def loads(self) -> tuple[Load, ...]:
        """Those at the terminals, one or several."""
        return self.load.parts or (self.load,)

    @property
    def resonance(self) -> float:
        """About how fast the nominal circuit can ring, in rad/s."""
        circuit, fastest = self.circuit, 0.0
        for load in self.loads:
            l_out = circuit.l2 + circuit.l_line + load.inductance
            inverse = 1 / l_out if l_out else 0.0
            bridge = math.sqrt(inverse / load.capacitance) if load.capacitance else 0.0
            fastest = max(fastest, math.sqrt((1 / circuit.l1 + inverse) / circuit.c) + bridge)
        return fastest

    @property
    def nominal(self) -> Nominal:
        known = {name: getattr(self, name) for name in (field.name for field in fields(Design))}
        return Nominal(**known, load_inductance=self.load.inductance)


SETTING_NAMES = tuple(field.name for field in fields(Settings))
