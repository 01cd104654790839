"""The figures of merit of an episode. docs/evaluation.md defines them."""

import math
from dataclasses import dataclass

import numpy as np

from inverter_gym._config.settings import Design, Settings
from inverter_gym._evaluation import current_tally, tally
from inverter_gym._evaluation.grid_code import LIMITS, ORDERS, TRD_LIMIT
from inverter_gym._evaluation.harmonics import HarmonicFit, last_cycles
from inverter_gym._plant import layout
from inverter_gym._plant.network.layout import State
from inverter_gym._plant.step import Arrays
from inverter_gym._plant.tables import first_instants
from inverter_gym._support.records import record

START_UP = 2e-3  # s that the errors leave out
BAND = 0.05  # of the reference's peak: an error within it has settled
_DWELL = 1e-3  # s that the error must stay within the band
_PAUSE = 1e-3  # s after a step that are not steady
_GAUSS_POINTS, _MAX_PANELS, _HALVINGS = 4, 512, 28


@dataclass(frozen=True)
class Metric:
    """How a table shows a metric: its heading, and the factor from SI to the heading's unit."""

    heading: str
    factor: float = 1.0
    decimals: int = 2

    def text(self, value: float | None, sign: str = "") -> str:
        return "-" if value is None else f"{value * self.factor:{sign}.{self.decimals}f}"


METRICS = {
    "mae": Metric("MAE (V)", decimals=3),
    "rms_error": Metric("RMS at instants (V)"),
    "peak_error": Metric("peak error (V)", decimals=1),
    "thd": Metric("THD with load steps (%)", 100, 3),
    "recovery_time": Metric("recovery (ms)", 1e3),
    "switching_frequency": Metric("switching (kHz)", 1e-3),
    "peak_current": Metric("peak i1 (A)", decimals=1),
    "return": Metric("return", decimals=1),
    "cost": Metric("cost (A)", decimals=1),
    "tripped": Metric("tripped (%)", 100, 0),
    "decision_time": Metric("decision (µs)", 1e6),
    "steady_mae": Metric("steady MAE (V)", decimals=3),
    "waveform_rms_error": Metric("waveform RMS (V)", decimals=3),
    "distortion": Metric("distortion (%)", 100, 3),
    "guard_share": Metric("guard acts (%)", 100),
    "steady_rms_error": Metric("steady RMS (V)", decimals=3),
    "dc_offset": Metric("DC offset (V)", decimals=3),
    "trd": Metric("TRD (%)", 100),
    "harmonic_ratio": Metric("worst order over its limit"),
    "within_limits": Metric("within IEEE 1547's limits (%)", 100, 0),
    "current_mae": Metric("current MAE (A)", decimals=3),
    "current_rms_error": Metric("current RMS error (A)", decimals=3),
    "steady_current_error": Metric("steady RMS error (A)", decimals=3),
    "midpoint_offset": Metric("midpoint offset (V)", decimals=1),
}
SHARES = ("tripped", "within_limits")  # 0 or 1 in an episode


def main_error(settings: Design) -> str:
    """The metric by which policies are ranked."""
    return "mae" if settings.grid is None else "current_rms_error"


def periods(seconds: float, settings: Settings) -> int:
    return int(first_instants([seconds], settings.control_rate)[0])


def first_load_step(settings: Settings) -> int:
    """The first instant at which one counts. In a soft start the band would be narrower than any ripple."""
    return periods(max(START_UP, settings.soft_start), settings)


