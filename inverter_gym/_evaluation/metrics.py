"""The figures of merit of an episode. docs/evaluation.md defines them."""

import math
from dataclasses import dataclass

import numpy as np

from inverter_gym._config.settings import Settings
from inverter_gym._evaluation import tally
from inverter_gym._evaluation.harmonics import HarmonicFit, last_cycles
from inverter_gym._plant import layout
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
}


def periods(seconds: float, settings: Settings) -> int:
    return int(first_instants([seconds], settings.control_rate)[0])


def first_load_step(settings: Settings) -> int:
    """The first instant at which one counts. In a soft start the band would be narrower than any ripple."""
    return periods(max(START_UP, settings.soft_start), settings)


class Meter:
    """Measures a batch of episodes as they run.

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
            trip=settings.trip,
        )
        self._tallies, self._stepped = (
            np.zeros(episodes, tally.TALLY),
            np.zeros((episodes, self._dwell), bool),
        )
        self.offsets, self._weights = zip(*quadrature(settings), strict=True)
        self.samples = np.zeros((episodes, len(self.offsets[1]), 3, layout.SAMPLE))
        self._fit_from, frequency = last_cycles(settings, steps + 1, self._start)
        self._fit = HarmonicFit(episodes, frequency * settings.dt)

    def add(self, units: np.ndarray, truths: np.ndarray, rewards: np.ndarray) -> None:
        """Count an instant, and the period that led to it."""
        usual, after_step = self._weights
        tally.add(
            self._rules, self._tallies, self._stepped, usual, after_step, self.samples, units, truths, rewards
        )
        if units["step"][0] >= self._fit_from:
            self._fit.add(truths[:, layout.TRUE_V_OUT : layout.TRUE_V_REF])

    def metrics(self) -> dict[str, np.ndarray]:
        """Each episode's values in SI units, with NaN where one is undefined."""
        sums, counted = self._tallies, self._steps + 1 - self._start
        ran = np.where(sums["tripped_at"] > 0, sums["tripped_at"], self._steps) * self._dt
        # What never settles counts to the episode's last instant.
        recovering = sums["recovering"] + sums["unsettled"] * (self._dwell - 2)
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "mae": sums["absolute"] / (3 * counted),
                "rms_error": np.sqrt(sums["square"] / (3 * counted)),
                "peak_error": sums["largest"],
                "thd": self._fit.thd(),
                "recovery_time": recovering / sums["load_steps"] * self._dt,
                "switching_frequency": sums["turn_ons"] / (6 * ran),
                "peak_current": sums["peak_current"],
                "return": sums["reward"],
                "cost": sums["cost"],
                "tripped": (sums["tripped_at"] > 0).astype(float),
                "steady_mae": sums["steady_absolute"] / (3 * sums["steady_instants"]),
                "waveform_rms_error": np.sqrt(sums["waveform_square"] / (3 * (counted - 1))),
                "distortion": _distortion(sums),
                "steady_rms_error": np.sqrt(sums["ee"].mean(axis=1) / sums["steady_periods"]),
                "dc_offset": _dc_offset(sums),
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
    panels = min(max(kinks, math.ceil(2 * settings.resonance * settings.dt)), _MAX_PANELS)
    even = np.linspace(0, 1, panels + 1)
    graded = np.union1d(even, 0.5 ** np.arange(1, _HALVINGS) / panels)
    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    rules = []
    for edges in (even, graded):
        halves = np.diff(edges)[:, None] / 2
        rules.append(
            (settings.dt * (edges[:-1, None] + halves * (points + 1)).ravel(), (halves * weights).ravel())
        )
    return rules
