"""`record_waveform`: one episode's exact waveform as arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from inverter_gym._envs.scenario import Scenario
from inverter_gym._evaluation.run import Run
from inverter_gym._plant import layout
from inverter_gym._plant.plant import truth_info, truth_keys
from inverter_gym._policies.pairing import pair
from inverter_gym._policies.wrapped import parse_wrappers
from inverter_gym._support import checks
from inverter_gym._support.cautions import Cautions, collected
from inverter_gym._support.memory import require_memory
from inverter_gym._support.seeds import episode_seeds

_MAX_SAMPLES = 10_000


def record_waveform(
    env: str,
    policy: Any,
    *,
    seed: int = 0,
    samples: int = 16,
    config: Mapping[str, Any] | None = None,
    wrappers: Any = None,
    allow_pickle: bool = False,
) -> dict[str, np.ndarray]:
    """The true waveform of one episode, to its end or its trip, with `samples` even points in each period.

    Every `samples`-th point is a control instant. The other arguments are as for `evaluate`.

    Returns:
        "time" (points,) in s, "v_out" and "v_ref" (points, 3) in V, and "state" (points, 3, 3) as in `info`.
        On a grid, "i_ref" in A takes the place of "v_ref".
    """
    checks.integer("samples", samples, high=_MAX_SAMPLES)
    scenario, early = collected(Scenario.resolve, env, config)
    pairing = pair(scenario, policy, allow_pickle, parse_wrappers(wrappers))
    Cautions.of(early, pairing.cautions).warn()
    steps, dt = pairing.scenario.steps, pairing.scenario.settings.dt
    require_memory(steps * samples * 3 * layout.SAMPLE * 16, f"{steps:,} steps of {samples} samples")
    run, offsets = (
        Run(pairing.scenario, pairing.policy, episode_seeds(seed, 1, 1)),
        dt * np.arange(samples) / samples,
    )
    points = np.empty((steps * samples + 1, 3, layout.SAMPLE))
    while run.instant < steps and not run.plant.units["ended"][0]:
        run.decide()
        points[run.instant * samples :][:samples] = run.sample_evenly(offsets)[0]
        run.advance()
    points, last = points[: run.instant * samples + 1], truth_info(run.truths[0], scenario.settings)
    arrays = {
        "state": points[..., :3],
        "v_out": points[..., layout.SAMPLE_V_OUT],
        truth_keys(scenario.settings)[0]: points[..., layout.SAMPLE_V_REF],
    }
    for key, values in arrays.items():
        values[-1] = last[key]
    return {"time": np.arange(len(points)) * (dt / samples)} | {
        key: values.copy() for key, values in arrays.items()
    }