class Meter:
    """Measures a batch of episodes as they run. On a grid, its `currents` measure the errors.

    Attributes:
        offsets: where each period is to be sampled, in s: usually, and just after a load step.
        samples: where those samples go before `add`.
    """

    def __init__(self, settings: Settings, episodes: int, steps: int) -> None:
        self._dt, self._steps, self._start = settings.dt, steps, periods(START_UP, settings)
        self._dwell = max(round(_DWELL / settings.dt), 1)
        self._rules = record(
            tally.RULES,
            band=BAND,
            current_limit=settings.current_limit or math.inf,
            start=self._start,
            first_load_step=first_load_step(settings),
            pause=periods(_PAUSE, settings),
            dwell=self._dwell,
            midpoint_from=steps // 2,
            on_grid=settings.grid is not None,
        )
        self._settings = settings
        self._tallies, self._stepped = (
            np.zeros(episodes, tally.TALLY),
            np.zeros((episodes, self._dwell), bool),
        )
        self.offsets, self._weights = zip(*quadrature(settings), strict=True)
        self.samples = np.zeros((episodes, len(self.offsets[1]), 3, layout.SAMPLE))
        self._fit_from, frequency = last_cycles(settings, steps + 1, self._start)
        self._fit = HarmonicFit(episodes, frequency * settings.dt)
        self.currents = None if settings.grid is None else CurrentMeter(settings, episodes, steps)

    def add(self, state: Arrays, truths: np.ndarray, rewards: np.ndarray) -> None:
        """Count an instant of a plant's state, and the period that led to it."""
        (usual, after_step), units = self._weights, state[0]
        if self.currents:
            self.currents.add(state, self.samples, self._tallies["tripped_at"].copy(), truths)
        tally.add(
            self._rules, self._tallies, self._stepped, usual, after_step, self.samples, units, truths, rewards
        )
        if units["step"][0] >= self._fit_from and not self.currents:
            self._fit.add(truths[:, layout.TRUE_V_OUT : layout.TRUE_V_REF])

    def metrics(self) -> dict[str, np.ndarray]:
        """Each episode's values in SI units, with NaN where one is undefined."""
        sums, settings, tripped = self._tallies, self._settings, self._tallies["tripped_at"] > 0
        ran = np.where(tripped, sums["tripped_at"], self._steps) * self._dt
        with np.errstate(invalid="ignore", divide="ignore"):
            errors = self.currents.metrics(tripped) if self.currents else self._voltage_errors()
        return errors | {
            "switching_frequency": sums["turn_ons"] / (settings.devices * ran),
            "peak_current": sums["peak_current"],
            "return": sums["reward"],
            "cost": sums["cost"],
            "tripped": tripped.astype(float),
            "midpoint_offset": np.where(settings.levels == 3, sums["midpoint"], math.nan),
        }

    def _voltage_errors(self) -> dict[str, np.ndarray]:
        sums, counted = self._tallies, self._steps + 1 - self._start
        # What never settles counts to the episode's last instant.
        recovering = sums["recovering"] + sums["unsettled"] * (self._dwell - 2)
        return {
            "mae": sums["absolute"] / (3 * counted),
            "rms_error": np.sqrt(sums["square"] / (3 * counted)),
            "peak_error": sums["largest"],
            "thd": self._fit.thd(),
            "recovery_time": recovering / sums["load_steps"] * self._dt,
            "steady_mae": sums["steady_absolute"] / (3 * sums["steady_instants"]),
            "waveform_rms_error": np.sqrt(sums["waveform_square"] / (3 * (counted - 1))),
            "distortion": _distortion(sums),
            "steady_rms_error": np.sqrt(sums["ee"].mean(axis=1) / sums["steady_periods"]),
            "dc_offset": _dc_offset(sums),
        }


