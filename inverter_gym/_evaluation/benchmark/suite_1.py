"""Suite 1: the paper's plant and others with ideal parts, scored at the control instants."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.benchmark.score import Figures, episode_scores
from inverter_gym._evaluation.benchmark.suite import Placement, Stored, Suite, first_episodes
from inverter_gym._evaluation.evaluate import Measure, measure
from inverter_gym._policies.pairing import Pairing

SEEDS = range(3_000_000_000, 3_000_000_032)
ORACLE_FILE = Path(__file__).with_name("oracle_1.json")
ORACLE_METRICS = ("mae", "steady_mae", "distortion", "switching_frequency", "peak_current", "recovery_time")


@dataclass(frozen=True)
class Task:
    env: str
    width: int  # of the oracle's beam
    config: dict[str, Any] = field(default_factory=dict)
    episodes: int = len(SEEDS)

    @property
    def plain_id(self) -> str | None:
        return None if self.config else self.env

    @property
    def terms(self) -> dict[str, Any]:
        return {}

    @property
    def measure(self) -> Measure:
        return measure

    def scenario(self) -> Scenario:
        return Scenario.resolve(self.env, self.config)

    def pair(self, build: Callable[[Scenario], Pairing]) -> Pairing:
        return build(self.scenario())

    def oracle(self, name: str, seeds: range, placement: Placement) -> Figures:
        return first_episodes(oracle_figures()[name], len(seeds))

    def scores(self, own: Figures, oracle: Figures) -> np.ndarray:
        return episode_scores(own, oracle, self.scenario().settings.current_limit)

    def cautions(self, own: Figures, oracle: Figures) -> list[str]:
        return []


def _hardware(rate: float, peak: float, frequency: float, **circuit: float) -> dict[str, Any]:
    """0.1 s of a circuit, with one period of delay and sensors in proportion to its voltage."""
    return {
        "circuit": circuit,
        "control_rate": rate,
        "delay": 1 / rate,
        "max_episode_steps": round(0.1 * rate),
        "reference": {"peak": peak, "frequency": frequency, "angles": [0.0, -120.0, 120.0]},
        "noise": {"voltage": peak / 400, "current": 0.05},
    }


def _steps(low: float, high: float) -> dict[str, Any]:
    return {"kind": "random", "low": low, "high": high, "distribution": "log-uniform"}


_LC = {"l2": 0.0, "l_line": 0.0, "r_line": 0.0}
_EACH = {"mean_interval": None, "per_phase": True}
_COMPACT_LOADS = [
    _steps(20.0, 400.0) | _EACH,
    _steps(40.0, 300.0) | _EACH | {"rectifier": {"capacitance": [200e-6, 2000e-6], "precharge": "steady"}},
]

TASKS = {
    "LoadShift": Task("InverterGym/LoadShift-v0", 512, episodes=1),  # it draws nothing
    **{name: Task(f"InverterGym/{name}-v0", 256) for name in ("Realistic", "Rectifier", "Mixed", "Overload")},
    **{name: Task(f"InverterGym/{name}-v0", 48) for name in ("ThreeWire", "SixPulse")},
    # Circuits that no shipped policy was trained on, with Realistic's hardware effects.
    "Weber": Task(
        "InverterGym/Realistic-v0",
        256,
        _hardware(50e3, 170.0, 60.0, u_link=600.0, l1=2.3e-3, r1=0.4, c=10e-6, r_load=50.0, **_LC)
        | {"load": _steps(14.0, 200.0)},
    ),
    "Compact": Task(
        "InverterGym/Realistic-v0",
        256,
        _hardware(
            32e3,
            170.0,
            60.0,
            u_link=700.0,
            l1=3e-3,
            l2=0.6e-3,
            c=45e-6,
            l_line=0.5e-3,
            r_line=0.2,
            r_load=50.0,
        )
        | {"load": {"kind": "parallel", "loads": _COMPACT_LOADS}},
    ),
    "Zafra": Task(
        "InverterGym/Realistic-v0",
        48,
        _hardware(20e3, 110.0, 50.0, u_link=400.0, l1=2e-3, c=50e-6, r_load=30.0, **_LC)
        | {"wiring": "three-wire", "load": _steps(15.0, 100.0)},
    ),
}
_MEANS = ("mae", "steady_mae", "distortion", "switching_frequency", "decision_time")
SUITE = Suite(1, TASKS, SEEDS, _MEANS, ("peak_current",))


@cache
def oracle_figures() -> dict[str, Stored]:
    """For each task and each of ORACLE_METRICS, the value in each episode. `make oracle` writes them."""
    return json.loads(ORACLE_FILE.read_text("utf-8"))["tasks"]
