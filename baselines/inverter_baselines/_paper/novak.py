"""The one-step MPC's errors in Novak et al. (PEDG 2024), beside ours on ThreeWire-v0."""

from typing import Any

import gymnasium
import numpy as np
from tabulate import tabulate

from inverter_baselines._fcs.controller import FiniteSetMPC
from inverter_gym import __version__, control
from inverter_gym._internal import START_UP

# The load, and the published RMS errors in α and β.
_CASES: dict[str, tuple[dict[str, Any], tuple[float, float]]] = {
    "30 Ω": ({"load": {"kind": "constant", "ohms": 30}}, (2.39, 2.61)),
    "60 Ω": ({"load": {"kind": "constant", "ohms": 60}}, (2.28, 2.47)),
    "load steps": ({}, (2.56, 2.83)),
}
_EPISODES = 16
_CLARKE = np.array([[2, 0], [-1, 3**0.5], [-1, -(3**0.5)]]) / 3


def _run(settings: dict[str, Any], lag: int) -> dict[str, Any]:
    envs = gymnasium.make_vec("InverterGym/ThreeWire-v0", _EPISODES, diagnostics=True, **settings)
    policy, state, errors, turn_ons = FiniteSetMPC(envs, reference_lag=lag), None, [], 0.0
    observations, info = envs.reset(seed=0)
    truncated = np.zeros(1, bool)
    while not truncated.any():
        actions, state = policy.predict(observations, state)
        observations, _, _, truncated, info = envs.step(actions)
        turn_ons += info["turn_ons"].mean()
        errors += [(info["v_out"] - info["v_ref"]) @ _CLARKE] * bool(info["time"][0] >= START_UP)
    rms = np.sqrt(np.mean(np.square(errors), axis=(0, 1)))
    return {"rms_error": rms.tolist(), "switching_frequency": turn_ons / 6 / info["time"][0]}


def compare() -> dict[str, Any]:
    rows = [
        {
            "load": name,
            "published": list(published),
            "ours": _run(settings, 0),
            "old_reference": _run(settings, 1),
        }
        for name, (settings, published) in _CASES.items()
    ]
    circuit = control.nominal(gymnasium.make("InverterGym/ThreeWire-v0")).circuit.describe()
    return {"version": __version__, "circuit": circuit, "novak": rows}


def render(comparison: dict[str, Any]) -> str:
    def pair(values: list[float]) -> str:
        return "{:.2f} / {:.2f}".format(*values)

    rows = [
        [
            row["load"],
            pair(row["published"]),
            pair(row["old_reference"]["rms_error"]),
            pair(row["ours"]["rms_error"]),
            f"{row['ours']['switching_frequency'] / 1e3:.1f}",
        ]
        for row in comparison["novak"]
    ]
    headings = [
        "RMS error α / β (V)",
        "Novak et al.",
        "fcs-mpc:reference_lag=1",
        "fcs-mpc",
        "its switching (kHz)",
    ]
    table = tabulate(rows, headings, disable_numparse=True)
    return f"One-step MPC on three wires: {comparison['circuit']}.\n\n{table}"