class CurrentMeter:
    """Measures how a batch's currents follow their references."""

    def __init__(self, settings: Settings, episodes: int, steps: int) -> None:
        start = periods(START_UP, settings)
        self._periods, self._rated_rms = steps - start, settings.rated_current / math.sqrt(2)
        self._rules = record(current_tally.RULES, dt=settings.dt, start=start)
        self._tallies, self._quadrature = np.zeros(episodes, current_tally.TALLY), quadrature(settings)[0]

    def add(self, state: Arrays, samples: np.ndarray, tripped_at: np.ndarray, truths: np.ndarray) -> None:
        units, omegas = state[0], State(*state).grids["omega"].flatten()
        current_tally.add(
            self._rules, self._tallies, *self._quadrature, samples, units, omegas, tripped_at, truths
        )

    def harmonics(self) -> np.ndarray:
        """The worst phase's RMS of each of `grid_code.ORDERS` over the rated one: (episodes, orders)."""
        sums = self._tallies
        with np.errstate(invalid="ignore"):
            squares = sums["harmonic_squares"][..., 1:].max(axis=1) / sums["windows"][:, None]
        return np.sqrt(squares) / self._rated_rms

    def metrics(self, tripped: np.ndarray) -> dict[str, np.ndarray]:
        sums, ratio = self._tallies, (self.harmonics() / LIMITS).max(axis=1)
        beside_fundamental = np.maximum(sums["steady_squares"] - sums["harmonic_squares"][..., 0], 0.0)
        trd = np.sqrt(beside_fundamental.mean(axis=1) / sums["windows"]) / self._rated_rms
        is_within = (ratio <= 1) & (trd <= TRD_LIMIT)
        return {
            "trd": trd,
            "harmonic_ratio": ratio,
            "within_limits": np.where(tripped, 0.0, np.where(np.isnan(ratio), math.nan, is_within)),
            "current_mae": sums["absolute"] / (3 * (self._periods + 1)),
            "current_rms_error": np.sqrt(sums["square"] / (3 * self._periods)),
            "steady_current_error": np.sqrt(sums["steady_squares"].mean(axis=1) / sums["windows"]),
        }


def _distortion(sums: np.ndarray) -> np.ndarray:
    """Fit the error with a · reference + b · quadrature. What remains is not the fundamental."""
    ee, er, eq, rr, rq, qq = (sums[name] for name in ("ee", "er", "eq", "rr", "rq", "qq"))
    determinant = rr * qq - rq * rq
    a, b = (er * qq - eq * rq) / determinant, (eq * rr - er * rq) / determinant
    fundamental = (1 + a) ** 2 * rr + 2 * (1 + a) * b * rq + b * b * qq
    ratio = np.sqrt(np.maximum(ee - a * er - b * eq, 0.0) / fundamental)
    defined = (sums["steady_cycles"] >= 1) & (fundamental > 1e-12 * rr).all(axis=1)
    return np.where(defined, ratio.mean(axis=1), math.nan)


def _dc_offset(sums: np.ndarray) -> np.ndarray:
    """Fit the error with a constant + a · reference + b · quadrature, and take the worst phase's constant.

    Over whole cycles that is the mean. Over others, the mean would hold a part of the fundamental's error.
    """
    e, r, q, er, eq, rr, rq, qq = (sums[name] for name in ("e", "r", "q", "er", "eq", "rr", "rq", "qq"))
    duration = np.broadcast_to(sums["steady_periods"][:, None], e.shape)
    gram = np.stack([duration, r, q, r, rr, rq, q, rq, qq], axis=-1).reshape(-1, 3, 3, 3)
    # The pseudo-inverse serves a reference of zero too.
    fit = np.linalg.pinv(gram, hermitian=True) @ np.stack([e, er, eq], axis=-1)[..., None]
    return np.where(sums["steady_cycles"] >= 1, np.abs(fit[:, :, 0, 0]).max(axis=1), math.nan)


def quadrature(settings: Settings) -> list[tuple[np.ndarray, np.ndarray]]:
    """Gauss-Legendre offsets and weights over a period.

    In the second pair the panels shrink toward the start, as a step to a light load leaves a brief spike.
    """
    kinks = 4 if settings.action == "duty" else 2 if settings.delay_in_steps[1] else 1
    radians = 2 * settings.resonance * settings.dt  # of the squared error's ringing
    if settings.grid is not None:
        radians = max(radians, 2 * math.pi * ORDERS[-1] * settings.reference.frequency * settings.dt)
    panels = min(max(kinks, math.ceil(radians)), _MAX_PANELS)
    even = np.linspace(0, 1, panels + 1)
    graded = even if settings.grid else np.union1d(even, 0.5 ** np.arange(1, _HALVINGS) / panels)
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    rules = []
    for edges in (even, graded):
        halves = np.diff(edges)[:, None] / 2
        rules.append(
            (settings.dt * (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel())
        )
    return rules
