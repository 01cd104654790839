"""An environment's configuration. docs/environments.md describes each setting."""

import math
from dataclasses import dataclass, field, fields

from inverter_gym._config.grid import Grid, Range
from inverter_gym._config.loads import Load

MAX_DELAY_STEPS = 32
LEAST_INDUCTANCE = 0.1  # of a saturated L1, as a share
# Each with the entries of the observation that read zero without it.
OPTIONAL_SENSORS = {
    "i2": ("i2", "i_c_error", "i2_error"),
    "v_out": ("v_out", "v_out_error"),
    "v_load": ("v_load",),
    "u_dc": ("u_dc",),
}
# One phase's block of the observation.
BLOCK_NAMES = (
    *("i1", "i2", "v_c", "v_out", "v_load", "u_dc", "v_ref", "dv_ref", "last_action"),
    *("v_out_error", "v_c_error", "i_c_error"),
)
# What takes their places on a grid, and with three levels.
_ON_A_GRID = {"v_ref": "i_ref", "dv_ref": "di_ref"}
_ON_A_GRID |= {"v_out_error": "i2_error", "v_c_error": "i1_error", "i_c_error": "v_l2_error"}
_WITH_THREE_LEVELS = {"v_load": "v_mid"}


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
        c = f", C {1e6 * self.c:g} µF" if self.c else ""
        l2 = f", L2 {1e3 * self.l2:g} mH" if self.l2 else ""
        return f"{self.u_link:g} V link (±{self.u_dc:g} V), L1 {1e3 * self.l1:g} mH{c}{l2}"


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
    """The error that matters, in V or on a grid in A, and the weights of the penalties."""

    scale: float = 2.0
    switching: float = 0.0
    current: float = 0.0
    midpoint: float = 0.0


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
    """Ripple as a fraction of u_dc and in Hz; sags are (start s, end s, fraction lost).

    With three levels each half has `capacitance` F, or else the midpoint is stiff. That starts `offset` V
    above the link's centre, and ends the episode once it is `trip_offset` V from it.
    """

    ripple: float = 0.0
    ripple_frequency: float = 100.0
    sags: tuple[tuple[float, float, float], ...] = ()
    capacitance: float | None = None
    offset: Range = (0.0, 0.0)
    trip_offset: float | None = None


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
    levels: int = field(default=2, kw_only=True)
    grid: Grid | None = field(default=None, kw_only=True)

    @property
    def dt(self) -> float:
        """The control period in s."""
        return 1.0 / self.control_rate

    @property
    def tracks(self) -> str:
        """What the reference is for: the output's "voltage", or on a grid its "current"."""
        return "voltage" if self.grid is None else "current"

    @property
    def block_names(self) -> tuple[str, ...]:
        """Of the entries in one phase's block of the observation."""
        renamed = (_ON_A_GRID if self.grid else {}) | (_WITH_THREE_LEVELS if self.levels == 3 else {})
        return tuple(renamed.get(name, name) for name in BLOCK_NAMES)

    @property
    def rated_current(self) -> float:
        """On a grid, the peak in A at the rating and the nominal voltage. Elsewhere NaN."""
        return self.grid.rating / (1.5 * self.reference.peak) if self.grid else math.nan

    @property
    def base_inductance(self) -> float:
        """In H, that of a grid with a short-circuit ratio of 1."""
        return self.reference.peak / self.rated_current / (2 * math.pi * self.reference.frequency)

    @property
    def impedance(self) -> float:
        """The scale of the circuit's ohms: the filter's, or for an L filter the rating's."""
        return self.circuit.impedance if self.circuit.c else self.reference.peak / self.rated_current

    @property
    def devices(self) -> int:
        """How many switches the three legs have."""
        return 6 * (self.levels - 1)

    @property
    def switching_budget(self) -> float:
        """How often the carrier turns each switch on, in Hz.

        Of three levels' switches, half rest in each half cycle, and each change of sign takes one more edge.
        """
        if self.levels == 2:
            return self.carrier_frequency
        return (self.carrier_frequency + self.reference.frequency) / 2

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

    The fields are named as the settings are. `load_inductance` (H) lies in series with the line, and
    `link_capacitance` is the setting dc_link.capacitance. Of a `grid`, only the rating is told.
    """

    load_inductance: float
    link_capacitance: float | None = None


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
    def can_trip(self) -> bool:
        return self.trip or self.dc_link.capacitance is not None

    @property
    def grid_inductance(self) -> Range:
        """The least and the most that its short-circuit ratio puts behind the line, in H."""
        if self.grid is None or self.grid.short_circuit_ratio is None:
            return 0.0, 0.0
        weakest, strongest = self.grid.short_circuit_ratio
        return self.base_inductance / strongest, self.base_inductance / weakest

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
        for load in self.loads if circuit.c else ():
            l_out = circuit.l2 + circuit.l_line + load.inductance
            inverse = 1 / l_out if l_out else 0.0
            bridge = math.sqrt(inverse / load.capacitance) if load.capacitance else 0.0
            fastest = max(fastest, math.sqrt((1 / circuit.l1 + inverse) / circuit.c) + bridge)
        return fastest

    @property
    def nominal(self) -> Nominal:
        known = {each.name: getattr(self, each.name) for each in fields(Design)}
        known["grid"] = self.grid and Grid(self.grid.rating)
        return Nominal(
            **known, load_inductance=self.load.inductance, link_capacitance=self.dc_link.capacitance
        )


SETTING_NAMES = tuple(each.name for each in fields(Settings))
