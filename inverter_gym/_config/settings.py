"""An environment's configuration. docs/environments.md describes each setting."""

import math
from dataclasses import dataclass, fields

from inverter_gym._config.loads import Load

MAX_DELAY_STEPS = 32
LEAST_INDUCTANCE = 0.1  # of a saturated L1, as a share
# Each with the entries of the observation that read zero without it.
OPTIONAL_SENSORS = {
    "i2": ("i2", "i_c_error"),
    "v_out": ("v_out", "v_out_error"),
    "v_load": ("v_load",),
    "u_dc": ("u_dc",),
}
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

    @property
    def impedance(self) -> float:
        """The filter's, √(L1 / C), in Ω."""
        return math.sqrt(self.l1 / self.c)

    @property
    def ringing_period(self) -> float:
        """That of L1 with C, in s."""
        return 2 * math.pi * math.sqrt(self.l1 * self.c)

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
    """peak · sin(2π · frequency · t + angle) in V, Hz and degrees; steps are (time, peak, frequency).

    In a soft start the peak grows evenly from zero for `ramp` s.
    """

    peak: float = 380.0
    frequency: float = 50.0
    angles: tuple[float, ...] = (30.0, 150.0, 270.0)
    steps: tuple[tuple[float, float, float], ...] = ()
    ramp: float = 0.0

    @property
    def highest_peak(self) -> float:
        """In V, its steps included."""
        return max([self.peak, *(peak for _, peak, _ in self.steps)])

    @property
    def steepest_slope(self) -> float:
        """In V/s, its steps included."""
        waves = [(0.0, self.peak, self.frequency), *self.steps]
        return max(2 * math.pi * frequency * peak for _, peak, frequency in waves)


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
    l_line: float = 0.0
    delay: float = 0.0


@dataclass(frozen=True)
class Sensor:
    """One kind of sensor, in V or A.

    `offset`, and `gain` as a fraction, are half-widths of the draws made for each channel and episode.
    `bandwidth` is that of a first-order lag in Hz, and readings are clipped to ±`range`.
    """

    offset: float = 0.0
    gain: float = 0.0
    bandwidth: float | None = None
    range: float | None = None

    @property
    def lag(self) -> float:
        """The time constant in s."""
        return 1 / (2 * math.pi * self.bandwidth) if self.bandwidth else 0.0


@dataclass(frozen=True)
class Sensors:
    """`missing` lists those of OPTIONAL_SENSORS that the inverter does not have."""

    voltage: Sensor = Sensor()
    current: Sensor = Sensor()
    missing: tuple[str, ...] = ()

    @property
    def exact(self) -> bool:
        """Whether those that are there read the truth, but for noise."""
        return self.voltage == self.current == Sensor()


@dataclass(frozen=True)
class Saturation:
    """At `current` A, the share `remaining` of L1 is left."""

    current: float
    remaining: float

    @property
    def softness(self) -> float:
        """In 1/A²: the incremental inductance is L1 / (1 + softness · i²)."""
        return (1 / self.remaining - 1) / self.current**2

    def share_at(self, amperes: float) -> float:
        """The incremental inductance over L1."""
        return max(1 / (1 + self.softness * amperes**2), LEAST_INDUCTANCE)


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
    sensors: Sensors
    saturation: Saturation | None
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
    def ampere_step(self) -> float:
        """What a whole rail does to i1 in one control period, in A."""
        return self.circuit.u_dc * self.dt / self.circuit.l1

    @property
    def volt_step(self) -> float:
        """What that current does to v_c in another, in V."""
        return self.ampere_step * self.dt / self.circuit.c

    @property
    def duty_hold(self) -> float:
        """For how many s one duty acts. The modulator takes one up twice in the carrier's period at most."""
        return max(self.dt, 0.5 / self.carrier_frequency)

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
    load_rate: float | None = None

    @property
    def loads(self) -> tuple[Load, ...]:
        """Those at the terminals, one or several."""
        return self.load.parts or (self.load,)

    @property
    def load_stride(self) -> int:
        """Random loads change only at multiples of so many control periods."""
        return round(self.control_rate / self.load_rate) if self.load_rate else 1

    @property
    def soft_start(self) -> float:
        """For how long the reference grows, in s. A steady start has it behind it."""
        return self.reference.ramp if self.start == "rest" else 0.0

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
