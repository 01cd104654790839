"""The paper's three cases in both modes, sampled as its solver sampled them."""

from dataclasses import dataclass

import gymnasium
import numpy as np

from inverter_baselines._rho.controller import RecedingHorizon

MODES = ("odcm", "opcm")
DELAYS = {"no_delay": 0.0, "delay_10us": 10e-6}
CASES = {
    1: ("Nominal-v0", False),
    2: ("LoadShift-v0", False),
    3: ("LoadShift-v0", True),
}  # and whether RLS runs
CONTROL_PERIOD, SAMPLES_PER_STEP = 50e-6, 5
SAMPLE_PERIOD = CONTROL_PERIOD / SAMPLES_PER_STEP


@dataclass
class Run:
    """The last axis of each array is the phase, but for `duties` (period, phase, mode)."""

    v_out: np.ndarray  # V, at each sample
    error: np.ndarray
    actions: np.ndarray  # at each control instant
    r_load: np.ndarray  # Ω
    forecast: np.ndarray  # Ω, the first one made at that instant
    duties: np.ndarray


def run_case(case: int, mode: str, delay: float) -> Run:
    name, rls = CASES[case]
    env = gymnasium.make(f"InverterGym/{name}", delay=delay)
    policy = RecedingHorizon(env, mode=mode, rls=rls)
    observation, info = env.reset(seed=0)
    actions, loads, forecasts, state, truncated = [], [], [], None, False
    while not truncated:
        action, state = policy.predict(observation, state)
        actions.append(action)
        loads.append(info["r_load"])
        forecasts.append(policy.load_forecast(state)[0, :, 0])
        observation, _, _, truncated, info = env.step(action)

    # The same plant at a higher rate, under the same switching, shows what lies between the instants.
    fine = gymnasium.make(f"InverterGym/{name}", delay=delay, control_rate=1 / SAMPLE_PERIOD).unwrapped
    infos = [fine.reset(seed=0)[1]]
    infos += [fine.step(action)[4] for action in np.repeat(actions, SAMPLES_PER_STEP, axis=0)]
    v_out, v_ref = (np.array([info[key] for info in infos]) for key in ("v_out", "v_ref"))
    return Run(
        v_out,
        v_out - v_ref,
        np.array(actions),
        np.array(loads),
        np.array(forecasts),
        policy.duty_ratios(actions),
    )


def run_all() -> dict[tuple[str, str, int], Run]:
    """Keyed by delay, mode and case."""
    return {
        (label, mode, case): run_case(case, mode, delay)
        for label, delay in DELAYS.items()
        for mode in MODES
        for case in CASES
    }
